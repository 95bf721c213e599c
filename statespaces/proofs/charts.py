"""Graphs on the cells of an unbounded interval, in the coordinate z of its chart.

The point is x = centre + scale·z/(1 − z²), which rises from −∞ to ∞ as z does from −1 to 1.
"""

from __future__ import annotations

import sys
from collections.abc import Container, Mapping

import numpy as np

from statespaces.expressions.graph.arithmetic import (
    SUBTRACT,
    UNIT,
    divided,
    minus,
    plus,
    scaled,
    times,
)
from statespaces.expressions.graph.elementary import of
from statespaces.expressions.graph.node import (
    CLOCKS,
    Node,
    apply,
    constant,
    ordered,
    substituted,
    variable,
)
from statespaces.expressions.graph.steps import Comparison
from statespaces.expressions.graph.tables import unfolded
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions import RULES
from statespaces.spaces.chart import Chart

# This stands for an infinite end, since the corners of a cell must be points of the space.
FARTHEST = sys.float_info.max


def coordinates(chart: Chart, x: Array) -> Ball:
    """Enclose z = 2y/(1 + √(1 + 4y²)), for y = (x − centre)/scale."""
    is_infinite = np.abs(x) == FARTHEST
    doubled = (Ball.of(np.where(is_infinite, 0, x)) - chart.centre) / (chart.scale or 1.0) * 2.0
    z = doubled / (RULES[np.sqrt].on_discs(doubled * doubled + 1) + 1)
    return Ball.where(is_infinite, np.sign(x), z)


def in_charts(root: Node, charts: Mapping[str, Chart], varying: Container[str]) -> Node:
    """Let each variable that has a chart stand for its z, in a graph in normal form."""
    replacements = {variable(name): _point(chart, variable(name)) for name, chart in charts.items()}
    for node in ordered([root]) if charts else ():
        if isinstance(node.operation, Comparison) and (sides := _in_z(node, charts, varying)):
            replacements[node] = apply(node.operation, *sides)
    return substituted(root, replacements)


def jacobian(chart: Chart, name: str) -> Node:
    """Return dx/dz."""
    z = variable(name)
    bottom = _one_minus_square(z)
    return scaled(chart.scale or 1.0, divided(plus(UNIT, times(z, z)), times(bottom, bottom)))


def _point(chart: Chart, z: Node) -> Node:
    return plus(
        constant(chart.centre), scaled(chart.scale or 1.0, divided(z, _one_minus_square(z)))
    )


def _one_minus_square(z: Node) -> Node:
    return times(minus(UNIT, z), plus(UNIT, z))


def _in_z(test: Node, charts: Mapping[str, Chart], varying: Container[str]) -> list[Node] | None:
    """Compare points by their coordinates, in which the break is affine, if both have one."""
    gap, level = test.arguments
    sides = gap.arguments if gap.operation is SUBTRACT else (gap, level)
    mapped = [side for side in sides if side.name in charts]
    used = {charts[side.name or ""] for side in mapped}
    others = [x.name for side in sides if side not in mapped for x in ordered([side]) if x.name]
    if len(used) != 1 or any(name in varying or name in CLOCKS for name in others):
        return None
    if any(abs(side.value or 0) > 1e150 for side in sides):
        return None
    (chart,) = used
    return [side if side in mapped else _coordinate(chart, side, mapped[0]) for side in sides]


def _coordinate(chart: Chart, x: Node, guide: Node) -> Node:
    number = x if x.value is None else unfolded(x.value, guide)
    doubled = scaled(
        2, divided(minus(number, constant(chart.centre)), constant(chart.scale or 1.0))
    )
    return divided(doubled, plus(UNIT, of(np.sqrt, plus(UNIT, times(doubled, doubled)))))
