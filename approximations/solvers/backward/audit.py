"""The residual of the values on a slab, measured at other points than they were built on.

The error of a value is the expected integral of the residual along a path. A path is 1 + N
sojourns, for N resets, and each meets at most the largest integral along one sojourn. Each reset
also meets the mismatch between the values at duration 0 and the polynomial that stood for them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.piece import Piece, sums_paid
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab import blend
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import Matrix, apply

# The checks do not sit exactly on the residual's peaks.
_MARGIN = 1.5
# The finer basis does not see all of the residual.
_SPACE_MARGIN = 2.0


@final
@dataclass(frozen=True)
class Audit:
    """Errors, with a first axis for the rows."""

    along: Array  # by patch: what shorter patches would lower
    at_ends: Array  # by patch: the heights of that residual at σ = 0 and 1
    across: Array  # by cell: what narrower cells would lower
    mismatch: Array
    total: Array
    noise: Array  # what rounding alone can make the total


def audit(equation: Equation, piece: Piece, later: Profile) -> Audit:
    slab, rule, weight = piece.slab, piece.rule, _MARGIN * (1 + piece.resets)
    values = piece.ends[..., None] + piece.slopes @ rule.from_checks.T
    along = _residual(
        equation, piece, (rule.nodes, rule.checks), values, piece.slopes @ rule.to_checks.T
    )
    values, slopes = (rule.to_checks @ x for x in (piece.values, piece.slopes))
    across = _residual(equation, piece, (rule.checks, rule.nodes), values, slopes) @ rule.weights
    by_patch = weight * (along @ rule.check_weights).max(axis=2)
    across = (weight * across + _MARGIN * _missteps(equation, piece, later)).max(axis=2)
    by_cell, across = (np.add.reduceat(x, slab.starts[:-1], axis=1) for x in (by_patch, across))
    young = slice(slab.young_cells)
    entering = piece.beginnings[:, :, slab.earliest[young]] @ rule.to_checks.T
    fitted = piece.on_entry(blend(slab.lives[young], rule.checks) / slab.width)
    gaps = np.abs(entering.reshape(fitted.shape) - fitted).max(axis=(1, 2))
    mismatch, sizes = _MARGIN * piece.resets * gaps, np.abs(values).max(axis=(1, 2, 3, 4))
    total = (by_cell + across).max(axis=1) + mismatch + 4 * EPSILON * sizes
    at_ends = along[..., [0, -1]].max(axis=2)
    return Audit(by_patch, at_ends, across, mismatch, total, 16 * EPSILON * weight * sizes)


def _residual(
    equation: Equation, piece: Piece, grid: tuple[Array, Array], values: Array, slopes: Array
) -> Array:
    """Return the largest |residual| over the elements, per unit of σ."""
    t, u, back = piece.slab.place(*grid)
    flat = values.reshape(*values.shape[:2], t.size)
    drift = equation.drift(t.ravel(), u.ravel(), flat, piece.on_entry(back)).reshape(values.shape)
    return np.asarray(np.abs(piece.slab.lengths(grid[0]) * drift - slopes).max(axis=1))


def _missteps(equation: Equation, piece: Piece, later: Profile) -> Array:
    """Return how far the values at each patch's end are from what follows, plus what is paid."""
    slab, rule = piece.slab, piece.rule
    after = _following(piece, later, rule.checks)
    sums = sums_paid(equation, slab, piece.date, rule.checks)
    due = after + equation.steps(after, sums) if sums.any() else after
    gaps = np.abs(piece.ends @ rule.to_checks.T - due).max(axis=1)
    # Every sojourn can pass a line, but only one is there at the slab's end.
    return np.asarray(gaps * np.where(slab.ranks > 0, 1 + piece.resets, 1)[:, None])


def _following(piece: Piece, later: Profile, across: Array) -> Array:
    after = np.roll(piece.beginnings, 1, axis=2) @ piece.rule.gauss.shapes(across).T
    after[:, :, piece.slab.starts[:-1]] = later.on(piece.slab, across)
    return after


@final
@dataclass(frozen=True)
class Finer:
    """The same equation on a finer basis, and the matrix that takes values there."""

    equation: Equation
    lift: Matrix

    def lifted(self, values: Array) -> Array:
        return np.array([apply(self.lift, row) for row in values])

    def step_gap(self, coarse: Equation, values: Array, sums: Array, finer_sums: Array) -> Array:
        """Return the largest error, over the elements, in the steps that some sums make."""
        steps = self.equation.steps(self.lifted(values), finer_sums)
        gaps = np.abs(steps - self.lifted(coarse.steps(values, sums)))
        return np.asarray(_SPACE_MARGIN * gaps.max(axis=1))

    def error(self, coarse: Equation, piece: Piece, later: Profile) -> Array:
        """Bound what the basis costs each row over a slab."""
        slab, rule = piece.slab, piece.rule
        few = np.linspace(0, rule.count - 1, 4).round().astype(np.intp)
        t, u, back = (x.ravel() for x in slab.place(rule.nodes[few], rule.nodes[few]))
        values = piece.values[..., few, :][..., few].reshape(coarse.rows, -1, t.size)
        entries = piece.on_entry(back)
        finer = t, u, self.lifted(values), self.lifted(entries)
        drift = self.equation.drift(*finer)
        gaps = np.abs(drift - self.lifted(coarse.drift(t, u, values, entries))).max(axis=1)
        gaps = _SPACE_MARGIN * gaps + self.equation.doubt(*finer)
        heights = gaps.reshape(coarse.rows, len(slab), -1).max(axis=2)
        areas = heights * (slab.upper - slab.lower).max(axis=1)
        per_sojourn = np.add.reduceat(areas, slab.starts[:-1], axis=1).max(axis=1)
        error = np.minimum(slab.width * heights.max(axis=1), (1 + piece.resets) * per_sojourn)
        if piece.date is None and not len(coarse.milestones):
            return np.asarray(error)
        sums = (sums_paid(e, slab, piece.date, rule.nodes[few]) for e in (coarse, self.equation))
        steps = self.step_gap(coarse, _following(piece, later, rule.nodes[few]), *sums).max(axis=2)
        steps = steps * np.where(slab.ranks > 0, 1 + piece.resets, 1)
        return np.asarray(error + np.add.reduceat(steps, slab.starts[:-1], axis=1).max(axis=1))
