"""Proved bounds on the size of a function, over states, durations and stretches of time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from approximations.plane.span import Span
from approximations.proofs.plane import limits_of
from statespaces.expressions.graph.arithmetic import UNIT, times
from statespaces.expressions.graph.node import DURATION, TIME, Node, apply, rewritten
from statespaces.expressions.graph.steps import EQUAL, LESS_EQUAL
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.branches import branch_of
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.formulas.poles import pole_of
from statespaces.proofs.functions import power
from statespaces.proofs.indicators import both
from statespaces.proofs.sites import Sites


def rectangles(span: Span, times: Array, durations: Array) -> Boxes:
    """Return a box for each range of times (stretch, end) and of durations (band, end).

    One that has a single end is a single number. The owner of a box is its stretch.
    """
    stretches, bands = np.indices((len(times), len(durations))).reshape(2, -1)
    corners = {
        TIME: Ball.of(times[stretches, :, None]),
        DURATION: Ball.of(durations[bands, None, :]),
    }
    density = Ball.of(np.ones((len(stretches), 1, 1)))
    return Boxes(stretches, corners, density, limits_of(span))


def between(edges: Array) -> Array:
    return np.column_stack([edges[:-1], edges[1:]])


def largest(groups: Iterable[Sites], boxes: Boxes, count: int, factor: Node = UNIT) -> Array:
    """Bound |function × factor| on the boxes of each owner, below a `count`.

    That holds almost everywhere, also on each line of constant time of entry through a box.
    """
    sizes = np.zeros(count)
    for sites in groups:
        product = boxes.times(sites.boxes, count)
        formula = _closed(sites, factor, product)
        magnitudes = branch_of(formula, product).ranges[formula.root].magnitude
        shape = (len(product), *[1] * product.axes)
        np.maximum.at(sizes, product.owners % count, np.broadcast_to(magnitudes, shape).ravel())
    return sizes


def hazard_before(groups: Iterable[Sites], span: Span, duration: float) -> float:
    """Bound the integral of a rate along any sojourn, over the durations up to some one."""
    early = rectangles(span, np.array([[span.first, span.last]]), np.array([[0, duration]]))
    hazard = 0.0
    for sites in groups:
        boxes = early.times(sites.boxes, 1)
        formula = _closed(sites, UNIT, boxes)
        ranges = branch_of(formula, boxes).ranges
        pole = pole_of(formula, ranges, DURATION, boxes.range_of(DURATION).high)
        order = Ball.of(pole.order.min()) + 1
        size = Ball.of(pole.size.max())
        if pole.order.min() < pole.order.max():  # u^p ≤ u^least · max(1, the longest)
            size = size * max(duration, 1)
        integral = (size * power(Ball.of(duration), order) / order).magnitude
        hazard = max(hazard, float(integral) if pole.order.min() > -1 else np.inf)
    return hazard


def _closed(sites: Sites, factor: Node, boxes: Boxes) -> Formula:
    """Write a == b as a ≤ b ≤ a, so that its rare value counts too."""

    def without_equality(node: Node) -> Node:
        if node.operation != EQUAL:
            return node
        a, b = node.arguments
        return both(apply(LESS_EQUAL, a, b), apply(LESS_EQUAL, b, a))

    root = rewritten(times(sites.root, factor), without_equality)
    return Formula(root, sites.name, boxes)
