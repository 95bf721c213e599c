"""Indexing an array with stand-ins."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from statespaces.expressions.graph.arithmetic import ZERO, plus, scaled
from statespaces.expressions.graph.node import Node, constant
from statespaces.expressions.graph.tables import lookup, pick
from statespaces.expressions.sampling.strict_numbers import is_strict, strict
from statespaces.expressions.tracing.stand_in import (
    KINDS,
    StandIn,
    Traceable,
    as_traceable,
    value_of,
)
from statespaces.expressions.tracing.ufuncs import Kind

# NumPy's own indexing, which `Traceable` overrides.
_PLAIN_ENTRY = vars(np.ndarray)["__getitem__"]


def entry(table: NDArray[np.generic], index: object) -> object:
    """Index an array. Stand-ins in the index become a lookup in the flattened array."""
    indices = tuple(map(_settled, index if isinstance(index, tuple) else [index]))
    stand_ins = {axis: part for axis, part in enumerate(indices) if isinstance(part, StandIn)}
    if not stand_ins or any(part is ... or part is None for part in indices):
        found = _PLAIN_ENTRY(table, indices)
        return strict(found) if any(map(is_strict, indices)) else found
    # The flat position is start + Σ stride · index, where the start has each stand-in at 0.
    offset = _flat_offset(table.shape, stand_ins)
    at_zero = tuple(0 if isinstance(part, StandIn) else part for part in indices)
    starts = _PLAIN_ENTRY(np.arange(table.size).reshape(table.shape), at_zero)
    guide = next(iter(stand_ins.values()))
    look_up = partial(_flat_entry, guide, np.asarray(table).ravel(), offset)
    return as_traceable(np.frompyfunc(look_up, 1, 1)(starts))


def _flat_offset(shape: tuple[int, ...], stand_ins: Mapping[int, StandIn]) -> Node:
    if any(index.kind is not Kind.INTEGER for index in stand_ins.values()):
        raise IndexError("only integers can index an array")
    offset = ZERO
    for axis, index in stand_ins.items():
        count = shape[axis]
        # Negative indices count from the end, and any beyond the axis give NaN.
        position = lookup(np.tile(np.arange(count), 2), plus(index.node, constant(count)))
        stride = np.prod(shape[axis + 1 :], dtype=float)
        offset = plus(offset, scaled(stride, position))
    return offset


def _settled(index: object) -> object:
    """Fork on each truth of a mask that holds stand-ins, since they decide the result's shape."""
    if not (isinstance(index, np.ndarray) and index.dtype == object):
        return index
    values = [value_of(part) for part in index.ravel().tolist()]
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
