"""Thiele's equation for the moments of the payments, all discounted to the start of the span."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation, Linearized
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Term
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, transpose
from valuation.backward.payouts import Payouts


@final
class PaidJumps:
    """Jumps, with the lump sums on them."""

    def __init__(self, terms: Sequence[Term], payouts: Payouts) -> None:
        self.discrete, self._payouts = DiscreteIntensity(terms, payouts.basis), payouts
        self.loses = bool((self.discrete.lost > 1e-14).any())
        self._landings = payouts.landings(self.discrete)

    def lumps(self, t: Array, u: Array, rates: Array, lower: Array, entries: Array) -> Array:
        """Return their source in a moment, from the `lower` moments and those on entry."""
        discrete, order = self.discrete, len(lower) + 1
        flows = np.zeros(rates.shape)
        for landing in self._landings:
            sums = self._payouts.on_jumps(discrete, landing, t, u)
            flows[landing.channels] += sums**order * landing.chances[:, None]
            for k in range(1, order):
                after = landing.mean(discrete, lower[k - 1], entries[k - 1])
                flows[landing.channels] += math.comb(order, k) * sums ** (order - k) * after
        return discrete.by_source(rates * flows)

    def gain(self, t: Array, u: Array, rates: Array, values: Array, entries: Array) -> Array:
        """Return the rates applied to the sum at risk: the lump sum plus the change in value."""
        none = np.zeros((0, *values.shape))
        return self.lumps(t, u, rates, none, none) + self.discrete.gain(rates, values, entries)

    def doubt(self, t: Array, u: Array, rates: Array, values: Array, order: int) -> Array:
        """Bound what the kernels' defects cost, for values that are powers up to `order`.

        An atom that lands in a cell is read off its polynomial. That is right, unless a nearby
        point lands on an atom whose value stands apart.
        """
        discrete, lump = self.discrete, np.zeros(len(t))
        if not discrete.largest_defect:
            return np.zeros((len(values), len(t)))
        for landing in self._landings:
            lump = np.maximum(
                lump, np.abs(self._payouts.on_jumps(discrete, landing, t, u)).max(axis=0)
            )
        sizes, powers = np.abs(values).max(axis=1), np.arange(1, order + 1)[:, None]
        sizes[:order] = (sizes[:order] ** (1 / powers) + lump) ** powers
        defects = discrete.defects(t, u)
        smeared = defects >= 2
        exposure = discrete.by_source(np.abs(rates) * defects * ~smeared)
        doubt = sizes * exposure.max(axis=0)
        if smeared.any():
            apart = np.array([self._apart(row) for row in values])
            if any(self._apart(landing.shares) > 1e-9 for landing in self._landings):
                apart = np.maximum(apart, sizes)
            doubt += apart * discrete.by_source(np.abs(rates) * smeared).max(axis=0)
        return np.asarray(doubt)

    def _apart(self, values: Array) -> Array:
        """Return how far the values of atoms are from those of the cells around them."""
        basis = self.discrete.basis
        cells = basis.meet(self._payouts.schedule.space.basis)
        around = apply(
            transpose(basis.transfer(cells)), apply(transpose(cells.transfer(basis)), values)
        )
        return np.asarray(np.abs(values - around).max(axis=0))


class Thiele(Equation):
    """The first rows are E[X], E[X²], …; any `more` rows are a subclass's.

    Where the basis does not hold every jump, a last row is the probability of leaving it.
    """

    # The size of any running cost that is no payment of the contract.
    largest_cost = 0.0
    costs: Sequence[Restriction] = ()

    def __init__(
        self, terms: Sequence[Term], payouts: Payouts, order: int = 1, more: int = 0
    ) -> None:
        self.payouts, self.jumps, self.order = payouts, PaidJumps(terms, payouts), order
        self.discrete = self.jumps.discrete
        self.loses = self.jumps.loses
        self.rows = order + more + self.loses
        self.dates, self.milestones = payouts.schedule.dates, payouts.schedule.milestones

    def at(self, t: Array, u: Array) -> Linearized:
        return partial(self._linearized, t, u, self.discrete.rates(t, u), self.payouts.rate(t, u))

    def due(self, date: float, u: Array) -> Array:
        return self.payouts.due(date, u)

    def on_reaching(self, t: Array, duration: float) -> Array:
        return self.payouts.on_reaching(t, duration)

    def steps(self, values: Array, sums: Array) -> Array:
        steps = np.zeros_like(values)
        for order in range(1, self.order + 1):
            lower = (
                math.comb(order, k) * sums ** (order - k) * values[k - 1] for k in range(1, order)
            )
            steps[order - 1] = sum(lower, sums**order)
        return steps

    def doubt(self, t: Array, u: Array, values: Array, entries: Array) -> Array:
        rates, _ = self.at(t, u)(0, values, entries)
        return np.maximum(
            *(self.jumps.doubt(t, u, rates, x, self.order) for x in (values, entries))
        )

    def _linearized(
        self, t: Array, u: Array, rates: Array, paid: Array, row: int, values: Array, entries: Array
    ) -> tuple[Array, Array]:
        if row >= self.order:
            return rates, self.discrete.by_source(rates * self.discrete.lost[:, None])
        running = (row + 1) * paid * values[row - 1] if row else paid
        return rates, running + self.jumps.lumps(t, u, rates, values[:row], entries[:row])
