"""Indexing an array with stand-ins."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from statespaces.expressions.graph.arithmetic import ZERO, plus, scaled
from statespaces.expressions.graph.node import Node, constant
from statespaces.expressions.graph.tables import lookup, pick
from statespaces.expressions.single_points import is_strict, strict
from statespaces.expressions.tracing.stand_in import (
    KINDS,
    StandIn,
    Traceable,
    as_traceable,
    value_of,
)
from statespaces.expressions.tracing.ufuncs import Kind

_PLAIN_ENTRY = vars(np.ndarray)["__getitem__"]


def entry(table: NDArray[np.generic], index: object) -> object:
    """Index an array. Each stand-in in the index makes one lookup."""
    indices = tuple(map(_settled, index if isinstance(index, tuple) else [index]))
    guide = next((own for own in indices if isinstance(own, StandIn)), None)
    if guide is None or any(own is ... or own is None for own in indices):
        found = _PLAIN_ENTRY(table, indices)
        return strict(found) if any(map(is_strict, indices)) else found
    if any(isinstance(own, StandIn) and own.kind is not Kind.INTEGER for own in indices):
        raise IndexError("only integers can index an array")
    offset = ZERO
    for axis, own in enumerate(indices):
        if isinstance(own, StandIn):
            count = table.shape[axis]
            # Negative indices count from the end, and any others give NaN.
            position = lookup(np.tile(np.arange(count), 2), plus(own.node, constant(count)))
            offset = plus(offset, scaled(np.prod(table.shape[axis + 1 :], dtype=float), position))
    first = tuple(0 if isinstance(own, StandIn) else own for own in indices)
    starts = _PLAIN_ENTRY(np.arange(table.size).reshape(table.shape), first)
    each = np.frompyfunc(partial(_flat_entry, guide, np.asarray(table).ravel(), offset), 1, 1)
    return as_traceable(each(starts))


def _settled(index: object) -> object:
    """Fork on each truth of a mask that holds stand-ins, since they decide the result's shape."""
    if not (isinstance(index, np.ndarray) and index.dtype == object):
        return index
    values = [value_of(own) for own in index.ravel().tolist()]
    is_mask = all(value is not None and value.kind is Kind.TRUTH for value in values)
    return np.asarray(index).astype(bool) if is_mask else index


def _assign(table: NDArray[np.generic], index: object, new: object) -> None:
    vars(np.ndarray)["__setitem__"](table, _settled(index), new)


def _flat_entry(guide: StandIn, flat: NDArray[np.generic], offset: Node, start: int) -> object:
    index = plus(offset, constant(start))
    if flat.dtype.kind in KINDS:
        return guide.like(lookup(flat.astype(float), index), KINDS[flat.dtype.kind])
    values = [value_of(entry) for entry in flat.tolist()]
    known = [value for value in values if value is not None]
    if len(known) < len(values):  # labels, or functions
        return flat[guide.like(index, Kind.INTEGER).__index__()]
    return guide.like(pick([value.node for value in known], index), max(x.kind for x in known))


def _search(table: NDArray[np.generic], *arguments: object, **options: object) -> object:
    search: Callable[..., object] = np.searchsorted
    return search(np.asarray(table), *arguments, **options)


# NumPy's types for these admit no stand-ins, so they cannot be overridden in the class.
for _name, _method in (("__getitem__", entry), ("__setitem__", _assign), ("searchsorted", _search)):
    setattr(Traceable, _name, _method)
