"""Nodes that can have no narrow feature, and so need no search."""

from __future__ import annotations

import math
from collections.abc import Sequence

from statespaces.expressions.analysis.ranges import Box, enclose
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Node, ordered

# By Markov's inequality, a polynomial of the degree n changes by no more than n² times its range
# at its steepest pace over a band. A solver's nodes follow this degree, and exp of this change.
_DEGREE = 6
_CHANGE = 150


def not_gentle(nodes: Sequence[Node], box: Box) -> list[Node]:
    """Leave out the low polynomials, and the exponentials of those that change little in a box."""
    degrees = _degrees(ordered(nodes))
    rest = [node for node in nodes if degrees[node] > _DEGREE]
    growths = {node: node.operation.growth(node) for node in rest if node.operation}
    tame = {node: own for node, own in growths.items() if own and degrees[own[0]] <= _DEGREE}
    cells = {name: Enclosure.between(*ends) for name, ends in box.items()}
    images = enclose(ordered(exponent for exponent, _ in tame.values()), cells)

    def change(exponent: Node, factor: float) -> float:
        low, high = images[exponent]
        return abs(factor) * (float(high) - float(low)) * degrees[exponent] ** 2

    return [node for node in rest if not (node in tame and change(*tame[node]) < _CHANGE)]


def _degrees(nodes: Sequence[Node]) -> dict[Node, float]:
    degrees: dict[Node, float] = {}
    for node in nodes:
        inner = [degrees[argument] for argument in node.arguments]
        if node.is_flat or node.operation is None or node.affine is not None:
            degrees[node] = 0 if node.is_flat else 1
        elif node.operation.branches(node):
            degrees[node] = max(inner)
        else:
            degrees[node] = node.operation.degree(inner) if max(inner) < math.inf else math.inf
    return degrees
