"""Laws after each count of steps, where SciPy has no family for them.

Like a SciPy distribution with a row of parameters, each takes a column of points to (point, count).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from tests.honesty.continuous import COUNTS

STEPS = COUNTS[1:]


class Falling(NamedTuple):
    """The law of Y, where the falling function z(Y) has the law `of_z`, and `slope` is |z′|."""

    of_z: object
    z: Callable
    slope: Callable

    def pdf(self, y):
        return self.of_z.pdf(self.z(y)) * self.slope(y)

    def cdf(self, y):
        return self.of_z.sf(self.z(y))


class UniformSums(NamedTuple):
    """Sums of steps that are uniform on [low, low + width]. Their densities are B-splines."""

    start: float
    low: float
    width: float

    def pdf(self, y):
        return (
            np.hstack([spline(z) * (z > 0) * (z < n) for n, spline, z in self._at(y)]) / self.width
        )

    def cdf(self, y):
        return np.hstack([spline.antiderivative()(z) for _, spline, z in self._at(y)])

    def _at(self, y):
        for n in STEPS:
            z = np.clip((np.atleast_1d(y) - self.start - n * self.low) / self.width, 0, n)
            yield n, BSpline.basis_element(np.arange(n + 1)), z


class FourierSums(NamedTuple):
    """Sums of steps S on the circle [0, 2π), where E exp(−ikS) is `spectrum[k − 1]`."""

    start: float
    spectrum: np.ndarray

    @property
    def coefficients(self):
        """E exp(−ikY), as (k, count)."""
        return np.exp(-1j * self._orders * self.start)[:, None] * self.spectrum[:, None] ** STEPS

    def pdf(self, y):
        return (1 + 2 * (np.exp(1j * self._orders * y) @ self.coefficients).real) / (2 * np.pi)

    def cdf(self, y):
        integrals = np.expm1(1j * self._orders * y) / (1j * self._orders)
        return (y + 2 * (integrals @ self.coefficients).real) / (2 * np.pi)

    @property
    def _orders(self):
        return 1 + np.arange(len(self.spectrum))
