"""What the basis costs.

The values are lifted to a finer basis and put into the equation there. They solve the coarse
equation, so their residual in the fine one is

    fine drift of the lifted values − the lifted coarse drift,

and likewise for the steps at payments. It adds up along a path as in `time_error`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab_solution import SlabSolution, sums_paid
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import apply, transpose

# From times, durations, values and entry values on the finer basis, to a bound (row, place) on the
# error that the drift has there too.
Unseen: TypeAlias = Callable[[Array, Array, Array, Array], Array]

# The residual is sampled at so many nodes of a patch in each direction, the outermost included.
_SAMPLES = 4
# That of a kernel which is interpolated in time or duration oscillates, and could vanish at so few.
_SAMPLES_IF_VARYING = 6
# So many samples of the residual are kept, to show where it lies.
_MOST_KEPT = 48


@final
class SpaceError:
    """Compares an equation with the same one on a finer basis. Both must have the same rows.

    Of the slabs that have been added, `total` bounds the error of each row. `on_atoms` does so for
    a path that stays on the atoms of the coarse basis.
    """

    def __init__(self, coarse: Equation, fine: Equation, unseen: Unseen) -> None:
        self._coarse = coarse
        self._fine = fine
        self._unseen = unseen
        basis = coarse.discrete.basis
        self.fine_basis = fine.discrete.basis
        self._lifting = transpose(self.fine_basis.transfer(basis))
        self._is_coarse_atom = apply(self._lifting, basis.atomic.astype(float)) > 0.5
        self._of_drift = _Tally(coarse.rows, self.fine_basis.size)
        self._of_steps = _Tally(coarse.rows, self.fine_basis.size)
        self.total = np.zeros(coarse.rows)
        self.on_atoms = np.zeros(coarse.rows)

    def residuals(self, weights: Array) -> Array:
        """Return samples (fine element, sample), scaled to their cost times their row's weight."""
        return np.hstack([self._of_drift.residuals(weights), self._of_steps.residuals(weights)])

    def add_slab(self, solution: SlabSolution, later: Profile) -> None:
        """Count a slab, which was solved from the `later` values."""
        varies = any(term.has_moving_target for term in self._coarse.discrete.terms)
        count = _SAMPLES_IF_VARYING if varies else _SAMPLES
        sampled = np.linspace(0, solution.rule.count - 1, count).round().astype(np.intp)
        self._add_drift(solution, sampled)
        if solution.date is not None or len(self._coarse.milestones):
            self._add_payments(solution, later, solution.rule.nodes[sampled])

    def add_step(self, values: Array, coarse_sums: Array, fine_sums: Array) -> None:
        """Count the step from `values` (row, element, 1) at a payment that every path meets."""
        gaps = self._gaps_at_steps(values, coarse_sums, fine_sums)
        sizes = np.abs(gaps[..., 0])
        self._of_steps.add(sizes.max(axis=1), gaps)
        self.total = self.total + sizes.max(axis=1)
        self.on_atoms = self.on_atoms + sizes[:, self._is_coarse_atom].max(axis=1, initial=0)

    def _add_drift(self, solution: SlabSolution, sampled: Indices) -> None:
        slab = solution.slab
        gaps, unseen = self._gaps_in_drift(solution, sampled)
        seen = np.abs(gaps).max(axis=3)  # (row, element, patch)
        heights = seen + unseen.max(axis=2)[:, None]

        def along_a_path(heights: Array) -> Array:
            # A path spends the slab's width in all, and each of its sojourns stays in one strip.
            by_time = slab.width * heights.max(axis=(1, 2), initial=0)
            if self._coarse.discrete.keeps:  # or else it stays on one element too
                heights = heights.max(axis=1, keepdims=True, initial=0)
            by_strip = slab.sum_by_strip(heights * slab.longest_lengths)
            per_sojourn = by_strip.max(axis=(1, 2), initial=0)
            return np.asarray(np.minimum(by_time, (1 + solution.resets) * per_sojourn))

        self._of_drift.add(along_a_path(seen), gaps * slab.longest_lengths[:, None])
        self.total = self.total + along_a_path(heights)
        self.on_atoms = self.on_atoms + along_a_path(heights[:, self._is_coarse_atom])

    def _add_payments(self, solution: SlabSolution, later: Profile, across: Array) -> None:
        slab = solution.slab
        gaps = self._gaps_at_steps(
            solution.following_values(later, across),
            sums_paid(self._coarse, slab, solution.date, across),
            sums_paid(self._fine, slab, solution.date, across),
        )

        def along_a_path(gaps: Array) -> Array:
            by_patch = np.abs(gaps).max(axis=(1, 3), initial=0) * solution.passages
            return np.asarray(slab.sum_by_strip(by_patch).max(axis=1))

        error = along_a_path(gaps)
        self._of_steps.add(error, gaps)
        self.total = self.total + error
        self.on_atoms = self.on_atoms + along_a_path(gaps[:, self._is_coarse_atom])

    def _gaps_in_drift(self, solution: SlabSolution, sampled: Indices) -> tuple[Array, Array]:
        """Return the residual (row, element, patch, sample), and what it leaves unseen."""
        rows = self._coarse.rows
        patches = len(solution.slab)
        nodes = solution.rule.nodes[sampled]
        t, u, lags = (array.ravel() for array in solution.slab.places(nodes, nodes))
        values = solution.values.at_nodes[..., sampled, :][..., sampled].reshape(rows, -1, t.size)
        entry_values = solution.entry_values(lags)
        fine_values = self._lifted(values)
        fine_entry_values = self._lifted(entry_values)

        fine_drift = self._fine.drift(t, u, fine_values, fine_entry_values)
        coarse_drift = self._lifted(self._coarse.drift(t, u, values, entry_values))
        gaps = margins.BACKWARD_FINER_BASIS * (fine_drift - coarse_drift)
        unseen = self._unseen(t, u, fine_values, fine_entry_values)
        return gaps.reshape(*gaps.shape[:2], patches, -1), unseen.reshape(rows, patches, -1)

    def _gaps_at_steps(self, values: Array, coarse_sums: Array, fine_sums: Array) -> Array:
        """Return the residual of the steps from `values` (row, element, …) at a payment."""
        fine_steps = self._fine.steps(self._lifted(values), fine_sums)
        coarse_steps = self._lifted(self._coarse.steps(values, coarse_sums))
        return np.asarray(margins.BACKWARD_FINER_BASIS * (fine_steps - coarse_steps))

    def _lifted(self, values: Array) -> Array:
        return np.array([apply(self._lifting, row) for row in values])


@final
class _Tally:
    """An error for each row, with the samples of its residual at which some element fares worst."""

    def __init__(self, rows: int, elements: int) -> None:
        self.total = np.zeros(rows)
        self._kept = [np.zeros((elements, 1))] * rows

    def add(self, error: Array, residuals: Array) -> None:
        """Count an error (row,), which comes from `residuals` (row, element, …)."""
        self.total = self.total + error
        for row, kept in enumerate(self._kept):
            samples = np.hstack([kept, residuals[row].reshape(len(kept), -1)])
            worst = samples[:, np.unique(np.abs(samples).argmax(axis=1))]
            largest_first = np.argsort(-np.abs(worst).max(axis=0))
            self._kept[row] = worst[:, largest_first[:_MOST_KEPT]]

    def residuals(self, weights: Array) -> Array:
        """Scale the samples of each row, so that the largest is its weighted error."""
        costs = weights * self.total
        shapes = (kept / (np.abs(kept).max() or 1) for kept in self._kept)
        return np.hstack([cost * shape for cost, shape in zip(costs, shapes, strict=True)])
