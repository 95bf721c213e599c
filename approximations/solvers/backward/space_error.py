"""What the basis costs on one slab.

The values are lifted to a finer basis and put into the equation there. They solve the coarse
equation, so their residual in the fine one is

    fine drift of the lifted values − the lifted coarse drift,

and likewise for the steps at payments. It adds up along a path as in `time_error`.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab_solution import SlabSolution, sums_paid
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import apply, transpose

# The residual is sampled at so many nodes of a patch in each direction, the outermost included.
_SAMPLES = 4


@final
class SpaceError:
    """Compares an equation with the same one on a finer basis. Both must have the same rows."""

    def __init__(self, coarse: Equation, fine: Equation) -> None:
        self._coarse = coarse
        self._fine = fine
        self._lifting = transpose(fine.discrete.basis.transfer(coarse.discrete.basis))

    def on_slab(self, solution: SlabSolution, later: Profile) -> Array:
        """Bound the error that a slab adds to each row."""
        slab = solution.slab
        sampled = np.linspace(0, solution.rule.count - 1, _SAMPLES).round().astype(np.intp)
        heights = self._residual_heights(solution, sampled)  # (row, patch)
        # A path spends the slab's width in all, and each of its sojourns stays in one strip.
        by_time = slab.width * heights.max(axis=1)
        per_sojourn = slab.sum_by_strip(heights * slab.longest_lengths).max(axis=1)
        error = np.minimum(by_time, (1 + solution.resets) * per_sojourn)
        if solution.date is None and not len(self._coarse.milestones):
            return np.asarray(error)

        across = solution.rule.nodes[sampled]
        step_errors = self.of_steps(
            solution.following_values(later, across),
            sums_paid(self._coarse, slab, solution.date, across),
            sums_paid(self._fine, slab, solution.date, across),
        )
        by_patch = step_errors.max(axis=2) * solution.passages
        return np.asarray(error + slab.sum_by_strip(by_patch).max(axis=1))

    def of_steps(self, values: Array, coarse_sums: Array, fine_sums: Array) -> Array:
        """Bound the error (row, …) of the steps from `values` (row, element, …) at a payment."""
        fine_steps = self._fine.steps(self._lifted(values), fine_sums)
        coarse_steps = self._lifted(self._coarse.steps(values, coarse_sums))
        gaps = np.abs(fine_steps - coarse_steps).max(axis=1)
        return np.asarray(margins.BACKWARD_FINER_BASIS * gaps)

    def _residual_heights(self, solution: SlabSolution, sampled: Indices) -> Array:
        """Bound |residual| per unit of time on each patch, from its size at the `sampled` nodes."""
        rows = self._coarse.rows
        nodes = solution.rule.nodes[sampled]
        t, u, lags = (array.ravel() for array in solution.slab.places(nodes, nodes))
        values = solution.values.at_nodes[..., sampled, :][..., sampled].reshape(rows, -1, t.size)
        entry_values = solution.entry_values(lags)
        fine_values = self._lifted(values)
        fine_entry_values = self._lifted(entry_values)

        fine_drift = self._fine.drift(t, u, fine_values, fine_entry_values)
        coarse_drift = self._lifted(self._coarse.drift(t, u, values, entry_values))
        heights = margins.BACKWARD_FINER_BASIS * np.abs(fine_drift - coarse_drift).max(axis=1)
        heights += self._fine.projection_error(t, u, fine_values, fine_entry_values)
        return np.asarray(heights.reshape(rows, len(solution.slab), -1).max(axis=2))

    def _lifted(self, values: Array) -> Array:
        return np.array([apply(self._lifting, row) for row in values])
