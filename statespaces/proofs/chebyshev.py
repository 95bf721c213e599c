"""Chebyshev polynomials, with a bound on their rounding.

A recurrence that runs in discs multiplies their radii by 1 + √2 at each step. So this one runs in
floats, and its error is bounded beforehand.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebder

from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import UNIT, Ball, above


def chebyshev(x: Ball, count: int, length: Ball | None = None) -> Ball:
    """Return Q_k = ℓ^k T_k(2x/ℓ − 1) along a new last axis, for true values 0 ≤ x ≤ ℓ ≤ 1.

    The length ℓ is 1 unless given. With w = 2x − ℓ, Q_(k+1) = 2w Q_k − ℓ² Q_(k−1), so Q_k is a
    polynomial of degree k in (x, ℓ), and |Q_k| ≤ 1.

    Let δ be the sum of the radii of w and ℓ. While all errors are below 1/100, a step in floats
    misses the exact recurrence by at most η = 2.1δ + 6·UNIT. That grows in n further steps as the
    polynomial of the second kind does, to at most (n + 1)η. So Q_k is off by at most k(k + 1)η/2.
    """
    scale = Ball.of(1.0) if length is None else length
    w = x + x - scale
    values = np.empty((max(count, 2), *w.shape))
    values[0] = 1
    values[1] = w.mid
    doubled = 2 * w.mid
    square = scale.mid * scale.mid
    for k in range(2, count):
        np.multiply(doubled, values[k - 1], out=values[k, ...])
        values[k] -= square * values[k - 2]

    radii = np.broadcast_to(w.radius + scale.radius, w.shape)
    delta = radii.max(axis=tuple(range(1, radii.ndim)), keepdims=True, initial=0)
    degrees = np.arange(count)
    errors = above((2.1 * delta[..., None] + 6 * UNIT) * (degrees * (degrees + 1) / 2))
    return Ball(np.moveaxis(values[:count], 0, -1), np.where(errors <= 0.01, errors, np.inf))


@cache
def differentiation(count: int) -> Array:
    """Return the matrix (k, j) with d/dx T_k(2x − 1) = Σ_j D_kj T_j(2x − 1): whole numbers."""
    derivatives = np.rint(chebder(np.eye(count), scl=2)).T
    return np.pad(derivatives, [(0, 0), (0, count - derivatives.shape[1])])


def means(count: int) -> Ball:
    """Return ∫_0^1 T_k(2x − 1) dx, which is 1/(1 − k²) for even k and 0 for odd k."""
    return Ball.rounded([0.0 if k % 2 else 1 / (1 - k * k) for k in range(count)])
