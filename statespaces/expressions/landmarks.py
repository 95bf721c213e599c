"""Where a density breaks or peaks along one number of its points, as the other numbers move.

Breaks are the level sets of the graph's steps. A peak lies where some node z vanishes, such as
(y − x)/σ. How far it reaches is measured in z, at a few points and on a ladder of distances from
the centre. The level sets of z at those reaches then fence the peak in at all other points.

Landmarks only tell a quadrature rule where to cut. The mass that it finds judges them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np

from statespaces.expressions.analysis.level_sets import LevelSet, is_linear
from statespaces.expressions.analysis.peaks import may_peak
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.graph.arithmetic import minus
from statespaces.expressions.graph.node import Node, apply, constant, ordered, variable
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import LESS
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.reading.record import values_or_nan
from statespaces.expressions.sampling.places import Places, quietly, taken
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask

_LADDER = 2.0 ** np.arange(-100, 100, 0.5)
_SAMPLED_POINTS = 6
_MOST_CENTRES = 32
_GAP_PER_DISTANCE = 0.25
# A peak has a fence where its mass per rung has fallen to each of these shares of the most.
_FENCES = (0.2, 1e-15)


class Marks(NamedTuple):
    """Places along an axis, each for one point. A break has the width 0."""

    owners: Indices
    places: Array
    widths: Array  # from a peak's centre or fence to the next

    @staticmethod
    def joined(parts: Sequence[Marks]) -> Marks:
        empty = Marks(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
        return Marks(
            np.concatenate([part.owners for part in (empty, *parts)]),
            np.concatenate([part.places for part in (empty, *parts)]),
            np.concatenate([part.widths for part in (empty, *parts)]),
        )

    def where(self, kept: Mask) -> Marks:
        return Marks(self.owners[kept], self.places[kept], self.widths[kept])

    def unseen_by(self, nodes: Array) -> Marks:
        """Keep the breaks, and the peaks that are narrower than the gap between some nodes.

        Beyond the nodes, the gaps are taken to grow with the distance.
        """
        ends = np.unique(nodes)
        gaps = np.pad(np.diff(ends), 1, "edge") if len(ends) > 1 else np.full(2, np.inf)
        beyond = np.maximum(ends[0] - self.places, self.places - ends[-1])
        local = np.maximum(gaps[ends.searchsorted(self.places)], _GAP_PER_DISTANCE * beyond)
        return self.where(self.widths < local)


@final
class Landmarks:
    """The breaks and the peaks of a function along an `axis`, for points like the `typical` ones.

    Those that cannot be solved for are sought `within` a range. Of a black box, it is guessed that
    something happens where the axis equals one of the other numbers.
    """

    def __init__(self, reading: Reading, axis: str, typical: Places, within: Range) -> None:
        steps = [step for step in reading.features.steps if axis in step.axes]
        if reading.obstacle is not None:
            floats = (name for name, numbers in typical.items() if numbers.dtype.kind == "f")
            steps += [_passing(minus(variable(axis), variable(name)), 0.0) for name in floats]
        self._breaks = [LevelSet(step, axis, within) for step in steps]
        self._peaks: list[list[LevelSet]] = []
        for centre in _centres(reading.root, axis)[:_MOST_CENTRES]:
            levels = _levels_of_peak(reading.root, centre, axis, typical, within)
            if levels:
                self._peaks.append([LevelSet(_passing(centre, z), axis, within) for z in levels])

    def breaks_with(self, name: str) -> bool:
        """Tell whether a break moves with another number."""
        return any(name in level_set.axes for level_set in self._breaks)

    def peaks_with(self, name: str) -> bool:
        return any(name in level_set.axes for peak in self._peaks for level_set in peak)

    def at(self, fixed: Places, count: int) -> Marks:
        """Return the landmarks of each of `count` points."""
        fixed = _as_floats(fixed)
        breaks = (level_set.at(fixed, count) for level_set in self._breaks)
        marks = [Marks(owners, places, np.zeros(len(places))) for owners, places in breaks]
        return Marks.joined(marks + [_fences(peak, fixed, count) for peak in self._peaks])


def _as_floats(places: Places) -> Places:
    return {name: np.asarray(numbers, dtype=float) for name, numbers in places.items()}


def _passing(gap: Node, level: float) -> Node:
    return apply(LESS, gap, constant(level))


def _fences(peak: Sequence[LevelSet], fixed: Places, count: int) -> Marks:
    found = [level_set.at(fixed, count) for level_set in peak]
    owners = np.concatenate([roots.owners for roots in found])
    places = np.concatenate([roots.places for roots in found])
    order = np.lexsort((places, owners))
    gaps = np.where(np.diff(owners[order]) == 0, np.diff(places[order]), np.inf)
    widths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return Marks(owners[order], places[order], widths[: len(order)])


def _centres(root: Node, axis: str) -> list[Node]:
    """Return the nodes at whose zeros a function may peak: lines that are bent, and the like."""
    centres: list[Node] = []
    for node in ordered([root]):
        if node.operation is None or axis not in node.axes:
            continue
        centres += node.operation.centres(node)
        if may_peak(node) and not is_linear(node, axis):
            centres += [argument for argument in node.arguments if is_linear(argument, axis)]
    return [centre for centre in dict.fromkeys(centres) if axis in centre.axes]


def _levels_of_peak(
    root: Node, centre: Node, axis: str, typical: Places, within: Range
) -> list[float]:
    """Return the values of a node at the centre and the fences of its peak, if there is one."""
    count = max(map(len, typical.values()), default=1)
    chosen = np.unique(np.linspace(0, count - 1, _SAMPLED_POINTS).astype(np.intp))
    fixed = _as_floats(taken(typical, chosen))
    owners, middles = LevelSet(_passing(centre, 0.0), axis, within).at(fixed, len(chosen))
    places = {name: numbers[owners, None] for name, numbers in fixed.items()}
    is_resolved = 16 * EPSILON * np.abs(middles[:, None]) < _LADDER  # (centre, rung)
    levels = []
    for side in (-1, 1):
        places[axis] = middles[:, None] + side * _LADDER
        with quietly():
            masses = values_or_nan(Program([root]), places) * _LADDER
            heights = np.broadcast_to(values_or_nan(Program([centre]), places), masses.shape)
        masses = np.where(is_resolved & np.isfinite(masses), masses, 0.0)
        for share in _FENCES:
            reached = heights[_end_of_hump(masses, share)]
            reached = reached[np.isfinite(reached)]
            levels += sorted(reached.tolist(), key=abs)[len(reached) // 2 :][:1]
    return sorted({0.0, *levels}) if levels else []


def _end_of_hump(masses: Array, share: float) -> tuple[Indices, Indices]:
    """Return the rows that rise and fall, and where each is down to a share or rises again."""
    rungs = np.arange(masses.shape[1] - 1)
    falls = masses[:, 1:] < masses[:, :-1]
    tops = falls.argmax(axis=1)[:, None]
    is_low = masses[:, :-1] <= share * np.take_along_axis(masses, tops, axis=1)
    is_over = (rungs > tops) & (is_low | ~falls)
    rows = np.flatnonzero(falls.any(axis=1) & is_over.any(axis=1))
    return rows, is_over[rows].argmax(axis=1)
