"""A contract over a span, read at any times, durations and points."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import final

import numpy as np

from approximations.laws.tails import with_far_points
from approximations.plane.outlines import Lines
from approximations.plane.span import Span
from statespaces import MeasurableSpace, Points
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from valuation.contracts.amounts import lines_of
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Discount
from valuation.contracts.payments import Endowment, Milestone, Payment, sets_of


@final
@dataclass(frozen=True)
class Schedule:
    """A contract over a span. An `absolute` one pays the size of each amount.

    On dates and at milestones, a sojourn that entered within `reach` of one of the times in `ties`
    is paid as if it had entered at that time.
    """

    contract: Contract
    space: MeasurableSpace[Hashable]
    span: Span
    discount: Discount
    absolute: bool = False
    ties: Array = field(default_factory=lambda: np.zeros(0))
    reach: float = 0.0

    @cached_property
    def dates(self) -> Array:
        due = [p._due(self.span) for p in self.contract if isinstance(p, Endowment)]
        return np.unique(np.concatenate([np.zeros(0), *due]))

    @cached_property
    def milestones(self) -> Array:
        durations = np.unique([p.duration for p in self.contract if isinstance(p, Milestone)])
        return np.asarray(durations[np.diff(durations, prepend=0) > self.slack], dtype=float)

    @property
    def slack(self) -> float:
        return 8 * self.span.resolution

    @cached_property
    def largest_factor(self) -> float:
        return float(self.discount(np.linspace(0, self.span.length, 17)).max())

    def as_meant(self, durations: Array) -> Array:
        marks = [mark for payment in self.contract for mark in payment._duration_breaks]
        return replace(self.span, duration=0.0).as_meant(durations, marks)

    def factors(self, t: Array) -> Array:
        return self.discount(t - self.span.first)

    def amounts(self, payment: Payment, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return a row for each point or one for all, which is 0 where nothing is paid."""
        if len(self.ties) and isinstance(payment, Endowment | Milestone):
            t, u = self._tied(payment, t, u)
        paid = payment._applies(t, u)
        amounts = np.zeros((1 if payment._amount.arity == 2 else len(points), len(t)))
        if paid.any() and len(amounts):
            amounts[:, paid] = payment._amount.outer(t[paid], u[paid], points)
        return np.abs(amounts) if self.absolute else amounts

    def _tied(self, payment: Payment, t: Array, u: Array) -> tuple[Array, Array]:
        entries = self.ties[((self.ties[1:] + self.ties[:-1]) / 2).searchsorted(t - u)]
        is_tied = np.abs(t - u - entries) <= self.reach
        if not isinstance(payment, Milestone):
            return t, np.where(is_tied, self.as_meant(np.maximum(t - entries, 0)), u)
        times = np.minimum(self.as_meant(entries + u), self.span.last)
        # Outside its period, on whose first time it is not due either, nothing is paid.
        times = np.where(payment._in_period(times, self.slack), times, -np.inf)
        return np.where(is_tied, times, t), u

    def at_instants(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return what is due at exactly these times, for policies that stand side by side."""
        sums = np.zeros(len(t))
        for payment in self.contract:
            if isinstance(payment, Endowment):
                dates = np.sort(payment._due(self.span))
                first, last = (np.searchsorted(dates, t + s) for s in (-self.slack, self.slack))
                counts, times = last - first, np.append(dates, 0)[first]
                counts *= payment._applies(times, u)
            elif isinstance(payment, Milestone):
                counts, times = (u == payment.duration) & payment._in_period(t, self.slack), t
            else:
                continue
            at = np.flatnonzero(counts)
            at = at[sets_of(payment, self.space)[0].indicator(points.take(at))]
            sums[at] += counts[at] * payment._amount.elementwise(times[at], u[at], points.take(at))
        return sums


@final
@dataclass(frozen=True)
class Sampler:
    """An undiscounted amount at a few points, at any time and duration."""

    schedule: Schedule
    payment: Payment
    points: Points[Hashable]

    def __call__(self, t: Array, u: Array) -> Array:
        payment, schedule = self.payment, self.schedule
        if isinstance(payment, Milestone):
            u = np.full(len(t), payment.duration)
        if not isinstance(payment, Endowment):
            return schedule.amounts(payment, t, u, self.points)
        due = np.isin(t, payment._due(schedule.span))
        own = schedule.amounts(payment, t[due], u[due], self.points)
        amounts = np.zeros((len(own), len(t)))
        amounts[:, due] = own
        return amounts

    def lines(self, span: Span) -> Lines:
        amount = self.payment._amount
        return lines_of(self.payment, Restriction(amount, self.points, self), span)

    def with_far_points(self, places: tuple[Array, Array]) -> Sampler:
        """Add points beyond the basis at which the amount is larger, as it is at some places."""
        payment, space = self.payment, self.schedule.space
        far = with_far_points(payment._amount, self.points, space, sets_of(payment, space), places)
        if len(far) > len(self.points) and not payment._amount.outer(*places, self.points).any():
            for reading in payment._amount.all_readings:  # no cell is cut where a black box begins
                reading.escapes_cells |= reading.obstacle is not None
        return replace(self, points=far)
