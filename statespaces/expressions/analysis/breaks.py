"""Where the steps of a graph change, however close together that is.

A step changes where its gap passes a level. An affine gap is solved for. Any other is enclosed on
cells, of which those that leave the step undecided are split until they are as narrow as floats
allow. So no change can be lost between samples.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, final

import numpy as np

from statespaces.expressions.analysis.ranges import Box, Cells, Range, enclose, hull_of, range_of
from statespaces.expressions.graph.arithmetic import ZERO
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import (
    DURATION,
    ENTRY,
    ONE,
    TIME,
    Affine,
    Node,
    apply,
    constant,
    ordered,
    slope_along,
    substituted,
)
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import LESS_EQUAL, Step
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, united

# An undecided cell is cut into so many, until floats cannot tell its ends apart.
_PARTS = 16
_MOST_CELLS = 400_000
_MOST_DEPTH = 32
_MOST_AFFINE_ROOTS = 4_000_000
_MOST_CASES = 256
# More undecided cells than this may mean that the gap is undefined on a whole stretch.
_MANY_CELLS = 64


class Roots(NamedTuple):
    """Places along an axis, each for one of the points at which other variables were fixed."""

    owners: Indices  # the number of the point
    places: Array

    @staticmethod
    def joined(parts: Sequence[Roots]) -> Roots:
        owners = np.concatenate([np.zeros(0, np.intp), *(part.owners for part in parts)])
        places = np.concatenate([np.zeros(0), *(part.places for part in parts)])
        return Roots(owners, places)


@final
@dataclass
class StepLocations:
    """The places along each axis at which steps change, and the steps that have no such places."""

    places: dict[str, list[Array]] = field(default_factory=dict)
    curved: list[Node] = field(default_factory=list)  # as t + u > 3 is
    unlisted: list[Node] = field(default_factory=list)  # opaque, or changing too often

    def along(self, axis: str) -> Array:
        return united(*self.places.get(axis, ()))


def steps_among(nodes: Sequence[Node]) -> list[Node]:
    """Return the steps, with one at each pole, but for those that only repeat others' jumps."""
    steps = []
    for node in nodes:
        if isinstance(node.operation, Step):
            steps.append(node)
        elif node.operation is not None and not node.is_flat:
            poles = (pole for pole in node.operation.poles(node) if not pole.is_flat)
            steps += [apply(LESS_EQUAL, pole, ZERO) for pole in poles]
    return [step for step in dict.fromkeys(steps) if not gap_of(step).is_flat]


def gap_of(step: Node) -> Node:
    return step.operation.gap(step) if isinstance(step.operation, Step) else ZERO


def distinct_points(fixed: Mapping[str, Array], names: Container[str]) -> dict[str, Array]:
    """Keep some of the numbers of points, and each combination of those once."""
    kept = [name for name in fixed if name in names]
    if not kept:
        return {}
    rows = np.unique(np.array([fixed[name] for name in kept], dtype=float), axis=1)
    return dict(zip(kept, rows, strict=True))


def locate(steps: Sequence[Node], box: Box, fixed: Mapping[str, Array]) -> StepLocations:
    """Find where steps change along the axes of a box, at points that fix the other variables."""
    located = StepLocations()
    ranges = {**hull_of(fixed), **box}
    for step in steps:
        if step.is_opaque:
            located.unlisted.append(step)
            continue
        cases = _cases(step, ranges, box.keys() - fixed.keys(), set(fixed))
        if cases is None:
            located.curved.append(step)
            continue
        for case, axis in cases:
            found = roots(case, axis, box[axis], fixed)
            if found is None:
                located.unlisted.append(step)
            else:
                located.places.setdefault(axis, []).append(found.places)
    return located


def _cases(step: Node, box: Box, free: set[str], fixed: set[str]) -> list[tuple[Node, str]] | None:
    """Split a step on its inner choices, until each case changes along one axis.

    So `u > wait[floor(t)]` has a case for each wait. Return each case with its axis, or None for
    a step that cannot be split, which is curved.
    """
    cases: list[tuple[Node, str]] = []
    waiting = [step]
    for _ in range(_MOST_CASES):
        if not waiting:
            return cases
        case = waiting.pop()
        gap = gap_of(case)
        axes = gap.axes - fixed
        if gap.is_flat or not axes & free:
            continue
        if len(axes) == 1:
            cases.append((case, min(axes)))
            continue
        inner, options = _inner_choice(gap, box, fixed)
        if not options:
            return None
        waiting += [substituted(case, {inner: option}) for option in options]
    return None


def _inner_choice(gap: Node, box: Box, fixed: set[str]) -> tuple[Node, Sequence[Node]]:
    """Return the outermost node that takes one of a few forms, with those forms."""
    for node in reversed(ordered([gap])):
        if node.operation is None or node.axes <= fixed:
            continue
        if branches := node.operation.branches(node):
            return node, branches
        if isinstance(node.operation, Step):
            low, high = range_of(node, box)
            if high - low < _MOST_CASES:
                return node, [constant(value) for value in np.arange(low, high + 1).tolist()]
    return gap, ()


def roots(step: Node, axis: str, ends: Range, fixed: Mapping[str, Array]) -> Roots | None:
    """Return where a step changes along one axis, or None if it does so too often."""
    gap = gap_of(step)
    names = gap.axes | ({TIME, DURATION} if ENTRY in gap.axes else set())
    relevant = {name: values for name, values in fixed.items() if name in names}
    if gap.affine is None or not isinstance(step.operation, Step):
        return _isolated(step, axis, ends, relevant)
    return _solved(step.operation, gap.affine, axis, ends, relevant)


def _solved(
    step: Step, gap: Affine, axis: str, ends: Range, fixed: Mapping[str, Array]
) -> Roots | None:
    """Solve slope·x + offset = level."""
    slope = slope_along(gap, axis)
    offsets = np.full(1, gap.get(ONE, 0.0))  # (owner,)
    for name, values in fixed.items():
        offsets = offsets + gap[name] * values
    low, high = sorted(slope * end for end in ends)
    levels = step.levels(low + offsets.min(), high + offsets.max())
    if levels is None or len(levels) * len(offsets) > _MOST_AFFINE_ROOTS:
        return None
    places = (levels - offsets[:, None]) / slope + 0.0  # (owner, level)
    inside = (ends[0] <= places) & (places <= ends[1])
    return Roots(np.nonzero(inside)[0], places[inside])


def _isolated(step: Node, axis: str, ends: Range, fixed: Mapping[str, Array]) -> Roots | None:
    """Discard the cells on which an enclosure decides the step, and split the others."""
    nodes = ordered([step])
    # (cell,), in order of owner and then of place
    owners = np.arange(max(map(len, fixed.values()), default=1))
    low = np.full(len(owners), ends[0])
    high = np.full(len(owners), ends[1])
    finest = EPSILON * min(ends[1] - ends[0], 1)  # near 0, floats alone would never stop it
    for _ in range(_MOST_DEPTH):
        cells = {name: Enclosure(x[owners], x[owners]) for name, x in fixed.items()}
        cells |= cells_along(axis, low, high)
        image = enclose(nodes, cells)[step]
        undecided = np.broadcast_to(image.low != image.high, low.shape)
        if undecided.sum() > _MANY_CELLS:
            undecided = undecided & ~_is_undefined(step, cells)
        owners = owners[undecided]
        low = low[undecided]
        high = high[undecided]
        resolution = np.maximum(EPSILON * np.maximum(-low, high), finest)
        if not (high - low > resolution).any():
            break
        if _PARTS * len(low) > _MOST_CELLS:
            return None
        edges = np.linspace(low, high, _PARTS + 1, axis=1)  # (cell, edge)
        has_width = edges[:, 1:] > edges[:, :-1]
        owners = owners[np.nonzero(has_width)[0]]
        low = edges[:, :-1][has_width]
        high = edges[:, 1:][has_width]
    return _clusters(owners, low, high, finest)


def _is_undefined(step: Node, cells: Cells) -> Mask:
    """Tell on which cells a gap is NaN throughout, as on a branch that is not taken.

    It is so if it is at both ends, and nothing under it changes in between. For a gap can become
    a number only at an inner step, such as the one at the end of a square root's domain.
    """
    gap = gap_of(step)
    is_undefined = _is_nan_at_ends(gap, cells)
    if not is_undefined.any():
        return is_undefined
    inner_steps = steps_among(ordered([gap]))
    images = enclose(ordered(inner_steps), cells)
    for inner in inner_steps:
        is_decided = images[inner].low == images[inner].high
        is_undefined = is_undefined & (is_decided | _is_nan_at_ends(gap_of(inner), cells))
    return is_undefined


def _is_nan_at_ends(node: Node, cells: Cells) -> Mask:
    program = Program([node])
    (at_low,) = program({name: cell.low for name, cell in cells.items()})
    (at_high,) = program({name: cell.high for name, cell in cells.items()})
    return np.isnan(at_low) & np.isnan(at_high)


def cells_along(axis: str, low: Array, high: Array) -> dict[str, Enclosure]:
    """Return cells of one axis. What reads only t − u is the same as at u = 0."""
    if axis == ENTRY:
        return {TIME: Enclosure(low, high), DURATION: Enclosure.between(0, 0)}
    return {axis: Enclosure(low, high)}


def _clusters(owners: Indices, low: Array, high: Array, finest: float) -> Roots:
    """Return one place for each run of neighbouring cells: a short decimal, if it holds one."""
    if not len(owners):
        return Roots(owners, low)
    reach = 8 * np.maximum(EPSILON * np.abs(high[:-1]), finest)
    apart = (owners[1:] != owners[:-1]) | (low[1:] - high[:-1] > reach)
    begins_run = np.append(True, apart)
    ends_run = np.append(apart, True)
    first = low[begins_run]
    last = high[ends_run]
    middles = (first + last) / 2
    short = middles.round(9) + 0.0
    places = np.where((first <= short) & (short <= last), short, middles)
    return Roots(owners[begins_run], places)
