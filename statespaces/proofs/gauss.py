"""The Gauss rules of [0, 1], enclosed.

They are found with 80 decimal digits. No formula here loses more than 30 of those for up to 64
nodes, so each number is known far better than the float that stands for it.
"""

from __future__ import annotations

import decimal
from decimal import Decimal
from functools import cache, cached_property
from typing import TypeAlias, final

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from statespaces.proofs.ball import Ball

_Decimals: TypeAlias = NDArray[np.object_]

_CONTEXT = decimal.Context(prec=80)
_ERROR = 1e-40
# Each root is shown to lie within this of its approximation.
_BRACKET = Decimal("1e-55")
_MOST_NODES = 64


@final
class ProvedGauss:
    """The exact `nodes` and `weights` of the rule for polynomials of a degree below 2·`count`."""

    def __init__(self, count: int) -> None:
        if not 0 < count <= _MOST_NODES:
            raise ValueError(f"a rule of {count} nodes is not available; use 1 to {_MOST_NODES}.")
        self.count = count
        with decimal.localcontext(_CONTEXT):
            self._roots = _roots(count)
            below = _legendre(self._roots, count)[-2]
            self._weights = (1 - self._roots**2) / (count * below) ** 2
            self.nodes = _enclosed((self._roots + 1) / 2)
        self.weights = _enclosed(self._weights)

    @cached_property
    def to_chebyshev(self) -> Ball:
        """The matrix (node, k) from values to the coefficients of T_k(2x − 1)."""
        count = self.count
        with decimal.localcontext(_CONTEXT):
            # The coefficient of P_n is (2n + 1) Σ_j w_j P_n(x_j) f_j.
            polynomials = np.array(_legendre(self._roots, count)[:count])  # (n, node)
            odd = np.array([[2 * n + 1] for n in range(count)], dtype=object)
            return _enclosed((odd * polynomials * self._weights).T @ _legendre_series(count))


@cache
def proved_gauss(count: int) -> ProvedGauss:
    return ProvedGauss(count)


def exact_for(degree: int) -> ProvedGauss:
    """Return the least rule that integrates the polynomials of a degree."""
    return proved_gauss(degree // 2 + 1)


def _legendre(x: _Decimals, degree: int) -> list[_Decimals]:
    """Return P_0(x), …, P_degree(x)."""
    values = [x * 0 + 1, x]
    for n in range(1, degree):
        values.append(((2 * n + 1) * x * values[n] - n * values[n - 1]) / (n + 1))
    return values


def _roots(count: int) -> _Decimals:
    """Polish NumPy's roots of P_count by Newton's method, and check a change of sign at each."""
    x: _Decimals = np.array([Decimal(root) for root in leggauss(count)[0].tolist()])
    for _ in range(3):
        *_, below, value = _legendre(x, count)
        x = x - value * (x * x - 1) / (count * (x * value - below))
    before = _legendre(np.subtract(x, np.array(_BRACKET)), count)[-1]
    after = _legendre(np.add(x, np.array(_BRACKET)), count)[-1]
    if not ((before * after < 0).all() and (np.diff(x) > 1e-6).all()):
        raise ArithmeticError(f"the roots of the Legendre polynomial {count} were not found.")
    return x


def _legendre_series(count: int) -> _Decimals:
    """Return (n, k), by P_n(cos θ) = Σ_j c_j c_(n−j) cos((n − 2j)θ), for c_j = C(2j, j)/4^j."""
    central = [Decimal(1)]
    for j in range(1, count):
        central.append(central[-1] * (2 * j - 1) / (2 * j))
    series = np.zeros((count, count), dtype=object)
    for n in range(count):
        for j in range(n + 1):
            series[n, abs(n - 2 * j)] += central[j] * central[n - j]
    return series


def _enclosed(numbers: _Decimals) -> Ball:
    return Ball.rounded(numbers).widened(_ERROR)
