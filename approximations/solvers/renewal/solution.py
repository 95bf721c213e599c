"""The law that the renewal solver finds: polynomials on patches, refined to a tolerance.

Each pass marches over a mesh, measures the residual, and splits where that is large. So the
quantity that drives the refinement is also the bound that is reported.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.cuts import Cuts
from approximations.laws.discretization import Discretization
from approximations.laws.fields import Field, read_out
from approximations.laws.solution import Residuals, Solution, Solver
from approximations.plane.mesh import Mesh
from approximations.plane.refinement import likely_kinks, refine
from approximations.problem import Problem
from approximations.solvers.renewal.march import MeshSolution, march
from approximations.solvers.renewal.patch_masses import PatchMasses
from approximations.solvers.renewal.progress import (
    Pass,
    coarsest_mesh,
    require_progress,
    require_room,
)
from approximations.solvers.renewal.residual import MeshResidual, measure_residual
from approximations.solvers.renewal.sojourns import PATCH
from approximations.solvers.thin_strips import ThinStrips
from statespaces.numerics.arrays import Array, expand
from statespaces.numerics.matrices import Matrix

P = TypeVar("P", bound=Hashable)

# Below each tolerance a patch longer than this share of the span seldom does, and wastes a pass.
_FIRST_SPLITS = ((1e-5, 1 / 2), (1e-9, 1 / 4))


@final
class RenewalSolution(Solution[P]):
    """Solves to what the `strips` leave of the tolerance. `restart` solves another problem.

    `values` are as in a `MeshSolution`.
    """

    def __init__(
        self, discretization: Discretization[P], strips: ThinStrips, restart: Solver[P]
    ) -> None:
        super().__init__(discretization)
        self._strips = strips
        self._restart = restart

        # A span of length 0 has no patches, and nothing to solve.
        self._mesh = coarsest_mesh(discretization)
        self.values = np.zeros((self.basis.size, 0, PATCH.count, PATCH.count))
        self.total_flows = np.zeros(len(self.discrete.sources))
        self._time = Accrual()
        self._rounding = Accrual()
        if self.span.length:
            marched, residual = _refine_to(strips.target, discretization, self._mesh)
            self._mesh = marched.mesh
            self.values = marched.values
            self.total_flows = marched.total_flows(self.discrete)
            self._time = residual.time
            self._rounding = residual.rounding

    def masses(self, readout: Matrix | None = None) -> Field:
        start = read_out(readout, self.start.weights)
        return PatchMasses(self._mesh, start, read_out(readout, self.values))

    @property
    def time_edges(self) -> Array:
        return self._mesh.edges

    def residuals(self) -> Residuals:
        rounding = self._rounding + self._strips.cost(self)
        return Residuals(law={"time": self._time, "rounding": rounding}, flows={})

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return self._restart(problem)

    def cuts(self, elapsed: Array) -> Cuts:
        """Cut at the sides of the strips, and between the patches of each."""
        return _across_lower_edges(self._mesh, elapsed) | super().cuts(elapsed)

    @cached_property
    def mesh(self) -> Mesh:
        return self._mesh


def _refine_to(
    target: float, discretization: Discretization[Hashable], mesh: Mesh
) -> tuple[MeshSolution, MeshResidual]:
    """Refine the coarsest mesh until the residual is within the target, or raise."""
    discrete = discretization.discrete
    kinks = likely_kinks(mesh)
    for tolerance, share in _FIRST_SPLITS:
        if discretization.tolerance < tolerance:
            mesh = mesh.at_most(share * discretization.span.length)

    history: list[Pass] = []
    while True:
        require_room(discretization, len(mesh.patches), history)
        marched = march(discrete, mesh, discretization.start.weights)
        residual = measure_residual(discrete, marched)
        if residual.total <= target:
            return marched, residual
        history.append(Pass(len(mesh.patches), residual))
        require_progress(discretization, history)
        mesh = refine(mesh, residual.indicators, target / 3, kinks)


def _across_lower_edges(mesh: Mesh, elapsed: Array) -> Cuts:
    """Return where the slice at each time crosses the edge σ = 0 of a patch."""
    patches = mesh.patches
    # The first cohort of a patch reaches that edge early, and the last one late.
    early, late = (patches.births + patches.lower).T
    lag = late - early
    order = np.argsort(elapsed)
    first, last = np.searchsorted(elapsed[order], [early, late])
    # No slice crosses an edge of constant time.
    crossed, ranks = expand(np.where(lag > mesh.span.resolution, last - first, 0))
    slices = order[first[crossed] + ranks]
    across = (elapsed[slices] - early[crossed]) / lag[crossed]  # ρ

    def at_crossings(ends: Array) -> Array:
        return np.asarray(ends[crossed, 0] + np.diff(ends)[crossed, 0] * across)

    return Cuts(slices, entries=at_crossings(patches.births), durations=at_crossings(patches.lower))
