"""Discounting."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from approximations.problem import Frame, real
from statespaces.arrays import Array, Indices
from statespaces.functions import Vectorized, parameter_counts
from statespaces.polynomials import gauss, legendre
from statespaces.quadrature import Pieces, Quadrature

Force: TypeAlias = float | Callable[..., object]

_QUADRATURE = Quadrature(atol=1e-16)
# With so many pieces, no stretch of a thousandth of the span is without a node.
_PIECES = 128
_LARGEST_EXPONENT = 700


@final
class Discount:
    """The factor exp(−∫ force) from the start of a span to an elapsed time."""

    def __init__(self, force: Force, frame: Frame) -> None:
        self._frame = frame
        if not (callable(force) or isinstance(force, numbers.Real | np.ndarray)):
            raise TypeError(f"force_of_interest is {force!r}; give a number or a function f(t).")
        self._force = force if callable(force) else real(force, "force_of_interest")
        self.is_smooth = not callable(force)
        self.error = 0.0  # relative
        if callable(force) and frame.length:
            self._tabulate(force)
        if self._exponent(np.linspace(0, frame.length, 65)).min() < -_LARGEST_EXPONENT:
            raise ValueError("the discount factor overflows; give a force such as 0.03, for 3%.")

    def __call__(self, elapsed: Array) -> Array:
        return np.exp(-self._exponent(elapsed))

    def _exponent(self, elapsed: Array) -> Array:
        if not callable(self._force):
            return self._force * elapsed
        if not self._frame.length:
            return np.zeros_like(elapsed)
        rule = gauss(_QUADRATURE.order)
        pieces = np.maximum(np.searchsorted(self._starts, elapsed, side="right") - 1, 0)
        share = (elapsed - self._starts[pieces]) / self._widths[pieces]
        partial = (legendre(share, rule.count + 1) * self._integrals[pieces]).sum(axis=-1)
        return np.asarray(self._before[pieces] + partial)

    def _tabulate(self, force: Callable[..., object]) -> None:
        """Hold the integral of the force as a polynomial on each of some pieces."""
        if 1 not in parameter_counts(force):
            raise TypeError("force_of_interest cannot be called as f(t); give a function that can.")
        function = Vectorized(force, "force_of_interest")

        def integrand(_: Indices, elapsed: Array) -> Array:
            times = self._frame.time(elapsed)
            values = np.broadcast_to(function(times.ravel()), times.size)
            if not np.isfinite(values).all():
                worst = int(np.argmin(np.isfinite(values)))
                raise ValueError(
                    f"force_of_interest is {values[worst]} at t={times.flat[worst]:.6g}; "
                    "it must be a finite number."
                )
            return values.reshape(1, *times.shape)

        pieces = Pieces.between(np.linspace(0, self._frame.length, _PIECES + 1)[None])
        leaves = list(_QUADRATURE.leaves(integrand, pieces))
        starts = np.concatenate([leaf.pieces.lower for leaf in leaves])
        order = np.argsort(starts)
        values = np.vstack([leaf.values[0] for leaf in leaves])[order]
        self._starts = starts[order]
        self._widths = np.diff(self._starts, append=self._frame.length)
        self._integrals = (
            self._widths[:, None] * values @ gauss(_QUADRATURE.order).antiderivatives()
        )
        wholes = self._widths * (values @ gauss(_QUADRATURE.order).weights)
        self._before = np.cumsum(wholes) - wholes
        self.error = float(sum(leaf.errors.sum() for leaf in leaves))
