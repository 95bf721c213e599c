"""Derivatives of graphs."""

from __future__ import annotations

from collections.abc import Sequence

from statespaces.expressions.graph.arithmetic import UNIT, ZERO
from statespaces.expressions.graph.node import UNREAD, Node, ordered


def derivatives(nodes: Sequence[Node], name: str) -> dict[Node, Node]:
    """Differentiate nodes that come after their arguments, by the chain rule.

    The result holds between jumps, and says nothing of those.
    """
    slopes: dict[Node, Node] = {}
    for node in nodes:
        inner = [slopes[argument] for argument in node.arguments]
        if node.operation is not None and any(slope is not ZERO for slope in inner):
            slopes[node] = node.operation.derivative(node, inner)
        elif node is UNREAD:
            slopes[node] = UNREAD
        else:
            slopes[node] = UNIT if node.name == name else ZERO
    return slopes


def derivative(root: Node, name: str) -> Node:
    return derivatives(ordered([root]), name)[root]
