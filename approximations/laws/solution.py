"""What a solver hands to a law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.cuts import Cuts
from approximations.laws.discretization import Discretization, Refinement
from approximations.laws.fields import DurationAtom, Field, TrueFlows
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.problem import Problem
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix
from statespaces.numerics.quadrature import Quadrature
from statespaces.points import P_co

P = TypeVar("P", bound=Hashable)

# The parts of a law's error.
SOURCES = ("time", "space", "truncation", "rounding")


@final
@dataclass(frozen=True)
class Residuals:
    """What an approximation costs, under the names of `SOURCES`. A name that is left out costs 0.

    `law` accrues ∫|ρ| dt, for the residual ρ of the law in the forward equation. `flows` accrues
    ∫|flows − masses × true rates| dt, which a payment on jumps has to count as well.
    """

    law: dict[str, Accrual]
    flows: dict[str, Accrual]

    def __post_init__(self) -> None:
        for name in (*self.law, *self.flows):
            if name not in SOURCES:
                raise ValueError(f"{name!r} is no source of error; use one of {SOURCES}.")

    def __add__(self, other: Residuals) -> Residuals:
        """Return the sum, which lists every source."""
        return Residuals(_by_source(self.law, other.law), _by_source(self.flows, other.flows))


def _by_source(one: dict[str, Accrual], other: dict[str, Accrual]) -> dict[str, Accrual]:
    return {name: one.get(name, Accrual()) + other.get(name, Accrual()) for name in SOURCES}


class Solution(ABC, Generic[P_co]):
    """An approximate law of (state, duration) on a basis, over a span.

    A solver is a subclass, and `Law(solution)` gives it every query, value and plot. Its
    constructor passes a `Discretization` to this one, and solves the forward equation of the
    channels in `discrete` from the weights of `start`. It then implements `masses`, `time_edges`,
    `residuals` and `restarted`. The other methods have defaults: override `atoms` and `flows` if
    theirs do not describe your law, and `cuts` and `mesh` for speed.

    All times are elapsed times, from 0 to `span.length`, which may be 0. `span.time` gives the
    absolute times that the rates take.
    """

    def __init__(self, discretization: Discretization[P_co]) -> None:
        self.discretization = discretization
        self.problem = discretization.problem
        self.span = discretization.span
        self.basis = discretization.basis
        self.discrete = discretization.discrete
        self.start = discretization.start
        self.tolerance = discretization.tolerance

    @abstractmethod
    def masses(self, readout: Matrix | None = None) -> Field:
        """Return the weights of the law on the basis, or a `readout` (row, element) of them."""

    @property
    @abstractmethod
    def time_edges(self) -> Array:
        """Rising times from 0 to `span.length`, between which the law is smooth.

        The entry of each later atom is among them.
        """

    @abstractmethod
    def residuals(self) -> Residuals:
        """Bound how far the law is from solving the forward equation of `discrete`.

        The true evolution contracts total variation, so the residual that has accrued by a time
        bounds the error at that time. `residual.accrue` integrates one that is known pointwise.
        Leave out what the basis costs: the law adds that, in the same way for every solver.
        """

    @abstractmethod
    def restarted(self, problem: Problem[P_co]) -> Solution[P_co]:
        """Solve in the same way a problem that differs in its start, for `Law.transition`."""

    @property
    def atoms(self) -> Sequence[DurationAtom]:
        """The atoms in duration: the start's sojourn, then any that enter within the span."""
        return [DurationAtom(0, -self.span.duration)]

    def flows(self, readout: Matrix | None = None) -> Field:
        """Return the flows through the channels, or a `readout` (row, channel) of them.

        By default they are the masses times the true rates. A solver that moves its mass at other
        rates gives its flows here, and their gap to the default in `Residuals.flows`.
        """
        return TrueFlows(self.discrete, self.span, self.masses(), readout)

    def cuts(self, elapsed: Array) -> Cuts:
        """Return where the density breaks at each time: by default, for entries at `time_edges`."""
        return Cuts.at_entries(elapsed, self.time_edges)

    @cached_property
    def mesh(self) -> Mesh:
        """Patches on which the law is smooth. Integrals over the span refine them as needed."""
        dates = np.array([atom.entry for atom in self.atoms[1:]])
        return Mesh.along(self.span, self.breaks | Breaks.of(times=dates))

    @property
    def method(self) -> str:
        """How it was made, in a few words for the law's `repr`."""
        return f"solved to {self.tolerance:g}"

    @final
    @property
    def breaks(self) -> Breaks:
        """The breaks of the rates, declared or not."""
        return self.discretization.breaks

    @final
    @property
    def fine(self) -> Refinement:
        """The intensity on a finer basis, against which the cost of this basis is measured."""
        return self.discretization.fine

    @final
    def quadrature(self, width: int) -> Quadrature:
        """Return a rule well within the tolerance, for integrands of `width` numbers a point."""
        return Quadrature(rtol=max(1e-12, self.tolerance * 1e-3), width=width)


Solver: TypeAlias = Callable[[Problem[P]], Solution[P]]
