"""Times in sets, counts of jumps, and first passages."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar, final, overload

from approximations import Error, Estimate, Law, Limits, Simulation, solve
from approximations.laws.arguments import Times
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from kernels import Intensity
from kernels.intensity.intensity import terms_of, with_terms
from kernels.intensity.scaling import Indicator
from statespaces import MeasurableSet
from statespaces.measure import on_basis
from statespaces.numerics.arrays import Array
from valuation.contracts.payments import Annuity, LumpSum, Payment
from valuation.forward.present_value import span_of, value_of

P = TypeVar("P", bound=Hashable)


def expected_time(
    law: Law[P] | Simulation[P], states: object, *, between: tuple[float, float] | None = None
) -> Estimate[float]:
    """Return the expected time in a set, over the span or `between` two times."""
    return _total(Annuity(states, 1.0, between=between), law)


def expected_jumps(
    law: Law[P] | Simulation[P],
    source: object = ...,
    target: object = ...,
    *,
    between: tuple[float, float] | None = None,
) -> Estimate[float]:
    """Return the expected number of jumps from one set into another: by default, of all jumps."""
    return _total(LumpSum(source, target, 1.0, between=between), law)


def _total(payment: Payment, law: Law[P] | Simulation[P]) -> Estimate[float]:
    """Return what is paid, undiscounted. Unlike in a contract, a jump need not be possible."""
    span = span_of(law)
    legs = [leg.read(span) for leg in payment.legs(law.space)]
    return value_of(legs, law, {"force_of_interest": 0.0})


@final
class FirstPassage(Generic[P]):
    """The distribution of the first time τ at which the state is in a set.

    `law` is that of the process stopped then, so it also tells where the set was entered.
    """

    def __init__(self, law: Law[P], target: MeasurableSet) -> None:
        self.law = law
        self._target = target

    @overload
    def probability(self, t: float) -> float: ...
    @overload
    def probability(self, t: Times) -> Array: ...
    def probability(self, t: float | Times) -> float | Array:
        """Return P(τ ≤ t)."""
        return self.law.probability(t, self._target)

    @overload
    def density(self, t: float) -> float: ...
    @overload
    def density(self, t: Times) -> Array: ...
    def density(self, t: float | Times) -> float | Array:
        """Return the density of τ. A start within the set is an atom, and no part of it."""
        return self.law.flow(t, ~self._target, self._target)

    def restricted_mean(self) -> Estimate[float]:
        """Return the expected time from the start until τ, or until the span ends if sooner."""
        return expected_time(self.law, ~self._target)

    def error(self, t: float) -> Error:
        """Bound the error of `probability`."""
        return self.law.error(t)

    def __repr__(self) -> str:
        last = self.law.span[1]
        return f"<FirstPassage with the probability {self.probability(last):.6g} by {last:g}>"


def first_passage(
    intensity: Intensity[P],
    start: Start[P],
    target: object,
    *,
    span: tuple[float, float],
    duration: float = 0.0,
    tol: float = 1e-8,
    refine: bool = False,
    limits: Limits | None = None,
) -> FirstPassage[P]:
    """Find when the set `target` is first reached. The other arguments are those of `solve`."""
    measure = Problem.read(intensity, start, Span.read(span, duration), limits).start
    subset = intensity.space.subset(target)
    # Stop the process: no jump leaves the target.
    terms = [term.scaled(Indicator(~subset)) for term in terms_of(intensity)]
    stopped = with_terms(intensity, terms)
    measure = on_basis(measure, measure.basis.fitted_to(subset))  # so that no cell is half stopped
    law = solve(
        stopped, measure, span=span, duration=duration, tol=tol, refine=refine, limits=limits
    )
    return FirstPassage(law, subset)
