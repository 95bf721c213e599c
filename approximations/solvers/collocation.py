"""Gauss collocation on [0, 1], and the points at which it is checked.

A solution y is held by its slope, a polynomial through the Gauss nodes, and by its value at one
end: y(x) = y(0) + ∫_0^x y′ forward in time, and y(x) = y(1) − ∫_x^1 y′ backward.
"""

from __future__ import annotations

from functools import cache
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import gauss, legendre

# The outermost checks keep this far from the ends, where a rate may break.
_INSET = 1e-6


@final
class Collocation:
    """The matrices of collocation at `count` Gauss nodes. All act on values at the nodes."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.gauss = gauss(count)
        self.nodes = self.gauss.nodes
        self.weights = self.gauss.weights

        # A residual vanishes at the nodes, and peaks between them and at the ends. Each check
        # stands for the gap between nodes that it lies in.
        midpoints = (self.nodes[1:] + self.nodes[:-1]) / 2
        self.checks = np.concatenate([[_INSET], midpoints, [1 - _INSET]])
        self.check_weights = np.diff(self.nodes, prepend=0, append=1)
        self.to_checks = self.gauss.shapes(self.checks)  # (check, node): interpolation

        self._antiderivatives = self.gauss.antiderivatives()
        self.from_nodes = self.remaining(self.nodes)  # (node, node): the integral up to 1
        self.from_checks = self.remaining(self.checks)  # (check, node): the integral up to 1

    def remaining(self, x: Array) -> Array:
        """Return the weights (x, node) that integrate a polynomial from each x to 1."""
        return np.asarray(self.weights - self.up_to(x))

    def up_to(self, x: Array) -> Array:
        """Return the weights (x, node) that integrate a polynomial from 0 to each x."""
        return np.asarray(legendre(x, self.count + 1) @ self._antiderivatives.T)


@cache
def collocation(count: int) -> Collocation:
    return Collocation(count)
