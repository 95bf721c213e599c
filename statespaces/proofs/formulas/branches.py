"""Which branch a formula takes on each box, and on how much of the box that may be wrong.

A break that a mesh follows still misses its edge by rounding. So each step gets the value that it
has in the middle of the box. What that gets wrong is bounded by this lemma.

Let g be affine on a convex region of dimension at most d, where it ranges from a to b. Shrinking
the region towards a point with g = b, by the factor 1 − x for x = (c − a)/(b − a), puts it within
{g ≥ c}. So {g < c} has at most the share 1 − (1 − x)^d ≤ d·x of the volume.

Where the formula differs from its branch, some step is the first to differ, and its gap there is
that of the branch. So it is enough that a gap is affine once the earlier steps are decided.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, final

import numpy as np

from statespaces.expressions.graph.arithmetic import ZERO, Product, Quotient, Sum, minus
from statespaces.expressions.graph.elementary import MAXIMUM, MINIMUM
from statespaces.expressions.graph.enclosure import WHOLE_LINE, Enclosure
from statespaces.expressions.graph.node import Node, Operation
from statespaces.expressions.graph.steps import CHOICE, LESS, Choice, Step
from statespaces.numerics.arrays import Array, Mask
from statespaces.proofs.ball import Ball, above
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.domains import may_be_nan
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.formulas.plateaus import plateau, values_between
from statespaces.proofs.formulas.rules import on_intervals
from statespaces.proofs.functions.rule import select

# Degrees as a function on a box: 0 if constant, 1 if affine, and more if anything else.
_CURVED = 2
_NONE = np.zeros(())


class _OnBranch(NamedTuple):
    """A node with all steps decided. Its `corners` are those of an affine function, if it is."""

    range: Enclosure
    corners: Enclosure
    degree: Array


class _Decision(NamedTuple):
    value: Enclosure
    possible: Enclosure  # its values almost everywhere, if no earlier step is wrong
    share: Array  # of the box on which it is the first to be wrong


@final
@dataclass(frozen=True)
class Branch:
    """Each array is (box, 1, 1, …), or broadcasts to that.

    The formula equals the branch with these `constants`, but on a `share` of each box. `ranges`
    enclose each node of the formula itself, almost everywhere. Where a break runs through a box,
    `gaps` has the corners of a function that is 0 on it.
    """

    constants: dict[Node, Ball]
    share: Array
    ranges: dict[Node, Enclosure]
    gaps: Array


def branch_of(formula: Formula, boxes: Boxes) -> Branch:
    decider = _Decider(boxes)
    for node in formula.deciding:
        decider.visit(node)

    ranges: dict[Node, Enclosure] = {}
    shares: dict[Node, Array] = {}
    nans: dict[Node, Mask] = {}
    for node in formula.nodes:
        arguments = [ranges[x] for x in node.arguments]
        shares[node] = decider.share_of(node, [shares[x] for x in node.arguments])
        if isinstance(node.operation, Step):
            arguments[0] = select(nans[node.arguments[0]], WHOLE_LINE, arguments[0])
        ranges[node] = decider.range_of(node, arguments, shares)
        if (extreme := _as_extreme(node)) is not None:  # which it is only between numbers
            narrower = ranges[node].within(extreme.enclose(*arguments[1:]))
            ranges[node] = select(nans[node.arguments[0].arguments[0]], ranges[node], narrower)
        if node in decider.seen:
            of_arguments = [nans[x] for x in node.arguments]
            nans[node] = may_be_nan(node.operation, ranges[node], arguments, of_arguments)
    flat = (node for node in formula.smooth if node in formula.flat)
    constants = {node: _as_ball(decider.seen[node].range) for node in flat}
    return Branch(constants, np.minimum(shares[formula.root], 1), ranges, decider.gaps)


@final
class _Decider:
    """Follows the branch through a graph, from the leaves."""

    def __init__(self, boxes: Boxes) -> None:
        self._boxes = boxes
        self._axes = tuple(range(1, boxes.axes + 1))
        self._decisions: dict[Node, _Decision] = {}
        self._crossing = _NONE  # the share beyond the break of the `gaps`
        self._nans: dict[Node, Mask] = {}
        self.seen: dict[Node, _OnBranch] = {}
        self.gaps = np.zeros((len(boxes), *[2] * boxes.axes))

    def visit(self, node: Node) -> None:
        operation = node.operation
        arguments = [self.seen[argument] for argument in node.arguments]
        nans = [self._nans[argument] for argument in node.arguments]
        if isinstance(operation, Step) and nans[0].any():
            arguments[0] = _unknown_where(nans[0], arguments[0])
        if operation is None:
            self.seen[node] = self._leaf(node)
        elif operation.is_flat:
            decision = self._decided(operation, arguments)
            self._decisions[node] = decision
            self.seen[node] = _OnBranch(decision.value, decision.value, _NONE)
        else:
            self.seen[node] = self._combined(operation, arguments)
        ranges = [argument.range for argument in arguments]
        self._nans[node] = may_be_nan(operation, self.seen[node].range, ranges, nans)

    def share_of(self, node: Node, of_arguments: list[Array]) -> Array:
        """Bound the share of each box on which a node differs from its branch."""
        if isinstance(node.operation, Choice) and node.arguments[0] in self.seen:
            index = self.seen[node.arguments[0]].range
            of_arguments = [of_arguments[0], *_if_taken(index, of_arguments[1:])]
        if node in self._decisions:
            of_arguments = [*of_arguments, self._decisions[node].share]
        shares = [share for share in of_arguments if share.any()]
        if len(shares) < 2:
            return shares[0] if shares else _NONE
        total = reduce(np.add, shares)
        return np.where(total > 0, np.minimum(above(total, len(shares)), 1), 0)

    def range_of(self, node: Node, ranges: list[Enclosure], shares: dict[Node, Array]) -> Enclosure:
        """Enclose a node of the formula itself, given its arguments."""
        if node in self.seen and not any(shares[x].any() for x in node.arguments):
            decision = self._decisions.get(node)
            return self.seen[node].range if decision is None else decision.possible
        if node.operation is None:
            return self._leaf(node).range
        image = on_intervals(node.operation, *ranges)
        if node not in self._decisions:
            return image
        is_sure = reduce(np.logical_and, (shares[x] == 0 for x in node.arguments))
        return select(is_sure, self._decisions[node].possible, image)

    def _leaf(self, node: Node) -> _OnBranch:
        if node.name is None:
            value = Enclosure(*np.array([node.value] * 2, dtype=float)).without_nan()
            return _OnBranch(value, value, _NONE)
        corners = self._boxes.corners[node.name].ends
        degree = np.array(float(self._boxes.varies(node.name)))
        return _OnBranch(self._boxes.range_of(node.name), corners, degree)

    def _combined(self, operation: Operation, arguments: list[_OnBranch]) -> _OnBranch:
        image = on_intervals(operation, *(x.range for x in arguments))
        degree = _degree(operation, arguments)
        if not (degree == 1).any():
            return _OnBranch(image, image, degree)
        corners = select(
            degree == 1, on_intervals(operation, *(x.corners for x in arguments)), image
        )
        return _OnBranch(image.within(self._hull(corners)), corners, degree)

    def _decided(self, step: Operation, arguments: list[_OnBranch]) -> _Decision:
        closed = on_intervals(step, *(x.range for x in arguments))
        is_open = closed.low != closed.high
        is_constant = reduce(np.logical_and, (x.degree == 0 for x in arguments))
        if not isinstance(step, Step) or not is_open.any():
            # A number that is not known exactly is a constant all the same.
            return _Decision(closed, closed, np.where(is_open & ~is_constant, 1.0, 0.0))

        gap = arguments[0]
        lowest, highest = self._inner_hull(gap.corners)
        spread = np.where(gap.degree == 1, highest - lowest, 0)  # b − a, or less
        is_sloped = is_open & (spread > 0)
        middle = plateau(step, gap.range.low / 2 + gap.range.high / 2, above=True)
        beyond = np.maximum(middle.low - gap.range.low, 0)
        beyond += np.maximum(gap.range.high - middle.high, 0)
        share = np.where(beyond == 0, 0, np.fmin(above(self._boxes.axes * beyond / spread), 1))

        for level in (middle.low, middle.high):
            inside = np.minimum(level - lowest, highest - level) / spread
            self._note_break(np.where(is_sloped, inside, 0), gap.corners.low - level)
        return _Decision(
            value=select(is_sloped, Enclosure(middle.value, middle.value).without_nan(), closed),
            possible=select(is_sloped, values_between(step, gap.range), closed),
            share=np.where(is_sloped, share, is_open & ~is_constant),
        )

    def _note_break(self, share: Array, gaps: Array) -> None:
        """Keep for each box the break that comes nearest to halving it."""
        is_better = share > np.maximum(self._crossing, 1e-12)
        self._crossing = np.where(is_better, share, self._crossing)
        self.gaps = np.where(is_better, gaps, self.gaps)

    def _hull(self, corners: Enclosure) -> Enclosure:
        low = corners.low.min(self._axes, keepdims=True)
        return Enclosure(low, corners.high.max(self._axes, keepdims=True))

    def _inner_hull(self, corners: Enclosure) -> Enclosure:
        """Return an upper bound on the least corner, and a lower bound on the largest."""
        shape = np.broadcast_shapes(corners.low.shape, (1,) * (1 + len(self._axes)))
        return self._hull(Enclosure(*(np.broadcast_to(end, shape) for end in corners[::-1])))


def _degree(operation: Operation, arguments: list[_OnBranch]) -> Array:
    degrees = [argument.degree for argument in arguments]
    match operation:
        case Sum():
            return np.maximum(*degrees)
        case Product():
            return degrees[0] + degrees[1]
        case Quotient():
            return degrees[0] + _CURVED * degrees[1]
        case Choice():
            of_branches = reduce(np.maximum, _if_taken(arguments[0].range, degrees[1:]))
            return np.asarray(of_branches + _CURVED * degrees[0])
    return np.asarray(_CURVED * np.sign(reduce(np.add, degrees)))


def _unknown_where(condition: Mask, gap: _OnBranch) -> _OnBranch:
    """Make a gap the whole line. If it varies, it is then no affine function."""
    range_, corners = (select(condition, WHOLE_LINE, x) for x in (gap.range, gap.corners))
    return _OnBranch(range_, corners, np.where(condition, _CURVED * gap.degree, gap.degree))


def _as_extreme(node: Node) -> Operation | None:
    """Recognize the larger or the smaller of two, whose range is less than that of both."""
    if node.operation != CHOICE or len(node.arguments) != 3 or node.arguments[0].operation != LESS:
        return None
    test, otherwise, then = node.arguments
    if test.arguments == (minus(otherwise, then), ZERO):
        return MAXIMUM
    return MINIMUM if test.arguments == (minus(then, otherwise), ZERO) else None


def _if_taken(index: Enclosure, of_branches: list[Array]) -> list[Array]:
    """Put 0 in the place of a branch's numbers where an index rules it out."""
    return [x * ((index.low <= k) & (k <= index.high)) for k, x in enumerate(of_branches)]


def _as_ball(constant: Enclosure) -> Ball:
    return Ball.where(constant.low == constant.high, constant.low, Ball.around(constant))
