"""What a solver hands to a law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, final

import numpy as np

from approximations.error import Accrual
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.plane.outlines import Lines, breaks_of_rates, lines_of_rates
from approximations.problem import Problem
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from statespaces.bases.basis import Basis
from statespaces.measure import on_basis
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix
from statespaces.numerics.quadrature import Quadrature
from statespaces.points import P_co


class Field(ABC):
    """Linear readings of a law, a row each, as a measure in the duration at each time."""

    rows: int

    @abstractmethod
    def atom(self, elapsed: Array) -> Array:
        """Return the readings of the mass that has never been reset."""

    @abstractmethod
    def density(self, entries: Array, durations: Array) -> Array:
        """Return the readings per unit of duration, at the elapsed times `entries + durations`."""

    def along(self, entries: Array, durations: Array) -> Array:
        """Return the `density` (reading, sojourn, K) at K rising durations of each sojourn."""
        flat = self.density(np.repeat(entries, durations.shape[1]), durations.ravel())
        return flat.reshape(len(flat), *durations.shape)

    def totals(self, elapsed: Array) -> Array | None:
        """Return the readings over all durations, if that needs no quadrature."""
        return None


@final
@dataclass(frozen=True)
class Residuals:
    """What a solver's approximation costs the law, by source, and what it costs the flows."""

    law: dict[str, Accrual]
    flows: dict[str, Accrual]


class Solution(ABC, Generic[P_co]):
    """An approximate law of (state, duration) on a basis, over a span."""

    # Quadratures of the solution need be no more accurate than this.
    tolerance = 0.0

    def __init__(self, problem: Problem[P_co], basis: Basis[P_co]) -> None:
        self.problem, self.span, self.basis = problem, problem.span, basis
        self.discrete = DiscreteIntensity(terms_of(problem.intensity), basis)
        self.start = on_basis(problem.start, basis)

    @abstractmethod
    def field(self, flows: bool, readout: Matrix | None) -> Field:
        """Read the weights of the law, or else its flows through the channels; all by default."""

    @abstractmethod
    def cuts(self, elapsed: Array) -> tuple[Indices, Array, Array]:
        """Return (index of the time, entry, duration) where quadrature should cut a slice."""

    @property
    @abstractmethod
    def mesh(self) -> Mesh:
        """Patches on which the densities are smooth."""

    @property
    @abstractmethod
    def time_edges(self) -> Array:
        """Elapsed times between which the law is smooth."""

    @abstractmethod
    def residuals(self) -> Residuals:
        """Bound what the solver's treatment of time costs."""

    @abstractmethod
    def restarted(self, problem: Problem[P_co]) -> Solution[P_co]:
        """Solve another problem in the same way."""

    @property
    def method(self) -> str:
        """How it was made, in a few words."""
        return f"solved to {self.tolerance:g}"

    def quadrature(self, width: int) -> Quadrature:
        """Return a rule for integrals over durations that is well within the tolerance."""
        return Quadrature(rtol=max(1e-12, self.tolerance * 1e-3), width=width)

    @cached_property
    def lines(self) -> Lines:
        return lines_of_rates(self.discrete, self.span, self.tolerance)

    @cached_property
    def breaks(self) -> Breaks:
        """The breaks of the rates, declared or not."""
        return breaks_of_rates(self.problem, self.lines, self.tolerance)

    @cached_property
    def fine(self) -> tuple[DiscreteIntensity, Matrix]:
        """The network on a finer basis, if there is one, and the embedding into that basis."""
        basis = self.basis.refined()
        discrete = (
            self.discrete if basis is self.basis else DiscreteIntensity(self.discrete.terms, basis)
        )
        return discrete, self.basis.transfer(basis)
