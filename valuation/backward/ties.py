"""The times of entry at which a value jumps, because a sojourn meets a break exactly on a date.

As a function of the time of entry, a value jumps where what is due on a date or at a milestone
does. A policy that entered exactly then must be given the right side of the jump. So each such
amount is sampled on every break, and just to either side of it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from approximations.solvers.backward.region import Region
from statespaces.numerics.arrays import Array, Mask, united
from valuation.backward.schedule import Sampler, Schedule

# Half the width of the band that is paid as an exact entry is, in slacks of a region.
_REACH = 4
# A smaller share of the largest amount is no jump.
_LEAST_JUMP = 1e-9


@final
@dataclass(frozen=True)
class Ties:
    """A policy has the value of those that entered just after it, but for these elapsed entries.

    At an `older` one it has that of those before it, as where a wait ends exactly on a date. At
    an `exact` one it has neither, as for an amount u == 2, so the policies that entered within
    `reach` of it are all paid as it is.
    """

    older: Array
    exact: Array
    reach: float

    @staticmethod
    def of(schedule: Schedule, region: Region, samplers: Sequence[Sampler], size: float) -> Ties:
        """Find the ties of some amounts, of which the largest has a given size."""
        unlike_younger = np.zeros(0)
        unlike_older = np.zeros(0)
        for sampler in samplers:
            for sides in _sides_of(sampler, region):
                unlike_younger = united(unlike_younger, sides.differing(sides.younger, size))
                unlike_older = united(unlike_older, sides.differing(sides.older, size))
        is_exact = among(unlike_younger, unlike_older, region.slack)
        # A sojourn that entered later than these would reach its milestone after the span.
        last_entries = np.sort(region.span.length - schedule.milestones)
        is_last = among(unlike_younger, last_entries, region.slack)
        return Ties(
            older=unlike_younger[~is_exact | is_last],
            exact=unlike_younger[is_exact],
            reach=_REACH * region.slack,
        )

    def around(self, region: Region, milestones: Array) -> Region:
        """Add the edges of the bands, and the times at which those reach a milestone."""
        entries = np.add.outer(self.exact, [-self.reach, 0, self.reach]).ravel()
        times = np.add.outer(entries, milestones).ravel()
        return region.with_breaks(Breaks(times, np.zeros(0), entries))


def among(values: Array, ordered: Array, slack: float) -> Mask:
    """Tell for each value whether one of some ordered numbers is within a slack of it."""
    return np.asarray(ordered.searchsorted(values - slack) < ordered.searchsorted(values + slack))


@final
@dataclass(frozen=True)
class _Sides:
    """Amounts (point, entry) of sojourns that began at, just after and just before some times."""

    entries: Array  # elapsed
    exact: Array
    younger: Array
    older: Array

    def differing(self, side: Array, size: float) -> Array:
        """Return the entries at which the amounts on one side differ from the exact ones."""
        gaps = np.abs(self.exact - side).max(axis=0, initial=0)
        return np.asarray(self.entries[gaps > _LEAST_JUMP * size])


def _sides_of(sampler: Sampler, region: Region) -> Iterator[_Sides]:
    if len(sampler.dates):
        yield _on_dates(sampler, region)
    for milestone in sampler.leg.timing.milestones:
        yield _at_milestone(sampler, milestone, region)


def _on_dates(sampler: Sampler, region: Region) -> _Sides:
    """Sample where each date crosses a break in the duration or in the time of entry."""
    span = region.span
    slack = region.slack
    dates = sampler.dates
    # The oldest sojourn is among them, since no scan sees a break on the edge of the region.
    entries = span.first + np.append(region.breaks.entries, -span.duration)
    on_duration_breaks = np.tile(region.breaks.durations, (len(dates), 1))
    durations = np.hstack([on_duration_breaks, dates[:, None] - entries])  # (date, break)
    t = np.repeat(dates, durations.shape[1])
    u = np.maximum(sampler.schedule.as_meant(durations.ravel()), slack)
    return _Sides(
        entries=t - u - span.first,
        exact=_where_defined(sampler, span, t, u),
        younger=_where_defined(sampler, span, t, u - slack),
        older=_where_defined(sampler, span, t, u + slack),
    )


def _where_defined(sampler: Sampler, span: Span, t: Array, u: Array) -> Array:
    """Sample an amount. One that is not defined for older sojourns is taken at the oldest."""
    try:
        return sampler(t, u)
    except (ValueError, LookupError):
        return sampler(t, np.minimum(u, t - span.first + span.duration))


def _at_milestone(sampler: Sampler, milestone: float, region: Region) -> _Sides:
    """Sample where a milestone crosses a break in time, or the end of the span."""
    span = region.span
    slack = region.slack
    times = replace(span, duration=0.0).as_meant(span.time(region.anchors[1:]), [span.last])
    durations = np.full(len(times), milestone)

    def paid(t: Array) -> Array:
        is_due = (t <= span.last) & sampler.leg.timing.in_half_open_period(t, slack / 2)
        return np.asarray(sampler(np.minimum(t, span.last), durations) * is_due)

    return _Sides(
        entries=times - milestone - span.first,
        exact=paid(times),
        younger=paid(times + slack),
        older=paid(times - slack),
    )
