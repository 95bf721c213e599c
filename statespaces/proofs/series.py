"""Polynomials on boxes, held by their Chebyshev coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.chebyshev import chebyshev
from statespaces.proofs.gauss import proved_gauss

# The variables of a trapezoid 0 ≤ ρ ≤ 1, 0 ≤ y ≤ ℓ(ρ) ≤ 1.
ACROSS = "ρ"
HEIGHT = "y"
LENGTH = "ℓ"


@final
@dataclass(frozen=True)
class Series:
    """Some rows of polynomials for each owner: the `coefficients` are (owner, row, term, term, …).

    Each of the `shares` is a variable ξ in [0, 1] that runs along one of the last axes of the
    boxes, and has the terms T_k(2ξ − 1). Before those, a trapezoid has the terms
    T_j(2ρ − 1)·ℓ^k T_k(2y/ℓ − 1), which are polynomials in (ρ, y) even on a triangle.
    """

    coefficients: Ball
    shares: tuple[str, ...] = ()

    @property
    def has_trapezoid(self) -> bool:
        return len(self.coefficients.shape) > 2 + len(self.shares)

    @property
    def degrees(self) -> list[int]:
        """The degree along each axis of a box whose parallel sides are those of the trapezoid."""
        degrees = [count - 1 for count in self.coefficients.shape[2:]]
        if self.has_trapezoid:
            degrees[0] += degrees[1]
        return degrees

    @cached_property
    def sizes(self) -> Array:
        """Bound the supremum of each (owner, row): no term exceeds 1."""
        return total(self.coefficients.magnitude, tuple(range(2, len(self.coefficients.shape))))

    def beside(self, other: Series) -> Series:
        """Return the rows of both, with as many terms as either has."""
        shape = np.maximum(self.coefficients.shape, other.coefficients.shape)[2:]

        def padded(values: Array) -> Array:
            return np.pad(values, [(0, 0), (0, 0), *((0, n) for n in shape - values.shape[2:])])

        parts = [series.coefficients.rearranged(padded) for series in (self, other)]
        return Series(Ball.concatenate(parts, axis=1), self.shares)

    def times(self, other: Series) -> Series:
        """Multiply by a series with the same owners and rows, in some of the last shares."""
        count = len(other.shares)
        first = len(self.coefficients.shape) - count
        factor = other.coefficients[(slice(None), slice(None), *[None] * (first - 2))]
        both = [self.coefficients, factor]
        rules = [proved_gauss(both[0].shape[k] + factor.shape[k] - 1) for k in range(-count, 0)]
        for axis, rule in enumerate(rules, first):
            both = [_contracted(x, axis, chebyshev(rule.nodes, x.shape[axis])) for x in both]
        product = both[0] * both[1]
        for axis, rule in enumerate(rules, first):
            product = _contracted(product, axis, rule.to_chebyshev.rearranged(np.transpose))
        return Series(product, self.shares)

    def on(self, grid: Boxes) -> Ball:
        """Return the values (box, row, axis 0, axis 1, …) on a grid within boxes."""
        values = self.coefficients[grid.owners]
        if not len(grid):
            shape = np.broadcast_shapes(*(x.shape for x in grid.corners.values()))
            return Ball.of(np.zeros((*values.shape[:2], *shape[1:])))
        if self.has_trapezoid:
            values = _on_trapezoids(values, grid)
        for rank, name in enumerate(self.shares):
            axis = len(values.shape) - len(self.shares) + rank
            shares = grid.corners[name].rearranged(lambda x: x.reshape(len(x), -1))
            values = _contracted(values, axis, chebyshev(shares, values.shape[axis]))
        return values


def _contracted(values: Ball, axis: int, terms: Ball) -> Ball:
    """Sum an axis of coefficients (box, …) against the terms (box, node, term) or (node, term)."""
    moved = values.rearranged(lambda x: np.moveaxis(x, axis, 1))
    sums = terms @ moved.rearranged(lambda x: x.reshape(*x.shape[:2], -1))
    shape = (*sums.shape[:2], *moved.shape[2:])
    return sums.rearranged(lambda x: np.moveaxis(x.reshape(shape), 1, axis))


def _on_trapezoids(coefficients: Ball, grid: Boxes) -> Ball:
    """Evaluate (box, row, j, k, …), first in ρ and then along the lines on which ρ is constant."""
    heights = grid.corners[HEIGHT]
    lines = math.prod(grid.corners[ACROSS].shape[1:])

    def by_line(name: str) -> Ball:
        return grid.corners[name].rearranged(lambda x: x.reshape(len(x), lines, -1))

    count, rows, across, along, *others = coefficients.shape
    on_lines = _contracted(coefficients, 2, chebyshev(by_line(ACROSS)[..., 0], across))
    on_lines = on_lines.rearranged(
        lambda x: np.moveaxis(x, 1, 3).reshape(count, lines, along, -1)  # (box, line, k, rest)
    )
    values = chebyshev(by_line(HEIGHT), along, by_line(LENGTH)) @ on_lines
    shape = (*heights.shape[:3], rows, *others)
    return values.rearranged(lambda x: np.moveaxis(x.reshape(shape), 3, 1))
