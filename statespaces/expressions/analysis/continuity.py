"""Whether a graph jumps in time or in duration, and how steep it is if not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import gap_of, locate
from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.analysis.ranges import Box, range_of, supremum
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
_MOST_BREAKS = 500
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


def slope_bound(rates: Sequence[Node], name: str, box: Box) -> float:
    """Return a proved bound on Σ |∂r| + |Σ ∂r|: a Lipschitz constant, if no rate jumps."""
    slopes = [derivative(rate, name) for rate in rates]
    sizes = [apply(ABSOLUTE, slope) for slope in (*slopes, reduce(plus, slopes, ZERO))]
    return supremum(reduce(plus, sizes), box)


def largest_jump(root: Node, box: Box) -> Discontinuity | None:
    """Return the largest jump in the closed box, or None if there is provably none.

    A jump that is no larger than the rounding of the two sides is none.
    """
    nodes = ordered([root])
    steps = [x for x in nodes if isinstance(x.operation, Step) and not gap_of(x).is_flat]
    steps = [step for step in steps if step.axes & CLOCKS]
    entries = (box[TIME][0] - box[DURATION][1], box[TIME][1] - box[DURATION][0])
    clocks = {TIME: box[TIME], DURATION: box[DURATION], ENTRY: entries}
    straight = [step for step in steps if len(step.axes) == 1]
    found = locate(straight, clocks, {})
    undecided = [x for x in steps if x not in straight and len(set(range_of(x, box))) > 1]
    lines = [(axis, place) for axis in clocks for place in found.along(axis).tolist()]
    verdicts = [
        _across(root, axis, place, clocks[axis], box) for axis, place in lines[:_MOST_BREAKS]
    ]
    jumps = [jump for jump, _ in verdicts if jump is not None]
    if jumps:
        return max(jumps, key=lambda jump: jump.size)
    is_shown = len(lines) <= _MOST_BREAKS and all(is_shown for _, is_shown in verdicts)
    if undecided or found.unlisted or not is_shown:
        raise Unprovable
    return None


def _across(
    root: Node, axis: str, place: float, ends: tuple[float, float], box: Box
) -> tuple[Discontinuity | None, bool]:
    """Return a jump across a line, if samples show one, and whether there is shown to be none."""
    step = _ROUNDING * max(abs(place), ends[1] - ends[0])
    sides = [side for side in (place - step, place + step) if ends[0] <= side <= ends[1]]
    on_line = _limit(root, axis, place, place)
    limits = [_limit(root, axis, side, place) for side in sides]
    beside = [_limit(root, axis, side, side) for side in sides]
    values = Program([on_line, *limits, *beside])(_on_line(axis, place, box))
    at, near, further = np.split(
        np.column_stack(np.broadcast_arrays(*values)).T, [1, 1 + len(sides)]
    )
    with np.errstate(invalid="ignore"):
        # The place is itself rounded, which costs what the function changes by over that step.
        noise = _ROUNDING * np.abs(at) + np.abs(further - near).sum(axis=0)
        gaps = np.abs(near - at)  # (side, sample)
        largest = np.where(np.isfinite(gaps) & (gaps > noise), gaps, 0).sum(axis=0).max()
    if largest:
        return Discontinuity(axis, place, float(largest)), False
    return None, all(_are_alike(on_line, limit, float(noise.max()), box) for limit in limits)


def _at(axis: str, place: float) -> dict[str, Array]:
    """What reads only t − u is the same as at u = 0."""
    return {TIME if axis == ENTRY else axis: np.array(place)}


def _limit(root: Node, axis: str, side: float, place: float) -> Node:
    """Return the graph on a line, with the steps as they are at `side`."""
    steps = [x for x in ordered([root]) if isinstance(x.operation, Step) and x.axes == {axis}]
    values = Program(steps)(_at(axis, side))
    decided = substituted(root, {x: constant(float(v)) for x, v in zip(steps, values, strict=True)})

    def settled(node: Node) -> Node:
        if node.axes == {axis}:
            return constant(float(evaluate(node, _at(axis, place))))
        if node.operation in (ADD, MULTIPLY):
            return (plus if node.operation is ADD else times)(*node.arguments)
        return node

    return rewritten(decided, settled)


def _on_line(axis: str, place: float, box: Box) -> dict[str, Array]:
    shares = np.linspace(0, 1, _SAMPLES)
    ranges = dict(box)
    if axis == ENTRY:
        (first, last), (shortest, longest) = box[TIME], box[DURATION]
        ranges[DURATION] = (max(shortest, first - place), min(longest, last - place))
    samples = {}
    for rank, (name, (low, high)) in enumerate(ranges.items()):
        samples[name] = low + (high - low) * np.roll(shares, 97 * rank)
    if axis == ENTRY:
        return samples | {TIME: place + samples[DURATION]}
    return samples | {axis: np.array(place)}


def _are_alike(one: Node, other: Node, tolerance: float, box: Box) -> bool:
    """Tell whether two graphs differ only by rounding: in their values, or in their constants."""
    if max(map(abs, range_of(minus(one, other), box))) <= tolerance:
        return True
    pairs = [(one, other)]
    seen = set()
    while pairs:
        a, b = pair = pairs.pop()
        if a is b or pair in seen:
            continue
        seen.add(pair)
        if a.value is not None and b.value is not None:
            if not abs(a.value - b.value) <= _ROUNDING * max(abs(a.value), abs(b.value)):
                return False
        elif (
            a.operation is None
            or a.operation != b.operation
            or len(a.arguments) != len(b.arguments)
        ):
            return False
        pairs += zip(a.arguments, b.arguments, strict=True)
    return one is not UNREAD
