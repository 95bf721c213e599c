"""The branch of a formula on complex discs, and its distance from a polynomial.

Let c be the centre of a box and p a point of it. If the branch q is analytic where each variable
is within κ times its half-width of c, and there within R of one number, then so is
g(z) = q(c + z(p − c)) for |z| ≤ κ. By Cauchy's estimate, the coefficient of z^k is at most R/κ^k.
So the Taylor polynomial of q, of total degree n, is off at p by at most R/(κⁿ(κ − 1)).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from statespaces.expressions.graph.node import Node
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, above
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.formulas.rules import on_discs

# The κ that are tried. With each, κ − 1 is a float.
_DILATIONS = np.array([1.5, 2, 2.75, 4, 6, 12, 64])


def values_of(formula: Formula, constants: Mapping[Node, Ball], discs: Mapping[str, Ball]) -> Ball:
    """Enclose a branch, given its flat nodes and a disc for each variable."""
    values = dict(constants)
    for node in formula.smooth:
        if node in values:
            continue
        if node.name is not None:
            values[node] = discs[node.name]
        elif node.operation is not None:
            values[node] = on_discs(node.operation, *(values[x] for x in node.arguments))
    return values[formula.root]


def remainder_and_size(
    formula: Formula, constants: Mapping[Node, Ball], boxes: Boxes, degree: int
) -> tuple[Array, Array]:
    """Bound on each box how far a branch is from some polynomial of a degree, and how large."""
    dilations = _DILATIONS.reshape(-1, *[1] * (boxes.axes + 1))  # (κ, box, 1, …)
    discs = {}
    for name in formula.variables:
        disc = Ball.around(boxes.range_of(name))
        discs[name] = Ball(disc.mid + 0 * dilations, above(dilations * disc.radius))
    image = values_of(formula, constants, discs)
    radii = np.where(np.isfinite(image.mid), image.radius, np.inf)
    powers = np.prod(np.broadcast_to(dilations, (degree, *dilations.shape)), axis=0)
    remainders = above(radii / (powers * (dilations - 1)), degree + 2)
    sizes = np.broadcast_to(image.magnitude, remainders.shape)
    return np.fmin.reduce(remainders, initial=np.inf), sizes.min(axis=0)
