"""The times and durations at which a solver may call a function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import EPSILON, Array

_GOLDEN = (5**0.5 - 1) / 2


def shares(count: int) -> Array:
    """Return kφ mod 1 for k = 1, 2, … and the golden ratio φ. Any run of them is spread evenly."""
    return np.asarray((np.arange(1, count + 1) * _GOLDEN) % 1)


@final
@dataclass(frozen=True)
class Domain:
    """The (t, u) in two ranges whose time of entry t − u is not before the `earliest`.

    A function that is needed only at some `dates` has those. There, a time or a duration that is
    within rounding of one of its breaks is on that break.
    """

    times: Range = (0.0, 0.0)
    durations: Range = (0.0, 0.0)
    earliest: float = 0.0
    dates: tuple[float, ...] = ()
    # Breaks that were declared, between which a black box is tried.
    time_breaks: tuple[float, ...] = ()
    duration_breaks: tuple[float, ...] = ()

    @staticmethod
    def around(t: Array, u: Array) -> Domain:
        times = (float(t.min()), float(t.max()))
        return Domain(times, (float(u.min()), float(u.max())), float((t - u).min()))

    @cached_property
    def box(self) -> dict[str, Range]:
        """The ranges of t, u and t − u."""
        first = max(self.earliest, self.times[0] - self.durations[1])
        entries = (first, max(self.times[1] - self.durations[0], first))
        return {TIME: self.times, DURATION: self.durations, ENTRY: entries}

    @property
    def resolution(self) -> float:
        """Times closer than this differ only by rounding."""
        return 8 * EPSILON * max(*map(abs, self.times), self.durations[1])

    def declaring(self, times: tuple[float, ...], durations: tuple[float, ...]) -> Domain:
        """Return this domain with further declared breaks."""
        if not (times or durations):
            return self
        return replace(
            self,
            time_breaks=self.time_breaks + times,
            duration_breaks=self.duration_breaks + durations,
        )

    def joined(self, other: Domain) -> Domain:
        """Return a domain that holds both: this one, if it does. The shortest duration is kept."""
        holds_times = self.times[0] <= other.times[0] and other.times[1] <= self.times[1]
        holds_durations = other.durations[1] <= self.durations[1]
        if holds_times and holds_durations and self.earliest <= other.earliest:
            return self
        return replace(
            self,
            times=(min(self.times[0], other.times[0]), max(self.times[1], other.times[1])),
            durations=(self.durations[0], max(self.durations[1], other.durations[1])),
            earliest=min(self.earliest, other.earliest),
        )

    def narrowed(self, times: Range, durations: Range) -> Domain:
        """Return the part within two ranges, or the nearest edge if there is none."""
        first, last = np.clip(times, *self.times).tolist()
        shortest, longest = np.clip(durations, *self.durations).tolist()
        return replace(self, times=(first, last), durations=(shortest, longest))

    def on(self, dates: Array) -> Domain:
        """Return the domain of a function that is needed only at some dates."""
        if not len(dates):
            return self
        spanned = self.narrowed((float(dates.min()), float(dates.max())), self.durations)
        return replace(spanned, dates=tuple(np.unique(dates).tolist()))

    def across(self, axis: str, count: int) -> tuple[Array, Array]:
        """Return places whose values along an axis are evenly spaced."""
        low, high = self.box[axis]
        return self.through(axis, low + (high - low) * (np.arange(count) + _GOLDEN) / count)

    def through(self, axis: str, values: Array) -> tuple[Array, Array]:
        """Return a (t, u) in the domain for each value along an axis that has one.

        A value fixes a line. The place is at some share of the part of it that is in the domain.
        """
        first, last = self.times
        shortest, longest = self.durations
        share = shares(len(values))
        if axis == TIME:
            t = self._dated(values)
            u = shortest + share * (np.minimum(longest, t - self.earliest) - shortest)
        elif axis == DURATION:
            soonest = np.maximum(first, self.earliest + values)
            t = self._dated(soonest + share * (last - soonest))
            u = values
        else:
            soonest = np.maximum(first, values + shortest)
            t = self._dated(soonest + share * (np.minimum(last, values + longest) - soonest))
            u = t - values
        return self.within(t, u)

    def within(self, t: Array, u: Array) -> tuple[Array, Array]:
        """Keep the places that are in the domain."""
        inside = (self.times[0] <= t) & (t <= self.times[1])
        inside &= (self.durations[0] <= u) & (u <= self.durations[1])
        inside &= t - u >= self.earliest - self.resolution
        return t[inside], u[inside]

    def _dated(self, times: Array) -> Array:
        """Move each time to the next date, if there are dates."""
        if not self.dates:
            return times
        dates = np.array(self.dates)
        return np.asarray(dates[dates[:-1].searchsorted(times)])
