"""Whether a graph jumps in time or in duration, and how steep it is if not.

A graph can jump only where one of its steps changes. If each step changes along a single axis,
those places are lines. On a line, the graph is compared with its limits from both sides, which are
the graphs with the steps frozen as they are on that side. Samples along the line can show a jump.
That there is none must be shown by an enclosure, or by the graphs being the same.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import gap_of, locate
from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.analysis.ranges import Box, Range, range_of, supremum
from statespaces.expressions.graph.arithmetic import ADD, MULTIPLY, ZERO, minus, plus, times
from statespaces.expressions.graph.elementary import ABSOLUTE
from statespaces.expressions.graph.node import (
    CLOCKS,
    DURATION,
    ENTRY,
    TIME,
    UNREAD,
    Node,
    apply,
    constant,
    ordered,
    rewritten,
    substituted,
)
from statespaces.expressions.graph.program import Program, evaluate
from statespaces.expressions.graph.steps import Step
from statespaces.numerics.arrays import EPSILON, Array

_SAMPLES = 257
# The samples of each variable are rotated by so many more, so that they are not on a diagonal.
_ROTATION = 97
_MOST_LINES = 500
# Values that differ by no more than this share are equal but for rounding.
_ROUNDING = 16 * EPSILON


class Unprovable(Exception):
    """Continuity can be neither shown nor refuted."""


@final
@dataclass(frozen=True)
class Discontinuity:
    """A jump of about `size` where `axis` has the value `place`."""

    axis: str
    place: float
    size: float


@final
@dataclass(frozen=True)
class _Verdict:
    """What is known across one line. It may be neither a jump nor continuity."""

    jump: Discontinuity | None
    is_continuous: bool


def slope_bound(rates: Sequence[Node], name: str, box: Box) -> float:
    """Return a proved bound on Σ |∂r| + |Σ ∂r|: a Lipschitz constant, if no rate jumps."""
    slopes = [derivative(rate, name) for rate in rates]
    total_slope = reduce(plus, slopes, ZERO)
    sizes = [apply(ABSOLUTE, slope) for slope in (*slopes, total_slope)]
    return supremum(reduce(plus, sizes), box)


def largest_jump(root: Node, box: Box) -> Discontinuity | None:
    """Return the largest jump in the closed box, or None if there is provably none.

    A jump that is no larger than the rounding of the two sides is none.
    """
    all_steps = [node for node in ordered([root]) if isinstance(node.operation, Step)]
    steps = [step for step in all_steps if step.axes & CLOCKS and not gap_of(step).is_flat]
    entries = (box[TIME][0] - box[DURATION][1], box[TIME][1] - box[DURATION][0])
    clocks = {TIME: box[TIME], DURATION: box[DURATION], ENTRY: entries}
    located = locate([step for step in steps if len(step.axes) == 1], clocks, {})
    lines = [(axis, place) for axis in clocks for place in located.along(axis).tolist()]
    verdicts = [
        _across(root, axis, place, clocks[axis], box) for axis, place in lines[:_MOST_LINES]
    ]
    jumps = [verdict.jump for verdict in verdicts if verdict.jump is not None]
    if jumps:
        return max(jumps, key=lambda jump: jump.size)

    has_curves = any(len(step.axes) > 1 and _may_change(step, box) for step in steps)
    has_other_lines = len(lines) > _MOST_LINES or bool(located.unlisted)
    if has_curves or has_other_lines or _may_leave_a_domain(all_steps, box):
        raise Unprovable
    if not all(verdict.is_continuous for verdict in verdicts):
        raise Unprovable
    return None


def _may_change(step: Node, box: Box) -> bool:
    low, high = range_of(step, box)
    return low != high


def _may_leave_a_domain(steps: Sequence[Node], box: Box) -> bool:
    """Tell whether an argument under some steps may pass the end of its function's domain.

    Beyond it √x < 10 is false, though an enclosure, which leaves out NaN, has it true throughout.
    """
    for node in ordered(steps):
        for pole in node.operation.poles(node) if node.operation is not None else ():
            low, high = range_of(pole, box)
            if low < 0 < high:
                return True
    return False


def _across(root: Node, axis: str, place: float, ends: Range, box: Box) -> _Verdict:
    """Compare a graph on the line where an axis has some value with its limits from each side."""
    offset = _ROUNDING * max(abs(place), ends[1] - ends[0])
    sides = [side for side in (place - offset, place + offset) if ends[0] <= side <= ends[1]]
    on_line = _frozen(root, axis, steps_at=place, rest_at=place)
    limits = [_frozen(root, axis, steps_at=side, rest_at=place) for side in sides]
    off_line = [_frozen(root, axis, steps_at=side, rest_at=side) for side in sides]

    columns = Program([on_line, *limits, *off_line])(_samples_on_line(axis, place, box))
    values = np.column_stack(np.broadcast_arrays(*columns)).T  # (graph, sample)
    line_values, limit_values, off_line_values = np.split(values, [1, 1 + len(sides)])
    with np.errstate(invalid="ignore"):
        # The place is itself rounded, which costs what the function changes by over the offset.
        drift = np.abs(off_line_values - limit_values).sum(axis=0)
        noise = _ROUNDING * np.abs(line_values) + drift
        differences = np.abs(limit_values - line_values)  # (side, sample)
        is_jump = np.isfinite(differences) & (differences > noise)
    size = np.where(is_jump, differences, 0).sum(axis=0).max()
    if size:
        return _Verdict(Discontinuity(axis, place, float(size)), is_continuous=False)
    tolerance = float(noise.max())
    return _Verdict(None, all(_are_alike(on_line, limit, tolerance, box) for limit in limits))


def _variables_at(axis: str, place: float) -> dict[str, Array]:
    """What reads only t − u is the same as at u = 0."""
    return {TIME if axis == ENTRY else axis: np.array(place)}


def _frozen(root: Node, axis: str, *, steps_at: float, rest_at: float) -> Node:
    """Replace what changes only along an axis by constants: its steps, and then the rest."""
    steps = [x for x in ordered([root]) if isinstance(x.operation, Step) and x.axes == {axis}]
    values = Program(steps)(_variables_at(axis, steps_at))
    constants = {step: constant(float(value)) for step, value in zip(steps, values, strict=True)}

    def freeze(node: Node) -> Node:
        if node.axes == {axis}:
            return constant(float(evaluate(node, _variables_at(axis, rest_at))))
        # Dropping terms of 0 and factors of 1 lets equal graphs be seen to be so.
        if node.operation is ADD:
            return plus(*node.arguments)
        if node.operation is MULTIPLY:
            return times(*node.arguments)
        return node

    return rewritten(substituted(root, constants), freeze)


def _samples_on_line(axis: str, place: float, box: Box) -> dict[str, Array]:
    ranges = dict(box)
    if axis == ENTRY:
        first, last = box[TIME]
        shortest, longest = box[DURATION]
        ranges[DURATION] = (max(shortest, first - place), min(longest, last - place))
    shares = np.linspace(0, 1, _SAMPLES)
    samples = {}
    for rank, (name, (low, high)) in enumerate(ranges.items()):
        samples[name] = low + (high - low) * np.roll(shares, _ROTATION * rank)
    if axis == ENTRY:
        return samples | {TIME: place + samples[DURATION]}
    return samples | {axis: np.array(place)}


def _are_alike(one: Node, other: Node, tolerance: float, box: Box) -> bool:
    """Tell whether two graphs differ only by rounding: in their values, or in their constants."""
    if max(map(abs, range_of(minus(one, other), box))) <= tolerance:
        return True
    waiting = [(one, other)]
    seen = set()
    while waiting:
        a, b = waiting.pop()
        if a is b or (a, b) in seen:
            continue
        if not _match(a, b):
            return False
        seen.add((a, b))
        waiting += zip(a.arguments, b.arguments, strict=True)
    return one is not UNREAD


def _match(a: Node, b: Node) -> bool:
    """Tell whether two distinct nodes are nearly the same constant, or have the same operation."""
    if a.value is not None and b.value is not None:
        difference = abs(a.value - b.value)
        return difference < math.inf and difference <= _ROUNDING * max(abs(a.value), abs(b.value))
    if a.operation is None:
        return False
    return a.operation == b.operation and len(a.arguments) == len(b.arguments)
