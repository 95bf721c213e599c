"""Where a function breaks in the numbers of a point."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from statespaces.arrays import Array
from statespaces.expressions.analysis.breaks import Roots, gap_of, locate, roots
from statespaces.expressions.analysis.peaks import edges_at_peaks
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.call import Places, numbers_in
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import Node
from statespaces.expressions.reading import Reading
from statespaces.points import Points, with_arrays

_FAR = 1e15
# With more, the function is treated as rough, and quadrature reports what that costs.
_MOST_CUTS = 256


def cuts_in(function: Expression, points: Points[Hashable]) -> Iterator[object]:
    """Yield each layout of some points, with the places where it breaks instead of each float.

    They hold at all times and for all other numbers. Narrow smooth features are fenced in too.
    """
    continuous: Points[Hashable] = Points(block for block in points.blocks if _floats_in(block[1]))
    for _, batch, reading in function.readings(continuous) if function.reads_point else ():
        floats = _floats_in(batch)
        names = numbers_in(batch)
        yield with_arrays(batch, [along(reading, x) if x in floats else np.zeros(0) for x in names])


def _floats_in(batch: object) -> list[str]:
    return [name for name, numbers in numbers_in(batch).items() if numbers.dtype.kind == "f"]


def along(reading: Reading, name: str) -> Array:
    """Return the breaks in one number of a point."""
    if name not in reading.anatomy.axes:
        return np.zeros(0)
    near = _near(reading, name)
    found = [np.zeros(0)]
    for step in (own for own in reading.anatomy.steps if name in own.axes):
        for ends in _ranges(step, near):
            own = locate([step], {**reading.box, name: ends}, {})
            if not own.unlisted:
                found.append(own.along(name))
                break
    breaks = np.unique(np.concatenate(found))
    bands = np.union1d(breaks[(near[0] < breaks) & (breaks < near[1])], near)
    edges = edges_at_peaks(reading.anatomy.nodes, {name: bands}, {}) or {}
    cuts = np.union1d(breaks, edges.get(name, ()))
    for kept in (cuts, breaks):
        if len(kept) <= _MOST_CUTS:
            return kept
    return np.zeros(0)


def _near(reading: Reading, name: str) -> Range:
    """Widen the range of the points that were seen, which need not reach the ends of the space."""
    low, high = reading.box[name]
    reach = high - low or max(abs(high), 1.0)
    return low - reach, high + reach


def _ranges(step: Node, near: Range) -> list[Range]:
    return [near] if gap_of(step).affine is None else [(-_FAR, _FAR), near]


def breaks_in_target(function: Expression, points: Points[Hashable], count: int) -> Roots:
    """Return for the first few points where a function breaks in their last number."""
    owners = [np.zeros(0, np.intp)]
    places = [np.zeros(0)]
    for positions, batch, reading in function.readings(points):
        wanted = positions < count
        numbers = {name: x[wanted].astype(float) for name, x in numbers_in(batch).items()}
        last, _ = numbers.popitem()
        steps = [x for x in reading.anatomy.steps if last in x.axes and not x.is_opaque]
        for step in steps if wanted.any() else ():
            found = _for_each(step, last, _near(reading, last), numbers, int(wanted.sum()))
            owners.append(positions[wanted][found.owners])
            places.append(found.places)
    return Roots(np.concatenate(owners), np.concatenate(places))


def _for_each(step: Node, name: str, near: Range, fixed: Places, count: int) -> Roots:
    moves = bool(step.axes & fixed.keys())
    for ends in _ranges(step, near):
        found = roots(step, name, ends, fixed)
        if found is None or len(found.places) > _MOST_CUTS * (count if moves else 1):
            continue
        if moves:
            return found
        return Roots(np.repeat(np.arange(count), len(found.places)), np.tile(found.places, count))
    return Roots(np.zeros(0, np.intp), np.zeros(0))
