"""Reading a step at a date: what is within rounding of a break is on that break."""

from __future__ import annotations

from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.graph.arithmetic import ZERO, plus, scaled
from statespaces.expressions.graph.elementary import ABSOLUTE
from statespaces.expressions.graph.node import (
    CLOCKS,
    DURATION,
    TIME,
    UNREAD,
    Node,
    apply,
    ordered,
    rewritten,
)
from statespaces.expressions.graph.steps import Step
from statespaces.numerics.arrays import EPSILON

# Dates that are multiples of a rounded step, as those of `np.arange` are, drift by this share.
DRIFT = 4096 * EPSILON


def with_ties(root: Node, latest: float, resolution: float) -> Node:
    """Return the graph in which 40 + 2/12 − 40 is at least 2/12, for times up to `latest`.

    Durations and points are also integrated over, so their slack stays within the `resolution`.
    """

    def tied(node: Node) -> Node:
        if not isinstance(node.operation, Step):
            return node
        gap = node.operation.gap(node)
        if gap.is_flat or not gap.axes & CLOCKS:
            return node
        reach = DRIFT * latest if gap.axes == {TIME} else resolution / 4
        # If t and u move by the reach, the gap g moves by up to reach·(|∂g/∂t| + |∂g/∂u|).
        slack = ZERO
        for name in (TIME, DURATION):
            slack = plus(slack, scaled(reach, apply(ABSOLUTE, derivative(gap, name))))
        if UNREAD in ordered([slack]):  # the gap has no known derivative
            return node
        return node.operation.tied(node, slack)

    return rewritten(root, tied)
