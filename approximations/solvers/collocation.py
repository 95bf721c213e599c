"""Collocation on [0, 1], and the points at which it is checked."""

from __future__ import annotations

from functools import cache
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import gauss, legendre


@final
class Rule:
    """A value along a sojourn is its value at the end plus the integral of a polynomial slope."""

    def __init__(self, count: int) -> None:
        self.count, self.gauss = count, gauss(count)
        self.nodes, self.weights = self.gauss.nodes, self.gauss.weights
        # Residuals vanish at the nodes, and peak between them and at the ends.
        self.checks = np.concatenate([[1e-6], (self.nodes[1:] + self.nodes[:-1]) / 2, [1 - 1e-6]])
        self.check_weights = np.diff(self.nodes, prepend=0, append=1)
        self.to_checks = self.gauss.shapes(self.checks)
        self._antiderivatives = self.gauss.antiderivatives()
        self.from_nodes, self.from_checks = self.remaining(self.nodes), self.remaining(self.checks)

    def remaining(self, x: Array) -> Array:
        """Return the weights (x, node) that integrate a polynomial from each x to 1."""
        return np.asarray(self.weights - legendre(x, self.count + 1) @ self._antiderivatives.T)


@cache
def rule_of(count: int) -> Rule:
    return Rule(count)
