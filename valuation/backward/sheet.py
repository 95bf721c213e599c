"""One backward solve, kept for reading."""

from __future__ import annotations

from collections.abc import Hashable
from typing import final

import numpy as np

from approximations import ToleranceError
from approximations.solvers.backward.march import Stage
from approximations.solvers.backward.surface import Surface
from statespaces import Points
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices, expand
from statespaces.numerics.matrices import apply, transpose
from valuation.backward.task import BackwardProblem


@final
class ValueFunction:
    """The values on the basis `wanted`, for those who entered up to `duration` before the span.

    The error is at least a share of the tolerance, whatever was reached, so that it stays the same
    when another sheet is added.
    """

    def __init__(
        self, task: BackwardProblem, wanted: Basis[Hashable], duration: float, unit: float = 0.0
    ) -> None:
        self.wanted, self.duration, self._task = wanted, duration, task
        self._grid = np.linspace(0, task.schedule.span.length, 1025)
        self._floors = np.minimum.accumulate(task.schedule.discount(self._grid))
        for setup in task.setups(wanted, duration):
            self.setup, self.unit = setup, unit
            if setup.holds_enough(*self._solve()):
                break

    def at(self, points: Points[Hashable], states: Indices, elapsed: Array, u: Array) -> Array:
        """Return the discounted values of policies, whose `states` index the points."""
        shapes = self.setup.basis.locate(points).tocsc()
        owners, ranks = expand(np.diff(shapes.indptr).astype(np.intp)[states])
        entries, older = shapes.indptr[states[owners]] + ranks, self.setup.survey.older(elapsed, u)
        elements = shapes.indices[entries].astype(np.intp)
        values = self.surface.elementwise(elements, elapsed[owners], u[owners], older[owners])
        return np.bincount(owners, shapes.data[entries] * values, len(states)).astype(float)

    def _floor(self, elapsed: float) -> float:
        """Return the least discount factor up to a time."""
        return float(self._floors[min(int(np.searchsorted(self._grid, elapsed)), 1024)])

    def _solve(self) -> tuple[float, float]:
        """Return the largest chance of leaving the basis, and the largest value."""
        task, setup, pieces, kept = self._task, self.setup, [], 0
        time = space = chance = size = 0.0

        def allowance(elapsed: float, sizes: Array) -> Array:
            return np.array(
                [task.tol / 2 * (self.unit or setup.unit(sizes[0])) * self._floor(elapsed)]
            )

        for stage in setup.stages(allowance, setup.finer()):
            floor, size = self._floor(stage.piece.slab.end), float(stage.sizes[0])
            time = max(time, (stage.time_error[0] + task.schedule.discount.error * size) / floor)
            space = max(space, stage.space_error[0] / floor)
            chance = max(chance, self._lost(stage) / floor)
            pieces.append(Surface.first_row(stage.piece))
            kept += pieces[-1].slopes.nbytes
            if kept > task.limits.memory:
                raise ToleranceError(
                    f"the values need more than Limits(memory={task.limits.memory:.2g}) bytes; "
                    "use a larger tol, a smaller space, fewer dates or a higher limit."
                )
        self.unit, self.surface = self.unit or setup.unit(size), Surface(pieces)
        promise, lost = task.tol * self.unit * bool(pieces), chance * setup.beyond(size)
        self.error = task.error(max(time, promise / 2), space, lost and max(lost, promise / 4))
        return chance, size

    def _lost(self, stage: Stage) -> float:
        """Return the largest probability of leaving the basis, from the wanted part of it."""
        if not self.setup.equation.loses:
            return 0.0
        chances = apply(transpose(self.wanted.transfer(self.setup.basis)), stage.piece.values[-1])
        return float(1.1 * np.abs(chances).max() + stage.time_error[-1])
