"""What must be known of a contract before solving: its breaks, its size and its ties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.backward.region import Region
from approximations.plane.outlines import Lines
from approximations.plane.slivers import Slivers, largest_rate
from approximations.problem import Frame
from kernels.network import Network
from statespaces.arrays import Array, Mask, batches
from statespaces.expressions.graph.node import TIME
from statespaces.expressions.restriction import Restriction
from valuation.backward.schedule import Sampler, Schedule
from valuation.backward.thiele import Thiele
from valuation.backward.ties import Ties, among
from valuation.contracts.amounts import paid_in, slivers_of
from valuation.contracts.payments import Annuity, Milestone

Declared: TypeAlias = tuple[Sequence[float], Sequence[float]]


# A policy that goes with older ones needs some in the region: so many, as a share of the span.
OLDER_SHARE = 0.01


@final
@dataclass(frozen=True)
class Survey:
    """The `region` has the breaks, and `largest` is the largest amount."""

    region: Region
    largest: float
    ties: Ties
    # In strips too thin for slabs: the chance that the rates are not followed, and what is paid.
    slivers: float
    overlooked: float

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
        region = _with_amounts(region, flowing, always)
        region = _with_amounts(region, dated, schedule.dates)
        inner = np.linspace(region.anchors[:-1], region.anchors[1:], 3 + 64 // len(region.anchors))
        sizes = [_largest(own, region, frame.time(inner[1:-1].ravel())) for own in flowing]
        sizes += [_largest(own, region, schedule.dates) for own in dated]
        largest = max([equation.largest_cost, *sizes])
        milestones = [own for own in flowing if isinstance(own.payment, Milestone)]
        ties = Ties.of(schedule, region, [*dated, *milestones], largest)
        region = ties.around(region, schedule.milestones)
        return Survey._with_slivers(network, region, lines, flowing, largest, ties)

    @staticmethod
    def _with_slivers(
        network: Network,
        region: Region,
        lines: Lines,
        flowing: Sequence[Sampler],
        largest: float,
        ties: Ties,
    ) -> Survey:
        frame = region.frame
        of_rates = _followed(Slivers.of(network, frame, region.breaks, lines, frame.duration))
        poles = of_rates.poles
        overlooked = 0.0
        for sampler in (own for own in flowing if own.payment._amount.constant is None):
            payment = sampler.payment
            amount = Restriction(payment._amount, sampler.points)
            slivers = _followed(slivers_of(payment, amount, frame, region.breaks, frame.duration))
            overlooked += paid_in(slivers, payment, network) * sampler.schedule.largest_factor
            poles |= slivers.poles
        region = replace(region, poles=tuple(poles.times.tolist()))
        return Survey(region, largest, ties, _chance_missed(of_rates, network, ties), overlooked)

    def older(self, elapsed: Array, u: Array) -> Mask:
        return among(elapsed - u, self.ties.older, self.region.slack)


def _with_amounts(region: Region, samplers: Sequence[Sampler], dates: Array) -> Region:
    """Add the breaks of amounts, which are paid at all times or else only at `dates`."""
    for sampler in (own for own in samplers if own.payment._amount.constant is None):
        lines = sampler.lines(region.frame)
        lines = replace(lines, times=np.zeros(0)) if len(dates) else lines
        region = region.with_lines(lines, 0.0, dates)
    return region


def _declared(breaks: Declared, schedule: Schedule, frame: Frame) -> Region:
    times = [*breaks[0], *schedule.dates]
    durations = list(breaks[1])
    for payment in schedule.contract:
        times += payment._time_breaks
        durations += payment._duration_breaks
    return Region.declared(frame, times, durations)


def _followed(slivers: Slivers) -> Slivers:
    """Times just after 0 are exact, so slabs follow a pole there all the way."""
    return slivers if slivers.frame.first else slivers.exact_at_start()


def _chance_missed(slivers: Slivers, network: Network, ties: Ties) -> float:
    if not (slivers.in_bands.any() or len(ties.exact)):
        return slivers.worst()
    rate = largest_rate(network, slivers.frame)
    entering_ties = 2 * ties.reach * len(ties.exact) * rate
    return 2 * (slivers.along_a_path(1 + slivers.frame.length * rate) + entering_ties)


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
