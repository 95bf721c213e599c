"""Polynomials on [0, 1], held by their values at Gauss nodes."""

from __future__ import annotations

import math
from functools import cache
from typing import final

import numpy as np
from numpy.polynomial import legendre as series

from statespaces.numerics.arrays import Array


def legendre(x: Array, count: int) -> Array:
    """Evaluate the first orthonormal polynomials of [0, 1], along a new last axis."""
    return (chebyshev(x, count) @ _legendre_series(count)).reshape(*x.shape, count)


def chebyshev(x: Array, count: int) -> Array:
    """Return T_k(2x − 1) as (x, k).

    This is every solver's inner loop, so each step doubles the degree n that is known, by
    T_(n+k) = 2 T_n T_k − T_(n−k).
    """
    values = np.empty((max(count, 2), x.size))
    values[0] = 1
    values[1] = 2 * x.ravel() - 1
    known = 1
    while known < count - 1:
        added = min(known, count - 1 - known)
        new = values[known + 1 : known + added + 1]
        np.multiply(values[1 : added + 1], 2 * values[known], out=new)
        new -= values[known - added : known][::-1]
        known += added
    return values[:count].T


@cache
def _legendre_series(count: int) -> Array:
    """Return the Chebyshev coefficients of each `legendre` polynomial, a column each."""
    # P_n(cos θ) = Σ_k c_k c_(n−k) cos((n − 2k)θ), where c_k = C(2k, k)/4^k.
    central = [math.comb(2 * k, k) / 4**k for k in range(count)]
    matrix = np.zeros((count, count))
    for n in range(count):
        for k in range(n + 1):
            matrix[abs(n - 2 * k), n] += central[k] * central[n - k] * math.sqrt(2 * n + 1)
    return matrix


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
        self.to_chebyshev: Array = np.linalg.inv(chebyshev(self.nodes, count)).astype(float)
        self.to_legendre: Array = self._to_series / np.sqrt(2 * np.arange(count) + 1)[:, None]

    def shapes(self, x: Array) -> Array:
        """Evaluate the Lagrange polynomials, along a new last axis."""
        values = chebyshev(x, self.count) @ self.to_chebyshev
        return np.asarray(values, dtype=float).reshape(*x.shape, self.count)

    def evaluate(self, values: Array, x: Array) -> Array:
        """Evaluate polynomials (…, M, node), each of the M at its own points (M, K)."""
        terms = chebyshev(x, self.count).T.reshape(self.count, *x.shape)
        coefficients = values @ self.to_chebyshev.T
        stacked = coefficients.reshape(-1, *values.shape[-2:]).swapaxes(0, 1)  # (M, …, degree)
        flat = stacked @ terms.swapaxes(0, 1)  # (M, …, K)
        return np.asarray(flat.swapaxes(0, 1).reshape(*values.shape[:-1], x.shape[1]))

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
