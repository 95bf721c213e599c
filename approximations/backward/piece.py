"""The values on one slab."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.backward.equation import Equation
from approximations.backward.profile import Profile
from approximations.backward.slab import Slab
from approximations.backward.sweep import Sweep
from approximations.rule import Rule
from statespaces.arrays import Array
from statespaces.polynomials import legendre

_POLICY_ITERATIONS = 30
# Up to so many resets in a slab, the largest rate is as good a bound as their expected number.
_FEW_RESETS = 3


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


def solve_slab(
    equation: Equation, slab: Slab, later: Profile, date: float | None, rtol: float
) -> Piece:
    """Solve row by row. A nonlinear row is solved again and again, which is policy iteration."""
    rule, network = later.rule, equation.network
    t, u, back = slab.place(rule.nodes, rule.nodes)
    linearized, lengths = equation.at(t.ravel(), u.ravel()), slab.lengths(rule.nodes)
    shapes, sums = legendre(back, rule.count), sums_paid(equation, slab, date, rule.nodes)
    rows = (equation.rows, network.basis.size)
    ends, slopes = np.zeros((*rows, *t.shape[:2])), np.zeros((*rows, *t.shape))
    entries, (values, on_entry) = np.zeros((*rows, rule.count)), np.zeros((2, *rows, t.size))
    terminal, after = np.zeros((2, *ends.shape))
    terminal[:, :, slab.starts[:-1]] = later.on(slab, rule.nodes)
    for row in range(equation.rows):
        steps = terminal[row] + (equation.steps(after, sums)[row] if sums.any() else 0)
        for _ in range(1 if equation.is_linear else _POLICY_ITERATIONS):
            rates, sources = (
                np.broadcast_to(x, (len(x), t.size)).reshape(len(x), *t.shape) * lengths
                for x in linearized(row, values, on_entry)
            )
            if not (row and equation.is_linear):
                sweep = Sweep(network, slab, rule, rates, shapes)
            ends[row], slopes[row], entries[row] = sweep.solve(sources, steps, rtol)
            before = values[row].copy()
            values[row] = (ends[row, ..., None] + slopes[row] @ rule.from_nodes.T).reshape(
                -1, t.size
            )
            on_entry[row] = entries[row] @ shapes.reshape(t.size, -1).T
            if np.abs(values[row] - before).max() <= 100 * rtol * np.abs(before).max():
                break
        after[row] = ends[row] - (steps - terminal[row])
    resetting = network.by_source(rates * network.resets[:, None, None, None])
    resets = slab.width * float((resetting / np.where(lengths > 0, lengths, np.inf)).max())
    if resets > _FEW_RESETS:  # nothing audits this count, so it gets a wide margin
        counts, more, _ = sweep.solve(resetting, np.zeros_like(steps), 1e-4)
        resets = min(resets, 2 * float(np.abs(counts[..., None] + more @ rule.from_nodes.T).max()))
    return Piece(slab, rule, date, ends, slopes, entries, resets)


def sums_paid(equation: Equation, slab: Slab, date: float | None, across: Array) -> Array:
    """Return the sums (element, patch, ρ) that are paid as a sojourn leaves each patch."""
    sums = np.zeros((equation.network.basis.size, len(slab), len(across)))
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
