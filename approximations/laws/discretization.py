"""A problem on one basis: what every forward solver starts from."""

from __future__ import annotations

from functools import cached_property
from typing import Generic, NamedTuple, final

from approximations.plane.breaks import Breaks
from approximations.plane.outlines import Outlines, breaks_of_rates, outlines_of_rates
from approximations.problem import Problem
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from statespaces.bases.basis import Basis
from statespaces.measure import on_basis
from statespaces.numerics.matrices import Matrix
from statespaces.points import P_co


class Refinement(NamedTuple):
    """An intensity on a finer basis, and the matrix from weights on the coarser to that basis."""

    discrete: DiscreteIntensity
    embedding: Matrix


@final
class Discretization(Generic[P_co]):
    """The intensity and the start on a basis, and what is known of the rates there.

    `tolerance` is the error that was asked for, or 0 if none was. Features of the rates that cost
    far less are not searched for.
    """

    def __init__(self, problem: Problem[P_co], basis: Basis[P_co], tolerance: float = 0.0) -> None:
        self.problem = problem
        self.span = problem.span
        self.basis = basis
        self.tolerance = tolerance
        self.discrete = DiscreteIntensity(terms_of(problem.intensity), basis)
        self.start = on_basis(problem.start, basis)

    @cached_property
    def outlines(self) -> Outlines:
        """What the rates' formulas tell of their breaks."""
        return outlines_of_rates(self.discrete, self.span, self.tolerance)

    @cached_property
    def breaks(self) -> Breaks:
        """The breaks of the rates, declared or not."""
        return breaks_of_rates(self.problem, self.outlines, self.tolerance)

    @cached_property
    def fine(self) -> Refinement:
        """The intensity on a finer basis: `discrete` itself, if there is no finer one."""
        basis = self.basis.refined()
        embedding = self.basis.transfer(basis)
        if basis is self.basis:
            return Refinement(self.discrete, embedding)
        return Refinement(DiscreteIntensity(self.discrete.terms, basis), embedding)
