"""Whether a graph jumps in time or in duration, and how steep it is if not.

A graph can jump only where one of its steps changes. If each step changes along a single axis,
those places are lines. On a line, the graph is compared with its limits from both sides, which are
the graphs with the steps frozen as they are on that side. Samples along the line can show a jump.
That there is none must be shown by an enclosure, or by the graphs being the same. A jump within
rounding counts as none, but its size is bounded, since no Lipschitz constant covers it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import gap_of, locate
from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.analysis.ranges import Box, Range, enclose, range_of, supremum
from statespaces.expressions.analysis.rounding import rounding_bound
from statespaces.expressions.graph.arithmetic import ADD, MULTIPLY, ZERO, minus, plus, times
from statespaces.expressions.graph.elementary import ABSOLUTE
from statespaces.expressions.graph.enclosure import Enclosure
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
    variable,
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
# Rounding may move a step by up to so many times the rounding of its place, and be followed.
_BLURS = 4.0 ** np.arange(11)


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
class Continuity:
    """A graph's largest `jump`, or else the `slack` with which it obeys its bounds on slopes.

    If t and u are rounded, and the graph computed in floats, it still differs from its exact value
    at any other place of the box by at most K_t·|Δt| + K_u·|Δu| + slack.
    """

    jump: Discontinuity | None
    slack: float = math.inf


@final
@dataclass(frozen=True)
class _Line:
    """The steps that change where `axis` has the value `place` do so within `blur` of it."""

    axis: str
    place: float
    blur: float  # infinite, if rounding leaves that open
    sides: list[float]  # places at which to read the steps beside the line


@final
@dataclass(frozen=True)
class _Verdict:
    """What is known across one line: a jump, a bound on what it jumps by rounding, or neither."""

    jump: Discontinuity | None
    seam: float = math.inf


def slope_bound(rates: Sequence[Node], name: str, box: Box) -> float:
    """Return a proved bound on Σ |∂r| + |Σ ∂r|: a Lipschitz constant, if no rate jumps."""
    slopes = [derivative(rate, name, exact=True) for rate in rates]
    total_slope = reduce(plus, slopes, ZERO)
    sizes = [apply(ABSOLUTE, slope) for slope in (*slopes, total_slope)]
    return supremum(reduce(plus, sizes), box)


def continuity(root: Node, box: Box) -> Continuity:
    """Find the largest jump in the closed box, or prove that there is none but by rounding."""
    all_steps = [node for node in ordered([root]) if isinstance(node.operation, Step)]
    steps = [step for step in all_steps if step.axes & CLOCKS and not gap_of(step).is_flat]
    entries = (box[TIME][0] - box[DURATION][1], box[TIME][1] - box[DURATION][0])
    clocks = {TIME: box[TIME], DURATION: box[DURATION], ENTRY: entries}
    located = locate([step for step in steps if len(step.axes) == 1], clocks, {})
    places = {axis: located.along(axis) for axis in clocks}
    every_line = (
        _line(steps, axis, place, places[axis], clocks[axis])
        for axis in clocks
        for place in places[axis].tolist()
    )
    lines = list(itertools.islice(every_line, _MOST_LINES))
    verdicts = [_across(root, line, box) for line in lines]
    jumps = [verdict.jump for verdict in verdicts if verdict.jump is not None]
    if jumps:
        return Continuity(max(jumps, key=lambda jump: jump.size))

    has_curves = any(len(step.axes) > 1 and _may_change(step, box) for step in steps)
    has_other_lines = sum(map(len, places.values())) > _MOST_LINES or bool(located.unlisted)
    if has_curves or has_other_lines or _may_leave_a_domain(all_steps, box):
        raise Unprovable
    seams = [verdict.seam for verdict in verdicts]
    blurs = [line.blur for line in lines]
    if not math.isfinite(sum(seams + blurs)):
        raise Unprovable
    return Continuity(None, _slack(root, box, seams, blurs))


def _slack(root: Node, box: Box, seams: Sequence[float], blurs: Sequence[float]) -> float:
    """Add up what floats cost one value, and the jumps of the exact graph.

    A seam was measured between floats at a blurred place, so the exact jump is larger by at most
    the error of each side. A straight way between two places crosses each line once, and rounding
    may put its end on the wrong side once more.
    """
    blur = max([_ROUNDING * (max(map(abs, box[TIME])) + box[DURATION][1]), *blurs])
    error = rounding_bound(root, box, {variable(TIME): blur, variable(DURATION): blur})
    return error + 2 * math.fsum(seam + 2 * error for seam in seams)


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


def _line(steps: Sequence[Node], axis: str, place: float, places: Array, ends: Range) -> _Line:
    """Go as far to each side as it takes for floats and exact arithmetic to agree on the steps.

    In floats, t + 2000 < 2003 changes some hundred roundings away from t = 3.
    """
    offsets = _ROUNDING * max(abs(place), ends[1] - ends[0]) * _BLURS
    sides = place + np.array([-offsets, offsets])  # (side, offset)
    own_steps = [step for step in steps if step.axes == {axis}]
    cells = {DURATION: Enclosure.between(0, 0), _variable_of(axis): Enclosure(sides, sides)}
    images = enclose(ordered(own_steps), cells, exact=True)
    is_settled = np.ones(len(offsets), dtype=bool)
    for step in own_steps:
        is_settled &= (images[step].low == images[step].high).all(axis=0)
    offset = float(offsets[is_settled.argmax()])
    # Another line may be nearer than that, with a spike between the two.
    others = places[(np.abs(places - place) <= offset) & (places != place)]
    beside = np.clip([place - offset, place + offset, *(others + place) / 2], *ends)
    blur = offset if is_settled.any() else math.inf
    return _Line(axis, place, blur, beside[beside != place].tolist())


def _across(root: Node, line: _Line, box: Box) -> _Verdict:
    """Compare a graph on a line with its limits from each side."""
    axis, place, sides = line.axis, line.place, line.sides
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
    differences = np.where(np.isfinite(differences), differences, 0)
    if (differences > noise).any():  # terms that cancel may have left more noise than that
        noise = noise + 2 * _rounding_on(root, line, box)
    size = np.where(differences > noise, differences, 0).sum(axis=0).max()
    if size:
        return _Verdict(Discontinuity(axis, place, float(size)))
    tolerance = float(noise.max())
    return _Verdict(None, sum(_seam(on_line, limit, tolerance, box) for limit in limits))


def _rounding_on(root: Node, line: _Line, box: Box) -> float:
    """Return what floats can cost a graph beside a line, or 0 if that is not known."""
    ends = (min(line.place, *line.sides), max(line.place, *line.sides))
    band = box if line.axis == ENTRY else {**box, line.axis: ends}
    error = rounding_bound(root, band, {variable(TIME): 0.0, variable(DURATION): 0.0})
    return error if math.isfinite(error) else 0.0


def _variable_of(axis: str) -> str:
    """What reads only t − u is the same as at u = 0."""
    return TIME if axis == ENTRY else axis


def _variables_at(axis: str, place: float) -> dict[str, Array]:
    return {_variable_of(axis): np.array(place)}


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


def _seam(one: Node, other: Node, tolerance: float, box: Box) -> float:
    """Bound the gap of graphs whose values, or constants, differ only by rounding. Else it is ∞."""
    gap = max(map(abs, range_of(minus(one, other), box)))
    if gap <= tolerance:
        return gap
    waiting = [(one, other)]
    seen = set()
    blur: dict[Node, float] = {}
    while waiting:
        a, b = waiting.pop()
        if a is b or (a, b) in seen:
            continue
        if not _match(a, b):
            return math.inf
        if a.value is not None and b.value is not None:
            blur[a] = max(blur.get(a, 0.0), abs(a.value - b.value))
        seen.add((a, b))
        waiting += zip(a.arguments, b.arguments, strict=True)
    return math.inf if one is UNREAD else rounding_bound(one, box, blur)


def _match(a: Node, b: Node) -> bool:
    """Tell whether two distinct nodes are nearly the same constant, or have the same operation."""
    if a.value is not None and b.value is not None:
        difference = abs(a.value - b.value)
        return difference < math.inf and difference <= _ROUNDING * max(abs(a.value), abs(b.value))
    if a.operation is None:
        return False
    return a.operation == b.operation and len(a.arguments) == len(b.arguments)
