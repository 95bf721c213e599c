"""The Hamilton–Jacobi–Bellman equation, in the form that the backward solver takes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar, final

import numpy as np

from approximations.solvers.backward.equation import Linearized
from kernels.intensity.term import Term
from statespaces.numerics.arrays import Array
from valuation.backward.payouts import Payouts
from valuation.backward.thiele import PaidJumps, Thiele
from valuation.control.effort import Control

P = TypeVar("P", bound=Hashable)


@final
class Bellman(Thiele, Generic[P]):
    """Thiele's equation, with each effort at the level that is best for the values at hand."""

    is_linear = False

    def __init__(
        self,
        terms: Sequence[Term],
        controls: Sequence[tuple[Control[P], Sequence[Term]]],
        payouts: Payouts,
    ) -> None:
        super().__init__([*terms, *(term for _, own in controls for term in own)], payouts)
        self._controls = [(control, PaidJumps(own, payouts)) for control, own in controls]
        self.costs = [control._cost.restriction for control, _ in controls]
        span = payouts.schedule.span
        t = span.time(np.linspace(0.05, 0.95, 7) * span.length)
        u = (t - span.first) / 2
        self.largest_cost = max(control._cost.checked_size(t, u) for control, _ in controls)

    def at(self, t: Array, u: Array) -> Linearized:
        rates, paid = self.discrete.rates(t, u), self.payouts.rate(t, u)
        factors = self.payouts.schedule.factors(t)

        def linearized(row: int, values: Array, entries: Array) -> tuple[Array, Array]:
            chosen, running = rates.copy(), paid.copy()
            first = len(rates) - sum(len(jumps.discrete.sources) for _, jumps in self._controls)
            for index, (control, jumps) in enumerate(self._controls):
                sources, positions = np.unique(jumps.discrete.sources, return_inverse=True)
                own = slice(first, first := first + len(positions))
                gains = self.gains(index, t, u, values[0], entries[0])
                efforts = control._cost.best(t, u, gains[sources])
                chosen[own] *= efforts[positions]
                running[sources] += factors * control._cost(*np.broadcast_arrays(efforts, t, u))
            return self._linearized(t, u, chosen, running, row, values, entries)

        return linearized

    def gains(self, index: int, t: Array, u: Array, values: Array, entries: Array) -> Array:
        """Return by how much a unit of one effort changes the cost to come, per unit of time."""
        jumps = self._controls[index][1]
        gains = jumps.gain(t, u, jumps.discrete.rates(t, u), values, entries)
        return np.asarray(gains / self.payouts.schedule.factors(t))
