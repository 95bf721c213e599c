"""A leg under a law: what it is worth, and how far that can be off.

The expected payments have atoms at fixed dates, and a density between them. By Duhamel's formula,
the error of their value is the residual ρ of the law, integrated against what is still to come:

    |error| ≤ ∫ |ρ(dr)| · (the most that the leg is worth from the time r on, from any state)

To this comes the error of the quadrature, and for a leg on jumps that of the flows which pay.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar, final

import numpy as np

from approximations import Law
from approximations.laws.amounts import Places, trial_places
from approximations.laws.expectations import Expectation
from approximations.laws.law import residuals_of, size_where_lost, solution_of
from approximations.laws.observable import Observable, gap_to_finer
from approximations.laws.solution import SOURCES
from approximations.laws.tails import with_far_points
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.slivers import Slivers
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.restriction import Restriction
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, largest_from
from valuation.contracts.amounts import breaks_of, discounted_sizes, paid_in, slivers_of
from valuation.contracts.interest import Discount
from valuation.contracts.legs import Leg
from valuation.contracts.timings.timing import During

P = TypeVar("P", bound=Hashable)

# The sources of error of a value, in the order of an array of errors.
PARTS = (*SOURCES, "quadrature")
QUADRATURE = PARTS.index("quadrature")
_SPACE = PARTS.index("space")
_TRUNCATION = PARTS.index("truncation")
_ROUNDING = PARTS.index("rounding")
# An amount with no dates is tried at so many times.
_TRIAL_TIMES = 12


@final
@dataclass(frozen=True)
class Instalments:
    """Expected discounted payments, and bounds on the error of any sum of them."""

    values: Array  # (date,) or (period,)
    errors: Array  # (part,)

    @staticmethod
    def zeros(count: int) -> Instalments:
        return Instalments(np.zeros(count), np.zeros(len(PARTS)))


@final
class Stream(Generic[P]):
    """The expected payments of one leg. They have atoms at the `dates`."""

    def __init__(self, leg: Leg, law: Law[P], discount: Discount) -> None:
        self.leg = leg
        self._timing = leg.timing
        self._law = law
        self._discount = discount
        self._solution = solution_of(law)
        self._span = self._solution.span.on(leg.timing.dates(self._solution.span))
        self._during = leg.timing.during(self._span)
        self.dates = leg.timing.atoms(self._solution)

    def density(self, times: Array) -> Array:
        """Return the expected payments per unit of time, undiscounted."""
        values = np.zeros(times.shape)
        if self._timing.has_density:
            paid = self._timing.in_period(times)
            values[paid] = self._timing.density(self._expectation, self._span, times[paid])
        return values

    def on_dates(self) -> Instalments:
        """Return the value of what is paid at each of the `dates`."""
        if not len(self.dates):
            return Instalments.zeros(0)
        values, quadrature = self._timing.at_atoms(self._expectation, self._span, self.dates)
        if self._observable.cell_error is not None:
            of_cells = self._expect(self._observable.cell_error, self._breaks)
            cell_errors, _ = self._timing.at_atoms(of_cells, self._span, self.dates)
            quadrature += np.abs(cell_errors)
        # Each value is off by at most the size of the amount times the error of the law then.
        elapsed = self._span.elapsed(self.dates)
        factors = self._discount(elapsed)
        sizes = self._discounted_sizes(Envelope(self._span, self._breaks, elapsed))
        residuals = residuals_of(self._law).law
        errors = [sizes @ [residuals[source].by(time) for time in elapsed] for source in SOURCES]
        errors[_TRUNCATION] *= self._growth_where_lost
        return Instalments(factors * values, np.append(errors, factors @ quadrature))

    def in_periods(self, edges: Array) -> Instalments:
        """Return the value of the density between each two of some elapsed times."""
        edges = np.clip(edges, *self._during)
        count = len(edges) - 1
        if edges[0] >= edges[-1]:
            return Instalments.zeros(count)
        whole = (float(edges[0]), float(edges[-1]))
        # The error of integrating over cells, below which there is no use in refining in time.
        cell_error = 0.0
        if self._observable.cell_error is not None:
            cell_error = self._size_of(self._observable.cell_error, whole, self._breaks)
        values = np.zeros(count)
        quadrature = cell_error
        for period in np.flatnonzero(np.diff(edges)).tolist():
            during = (float(edges[period]), float(edges[period + 1]))
            values[period], error = self._timing.integral(
                self._expectation, self._discount, during, cell_error / count
            )
            quadrature += error
        errors = self._errors_of_law(whole)
        errors[QUADRATURE] = quadrature
        return Instalments(values, errors)

    def _errors_of_law(self, during: During) -> Array:
        """Weigh each residual by the most that the rest of the density can be worth."""
        solution = self._solution
        residuals = residuals_of(self._law)
        envelope = Envelope.between(solution.span, self._breaks | solution.breaks, *during)
        sizes = self._discounted_sizes(envelope)
        worth = self._timing.worth(envelope, sizes, solution.fine.discrete, self.leg.sets)
        errors = np.zeros(len(PARTS))
        for part, source in enumerate(SOURCES):
            errors[part] = envelope.weigh(residuals.law[source], worth)
        if self.leg.amount.constant is None:
            in_slivers = paid_in(self._slivers, self.leg, solution.discrete)
            errors[_ROUNDING] += in_slivers * self._discount(envelope.times).max()
        if self._observable.flows:
            for part, source in enumerate(SOURCES):
                errors[part] += envelope.weigh(residuals.flows[source], largest_from(sizes))
            errors[_SPACE] += self._error_within_cells(during)
        errors[_TRUNCATION] *= self._growth_where_lost
        return errors

    def _error_within_cells(self, during: During) -> float:
        """Estimate the cost of taking the origin and the target of a jump as independent."""
        solution = self._solution
        fine = solution.fine.discrete
        if fine is solution.discrete:
            return 0.0
        on_fine = self._observable_on(fine)
        gap = gap_to_finer(solution.discrete, self._observable, solution.fine, on_fine)
        size = self._size_of(gap, during, self._breaks | solution.breaks)
        return margins.PAID_JUMPS_ON_FINER_CELLS * size

    def _size_of(self, correction: Observable, during: During, breaks: Breaks) -> float:
        """Bound the value of a small correction, which needs no refining."""
        expectation = self._expect(correction, breaks)
        value, error = self._timing.integral(expectation, self._discount, during, np.inf)
        return abs(value) + error

    def _discounted_sizes(self, envelope: Envelope) -> Array:
        return discounted_sizes(self.leg, self._samples, envelope, self._discount)

    @cached_property
    def _samples(self) -> Restriction:
        """The amount at a few points of the basis, and at any beyond it where it is larger."""
        near = self._observable.amount
        if not near.function.reads_point:
            return near
        space = self._law.space
        points = with_far_points(near.function, near.points, space, self.leg.sets, self._places)
        return Restriction(near.function, points)

    @cached_property
    def _growth_where_lost(self) -> float:
        """How many times its largest sample the amount may be, on the mass that the basis loses."""
        amount = self._samples.function
        last = float(self._trial_span.dates.max(initial=self._span.first))
        if not amount.reads_point:
            return 1.0
        size = size_where_lost(self._law, last, amount, self.leg.sets, self._places)
        largest = float(np.abs(self._samples(*self._places)).max(initial=0))
        return max(size / largest, 1.0) if largest else 1.0

    @cached_property
    def _places(self) -> Places:
        return trial_places(self._trial_span, self._observable.window)[0]

    @cached_property
    def _expectation(self) -> Expectation:
        return self._expect(self._observable, self._breaks)

    def _expect(self, observable: Observable, breaks: Breaks) -> Expectation:
        return Expectation(self._solution, observable, breaks)

    @cached_property
    def _observable(self) -> Observable:
        return self._observable_on(self._solution.discrete)

    def _observable_on(self, discrete: DiscreteIntensity) -> Observable:
        return self._timing.observable(discrete, self._trial_span, self.leg.sets, self.leg.amount)

    @cached_property
    def _trial_span(self) -> Span:
        """The span with some dates, so that the amount is tried only where it is paid."""
        if not self._timing.has_density:
            return self._span
        inner = np.linspace(*self._during, _TRIAL_TIMES + 2)[1:-1]
        return self._span.on(self._span.time(inner))

    @cached_property
    def _breaks(self) -> Breaks:
        """Where quadratures are cut: at the breaks, and ever closer to any pole of a density."""
        if self.leg.amount.constant is not None or not self._timing.has_density:
            return self._breaks_of_amount
        return self._breaks_of_amount | self._slivers.towards_poles()

    @cached_property
    def _breaks_of_amount(self) -> Breaks:
        return breaks_of(self.leg, self._observable.amount, self._span, self._discount)

    @cached_property
    def _slivers(self) -> Slivers:
        return slivers_of(self.leg, self._observable.amount, self._span, self._breaks_of_amount)
