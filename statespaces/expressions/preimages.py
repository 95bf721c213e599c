"""Where the numbers of a map's images pass some levels, by bracketing between given points."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.optimize import elementwise

from statespaces.numerics.arrays import Array, Indices, expand
from statespaces.points import Points, arrays_in, map_arrays, regrouped, with_arrays

Map: TypeAlias = Callable[[Points[Hashable]], Points[Hashable]]

# With more crossings along one number, the map is treated as rough.
_MOST_CROSSINGS = 20_000


def preimages(function: Map, levels: Array, points: Points[Hashable]) -> Iterator[object]:
    """Yield each layout of some points, with the places of the crossings instead of each float.

    A place that moves with another float is left out, since no edge of a cell can follow it.
    """
    for _, batch in regrouped(points).blocks:
        arrays = arrays_in(batch)
        floats = [rank for rank, numbers in enumerate(arrays) if numbers.dtype.kind == "f"]
        cuts = [np.zeros(0)] * len(arrays)
        for rank in floats:
            crossings = _crossings(function, np.unique(levels), batch, rank)
            places, counts = np.unique(crossings, return_counts=True)
            cuts[rank] = places[counts >= min(len(floats), 2)]
        yield with_arrays(batch, cuts)


def _crossings(function: Map, levels: Array, batch: object, rank: int) -> Array:
    """Search along one number of a batch, between the neighbours that agree in all the others."""
    arrays = arrays_in(batch)
    x = arrays.pop(rank)
    order = np.lexsort((x, *arrays))
    is_pair = np.diff(x[order]) > 0
    for other in arrays:
        is_pair &= np.diff(other[order]) == 0
    left = order[:-1][is_pair]
    right = order[1:][is_pair]

    def heights(places: Array, rows: Indices) -> Array:
        moved = arrays_in(map_arrays(batch, lambda numbers: numbers[rows]))
        moved[rank] = places
        return _floats_of(function(Points([(np.arange(len(rows)), with_arrays(batch, moved))])))

    def gap(places: Array, rows: Array, numbers: Array, wanted: Array) -> Array:
        table = heights(places, rows.astype(np.intp))
        columns = np.minimum(numbers.astype(np.intp), table.shape[1] - 1)
        return np.asarray(table[np.arange(len(places)), columns] - wanted)

    at_points = heights(x, np.arange(len(x)))
    pairs, numbers, passed = _passed(at_points[left], at_points[right], levels)
    if not 0 < len(pairs) <= _MOST_CROSSINGS:
        return np.zeros(0)
    brackets = (x[left[pairs]], x[right[pairs]])
    found = elementwise.find_root(gap, brackets, args=(left[pairs], numbers, passed), maxiter=64)
    return np.asarray(found.x[np.isfinite(found.x)])


def _passed(before: Array, after: Array, levels: Array) -> tuple[Indices, Indices, Array]:
    """List each row, column and level such that the level lies between two unequal entries."""
    rows, columns = np.nonzero((before < after) | (after < before))
    first = levels.searchsorted(np.minimum(before, after)[rows, columns], "left")
    last = levels.searchsorted(np.maximum(before, after)[rows, columns], "right")
    entries, ranks = expand(last - first)
    return rows[entries], columns[entries], levels[first[entries] + ranks]


def _floats_of(points: Points[Hashable]) -> Array:
    """Return (point, float), with NaN where a point has fewer floats."""
    floats = [[x for x in arrays_in(batch) if x.dtype.kind == "f"] for _, batch in points.blocks]
    table = np.full((len(points), max([1, *map(len, floats)])), np.nan)
    for (positions, _), arrays in zip(points.blocks, floats, strict=True):
        for column, numbers in enumerate(arrays):
            table[positions, column] = numbers
    return table
