"""Thiele's equation for the moments of the payments.

Let X be all that is paid after t, discounted to the start of the span. So the amounts carry the
discount, and the equation has no term for interest. With the rate of payment c and the lump sum b,
the moments V_n = E[X^n] given the state and the duration at t solve

    −(∂_t + ∂_u) V_n = n c V_(n−1) + Σ rate · (E (b + X)^n after the jump − V_n),    V_0 = 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar, final

import numpy as np

from approximations.solvers.backward.equation import Coefficients, Equation
from kernels.intensity.term import Term
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from valuation.backward.paid_jumps import PaidJumps
from valuation.backward.payouts import Payouts

# A method of `PaidJumps` that bounds an error of the drift.
Charge: TypeAlias = Callable[[PaidJumps, Array, Array, Array, Array, int], Array]


class Thiele(Equation):
    """What the equations of a contract share. A subclass gives the `coefficients`.

    The rows are the moments V_1, …, V_order, and then any `extra_rows` of the subclass. If the
    equation `tracks_escape`, a last row is the probability of leaving the basis. By default it does
    so if a jump can leave.
    """

    # Running costs that are no payments of the contract: the functions, and their size.
    costs: Sequence[Restriction] = ()
    largest_cost = 0.0

    def __init__(
        self,
        terms: Sequence[Term],
        payouts: Payouts,
        *,
        order: int = 1,
        extra_rows: int = 0,
        tracks_escape: bool | None = None,
    ) -> None:
        self.payouts = payouts
        self.jumps = PaidJumps(terms, payouts)
        self.discrete = self.jumps.discrete
        self.dates = payouts.schedule.dates
        self.milestones = payouts.schedule.milestones
        self.order = order
        self.tracks_escape = self.jumps.can_escape if tracks_escape is None else tracks_escape
        self.value_rows = order + extra_rows
        self.rows = self.value_rows + self.tracks_escape

    @final
    def due(self, date: float, u: Array) -> Array:
        return self.payouts.due(date, u)

    @final
    def on_reaching(self, t: Array, duration: float) -> Array:
        return self.payouts.on_reaching(t, duration)

    @final
    def due_at_start(self) -> Array:
        """Return the sums (element, 1) that are paid at the first time and duration of the span."""
        span = self.payouts.schedule.span
        on_date = self.payouts.due(span.first, np.array([span.duration]))
        on_milestone = self.payouts.on_reaching(np.array([span.first]), span.duration, exactly=True)
        return on_date + on_milestone

    @final
    def steps(self, values: Array, sums: Array) -> Array:
        # E (b + X)^n − V_n = b^n + Σ_(0<k<n) C(n, k) b^(n−k) V_k
        steps = np.zeros_like(values)
        for n in range(1, self.order + 1):
            steps[n - 1] = sums**n
            for k in range(1, n):
                steps[n - 1] += math.comb(n, k) * sums ** (n - k) * values[k - 1]
        return steps

    @property
    def smears_atoms(self) -> bool:
        """Whether some jump spreads an atom over a cell."""
        return bool(self.jumps.is_smeared.any())

    @final
    def projection_error(self, t: Array, u: Array, values: Array, entry_values: Array) -> Array:
        """Bound the drift's error (row, place) from kernels that the basis cannot hold."""
        return self.drift_error(PaidJumps.projection_error, t, u, values, entry_values)

    @final
    def rim_error(self, t: Array, u: Array, values: Array, entry_values: Array) -> Array:
        """Bound the drift's error (row, place) where a jump lands on an atom or an edge."""
        return self.drift_error(PaidJumps.rim_error, t, u, values, entry_values)

    def drift_error(
        self, charge: Charge, t: Array, u: Array, values: Array, entry_values: Array
    ) -> Array:
        """Apply a charge to all the jumps that the drift reads."""
        rates, _ = self.coefficients(t, u)(0, values, entry_values)
        if_reset = charge(self.jumps, t, u, rates, entry_values, self.order)
        if not self.discrete.keeps:
            return if_reset
        return np.maximum(if_reset, charge(self.jumps, t, u, rates, values, self.order))

    @final
    def moment_source(
        self, t: Array, u: Array, rates: Array, paid: Array, lower: Array, lower_entries: Array
    ) -> Array:
        """Return the source of V_n, from the rate of payment and the `lower` V_1, …, V_(n−1)."""
        n = len(lower) + 1
        running = n * paid * lower[-1] if n > 1 else paid
        return running + self.jumps.lump_source(t, u, rates, lower, lower_entries)

    @final
    def escape_source(self, rates: Array) -> Array:
        """Return the rate of leaving the basis, which is the source of that probability."""
        return self.discrete.by_source(rates * self.discrete.lost[:, None])


E_co = TypeVar("E_co", bound=Thiele, covariant=True)


class EquationBuilder(Protocol[E_co]):
    """Sets an equation up on the basis of some payouts."""

    def __call__(self, payouts: Payouts, /, *, tracks_escape: bool | None = None) -> E_co: ...


@final
class MomentEquation(Thiele):
    """The moments under given rates. The first alone is the reserve."""

    def coefficients(self, t: Array, u: Array) -> Coefficients:
        rates = self.discrete.rates(t, u)
        paid = self.payouts.rate(t, u)

        def of_row(row: int, values: Array, entry_values: Array) -> tuple[Array, Array]:
            if row >= self.order:
                return rates, self.escape_source(rates)
            return rates, self.moment_source(t, u, rates, paid, values[:row], entry_values[:row])

        return of_row
