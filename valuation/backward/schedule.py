"""The legs of a contract over a span, read at any times, durations and points."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar, final

import numpy as np

from approximations.laws.tails import with_far_points
from approximations.plane.outlines import Outlines
from approximations.plane.span import Span
from kernels import Intensity
from statespaces import MeasurableSpace, Points
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices, Mask
from valuation.contracts.amounts import outlines_of
from valuation.contracts.contract import Contract, read_legs, warn_if_cut_short
from valuation.contracts.interest import Discount, Interest
from valuation.contracts.legs import Leg
from valuation.contracts.timings import Timing

P = TypeVar("P", bound=Hashable)

_DISCOUNT_SAMPLES = 17


@final
@dataclass(frozen=True)
class Schedule:
    """Legs over a span, with their discount. An `absolute` schedule pays the size of each amount.

    On dates and at milestones, a sojourn that entered within `reach` of one of the times in `ties`
    is paid as if it had entered at that time.
    """

    legs: Sequence[Leg]
    space: MeasurableSpace[Hashable]
    span: Span
    discount: Discount
    absolute: bool = False
    ties: Array = field(default_factory=lambda: np.zeros(0))
    reach: float = 0.0

    @staticmethod
    def read(
        contract: Contract, intensity: Intensity[P], span: Span, interest: Interest
    ) -> Schedule:
        """Check a user's contract and interest, and read their functions for one valuation."""
        legs = read_legs(contract, intensity, span)
        discount = Discount(interest, span)
        warn_if_cut_short(legs, span)
        return Schedule(legs, intensity.space, span, discount)

    @property
    def slack(self) -> float:
        """Dates or milestones that are closer than this are one."""
        return 8 * self.span.resolution

    @cached_property
    def dates(self) -> Array:
        dates = [leg.timing.dates(self.span) for leg in self.legs]
        return np.unique(np.concatenate([np.zeros(0), *dates]))

    @cached_property
    def milestones(self) -> Array:
        durations = np.unique([duration for leg in self.legs for duration in leg.timing.milestones])
        return np.asarray(durations[np.diff(durations, prepend=0) > self.slack], dtype=float)

    @cached_property
    def time_breaks(self) -> list[float]:
        """The times at which a leg is declared to break, or has a date."""
        return [*self.dates, *(time for leg in self.legs for time in leg.time_breaks)]

    @cached_property
    def duration_breaks(self) -> list[float]:
        """The durations at which a leg is declared to break, or has a milestone."""
        return [duration for leg in self.legs for duration in leg.duration_breaks]

    @cached_property
    def largest_factor(self) -> float:
        return float(self.discount(np.linspace(0, self.span.length, _DISCOUNT_SAMPLES)).max())

    def factors(self, t: Array) -> Array:
        """Return the discount factors at absolute times."""
        return self.discount(t - self.span.first)

    def as_meant(self, durations: Array) -> Array:
        """Snap durations within rounding to a round number or to a break."""
        return replace(self.span, duration=0.0).as_meant(durations, self.duration_breaks)

    def amounts(self, leg: Leg, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return undiscounted amounts as (point, place), or one row for all points."""
        if leg.amount.reads_point and not len(points):
            return np.zeros((0, len(t)))
        amounts = leg.where_paid(partial(leg.amount.outer, points=points), t, u)
        return np.abs(amounts) if self.absolute else amounts

    def on_date(self, leg: Leg, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the `amounts` at a date. A tie moves the duration, as the time is fixed."""
        if len(self.ties):
            entries, is_tied = self._nearest_ties(t - u)
            u = np.where(is_tied, self.as_meant(np.maximum(t - entries, 0)), u)
        return self.amounts(leg, t, u, points)

    def at_milestone(self, leg: Leg, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the `amounts` at a milestone. A tie moves the time, as the duration is fixed."""
        if not len(self.ties):
            return self.amounts(leg, t, u, points)
        entries, is_tied = self._nearest_ties(t - u)
        tied_times = np.minimum(self.as_meant(entries + u), self.span.last)
        is_due = ~is_tied | leg.timing.in_half_open_period(tied_times, self.slack)
        t = np.where(is_tied, tied_times, t)
        due = self.amounts(leg, t[is_due], u[is_due], points)
        amounts = np.zeros((len(due), len(t)))
        amounts[:, is_due] = due
        return amounts

    def _nearest_ties(self, entries: Array) -> tuple[Array, Mask]:
        """Return the tie nearest to each time of entry, and whether it is within reach."""
        midpoints = (self.ties[1:] + self.ties[:-1]) / 2
        nearest = self.ties[midpoints.searchsorted(entries)]
        return nearest, np.abs(entries - nearest) <= self.reach

    def at_instants(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return what is due at exactly these times, for policies that stand side by side."""
        sums = np.zeros(len(t))
        for leg in self.legs:
            counts, times = self._atoms_at(leg.timing, t, u)
            source, _ = leg.sets
            due = np.flatnonzero(counts)
            if len(due):
                due = due[source.indicator(points.take(due))]
                amounts = leg.amount.elementwise(times[due], u[due], points.take(due))
                sums[due] += counts[due] * amounts
        return sums

    def _atoms_at(self, timing: Timing, t: Array, u: Array) -> tuple[Indices, Array]:
        """Return how many atoms a timing has at each (t, u), and the time as the timing has it."""
        dates = np.sort(timing.dates(self.span))
        first = np.searchsorted(dates, t - self.slack)
        on_dates = np.searchsorted(dates, t + self.slack) - first
        times = np.where(on_dates > 0, np.append(dates, 0)[first], t)
        at_milestone = np.isin(u, timing.milestones) & timing.in_half_open_period(t, self.slack)
        return on_dates * timing.allows(times, u) + at_milestone, times


@final
@dataclass(frozen=True)
class Sampler:
    """The undiscounted amount of a leg at a few points, as a function of time and duration."""

    schedule: Schedule
    leg: Leg
    points: Points[Hashable]

    def __call__(self, t: Array, u: Array) -> Array:
        return self.schedule.amounts(self.leg, t, u, self.points)

    def sizes(self, t: Array, u: Array) -> Array:
        return np.abs(self(t, u))

    @cached_property
    def dates(self) -> Array:
        """The dates of the leg. If it has any, the amount may be sampled only at those."""
        return np.unique(self.leg.timing.dates(self.schedule.span))

    def outlines(self, span: Span) -> Outlines:
        return outlines_of(self.leg, Restriction(self.leg.amount, self.points, self), span)

    def with_far_points(self, places: tuple[Array, Array]) -> Sampler:
        """Add points beyond the basis at which the amount is larger, as it is at some places."""
        amount = self.leg.amount
        points = with_far_points(amount, self.points, self.schedule.space, self.leg.sets, places)
        if len(points) > len(self.points) and not amount.outer(*places, self.points).any():
            # It is paid only beyond the basis, and no cell is cut where a black box begins.
            for reading in amount.all_readings:
                reading.escapes_cells |= reading.obstacle is not None
        return replace(self, points=points)
