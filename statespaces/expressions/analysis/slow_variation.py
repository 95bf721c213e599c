"""Nodes that vary too slowly to have a narrow feature, and so need no search for peaks.

By Markov's inequality, a polynomial p of degree n on an interval of width w has

    |p′| ≤ n² (max p − min p) / w.

So a polynomial of low degree takes at least w / n² to cross its range, and exp(c·p) takes at least
w / (|c| n² (max p − min p)) to change by the factor e.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from statespaces.expressions.analysis.ranges import Box, as_cells, enclose
from statespaces.expressions.graph.node import Node, ordered
from statespaces.numerics import margins


def without_slow_nodes(nodes: Sequence[Node], box: Box) -> list[Node]:
    """Leave out the low polynomials, and the exponentials of those that change little in a box."""
    degrees = _degrees(ordered(nodes))
    candidates = [node for node in nodes if degrees[node] > margins.RESOLVED_DEGREE]
    exponentials: dict[Node, tuple[Node, float]] = {}  # p and c of each exp(c·p)
    for node in candidates:
        growth = node.operation.growth(node) if node.operation is not None else None
        if growth is not None and degrees[growth[0]] <= margins.RESOLVED_DEGREE:
            exponentials[node] = growth
    images = enclose(ordered(exponent for exponent, _ in exponentials.values()), as_cells(box))
    slow = set()
    for node, (exponent, factor) in exponentials.items():
        low, high = map(float, images[exponent])
        if abs(factor) * (high - low) * degrees[exponent] ** 2 < margins.RESOLVED_EXPONENT_CHANGE:
            slow.add(node)
    return [node for node in candidates if node not in slow]


def _degrees(nodes: Sequence[Node]) -> dict[Node, float]:
    """Return each node's degree as a polynomial between breaks, or infinity if it is none."""
    degrees: dict[Node, float] = {}
    for node in nodes:
        inner = [degrees[argument] for argument in node.arguments]
        if node.is_flat:
            degrees[node] = 0
        elif node.operation is None or node.affine is not None:
            degrees[node] = 1
        elif node.operation.branches(node) or max(inner) == math.inf:
            degrees[node] = max(inner)
        else:
            degrees[node] = node.operation.degree(inner)
    return degrees
