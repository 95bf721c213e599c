"""Rates that give a sojourn a SciPy distribution."""

from __future__ import annotations

from typing import Protocol, final, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from statespaces.arrays import Array, Indices
from statespaces.quadrature import Pieces, Quadrature

# Past this the survival function is about to underflow, where it is not computed in logarithms.
_LOWEST_LOG_SURVIVAL = -600.0


@runtime_checkable
class _Distribution(Protocol):
    def logpdf(self, x: Array, /) -> ArrayLike: ...

    def support(self) -> tuple[ArrayLike, ArrayLike]: ...


@final
class Hazard:
    """The rate pdf(u) / sf(u) of a continuous SciPy distribution, such as `stats.gamma(2)`.

    Beyond a bounded support, which no sojourn outlasts, it is 0.
    """

    def __init__(self, distribution: _Distribution) -> None:
        log_survival = getattr(distribution, "logsf", getattr(distribution, "logccdf", None))
        if not isinstance(distribution, _Distribution) or log_survival is None:
            raise TypeError(
                f"{distribution!r} is not a continuous distribution; "
                "give one with its parameters, such as scipy.stats.gamma(2, scale=3)."
            )
        self._distribution, self._log_survival = distribution, log_survival
        self._first, self._last = np.array(distribution.support(), dtype=float).tolist()
        if not self._first >= 0:
            raise ValueError(
                f"the distribution's support begins at {self._first}; "
                "give valid parameters and a distribution of positive durations."
            )

    @property
    def duration_breaks(self) -> tuple[float, ...]:
        """The ends of the support."""
        return tuple(end for end in (self._first, self._last) if 0 < end < np.inf)

    def __call__(self, t: ArrayLike, u: ArrayLike) -> Array:
        durations = np.asarray(u, dtype=float)
        rates = np.zeros(durations.shape)
        inside = (self._first <= durations) & (durations < self._last)
        x = durations[inside]
        with np.errstate(all="ignore"):
            log_survival = np.asarray(self._log_survival(x))
            values = np.exp(self._log_density(x) - log_survival)
            exact = np.isfinite(log_survival) & (log_survival < -800)  # so, taken in logarithms
            far = (log_survival < _LOWEST_LOG_SURVIVAL) & ~exact
            if far.any():
                values[far] = self._in_the_tail(x[far])
        rates[inside] = values
        return rates

    def __repr__(self) -> str:
        family = getattr(getattr(self._distribution, "dist", None), "name", None)
        return f"<Hazard of {family or self._distribution}>"

    def _log_density(self, x: Array) -> Array:
        return np.asarray(self._distribution.logpdf(x), dtype=float)

    def _in_the_tail(self, x: Array) -> Array:
        """Use 1 / rate = ∫ pdf(x + s) / pdf(x) ds, in which nothing underflows."""
        at_x = self._log_density(x)
        scale = 1e-6 * x / (at_x - self._log_density(x * (1 + 1e-6)))

        def ratio(owners: Indices, s: Array) -> Array:
            return np.exp(self._log_density(x[owners, None] + s) - at_x[owners, None])[None]

        pieces = Pieces.between(scale[:, None] * np.array([0, 3, 8, 16, 30, 60, 200]))
        return np.asarray(1 / Quadrature(rtol=1e-9).integrate(ratio, pieces, len(x))[0][0])
