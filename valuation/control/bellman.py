"""The Hamilton–Jacobi–Bellman equation, in the form that the backward solver takes.

An effort a adds a·ΔΛ to the rates and f(t, u, a) to the running cost. Let its *gain* g be ΔΛ
applied to the sum at risk. Then the least cost V solves Thiele's equation with the further source

    min_a f(t, u, a) + a · g

for each control. With the minimizing efforts held fixed that equation is linear, so the solver's
iteration on the coefficients is policy iteration.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeVar, final

import numpy as np

from approximations.solvers.backward.equation import Coefficients
from kernels.intensity.intensity import terms_of
from kernels.intensity.term import Term
from statespaces.numerics.arrays import Array
from valuation.backward.paid_jumps import PaidJumps
from valuation.backward.payouts import Payouts
from valuation.backward.thiele import Thiele
from valuation.control.cost import Cost
from valuation.control.effort import Effort

P = TypeVar("P", bound=Hashable)

# The times, as shares of the span, at which the costs are checked and their size is taken.
_SAMPLES = np.linspace(0.05, 0.95, 7)


@final
class _DiscreteEffort:
    """An effort on a basis. Among all channels, its own begin at `first_channel`."""

    def __init__(self, jumps: PaidJumps, cost: Cost, first_channel: int) -> None:
        self.jumps = jumps
        self.cost = cost
        sources = jumps.discrete.sources
        self.channels = slice(first_channel, first_channel + len(sources))
        # The elements on which it acts, and for each of its channels the place among those.
        self.elements, self.element_of_channel = np.unique(sources, return_inverse=True)


@final
class Bellman(Thiele):
    """Thiele's equation, with each effort at the level that is best for the values at hand."""

    is_linear = False

    def __init__(
        self,
        terms: Sequence[Term],
        efforts: Sequence[Effort[P]],
        payouts: Payouts,
        *,
        tracks_escape: bool | None = None,
    ) -> None:
        controlled_terms = [term for effort in efforts for term in terms_of(effort.jumps)]
        super().__init__([*terms, *controlled_terms], payouts, tracks_escape=tracks_escape)

        all_jumps = [PaidJumps(terms_of(effort.jumps), payouts) for effort in efforts]
        controlled_channels = sum(len(jumps.discrete.sources) for jumps in all_jumps)
        channel = len(self.discrete.sources) - controlled_channels
        self._efforts = []
        for effort, jumps in zip(efforts, all_jumps, strict=True):
            self._efforts.append(_DiscreteEffort(jumps, effort.cost, channel))
            channel += len(jumps.discrete.sources)

        span = payouts.schedule.span
        t = span.time(_SAMPLES * span.length)
        u = (t - span.first) / 2
        for effort in efforts:
            effort.cost.require_convex(t, u)
        self.costs = [effort.cost.restriction for effort in efforts]
        self.largest_cost = max(effort.cost.size(t, u) for effort in efforts)

    def coefficients(self, t: Array, u: Array) -> Coefficients:
        unit_rates = self.discrete.rates(t, u)  # with every effort at 1
        paid_by_contract = self.payouts.rate(t, u)
        discount = self.payouts.schedule.factors(t)

        def of_row(row: int, values: Array, entry_values: Array) -> tuple[Array, Array]:
            rates = unit_rates.copy()
            paid = paid_by_contract.copy()
            for index, effort in enumerate(self._efforts):
                gains = self.gains(index, t, u, values[0], entry_values[0])
                levels = effort.cost.best(t, u, gains[effort.elements])  # (element, place)
                rates[effort.channels] *= levels[effort.element_of_channel]
                paid[effort.elements] += discount * effort.cost(*np.broadcast_arrays(levels, t, u))
            if row > 0:
                return rates, self.escape_source(rates)
            return rates, self.moment_source(t, u, rates, paid, values[:0], entry_values[:0])

        return of_row

    def gains(self, index: int, t: Array, u: Array, values: Array, entry_values: Array) -> Array:
        """Return the gains (element, place) of one effort. Like its cost, they are undiscounted."""
        jumps = self._efforts[index].jumps
        gains = jumps.gain(t, u, jumps.discrete.rates(t, u), values, entry_values)
        return np.asarray(gains / self.payouts.schedule.factors(t))
