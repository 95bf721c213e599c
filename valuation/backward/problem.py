"""What the backward equation is asked of a contract, checked once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, final

from approximations import Error, Limits
from approximations.error import assuming
from approximations.plane.span import Span
from approximations.solvers.refining import limits_for_refining
from approximations.tolerance import REMEDIES, THIN_STRIPS, read_refine, read_tolerance
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.reachable import fitted_basis
from kernels.intensity.term import Term
from statespaces import MeasurableSet
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import Composite, assumptions
from statespaces.notices import warn
from valuation.backward.schedule import Schedule
from valuation.backward.survey import Declared
from valuation.backward.thiele import E_co, EquationBuilder, Thiele
from valuation.contracts.amounts import cuts_in_space
from valuation.contracts.contract import Contract, value_error
from valuation.contracts.interest import Interest
from valuation.tightening import Origin, limits_of_reference

P = TypeVar("P", bound=Hashable)
E = TypeVar("E", bound=Thiele)

# The march meets the tolerance but for rounding, so the time error warns only at this multiple.
_EXCESS_IN_TIME = 10


@final
@dataclass(frozen=True)
class BackwardProblem(Generic[E_co]):
    """A contract and a model, on no basis yet."""

    terms: Sequence[Term]  # all the jumps that the equation reads
    breaks: Declared  # of their rates, in time and in duration
    schedule: Schedule
    build_equation: EquationBuilder[E_co]
    tol: float
    limits: Limits
    refine: bool  # whether `tol` is to hold for the whole error
    costs: Sequence[Composite] = ()  # further functions that the equation reads
    is_local: bool = False  # whether it is to hold only for some points; see `windows`
    # If no amount is the largest, `tol` is relative to the value or to 1. This is the latest guess.
    unit: float | None = None

    @staticmethod
    def read(
        contract: Contract,
        intensity: Intensity[P],
        build_equation: EquationBuilder[E],
        span: Span,
        interest: Interest,
        tol: float,
        limits: Limits | None,
        refine: bool,
    ) -> BackwardProblem[E]:
        schedule = Schedule.read(contract, intensity, span, interest)
        refine = read_refine(refine) and not intensity.space.is_finite
        return BackwardProblem(
            terms=terms_of(intensity),
            breaks=(intensity.time_breaks, intensity.duration_breaks),
            schedule=schedule,
            build_equation=build_equation,
            tol=read_tolerance(tol),
            limits=limits_for_refining(limits) if refine else limits or Limits(),
            refine=refine,
        )

    @property
    def span(self) -> Span:
        return self.schedule.span

    @property
    def sets(self) -> list[MeasurableSet]:
        """The sources and the targets of the payments."""
        return [subset for leg in self.schedule.legs for subset in leg.sets]

    def cuts_of_amounts(self, basis: Basis[Hashable]) -> list[MeasurableSet]:
        return [cut for leg in self.schedule.legs for cut in cuts_in_space(leg, basis)]

    def fitted(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        """Return a basis that holds this one, on which values may jump where payments do."""
        fitted = fitted_basis(self.terms, basis.fitted_to(*self.sets))
        return fitted if fitted.atomic.all() else fitted.fitted_to(*self.cuts_of_amounts(fitted))

    def origin(self, discrete: DiscreteIntensity, start: object = None) -> Origin:
        """Return what a solve with these jumps, and from any start, was computed from."""
        functions = [list(self.schedule.legs), list(self.costs), start]
        return Origin(discrete, self.span, self.schedule.space.is_finite, functions)

    def for_reference(self, tol: float, basis: Basis[Hashable]) -> BackwardProblem[E_co]:
        """Return the problem whose solution is a reference for that on a basis."""
        refine = self.refine or not basis.atomic.all()
        return replace(self, tol=tol, refine=refine, limits=limits_of_reference(self.limits, basis))

    def error(self, time: float, space: float, truncation: float) -> Error:
        """Return a bound with these parts, of the kind that the contract and the model allow."""
        schedule = self.schedule
        parts = {"time": float(time), "space": float(space), "truncation": float(truncation)}
        error = value_error(parts, schedule.legs, schedule.space, [self.terms, schedule.discount])
        return assuming(error, assumptions(self.costs))

    def warn_if_beyond_tolerance(self, error: Error, size: float) -> None:
        """Name a remedy for each part of an error that exceeds the tolerance times a size."""
        if self.refine:
            return
        for source, remedy in {"time": THIN_STRIPS, **REMEDIES}.items():
            excess = _EXCESS_IN_TIME if source == "time" else 1
            if error.parts[source] > self.tol * size * excess:
                warn(
                    f"the {source} error {error.parts[source]:.2g} exceeds tol={self.tol:g} of "
                    f"the size {size:.3g}; {remedy}."
                )
