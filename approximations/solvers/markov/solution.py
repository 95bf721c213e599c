"""The law that the Markov solver finds: entry rates, times the chance of staying since."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.discretization import Discretization
from approximations.laws.fields import DurationAtom, Field, read_out
from approximations.laws.solution import Residuals, Solution, Solver
from approximations.plane.mesh import Mesh
from approximations.problem import Problem
from approximations.solvers.markov.panels import Panels
from approximations.solvers.renewal.progress import coarsest_mesh
from approximations.solvers.thin_strips import ThinStrips
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix

P = TypeVar("P", bound=Hashable)


@final
class MarkovSolution(Solution[P]):
    """The law of some `panels`. `restart` solves another problem to the same tolerance."""

    def __init__(
        self,
        discretization: Discretization[P],
        panels: Panels,
        strips: ThinStrips,
        restart: Solver[P],
    ) -> None:
        super().__init__(discretization)
        self.panels = panels
        self.total_flows = panels.total_flows
        self._strips = strips
        self._restart = restart

    def masses(self, readout: Matrix | None = None) -> Field:
        return _PanelMasses(self.panels, self.start.weights, readout)

    @property
    def time_edges(self) -> Array:
        return self.panels.edges

    def residuals(self) -> Residuals:
        time = Accrual(self.time_edges[:-1], self.panels.errors)
        rounding = Accrual.at(0.0, self.panels.rounding) + self._strips.cost(self)
        return Residuals(law={"time": time, "rounding": rounding}, flows={})

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return self._restart(problem)

    @cached_property
    def mesh(self) -> Mesh:
        """Only payments that read the duration need it, and it can be past the limits."""
        return coarsest_mesh(self.discretization)


@final
class _PanelMasses(Field):
    def __init__(self, panels: Panels, start: Array, readout: Matrix | None) -> None:
        self._panels = panels
        self._start = start
        self._readout = readout
        self.rows = len(start) if readout is None else readout.shape[0]

    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        survival = np.exp(-self._panels.hazards(elapsed))
        return read_out(self._readout, self._start[:, None] * survival)

    def density(self, entries: Array, durations: Array) -> Array:
        hazards = self._panels.hazards
        survival = np.exp(hazards(entries) - hazards(entries + durations))
        return read_out(self._readout, self._panels.entry_rate(entries) * survival)

    def totals(self, elapsed: Array) -> Array:
        return read_out(self._readout, self._panels.masses(elapsed))
