"""Choosing the basis, and the cheaper of two ways to solve on it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.slices import cuts_along
from approximations.laws.solution import Field, Residuals, Solution
from approximations.plane.mesh import Mesh
from approximations.problem import Problem
from approximations.solvers.renewal.cohorts import Cohorts
from approximations.solvers.renewal.markov import PanelMasses, Panels
from approximations.solvers.renewal.patch_fields import TrueFlows
from approximations.solvers.renewal.thin_strips import cost_of
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix

P = TypeVar("P", bound=Hashable)

_MANY_PATCHES, _FEW_STATES = 100, 40


def solve_to(problem: Problem[P], tolerance: float) -> Solution[P]:
    """Solve on a basis with the atoms of so many jumps that further ones do not matter."""
    jumps = 8
    while True:
        basis, growing = problem.basis(jumps)
        cohorts = Cohorts(problem, basis, tolerance, solve_to)
        if (panels := _on_panels(cohorts)) is not None:
            return _Markov(cohorts, panels)
        cohorts.run()
        if not growing or cohorts.flow_from_newest(problem.basis(jumps - 1)[0]) < tolerance / 100:
            return cohorts
        jumps *= 2


def _on_panels(unsolved: Cohorts[P]) -> Panels | None:
    """Solve a long table of rates that ignore the duration, which patches would square."""
    discrete, basis = unsolved.discrete, unsolved.basis
    if discrete.uses_duration or discrete.keeps or discrete.lost.any() or not basis.atomic.all():
        return None
    if basis.size > _FEW_STATES or unsolved.least_patches() <= _MANY_PATCHES:
        return None
    breaks, start = unsolved.breaks.times, unsolved.start.weights
    return Panels.within(unsolved.target, discrete, unsolved.span, breaks, start)


@final
class _Markov(Solution[P]):
    def __init__(self, unsolved: Cohorts[P], panels: Panels) -> None:
        super().__init__(unsolved.problem, unsolved.basis)
        self.tolerance, self.breaks = unsolved.tolerance, unsolved.breaks
        self._unsolved, self._panels = unsolved, panels

    def field(self, flows: bool, readout: Matrix | None) -> Field:
        if flows:
            return TrueFlows(self, self.field(False, None), readout)
        return PanelMasses(self._panels, readout)

    def cuts(self, elapsed: Array) -> tuple[Indices, Array, Array]:
        return cuts_along(elapsed, np.zeros(0), self.time_edges)

    @cached_property
    def mesh(self) -> Mesh:
        self._unsolved.require_room(self._unsolved.least_patches(), [])
        return Mesh.along(self.span, self.breaks)

    @property
    def time_edges(self) -> Array:
        return self._panels.masses.edges

    def residuals(self) -> Residuals:
        time = Accrual(self.time_edges[:-1], self._panels.errors)
        rounding = Accrual(np.zeros(1), np.array([self._panels.rounding]))
        thin = cost_of(self._unsolved.slivers, self, self.tolerance / 4)
        return Residuals({"time": time, "rounding": rounding + thin}, {})

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return self._unsolved.restarted(problem)
