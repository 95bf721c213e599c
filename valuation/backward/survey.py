"""What must be known of a contract before solving: its breaks, its size and its ties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.backward.region import Region
from approximations.plane.outlines import Lines
from approximations.plane.slivers import Slivers
from approximations.problem import Frame
from kernels.network import Network
from statespaces.arrays import Array, Mask, batches
from statespaces.expressions.graph.node import TIME
from valuation.backward.schedule import Sampler, Schedule
from valuation.backward.thiele import Thiele
from valuation.contracts.payments import Annuity, Milestone

Declared: TypeAlias = tuple[Sequence[float], Sequence[float]]


# A policy that goes with older ones needs some in the region: so many, as a share of the span.
OLDER_SHARE = 0.01


@final
@dataclass(frozen=True)
class Survey:
    """`ties` are the elapsed times of entry at which a value jumps, and is that of older policies.

    That is so where a wait ends exactly on a date of payment. At any other jump, as between two
    years of entry in a table, a policy goes with those that entered just after it.
    """

    region: Region
    largest: float
    ties: Array
    # A bound on the chance that the rates are not followed, in strips that are too thin for slabs.
    slivers: float

    @staticmethod
    def of(
        breaks: Declared, network: Network, equation: Thiele, frame: Frame, tol: float
    ) -> Survey:
        schedule = equation.payouts.schedule
        always = np.zeros(0)
        negligible = 1e-3 * tol / (frame.length or 1)
        lines = Lines.of(network.functions, frame.domain, negligible)
        region = _declared(breaks, schedule, frame).with_lines(lines, negligible, always)
        region = region.with_lines(schedule.discount.lines, 0.0, always)
        region = region.with_lines(Lines.of(equation.costs, frame.domain, 0.0), 0.0, always)
        flowing, dated = (equation.payouts.samples(network, kind) for kind in (False, True))
        dated = dated if len(schedule.dates) else []
        for samplers, dates in ((flowing, always), (dated, schedule.dates)):
            for sampler in (own for own in samplers if own.payment._amount.constant is None):
                own = sampler.lines(frame)
                own = replace(own, times=always) if len(dates) else own
                region = region.with_lines(own, 0.0, dates)
        inner = np.linspace(region.anchors[:-1], region.anchors[1:], 3 + 64 // len(region.anchors))
        sizes = [_largest(own, region, frame.time(inner[1:-1].ravel())) for own in flowing]
        sizes += [_largest(own, region, schedule.dates) for own in dated]
        largest = max([equation.largest_cost, *sizes])
        slivers = _slivers(network, region, lines)
        if any(sampler.payment._amount.constant is None for sampler in flowing):
            slivers += region.breaks.misplaced(frame) / min(frame.length or 1, 1)
        return Survey(region, largest, _ties(schedule, region, dated), slivers)

    def older(self, elapsed: Array, u: Array) -> Mask:
        first, last = (
            np.searchsorted(self.ties, elapsed - u + s * self.region.slack) for s in (-1, 1)
        )
        return np.asarray(first < last)


def _declared(breaks: Declared, schedule: Schedule, frame: Frame) -> Region:
    times = [*breaks[0], *schedule.dates]
    durations = list(breaks[1])
    for payment in schedule.contract:
        times += payment._time_breaks
        durations += payment._duration_breaks
    return Region.declared(frame, times, durations)


def _slivers(network: Network, region: Region, lines: Lines) -> float:
    frame = region.frame
    slivers = Slivers.of(network, frame, region.breaks, lines, older=frame.duration)
    slivers = slivers if frame.first else slivers.exact_at_start()
    if not slivers.in_bands.any():
        return slivers.worst()
    t, u = frame.domain.across(TIME, 256)
    sojourns = 1 + frame.length * float(network.by_source(np.abs(network.rates(t, u))).max())
    return slivers.worst() + 2 * sojourns * float(slivers.in_bands.max())


def _largest(sampler: Sampler, region: Region, times: Array) -> float:
    """Return the largest amount. That of an annuity is for a unit of time, or a shorter span."""
    frame = region.frame
    if sampler.payment._amount.reads_point and len(times):
        sampler = sampler.with_far_points(sampler.payment._domain(frame).across(TIME, 3))
    edges = np.concatenate([[0], region.breaks.durations, [frame.length + frame.duration]])
    durations = np.linspace(edges[:-1], edges[1:], 3 + 32 // len(edges))[1:-1].ravel()
    longest = (times - frame.first + frame.duration)[:, None]
    t, u = (x.ravel() for x in np.broadcast_arrays(times[:, None], np.minimum(durations, longest)))
    sizes = (np.abs(sampler(t[at], u[at])).max(initial=0) for at in batches(len(t), 200))
    period = min(frame.length, 1) if isinstance(sampler.payment, Annuity) else 1
    return period * float(max(sizes, default=0.0))


def _within_reach(sampler: Sampler, frame: Frame, t: Array, u: Array) -> Array:
    """Sample an amount. One that is not defined for older sojourns is taken at the oldest."""
    try:
        return sampler(t, u)
    except ValueError:
        return sampler(t, np.minimum(u, t - frame.first + frame.duration))


def _ties(schedule: Schedule, region: Region, dated: list[Sampler]) -> Array:
    frame, slack = region.frame, region.slack
    marks = [mark for payment in schedule.contract for mark in payment._duration_breaks]
    # No scan sees a break on the edge of the region.
    entries, dates = frame.first + np.append(region.breaks.entries, -frame.duration), schedule.dates
    u = np.hstack([np.tile(region.breaks.durations, (len(dates), 1)), dates[:, None] - entries])
    t, u = np.repeat(dates, u.shape[1]), u.ravel()
    u = np.maximum(replace(frame, duration=0.0).as_meant(u, marks), slack)
    older = np.zeros(len(t), dtype=bool)
    for sampler in dated:
        below, at, above = (
            _within_reach(sampler, frame, t, u + step) for step in (-slack, 0, slack)
        )
        gaps = [np.abs(at - side).max(axis=0, initial=0) for side in (below, above)]
        older |= gaps[0] > 1e3 * gaps[1] + 1e-9 * np.abs(at).max(axis=0, initial=0)
    ties = list((t - u)[older])
    for payment in schedule.contract:
        if isinstance(payment, Milestone):
            ties += [end - payment.duration for end in (*payment._period, frame.last)]
    return np.sort(np.array(ties, dtype=float) - frame.first)
