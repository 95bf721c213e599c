"""Places at which a function is called, and its values there.

A place gives a number to each variable: t, u, and the numbers x0, x1, … within a point.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.points import arrays_in

Place: TypeAlias = Mapping[str, object]
# An array for each variable. They broadcast together, and "flat" ones all have the shape (place,).
Places: TypeAlias = Mapping[str, Array]
PlaceFunction: TypeAlias = Callable[[Place], float]

# Two computations of a value differ by rounding: up to this share of it,
_RELATIVE_ROUNDING = 1e-11
# and this share of the median value, for where terms cancel.
_ABSOLUTE_ROUNDING = 1e-13

# Catching warnings changes the state of all threads.
_WARNINGS_LOCK = threading.RLock()


def numbers_in(batch: object) -> dict[str, Array]:
    """Name the arrays of a batch of points."""
    return {f"x{rank}": array for rank, array in enumerate(arrays_in(batch))}


def each_place(places: Places) -> list[dict[str, object]]:
    """List flat places, with Python's numbers. Without variables there is one place."""
    if not places:
        return [{}]
    rows = zip(*(array.tolist() for array in places.values()), strict=True)
    return [dict(zip(places, row, strict=True)) for row in rows]


def flattened(places: Places) -> tuple[dict[str, Array], tuple[int, ...]]:
    """Broadcast the arrays together. Return them flat, and their common shape."""
    shape = np.broadcast_shapes(*(array.shape for array in places.values()))
    flat = {name: np.broadcast_to(array, shape).flatten() for name, array in places.items()}
    return flat, shape


def taken(places: Places, chosen: Indices | Mask | slice) -> dict[str, Array]:
    return {name: array[chosen] for name, array in places.items()}


@contextmanager
def quietly() -> Iterator[None]:
    """Hide what a function warns of at places that no solver asked for."""
    with _WARNINGS_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def one_by_one(function: PlaceFunction, places: Places) -> Array:
    """Call a function at places that a solver asked for, so that its errors are raised."""
    flat, shape = flattened(places)
    with np.errstate(all="ignore"):
        return np.array([function(place) for place in each_place(flat)]).reshape(shape)


def values_at(function: PlaceFunction, places: Places) -> tuple[Array, Mask]:
    """Try a function at flat places. Return its values, and where it raised no exception."""
    listed = each_place(places)
    values = np.full(len(listed), np.nan)
    answered = np.ones(len(listed), dtype=bool)
    with quietly():
        for index, place in enumerate(listed):
            try:
                values[index] = function(place)
            except Exception:  # it shows again if a solver comes here
                answered[index] = False
    return values, answered


def agree(values: Array, reference: Array) -> Mask:
    """Tell where two computations of the same values differ by no more than rounding."""
    equal = values == reference
    if equal.all():
        return np.ones(len(reference), dtype=bool)
    finite = np.isfinite(reference)
    sizes = np.sort(np.abs(reference[finite]))
    median = sizes[len(sizes) // 2] if len(sizes) else 0.0
    with np.errstate(invalid="ignore"):
        tolerance = _RELATIVE_ROUNDING * np.abs(reference) + _ABSOLUTE_ROUNDING * median
        close = np.abs(values - reference) <= tolerance
    both_nan = np.isnan(values) & np.isnan(reference)
    return np.asarray(equal | (close & finite) | both_nan)
