"""What a solver is asked, checked once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations.limits import Limits
from approximations.plane.span import Span
from kernels import Intensity
from kernels.intensity.hazard import longest_sojourn
from kernels.intensity.intensity import terms_of
from kernels.intensity.reachable import fitted_basis, reachable_basis
from statespaces import MeasurableSpace, Measure
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import functions_in, read_functions
from statespaces.expressions.expression import Expression
from statespaces.measure import require_probability
from statespaces.spaces.space import require_point

P = TypeVar("P", bound=Hashable)

Start: TypeAlias = P | Measure[P] | Mapping[P, float]


@final
@dataclass(frozen=True)
class Problem(Generic[P]):
    """The law of (state, duration) is wanted over a span, from a start."""

    intensity: Intensity[P]
    start: Measure[P]
    span: Span
    limits: Limits

    @staticmethod
    def read(
        intensity: Intensity[P], start: Start[P], span: Span, limits: Limits | None
    ) -> Problem[P]:
        """Check a user's arguments, and read the functions of the intensity."""
        model = read_model(intensity, span)
        measure = _read_start(model.space, start)
        if span.duration:
            _require_possible_duration(model, measure, span)
        return Problem(model, measure, span, limits or Limits())

    def read_up_to(self, elapsed: float) -> None:
        """Announce that the rates will be read past the span."""
        domain = replace(self.span, last=self.span.first + elapsed).domain
        for function in functions_in(self.intensity):
            function.cover(domain)

    def basis(self, jumps: int) -> tuple[Basis[P], bool]:
        """Return the basis that `jumps` jumps need, and whether more jumps would enlarge it."""
        terms = terms_of(self.intensity)
        initial = fitted_basis(terms, self.intensity.space.basis.join(self.start.basis))
        times = (self.span.first, self.span.last)
        return reachable_basis(terms, initial, times, jumps, self.limits.atoms)


def read_model(intensity: Intensity[P], span: Span) -> Intensity[P]:
    """Return an intensity with its functions as they are now, for one call of a solver."""
    terms_of(intensity)  # raises if it is no intensity
    domain = span.domain.declaring(intensity.time_breaks, intensity.duration_breaks)
    return read_functions(intensity, domain)


def _require_possible_duration(model: Intensity[P], start: Measure[P], span: Span) -> None:
    """Raise if the start has outlasted the support of a hazard that acts on it."""
    points = start.basis.nodes.take(np.flatnonzero(start.weights))
    t = np.array([span.first])
    u = np.array([span.duration])

    def is_outlasted(rate: Expression) -> bool:
        return longest_sojourn(rate) <= span.duration

    def indicator(rate: Expression) -> Expression:
        return Expression(float(is_outlasted(rate)), rate.name, "tu")

    for term in terms_of(model):
        outlasted = next(filter(is_outlasted, term.functions), None)
        if outlasted is None:
            continue
        # With indicators for its rates, a term has an exit rate just where an outlasted one acts.
        probe = term.with_rates(indicator)
        if probe and probe.exit_rates(t, u, points).any():
            raise ValueError(
                f"duration={span.duration:g} is impossible: the support of {outlasted.name} ends "
                f"at {longest_sojourn(outlasted):g}, which no sojourn outlasts; give a shorter one."
            )


def _read_start(space: MeasurableSpace[P], start: Start[P]) -> Measure[P]:
    if isinstance(start, Measure):
        measure = start.within(space)
    elif isinstance(start, Mapping):
        measure = Measure.from_masses(space, start)
    elif isinstance(start, list | np.ndarray):
        raise TypeError(f"the start is {start!r}; give a point, or a dict from points to masses.")
    else:
        require_point(space, start, "the start")
        measure = Measure.dirac(space, start)
    require_probability(measure, "the start")
    return measure
