"""The times of entry at which a value jumps, because a sojourn meets a break exactly on a date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from approximations.solvers.backward.region import Region
from statespaces.numerics.arrays import Array, Mask, united
from valuation.backward.schedule import Sampler, Schedule
from valuation.contracts.payments import Milestone

# Half the width of the band that is paid as an exact entry is, in slacks of a region.
_REACH = 4
# A smaller share of the largest amount is no jump.
_LEAST_JUMP = 1e-9


class _Sides(NamedTuple):
    """Amounts (point, entry) for some elapsed times of entry, and for those just beside them."""

    entries: Array
    younger: Array
    own: Array
    older: Array


@final
@dataclass(frozen=True)
class Ties:
    """A policy has the value of those that entered just after it, but for these elapsed entries.

    At an `older` one it has that of those before it, as where a wait ends exactly on a date. At
    an `exact` one it has neither, as for an amount u == 2, so a thin band is paid as it is.
    """

    older: Array
    exact: Array
    reach: float

    @staticmethod
    def of(schedule: Schedule, region: Region, samplers: Sequence[Sampler], size: float) -> Ties:
        not_younger = not_older = np.zeros(0)
        for sides in _all_sides(schedule, region, samplers):
            not_younger = united(not_younger, _differing(sides, sides.younger, size))
            not_older = united(not_older, _differing(sides, sides.older, size))
        is_exact = among(not_younger, not_older, region.slack)
        # A sojourn that entered later would reach its milestone after the span.
        at_horizon = among(
            not_younger, np.sort(region.span.length - schedule.milestones), region.slack
        )
        return Ties(
            not_younger[~is_exact | at_horizon], not_younger[is_exact], _REACH * region.slack
        )

    def around(self, region: Region, milestones: Array) -> Region:
        """Add the edges of the bands, and the times at which those reach a milestone."""
        edges = (self.exact[:, None] + self.reach * np.array([-1, 0, 1])).ravel()
        return region.with_breaks(
            Breaks(np.add.outer(edges, milestones).ravel(), np.zeros(0), edges)
        )


def among(values: Array, ordered: Array, slack: float) -> Mask:
    return np.asarray(ordered.searchsorted(values - slack) < ordered.searchsorted(values + slack))


def _differing(sides: _Sides, beside: Array, size: float) -> Array:
    gaps = np.abs(sides.own - beside).max(axis=0, initial=0)
    return np.asarray(sides.entries[gaps > _LEAST_JUMP * size])


def _all_sides(schedule: Schedule, region: Region, samplers: Sequence[Sampler]) -> Iterator[_Sides]:
    span, slack, dates = region.span, region.slack, schedule.dates
    # No scan sees a break on the edge of the region.
    entries = span.first + np.append(region.breaks.entries, -span.duration)
    u = np.hstack([np.tile(region.breaks.durations, (len(dates), 1)), dates[:, None] - entries])
    t = np.repeat(dates, u.shape[1])
    u = np.maximum(schedule.as_meant(u.ravel()), slack)
    for sampler in samplers:
        if isinstance(sampler.payment, Milestone):
            yield _at_milestone(sampler, sampler.payment, region)
        else:
            amounts = (_within_reach(sampler, span, t, u + step) for step in (-slack, 0, slack))
            yield _Sides(t - u - span.first, *amounts)


def _at_milestone(sampler: Sampler, payment: Milestone, region: Region) -> _Sides:
    span, slack = region.span, region.slack
    times = replace(span, duration=0.0).as_meant(span.time(region.anchors[1:]), [span.last])

    def paid(t: Array) -> Array:
        is_due = (t <= span.last) & payment._in_period(t, slack / 2)
        return np.asarray(sampler(np.minimum(t, span.last), np.zeros(len(t))) * is_due)

    entries = times - payment.duration - span.first
    return _Sides(entries, *(paid(times + step) for step in (slack, 0, -slack)))


def _within_reach(sampler: Sampler, span: Span, t: Array, u: Array) -> Array:
    """Sample an amount. One that is not defined for older sojourns is taken at the oldest."""
    try:
        return sampler(t, u)
    except (ValueError, LookupError):
        return sampler(t, np.minimum(u, t - span.first + span.duration))
