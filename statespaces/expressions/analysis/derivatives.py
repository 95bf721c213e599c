"""Derivatives of graphs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.graph.arithmetic import UNIT, ZERO
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import UNREAD, Node, Operation, apply, ordered, variable
from statespaces.numerics.arrays import Array


@final
@dataclass(frozen=True)
class _OwnSlope(Operation):
    """dx/dx. It is 1 but no constant, so its products with constants are not rounded into one."""

    is_flat = True

    def __call__(self, *values: Array) -> Array:
        return np.ones(())

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return Enclosure.between(1, 1)

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return ZERO


def derivatives(nodes: Sequence[Node], name: str, *, exact: bool = False) -> dict[Node, Node]:
    """Differentiate nodes that come after their arguments, by the chain rule.

    The result holds between jumps, and says nothing of those. Unless it has to be `exact`, the
    slope of t / 3 / 7 is one rounded constant.
    """
    unit = apply(_OwnSlope(), variable(name)) if exact else UNIT
    slopes: dict[Node, Node] = {}
    for node in nodes:
        inner = [slopes[argument] for argument in node.arguments]
        if node.operation is not None and any(slope is not ZERO for slope in inner):
            slopes[node] = node.operation.derivative(node, inner)
        elif node is UNREAD:
            slopes[node] = UNREAD
        else:
            slopes[node] = unit if node.name == name else ZERO
    return slopes


def derivative(root: Node, name: str, *, exact: bool = False) -> Node:
    return derivatives(ordered([root]), name, exact=exact)[root]
