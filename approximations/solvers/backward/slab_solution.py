"""All rows of a backward equation on one slab.

The system is triangular, so the rows are solved in turn. A nonlinear row is solved again and again,
each time with the coefficients that its last solution gives: for a control, policy iteration.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab import Slab
from approximations.solvers.backward.sweep import LinearSystem, PatchValues
from approximations.solvers.collocation import Collocation
from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import legendre

_POLICY_ITERATIONS = 30
# Policy iteration stops at a relative change of so many times the tolerance of the linear solves.
_SETTLED = 100


@final
@dataclass(frozen=True)
class SlabSolution:
    """The values on a slab."""

    slab: Slab
    date: float | None  # on which the slab ends, if sums are due then
    values: PatchValues  # with the leading axes (row, element)
    entry_coefficients: Array  # (row, element, degree): V(t, ·, 0) as a Legendre series in the lag
    resets: float  # a bound on their expected number within the slab, from any state

    @property
    def rule(self) -> Collocation:
        return self.values.rule

    @property
    def passages(self) -> Array:
        """How often a path can be expected to leave each patch, at most.

        Each of its sojourns can pass a line, but only one is there at the slab's end.
        """
        return np.where(self.slab.ranks > 0, 1 + self.resets, 1)

    def entry_values(self, lags: Array) -> Array:
        """Return V(t, ·, 0) as (row, element, place), for lags of any shape."""
        return np.asarray(self.entry_coefficients @ legendre(lags.ravel(), self.rule.count).T)

    def following_values(self, later: Profile, across: Array) -> Array:
        """Return the values (row, element, patch, ρ) just after a sojourn has left each patch."""
        of_next_patch = np.roll(self.values.beginnings, 1, axis=2)
        following = of_next_patch @ self.rule.gauss.shapes(across).T
        following[:, :, self.slab.latest] = later.at_end_of(self.slab, across)
        return following

    def first_row(self) -> SlabSolution:
        """Return a copy of the first row, which does not keep the others in memory."""
        values = PatchValues(self.rule, self.values.ends[:1].copy(), self.values.slopes[:1].copy())
        return replace(self, values=values, entry_coefficients=self.entry_coefficients[:1].copy())


@final
class SlabSolver:
    """Solves an equation on one slab, once. `rtol` is the tolerance of the linear solves."""

    def __init__(self, equation: Equation, slab: Slab, rule: Collocation, rtol: float) -> None:
        self._equation = equation
        self._slab = slab
        self._rule = rule
        self._rtol = rtol

        t, u, lags = slab.places(rule.nodes, rule.nodes)
        self._grid = t.shape  # (patch, ρ, σ)
        self._coefficients = equation.coefficients(t.ravel(), u.ravel())
        self._lengths = slab.lengths(rule.nodes)
        self._entry_shapes = legendre(lags, rule.count)
        self._system: LinearSystem | None = None

        # The solution, which is filled in row by row.
        leading = (equation.rows, equation.discrete.basis.size)
        self._ends = np.zeros((*leading, *self._grid[:2]))
        self._slopes = np.zeros((*leading, *self._grid))
        self._entry_coefficients = np.zeros((*leading, rule.count))
        # The same, as the equation reads it: (row, element, place).
        self._values = np.zeros((*leading, t.size))
        self._entry_values = np.zeros((*leading, t.size))

    def solve(self, later: Profile, date: float | None) -> SlabSolution:
        """Solve back from the values just after the slab, which may end on a `date`."""
        equation = self._equation
        slab = self._slab
        sums = sums_paid(equation, slab, date, self._rule.nodes)
        terminal = np.zeros_like(self._ends)
        terminal[:, :, slab.latest] = later.at_end_of(slab, self._rule.nodes)
        after_payment = np.zeros_like(self._ends)
        solve_row = self._solve_linear if equation.is_linear else self._iterate_policy
        for row in range(equation.rows):
            paid = equation.steps(after_payment, sums)[row] if sums.any() else 0
            solve_row(row, terminal[row] + paid)
            after_payment[row] = self._ends[row] - paid

        values = PatchValues(self._rule, self._ends, self._slopes)
        resets = self._system.expected_resets(self._lengths) if self._system else 0.0
        return SlabSolution(slab, date, values, self._entry_coefficients, resets)

    def _iterate_policy(self, row: int, steps: Array) -> None:
        for _ in range(_POLICY_ITERATIONS):
            previous = self._values[row].copy()
            self._solve_linear(row, steps)
            change = np.abs(self._values[row] - previous).max()
            if change <= _SETTLED * self._rtol * np.abs(previous).max():
                return

    def _solve_linear(self, row: int, steps: Array) -> None:
        """Solve for one row, with the coefficients that the present values give."""
        rates, sources = self._coefficients(row, self._values, self._entry_values)
        if self._system is None or not self._equation.is_linear:
            self._system = LinearSystem(
                self._equation.discrete,
                self._slab,
                self._rule,
                self._per_unit_sigma(rates),
                self._entry_shapes,
            )
        values, coefficients = self._system.solve(self._per_unit_sigma(sources), steps, self._rtol)
        self._ends[row] = values.ends
        self._slopes[row] = values.slopes
        self._entry_coefficients[row] = coefficients
        self._values[row] = values.at_nodes.reshape(self._values.shape[1:])
        self._entry_values[row] = coefficients @ self._entry_shapes.reshape(-1, self._rule.count).T

    def _per_unit_sigma(self, per_unit_time: Array) -> Array:
        """Turn (n, place or 1) into (n, patch, ρ, σ), times the time spent in the patch."""
        count = len(per_unit_time)
        everywhere = np.broadcast_to(per_unit_time, (count, self._values.shape[2]))
        return everywhere.reshape(count, *self._grid) * self._lengths


def sums_paid(equation: Equation, slab: Slab, date: float | None, across: Array) -> Array:
    """Return the sums (element, patch, ρ) that are paid as a sojourn leaves each patch."""
    elements = equation.discrete.basis.size
    sums = np.zeros((elements, len(slab), len(across)))
    if date is None and not len(equation.milestones):
        return sums
    t, u, _ = slab.places(across, np.ones(1))
    shape = (elements, -1, len(across))
    if date is not None:
        sums[:, slab.latest] = equation.due(date, u[slab.latest].ravel()).reshape(shape)
    for duration in equation.milestones.tolist():
        reaching = slab.ends_on_line(duration)
        if reaching.any():
            sums[:, reaching] += equation.on_reaching(t[reaching].ravel(), duration).reshape(shape)
    return sums
