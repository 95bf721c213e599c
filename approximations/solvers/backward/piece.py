"""The values on one slab."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab import Slab
from approximations.solvers.backward.sweep import Sweep
from approximations.solvers.collocation import Rule
from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import legendre

_POLICY_ITERATIONS = 30


@final
@dataclass(frozen=True)
class Piece:
    slab: Slab
    rule: Rule
    date: float | None  # at the slab's end
    ends: Array  # (row, element, patch, ρ): the values as a sojourn leaves a patch
    slopes: Array  # (row, element, patch, ρ, σ)
    entries: Array  # (row, element, k): Legendre coefficients of V(t, ·, 0), back in time
    resets: float  # a bound on their expected number, from any state

    @property
    def values(self) -> Array:
        return np.asarray(self.ends[..., None] + self.slopes @ self.rule.from_nodes.T)

    @property
    def beginnings(self) -> Array:
        """The values as a sojourn comes into a patch."""
        return np.asarray(self.ends + self.slopes @ self.rule.weights)

    def on_entry(self, back: Array) -> Array:
        """Return V(t, ·, 0) at shares of the slab, flattened."""
        return np.asarray(self.entries @ legendre(back.ravel(), self.rule.count).T)


@final
class SlabSolver:
    """Solves row by row. A nonlinear row is solved again and again, which is policy iteration."""

    def __init__(self, equation: Equation, slab: Slab, rule: Rule, rtol: float) -> None:
        self._equation, self._slab, self._rule, self._rtol = equation, slab, rule, rtol
        t, u, back = slab.place(rule.nodes, rule.nodes)
        self._linearized, self._lengths = (
            equation.at(t.ravel(), u.ravel()),
            slab.lengths(rule.nodes),
        )
        self._shapes, rows = (
            legendre(back, rule.count),
            (equation.rows, equation.discrete.basis.size),
        )
        self._ends, self._slopes = np.zeros((*rows, *t.shape[:2])), np.zeros((*rows, *t.shape))
        self._entries = np.zeros((*rows, rule.count))
        self._values, self._on_entry = np.zeros((2, *rows, t.size))

    def solve(self, later: Profile, date: float | None) -> Piece:
        equation, slab, rule, sweep = self._equation, self._slab, self._rule, None
        sums, (terminal, after) = (
            sums_paid(equation, slab, date, rule.nodes),
            np.zeros((2, *self._ends.shape)),
        )
        terminal[:, :, slab.starts[:-1]] = later.on(slab, rule.nodes)
        for row in range(equation.rows):
            paid = equation.steps(after, sums)[row] if sums.any() else 0
            for _ in range(1 if equation.is_linear else _POLICY_ITERATIONS):
                before = self._values[row].copy()
                sweep = self._solve_row(
                    row, terminal[row] + paid, sweep if equation.is_linear else None
                )
                if (
                    np.abs(self._values[row] - before).max()
                    <= 100 * self._rtol * np.abs(before).max()
                ):
                    break
            after[row] = self._ends[row] - paid
        resets = sweep.resets(self._lengths) if sweep else 0.0
        return Piece(slab, rule, date, self._ends, self._slopes, self._entries, resets)

    def _solve_row(self, row: int, steps: Array, sweep: Sweep | None) -> Sweep:
        grid, count = self._slopes.shape[2:], self._values.shape[2]
        rates, sources = (
            np.broadcast_to(x, (len(x), count)).reshape(len(x), *grid) * self._lengths
            for x in self._linearized(row, self._values, self._on_entry)
        )
        sweep = sweep or Sweep(self._equation.discrete, self._slab, self._rule, rates, self._shapes)
        ends, slopes, entries = sweep.solve(sources, steps, self._rtol)
        self._ends[row], self._slopes[row], self._entries[row] = ends, slopes, entries
        self._values[row] = (ends[..., None] + slopes @ self._rule.from_nodes.T).reshape(-1, count)
        self._on_entry[row] = entries @ self._shapes.reshape(count, -1).T
        return sweep


def sums_paid(equation: Equation, slab: Slab, date: float | None, across: Array) -> Array:
    """Return the sums (element, patch, ρ) that are paid as a sojourn leaves each patch."""
    sums = np.zeros((equation.discrete.basis.size, len(slab), len(across)))
    if date is None and not len(equation.milestones):
        return sums
    t, u, _ = slab.place(across, np.ones(1))
    shape, latest = (len(sums), -1, len(across)), slab.starts[:-1]
    if date is not None:
        sums[:, latest] = equation.due(date, u[latest].ravel()).reshape(shape)
    lines = np.append(slab.lines, np.inf)[slab.bands]
    for duration in equation.milestones.tolist():
        crossing = (slab.ranks > 0) & (np.abs(lines - duration) <= slab.region.slack)
        if crossing.any():
            sums[:, crossing] += equation.on_reaching(t[crossing].ravel(), duration).reshape(shape)
    return sums
