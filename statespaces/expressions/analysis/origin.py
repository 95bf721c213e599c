"""Counting time from an origin, so that t − 40 keeps its digits just after 40."""

from __future__ import annotations

from statespaces.expressions.graph.arithmetic import ZERO, plus, scaled
from statespaces.expressions.graph.node import (
    ONE,
    TIME,
    Affine,
    Node,
    apply,
    constant,
    ordered,
    variable,
)
from statespaces.expressions.graph.steps import Comparison
from statespaces.numerics.arrays import EPSILON


def counted_from(root: Node, origin: float) -> Node:
    """Return the graph of f(origin + t), in which each affine part has one constant term."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        gap = node.operation.gap(node) if isinstance(node.operation, Comparison) else None
        if node.affine is not None and TIME in node.affine:
            new[node] = _shifted(node.affine, origin)
        elif node.operation is None:
            new[node] = node
        elif gap is not None and gap.affine is not None and TIME in gap.affine:
            new[node] = apply(node.operation, _shifted(gap.affine, origin), ZERO)
        else:
            new[node] = apply(node.operation, *(new[argument] for argument in node.arguments))
    return new[root]


def _shifted(form: Affine, origin: float) -> Node:
    """Return c + a·(origin + t) + … as (c + a·origin) + a·t + …."""
    shift = form[TIME] * origin
    offset = form.get(ONE, 0.0) + shift
    cancels = abs(offset) <= 4 * EPSILON * abs(shift)  # up to rounding, so the zero is the origin
    total = ZERO if cancels else constant(offset)
    for name, coefficient in form.items():
        if name != ONE:
            total = plus(total, scaled(coefficient, variable(name)))
    return total
