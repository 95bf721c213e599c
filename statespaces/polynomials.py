"""Polynomials on [0, 1], held by their values at Gauss nodes."""

from __future__ import annotations

from functools import cache
from typing import final

import numpy as np
from numpy.polynomial import legendre as series

from statespaces.arrays import Array


def legendre(x: Array, count: int) -> Array:
    """Evaluate the first orthonormal polynomials of [0, 1], along a new last axis."""
    return np.asarray(_unscaled(x, count) * np.sqrt(2 * np.arange(count) + 1))


def _unscaled(x: Array, count: int) -> Array:
    """NumPy's `legvander` on [0, 1], in place: it is the inner loop of every solver."""
    values = np.empty((max(count, 2), x.size))
    values[0], z = 1, np.subtract(2 * x.ravel(), 1, out=values[1])
    for k in range(2, count):
        row = np.multiply(values[k - 1], z, out=values[k])
        row += (row - values[k - 2]) * ((k - 1) / k)
    return values[:count].T.reshape(*x.shape, count)


@final
class Gauss:
    """The Gauss rule of [0, 1] with `count` nodes, and the polynomials through those nodes."""

    def __init__(self, count: int) -> None:
        nodes, weights = series.leggauss(count)
        self.count = count
        self.nodes: Array = (nodes + 1) / 2
        self.weights: Array = weights / 2
        # The inverse, unlike the equal weighted transpose, interpolates the rounded nodes.
        self._to_series = np.linalg.inv(series.legvander(2 * self.nodes - 1, count - 1))
        self.to_legendre: Array = self._to_series / np.sqrt(2 * np.arange(count) + 1)[:, None]

    def shapes(self, x: Array) -> Array:
        """Evaluate the Lagrange polynomials, along a new last axis."""
        values = _unscaled(x.ravel(), self.count) @ self._to_series
        return np.asarray(values, dtype=float).reshape(*x.shape, self.count)

    def slopes(self, x: Array) -> Array:
        """Evaluate the derivatives of the Lagrange polynomials, along a new last axis."""
        derivatives = series.legder(self._to_series, scl=2)
        return np.asarray(series.legvander(2 * x - 1, self.count - 2) @ derivatives, dtype=float)

    def antiderivatives(self) -> Array:
        """Return the matrix from values to the `legendre` coefficients of the integral from 0."""
        coefficients = series.legint(self._to_series, lbnd=-1, scl=0.5)
        return np.asarray(coefficients.T / np.sqrt(2 * np.arange(self.count + 1) + 1))

    def roots(self, values: Array) -> Array:
        """Return the real roots in (0, 1) of the polynomial with these values at the nodes."""
        coefficients = self._to_series @ values
        trimmed = series.legtrim(coefficients, 1e-14 * float(np.abs(coefficients).max()))
        roots = np.asarray(series.legroots(trimmed), dtype=complex)
        inside = (roots.imag == 0) & (np.abs(roots.real) < 1)
        return np.asarray((roots.real[inside] + 1) / 2)


@cache
def gauss(count: int) -> Gauss:
    return Gauss(count)
