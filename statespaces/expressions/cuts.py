"""Where a function breaks in the numbers of a point, so that cells can be cut there."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from statespaces.expressions.analysis.breaks import Roots, gap_of, locate, roots
from statespaces.expressions.analysis.peaks import find_peaks, may_peak
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import CLOCKS, TIME, Node
from statespaces.expressions.landmarks import Landmarks, Marks
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.reading.thin_bands import BandSearch
from statespaces.expressions.sampling.places import Places, numbers_in, taken
from statespaces.notices import warn
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, united
from statespaces.points import Points, arrays_in, regrouped, side_by_side, with_arrays

# An affine step is solved for directly, so it is sought on nearly the whole line.
_FAR = 1e15
# With more, the function is treated as rough, and quadrature reports what that costs.
_MOST_CUTS = 256
# At up to so many dates, a break that moves with the time gets a cut for each.
_MOST_DATES = 16
_CELLS_ACROSS_A_PEAK = 8


def cuts_in(function: Expression, points: Points[Hashable]) -> Iterator[object]:
    """Yield each layout of some points, with the places where it breaks instead of each float.

    They hold at all times and for all other numbers. Narrow smooth features are fenced in too.
    """
    for batch, reading in _readings_with_floats(function, points):
        floats = _floats_in(batch)
        cuts = [
            cuts_along(reading, name, nodes) if name in floats else np.zeros(0)
            for name, nodes in numbers_in(batch).items()
        ]
        yield with_arrays(batch, cuts)


def _readings_with_floats(
    function: Expression, points: Points[Hashable]
) -> Iterator[tuple[object, Reading]]:
    if not function.reads_point:
        return
    merged = regrouped(points)
    blocks = ((positions, batch) for positions, batch in merged.blocks if _floats_in(batch))
    for _, batch, reading in function.readings(Points(blocks)):
        yield batch, reading


def _floats_in(batch: object) -> list[str]:
    return [name for name, numbers in numbers_in(batch).items() if numbers.dtype.kind == "f"]


def cuts_along(reading: Reading, name: str, nodes: Array | None = None) -> Array:
    """Return the breaks in one number of a point, and the edges around its narrow peaks.

    Given the `nodes` of some cells, peaks are sought no further out than those cells can reach.
    """
    if name not in reading.features.axes:
        return np.zeros(0)
    breaks = breaks_along(reading, name)
    low, high = _widened_range(reading, name, _reach_of_cells(nodes))
    bands = {axis: np.array(ends) for axis, ends in reading.box.items() if axis not in CLOCKS}
    bands[name] = np.union1d(breaks[(low < breaks) & (breaks < high)], (low, high))
    varying = [node for node in reading.features.nodes if name in node.axes]
    edges = find_peaks(varying, bands, _clocks_for_peaks(reading)).edges
    fences = np.unique(edges.get(name, ()))
    for cuts in (united(breaks, fences, _across_peaks(fences)), united(breaks, fences), breaks):
        if len(cuts) <= _MOST_CUTS:
            return cuts
    return np.zeros(0)


def _across_peaks(fences: Array) -> Array:
    """Divide the innermost fence around each peak, since no solver refines the cells in it."""
    gaps = np.diff(fences)
    padded = np.concatenate([[np.inf], gaps, [np.inf]])
    is_innermost = (gaps <= padded[:-2]) & (gaps <= padded[2:])
    shares = np.arange(1, _CELLS_ACROSS_A_PEAK) / _CELLS_ACROSS_A_PEAK
    return np.asarray(fences[:-1][is_innermost, None] + gaps[is_innermost, None] * shares).ravel()


def _clocks_for_peaks(reading: Reading) -> Places:
    """Return the times and durations at which peaks are sought: all dates if few, else one."""
    count = len(reading.dates) if _has_few_dates(reading) else 1
    clocks = {name: np.resize(x, count) for name, x in reading.places.items() if name in CLOCKS}
    if _has_few_dates(reading):
        clocks[TIME] = np.array(reading.dates)
    return clocks


def breaks_along(reading: Reading, name: str) -> Array:
    """Return where the steps of a graph change in one number of a point."""
    steps = [step for step in reading.features.steps if name in step.axes]
    return united(*(_breaks_of_step(step, reading, name) for step in steps))


def _breaks_of_step(step: Node, reading: Reading, name: str) -> Array:
    for ends in _search_ranges(step, _widened_range(reading, name)):
        if _is_fixed_by_dates(step, reading, name):
            at_dates = roots(step, name, ends, {TIME: np.array(reading.dates)})
            if at_dates is not None:
                return at_dates.places
        else:
            located = locate([step], {**reading.box, name: ends}, {})
            if not located.unlisted:
                return located.along(name)
    return np.zeros(0)


def _has_few_dates(reading: Reading) -> bool:
    return 0 < len(reading.dates) <= _MOST_DATES


def _is_fixed_by_dates(node: Node, reading: Reading, name: str) -> bool:
    return node.axes == {name, TIME} and _has_few_dates(reading)


def _reach_of_cells(nodes: Array | None) -> float:
    """Return how far beyond the outermost nodes their cells may go."""
    gaps = np.zeros(0) if nodes is None else np.diff(np.unique(nodes))
    return margins.CELL_BEYOND_ITS_NODES * float(gaps.max()) if len(gaps) else np.inf


def _widened_range(reading: Reading, name: str, most: float = np.inf) -> Range:
    low, high = reading.box[name]
    width = high - low or max(abs(high), 1.0)
    overhang = min(margins.CUT_SEARCH_OVERHANG * width, most)
    return low - overhang, high + overhang


def _search_ranges(step: Node, near: Range) -> list[Range]:
    """Return the ranges to try in turn, until the step changes seldom enough in one."""
    return [near] if gap_of(step).affine is None else [(-_FAR, _FAR), near]


def check_bands(function: Expression, points: Points[Hashable]) -> None:
    """Object to a band that moves, so that it has no cuts, and that can lie between the points."""
    for batch, reading in _readings_with_floats(function, points):
        for name in set(_floats_in(batch)) & reading.features.axes:
            node_count = len(np.unique(numbers_in(batch)[name]))
            if not reading.escapes_cells and _has_moving_band(reading, name, node_count):
                reading.escapes_cells = True
                warn(
                    f"{function.name} differs in a band of points that is thinner than the grid, "
                    "and that moves with the time or with another coordinate, so the space error "
                    "has no bound; use more cells, or simulate."
                )


def _has_moving_band(reading: Reading, name: str, node_count: int) -> bool:
    def moves(node: Node) -> bool:
        return node.axes > {name} and not _is_fixed_by_dates(node, reading, name)

    steps = [step for step in reading.features.steps if moves(step)]
    curved = locate(steps, reading.box, {}).curved
    peaking = [node for node in reading.features.nodes if may_peak(node) and moves(node)]
    search = BandSearch(reading, name, node_count)
    return search.finds_band_between(curved) or search.finds_moving_peak(peaking)


def breaks_in_target(function: Expression, points: Points[Hashable], count: int) -> Roots:
    """Return for the first few points the landmarks of a density along their last float."""
    found = []
    for positions, batch, reading in function.readings(points):
        wanted = positions < count
        if wanted.any():
            name = _floats_in(batch)[-1]
            numbers = numbers_in(batch)
            marks = _marks(reading, name, taken(numbers, wanted)).unseen_by(numbers[name])
            found.append(Roots(positions[wanted][marks.owners], marks.places))
    return Roots.joined(found)


def cuts_given(
    function: Expression, given: Points[Hashable], sought: Points[Hashable], half: int
) -> Iterator[object]:
    """Yield cuts as `cuts_in` does, for one `half` of a pair whose other half is `given`.

    They are the landmarks of a density, for points like the `sought` ones.
    """
    order = 1 if half else -1
    for positions, batch in regrouped(sought).blocks:
        if not _floats_in(batch):
            continue
        nodes = sought.take(positions)
        list(function.readings(side_by_side(*(given, nodes)[::order])))  # reads it all over
        pairs = Points.product((given, _one_of_each_kind(nodes, batch))[::order])
        for _, pair, reading in function.readings(pairs):
            numbers = numbers_in(pair)
            arrays = arrays_in(batch)
            names = list(numbers)[-len(arrays) :] if half else list(numbers)[: len(arrays)]
            cuts = [
                _marks(reading, name, numbers).unseen_by(x).places if x.dtype.kind == "f" else x[:0]
                for name, x in zip(names, arrays, strict=True)
            ]
            yield with_arrays(batch, map(np.unique, cuts))


def _one_of_each_kind(points: Points[Hashable], batch: object) -> Points[Hashable]:
    """Keep one of the points of a batch that differ only in their floats."""
    integers = [x for x in arrays_in(batch) if x.dtype.kind != "f"]
    _, firsts = np.unique([np.zeros(len(points)), *integers], axis=1, return_index=True)
    return points.take(firsts)


def _marks(reading: Reading, name: str, numbers: Places) -> Marks:
    """Return the landmarks along one number, for the other numbers of each of some points."""
    fixed = {other: x for other, x in numbers.items() if other != name}
    return landmarks_along(reading, name, numbers).at(fixed, len(numbers[name]))


def landmarks_along(reading: Reading, name: str, typical: Places) -> Landmarks:
    """Return the landmarks along one number, for points like the `typical` ones."""
    others = {other: x for other, x in typical.items() if other != name}
    return Landmarks(reading, name, others, _widened_range(reading, name))
