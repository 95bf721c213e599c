"""Where a function breaks in the numbers of a point."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from statespaces.expressions.analysis.breaks import Roots, gap_of, locate, roots
from statespaces.expressions.analysis.peaks import edges_at_peaks, may_peak
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.call import Places, numbers_in
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import CLOCKS, TIME, Node
from statespaces.expressions.reading import Reading
from statespaces.expressions.thin_bands import Bands
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, Indices, united
from statespaces.points import Points, with_arrays

_FAR = 1e15
# With more, the function is treated as rough, and quadrature reports what that costs.
_MOST_CUTS = 256
_MOST_DATES = 16


def cuts_in(function: Expression, points: Points[Hashable]) -> Iterator[object]:
    """Yield each layout of some points, with the places where it breaks instead of each float.

    They hold at all times and for all other numbers. Narrow smooth features are fenced in too.
    """
    for _, batch, reading in _continuous(function, points):
        floats = _floats_in(batch)
        names = numbers_in(batch)
        yield with_arrays(batch, [along(reading, x) if x in floats else np.zeros(0) for x in names])


def _continuous(
    function: Expression, points: Points[Hashable]
) -> Iterator[tuple[Indices, object, Reading]]:
    """Yield the readings for the layouts that have floats."""
    if function.reads_point:
        yield from function.readings(Points(own for own in points.blocks if _floats_in(own[1])))


def _floats_in(batch: object) -> list[str]:
    return [name for name, numbers in numbers_in(batch).items() if numbers.dtype.kind == "f"]


def along(reading: Reading, name: str) -> Array:
    """Return the breaks in one number of a point, and the edges around its narrow peaks."""
    if name not in reading.anatomy.axes:
        return np.zeros(0)
    breaks = breaks_along(reading, name)
    near = _near(reading, name)
    bands = {other: np.array(ends) for other, ends in reading.box.items() if other not in CLOCKS}
    bands[name] = np.union1d(breaks[(near[0] < breaks) & (breaks < near[1])], near)
    edges = edges_at_peaks(
        [x for x in reading.anatomy.nodes if name in x.axes], bands, _clocks(reading)
    )
    for kept in (united(breaks, (edges or {}).get(name, ())), breaks):
        if len(kept) <= _MOST_CUTS:
            return kept
    return np.zeros(0)


def _clocks(reading: Reading) -> Places:
    """Return the times and durations at which narrow peaks are looked for: all dates, if few."""
    count = len(reading.dates) if 0 < len(reading.dates) <= _MOST_DATES else 1
    places = {name: np.resize(x, count) for name, x in reading.places.items() if name in CLOCKS}
    return places | ({TIME: np.array(reading.dates)} if count == len(reading.dates) else {})


def breaks_along(reading: Reading, name: str) -> Array:
    steps = (own for own in reading.anatomy.steps if name in own.axes)
    return united(*(_places_of(step, reading, name) for step in steps))


def _places_of(step: Node, reading: Reading, name: str) -> Array:
    """Return where a step changes. One that moves with the time has a place at each date."""
    for ends in _ranges(step, _near(reading, name)):
        if _is_fixed_by_dates(step, reading, name):
            found = roots(step, name, ends, {TIME: np.array(reading.dates)})
            if found is not None:
                return found.places
        elif not (own := locate([step], {**reading.box, name: ends}, {})).unlisted:
            return own.along(name)
    return np.zeros(0)


def _is_fixed_by_dates(node: Node, reading: Reading, name: str) -> bool:
    return node.axes == {name, TIME} and 0 < len(reading.dates) <= _MOST_DATES


def check_bands(function: Expression, points: Points[Hashable]) -> None:
    """Object to a band that moves, so that it has no cuts, and that can lie between the points."""
    for _, batch, reading in _continuous(function, points):
        for name in set(_floats_in(batch)) & reading.anatomy.axes:
            count = len(np.unique(numbers_in(batch)[name]))
            if not reading.escapes_cells and _has_moving_band(reading, name, count):
                reading.escapes_cells = True
                warn(
                    f"{function.name} differs in a band of points that is thinner than the grid, "
                    "and that moves with the time or with another coordinate, so the space error "
                    "has no bound; use more cells, or simulate."
                )


def _has_moving_band(reading: Reading, name: str, count: int) -> bool:
    def moves(node: Node) -> bool:
        return node.axes > {name} and not _is_fixed_by_dates(node, reading, name)

    curved = locate(list(filter(moves, reading.anatomy.steps)), reading.box, {}).curved
    peaking = [node for node in reading.anatomy.nodes if may_peak(node) and moves(node)]
    bands = Bands(reading, name, count)
    return bands.between(curved) or bands.along_ridges(peaking)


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
