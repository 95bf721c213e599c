"""How far the floats of a graph can be from its exact values.

This is a running error analysis (Higham, Accuracy and Stability of Numerical Algorithms, ch. 3), on
cells. By the mean value theorem, a node y = f(a, b, …) has the error

    e(y) ≤ (what f rounds) + sup |∂f/∂a| e(a) + sup |∂f/∂b| e(b) + …,

where the suprema are over ranges that hold both the exact arguments and their floats.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from statespaces.expressions.analysis.ranges import Box, MeanValueForm, branch_and_bound, image_of
from statespaces.expressions.graph.arithmetic import UNIT, ZERO
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Node, Operation, ordered
from statespaces.numerics.arrays import Array

# Only the order of magnitude matters, so bisection stops within this share of a likely value.
_TOLERANCE = 9.0


def rounding_bound(root: Node, box: Box, blur: Mapping[Node, float]) -> float:
    """Return a proved bound on |float − exact| in a box, if some leaves are off by their `blur`.

    What reads none of those leaves counts as exact. Both sides take the same branches: what it
    costs that rounding flips a step is the size of the jump there, and is left to the caller.
    """
    nodes = ordered([root])
    if blur.keys().isdisjoint(nodes):
        return 0.0

    def estimate(form: MeanValueForm) -> Enclosure:
        with np.errstate(all="ignore"):
            likely = _error(nodes, form.at_middles, blur)
            return Enclosure(likely, _error(nodes, form.on_cells, blur))

    # The errors are sums of products of positive numbers, so doubling covers their own rounding.
    return 2 * branch_and_bound(root, box, estimate, _TOLERANCE)


def _error(
    nodes: Sequence[Node], exact: Mapping[Node, Enclosure], blur: Mapping[Node, float]
) -> Array:
    """Return the error of the last node on each cell, from enclosures of all the `exact` values."""
    errors: dict[Node, Array] = {}
    both: dict[Node, Enclosure] = {}  # each holds the exact values and the floats
    for node in nodes:
        both[node] = exact[node]
        if node in blur:
            errors[node] = np.array(blur[node])
            both[node] = exact[node].outward(errors[node])
        elif node.operation is not None and not errors.keys().isdisjoint(node.arguments):
            ranges = [both[argument] for argument in node.arguments]
            image = node.operation.enclose(*ranges)
            wider = node.operation.widen(image, *ranges)
            both[node] = wider.without_nan()
            own = np.maximum(wider.high - image.high, image.low - wider.low)
            errors[node] = np.fmin(own + _inherited(node.operation, node, both, errors), np.inf)
            if not node.is_flat:
                both[node] = both[node].within(exact[node].outward(errors[node]))
    return errors[nodes[-1]]


def _inherited(
    operation: Operation, node: Node, images: Mapping[Node, Enclosure], errors: Mapping[Node, Array]
) -> Array:
    """Return Σ sup |∂f/∂a| e(a) over the arguments a, with 0·∞ = 0."""
    total = np.array(0.0)
    for rank, argument in enumerate(node.arguments):
        if argument in errors:
            slopes = [UNIT if other == rank else ZERO for other in range(len(node.arguments))]
            size = _image(operation.derivative(node, slopes), images).magnitude
            error = errors[argument]
            total = total + np.where((size == 0) | (error == 0), 0, size * error)
    return total


def _image(root: Node, known: Mapping[Node, Enclosure]) -> Enclosure:
    """Enclose a graph that is built on nodes whose enclosures are known."""
    images: dict[Node, Enclosure] = {}
    for node in ordered([root], leaves=known):
        images[node] = known[node] if node in known else image_of(node, images, {}, exact=True)
    return images[root]
