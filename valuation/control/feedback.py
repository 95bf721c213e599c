"""The best effort as a function of time, duration and state, read off the least cost."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces import Points
from statespaces.numerics.arrays import Array, Indices, Sparse, batches
from statespaces.numerics.matrices import apply
from valuation.backward.reserve_solver import ReserveSolver
from valuation.control.bellman import Bellman
from valuation.control.cost import Cost

# The last effort is read so many roundings before the horizon, where a terminal cost is still due.
_BEFORE_THE_HORIZON = 64


@final
@dataclass(frozen=True)
class Feedback:
    """The effort of the control with this `index`, in the form of a factor of a rate.

    Past the span, where `uniformize` reads, it stays as it ends.
    """

    solver: ReserveSolver[Bellman]
    cost: Cost
    index: int
    uses_duration = True

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the efforts (point, place)."""
        t, u = np.broadcast_arrays(np.atleast_1d(t), u)
        t = self._within_span(t)
        gains = np.empty((len(points), len(t)))
        for places, to_points, on_elements in self._gains(t, u, points):
            gains[:, places] = apply(to_points, on_elements)
        return self.cost.best(t, u, gains)

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the effort for one point at each place."""
        t = self._within_span(t)
        gains = np.empty(len(t))
        for places, to_points, on_elements in self._gains(t, u, points):
            gains[places] = (to_points[places].toarray() * on_elements.T).sum(axis=1)
        return self.cost.best(t, u, gains)

    def _within_span(self, t: Array) -> Array:
        span = self.solver.problem.span
        last = max(span.last - _BEFORE_THE_HORIZON * span.resolution, span.first)
        return np.clip(t, span.first, last)

    def _gains(
        self, t: Array, u: Array, points: Points[Hashable]
    ) -> Iterator[tuple[Indices, Sparse, Array]]:
        """Yield some places, the interpolation (point, element), and the gains (element, place)."""
        elapsed = t - self.solver.problem.span.first
        for group, function in self.solver.groups(elapsed, u, points):
            basis = function.discrete.basis
            equation = function.discrete.equation
            to_points = basis.locate(points).T.tocsr()
            shape = (1, basis.size)
            for batch in batches(len(group), equation.discrete.width):
                places = group[batch]
                zeros = np.zeros(len(places))
                from_above = np.zeros(len(places), dtype=bool)
                values = function.values.outer(shape, elapsed[places], u[places], from_above)[0]
                entry_values = function.values.outer(shape, elapsed[places], zeros, from_above)[0]
                gains = equation.gains(self.index, t[places], u[places], values, entry_values)
                yield places, to_points, gains
