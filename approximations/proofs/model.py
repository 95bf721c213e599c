"""A problem on a basis, in the terms that a proof can read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

from approximations.problem import Problem
from kernels.intensity.intensity import terms_of
from kernels.proofs.jumps import Jumps
from kernels.proofs.rates import Rate, rates_of
from statespaces import Basis
from statespaces.measure import exact_form
from statespaces.numerics.arrays import Array
from statespaces.proofs.elements import Elements
from statespaces.proofs.measures import image_of
from statespaces.spaces.space import is_covered


@final
@dataclass(frozen=True)
class Model:
    """A problem on a basis in exact terms. The true start is within `start_defect` of `start`."""

    problem: Problem[Hashable]
    basis: Basis[Hashable]
    elements: Elements
    rates: Sequence[Rate]
    jumps: Jumps
    start: Array
    start_defect: float

    @staticmethod
    def of(problem: Problem[Hashable], basis: Basis[Hashable], budget: float) -> Model:
        """Read a problem, or raise what keeps it from being proved."""
        terms = terms_of(problem.intensity)
        elements = Elements.of(basis)
        rates = list(rates_of(terms, basis))
        start = image_of(exact_form(problem.start), basis, "the start", budget)
        jumps = Jumps.of(terms, basis, budget)
        defect = float(start.distances(basis)[0])
        return Model(problem, basis, elements, rates, jumps, start.weights.mid[:, 0], defect)

    @property
    def source_of_defects(self) -> str:
        """The part of an error under which the kernels and the start are listed."""
        if not self.basis.atomic.all():
            return "space"
        return "rounding" if is_covered(self.problem.intensity.space) else "truncation"
