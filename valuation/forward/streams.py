"""A payment under a law: what it is worth, and how far that can be off."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations import Law
from approximations.laws.amounts import trial_places
from approximations.laws.expectations import Expectation
from approximations.laws.law import SOURCES, residuals_of, solution_of
from approximations.laws.observable import Observable, Weight, gap_to_finer, occupation, transition
from approximations.laws.tails import with_far_points
from approximations.laws.value_bounds import jumps_worth, largest_from
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.slivers import Slivers
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Between
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from valuation.contracts.amounts import lines_of, paid_in, slivers_of
from valuation.contracts.interest import Discount
from valuation.contracts.payments import Endowment, LumpSum, Milestone, Payment, sets_of

P = TypeVar("P", bound=Hashable)

During: TypeAlias = tuple[float, float]

PARTS = (*SOURCES, "quadrature")


@final
class Stream(Generic[P]):
    """One discounted payment. Its errors are arrays in the order of `PARTS`."""

    def __init__(self, payment: Payment, law: Law[P], discount: Discount) -> None:
        self.payment, self._law, self._discount = payment, law, discount
        self._solution, self._sets = solution_of(law), sets_of(payment, law.space)
        span = self._solution.span
        self._frame = span.on(payment._due(span)) if isinstance(payment, Endowment) else span
        self._during = (0.0, 0.0) if isinstance(payment, Endowment) else payment._during(span)
        self._window = payment._window
        if isinstance(payment, Milestone):
            self._window = Between(payment.duration, payment.duration)

    def density(self, times: Array) -> Array:
        """Return the expected payments per unit of time, undiscounted."""
        payment, values = self.payment, np.zeros(times.shape)
        paid = (payment._period[0] <= times) & (times <= payment._period[1])
        if isinstance(payment, Milestone):
            elapsed = self._frame.elapsed(times[paid])
            values[paid] = self._expectation.crossing(elapsed, payment.duration)
        elif not isinstance(payment, Endowment):
            values[paid] = self._expectation.at(times[paid])[0]
        return values

    def dated(self) -> tuple[Array, Array, Array]:
        """Return the fixed dates of the payment, its value at each, and the errors of their sum."""
        payment, dates = self.payment, np.zeros(0)
        if isinstance(payment, Endowment | Milestone):
            dates = (payment._due if isinstance(payment, Endowment) else payment._first_date)(
                self._frame
            )
        if not len(dates):
            return dates, dates, np.zeros(len(PARTS))
        elapsed, observable = self._frame.elapsed(dates), self._observable

        def at_dates(expectation: Expectation) -> tuple[Array, Array]:
            if isinstance(payment, Endowment):
                return expectation.at(dates)
            return expectation.snap_to_entry(elapsed), np.zeros(1)

        (values, quadrature), factors = at_dates(self._expectation), self._discount(elapsed)
        if observable.slack is not None:
            quadrature += np.abs(at_dates(self._expect(observable.slack))[0])
        sizes = factors * self._sizes(Envelope(self._frame, self._breaks, elapsed))
        law = residuals_of(self._law).law
        errors = [sizes @ [law[source].by(s) for s in elapsed] for source in SOURCES]
        return dates, factors * values, np.append(errors, factors @ quadrature)

    def spread(self, edges: Array) -> tuple[Array, Array]:
        """Return the value of the density between elapsed times, and the errors of their sum."""
        edges, values = np.clip(edges, *self._during), np.zeros(len(edges) - 1)
        if edges[0] >= edges[-1]:
            return values, np.zeros(len(PARTS))
        whole, observable = (float(edges[0]), float(edges[-1])), self._observable
        slack = quadrature = self._size(observable.slack, whole) if observable.slack else 0.0
        for index in np.flatnonzero(np.diff(edges)).tolist():
            during = (float(edges[index]), float(edges[index + 1]))
            values[index], error = self._integral(self._expectation, during, slack / len(values))
            quadrature += error
        return values, np.append(self._errors_of_law(whole), quadrature)

    def _errors_of_law(self, during: During) -> Array:
        """Weigh each residual by the most that the rest of the payment can be worth."""
        solution, payment, residuals = self._solution, self.payment, residuals_of(self._law)
        envelope = Envelope.between(solution.span, self._breaks | solution.breaks, *during)
        sizes = self._discount(envelope.times) * self._sizes(envelope)
        if isinstance(payment, LumpSum):
            worth = jumps_worth(envelope, solution.fine[0], (self._sets[0], self._sets[1]), sizes)
        elif isinstance(payment, Milestone):
            worth = largest_from(sizes) * (1 + (during[1] - envelope.times) // payment.duration)
        else:
            worth = envelope.remaining(sizes)
        errors = np.array([envelope.weigh(residuals.law[s], worth) for s in SOURCES])
        if payment._amount.constant is None:
            paid = paid_in(self._slivers, payment, solution.discrete)
            errors[SOURCES.index("rounding")] += paid * self._discount(envelope.times).max()
        if isinstance(payment, LumpSum):  # the flows that pay are themselves approximate
            errors += [envelope.weigh(residuals.flows[s], largest_from(sizes)) for s in SOURCES]
            fine = solution.fine[0]
            if fine is not solution.discrete:
                # Within a cell, the origin and the target of a jump were taken as independent.
                finer = self._observable_on(fine)
                gap = gap_to_finer(solution.discrete, self._observable, solution.fine, finer)
                errors[SOURCES.index("space")] += 3 * self._size(gap, during, solution.breaks)
        return errors

    def _sizes(self, envelope: Envelope) -> Array:
        return largest_amounts(self.payment, self._far_and_near, envelope)

    @cached_property
    def _far_and_near(self) -> Restriction:
        """The amount at a few points of the basis, and at any beyond it where it is larger."""
        near = self._observable.amount
        if not near.function.reads_point:
            return near
        places = trial_places(self._trial_frame, self._window)[0]
        points = with_far_points(near.function, near.points, self._law.space, self._sets, places)
        return Restriction(near.function, points)

    def _integral(
        self, expectation: Expectation, during: During, enough: float
    ) -> tuple[float, float]:
        if isinstance(self.payment, Milestone):
            return expectation.crossed(self._discount, during, self.payment.duration)
        return expectation.accumulated(self._discount, during, enough)

    def _size(self, observable: Observable, during: During, more: Breaks | None = None) -> float:
        """Return the size of a small correction, which needs no refining."""
        value, error = self._integral(self._expect(observable, more), during, np.inf)
        return abs(value) + error

    def _expect(self, observable: Observable, more: Breaks | None = None) -> Expectation:
        return Expectation(self._solution, observable, self._breaks | (more or self._breaks))

    @cached_property
    def _expectation(self) -> Expectation:
        return self._expect(self._observable)

    @cached_property
    def _breaks(self) -> Breaks:
        if self.payment._amount.constant is not None or isinstance(self.payment, Endowment):
            return self._own_breaks
        return self._own_breaks | self._slivers.towards_poles()

    @cached_property
    def _slivers(self) -> Slivers:
        return slivers_of(self.payment, self._observable.amount, self._frame, self._own_breaks)

    @cached_property
    def _own_breaks(self) -> Breaks:
        return breaks_of(self.payment, self._frame, self._observable.amount, self._discount)

    @cached_property
    def _observable(self) -> Observable:
        return self._observable_on(self._solution.discrete)

    @cached_property
    def _trial_frame(self) -> Span:
        """A frame with dates, so that an amount is tried only where it is paid."""
        if isinstance(self.payment, Endowment):
            return self._frame
        return self._frame.on(self._frame.time(np.linspace(*self._during, 14)[1:-1]))

    def _observable_on(self, discrete: DiscreteIntensity) -> Observable:
        payment, span = self.payment, self._trial_frame
        if isinstance(payment, LumpSum):
            sets = self._sets[0], self._sets[1]
            return transition(discrete, span, sets, payment._amount, self._window)
        return occupation(discrete.basis, span, self._sets[0], payment._amount, self._window)


def largest_amounts(payment: Payment, samples: Weight, envelope: Envelope) -> Array:
    """Return the largest |amount| at each time of an envelope, from its samples at some points."""
    if payment._amount.constant is not None:
        longest = envelope.span.duration + envelope.times + 2 * envelope.span.resolution
        return np.where(longest >= payment.waiting, abs(payment._amount.constant), 0.0)
    if isinstance(payment, Milestone):
        return envelope.sizes(lambda t, u: samples(t, 0 * u + payment.duration), payment._window)
    return envelope.sizes(samples, payment._window)


def breaks_of(payment: Payment, span: Span, amount: Restriction, discount: Discount) -> Breaks:
    """Return the breaks of an amount, which is seen at some points, and of its discount."""
    times = (*payment._time_breaks, *discount.lines.times)
    breaks = Breaks.declared(span, times, payment._duration_breaks)
    if payment._amount.constant is None:
        breaks = lines_of(payment, amount, span).breaks(span, breaks, 0.0)
    return discount.lines.breaks(span, breaks, 0.0) if discount.lines.scans else breaks
