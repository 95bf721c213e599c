"""What must be known of a contract before solving: its breaks, its size and its ties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.plane.outlines import Lines
from approximations.plane.slivers import Slivers, largest_rate
from approximations.plane.span import Span
from approximations.solvers.backward.region import Region
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.graph.node import TIME
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Mask, batches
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
        breaks: Declared, discrete: DiscreteIntensity, equation: Thiele, span: Span, tol: float
    ) -> Survey:
        schedule = equation.payouts.schedule
        always = np.zeros(0)
        negligible = 1e-3 * tol / (span.length or 1)
        lines = Lines.of(discrete.functions, span.domain, negligible)
        region = _declared(breaks, schedule, span).with_lines(lines, negligible, always)
        region = region.with_lines(schedule.discount.lines, 0.0, always)
        region = region.with_lines(Lines.of(equation.costs, span.domain, 0.0), 0.0, always)
        flowing, dated = (equation.payouts.samples(discrete, kind) for kind in (False, True))
        dated = dated if len(schedule.dates) else []
        region = _with_amounts(region, flowing, always)
        region = _with_amounts(region, dated, schedule.dates)
        inner = np.linspace(region.anchors[:-1], region.anchors[1:], 3 + 64 // len(region.anchors))
        sizes = [_largest(own, region, span.time(inner[1:-1].ravel())) for own in flowing]
        sizes += [_largest(own, region, schedule.dates) for own in dated]
        largest = max([equation.largest_cost, *sizes])
        milestones = [own for own in flowing if isinstance(own.payment, Milestone)]
        ties = Ties.of(schedule, region, [*dated, *milestones], largest)
        region = ties.around(region, schedule.milestones)
        return Survey._with_slivers(discrete, region, lines, flowing, largest, ties)

    @staticmethod
    def _with_slivers(
        discrete: DiscreteIntensity,
        region: Region,
        lines: Lines,
        flowing: Sequence[Sampler],
        largest: float,
        ties: Ties,
    ) -> Survey:
        span = region.span
        of_rates = _followed(Slivers.of(discrete, span, region.breaks, lines, span.duration))
        poles = of_rates.poles
        overlooked = 0.0
        for sampler in (own for own in flowing if own.payment._amount.constant is None):
            payment = sampler.payment
            amount = Restriction(payment._amount, sampler.points)
            slivers = _followed(slivers_of(payment, amount, span, region.breaks, span.duration))
            overlooked += paid_in(slivers, payment, discrete) * sampler.schedule.largest_factor
            poles |= slivers.poles
        region = replace(region, poles=tuple(poles.times.tolist()))
        return Survey(region, largest, ties, _chance_missed(of_rates, discrete, ties), overlooked)

    def older(self, elapsed: Array, u: Array) -> Mask:
        return among(elapsed - u, self.ties.older, self.region.slack)


def _with_amounts(region: Region, samplers: Sequence[Sampler], dates: Array) -> Region:
    """Add the breaks of amounts, which are paid at all times or else only at `dates`."""
    for sampler in (own for own in samplers if own.payment._amount.constant is None):
        lines = sampler.lines(region.span)
        lines = replace(lines, times=np.zeros(0)) if len(dates) else lines
        region = region.with_lines(lines, 0.0, dates)
    return region


def _declared(breaks: Declared, schedule: Schedule, span: Span) -> Region:
    times = [*breaks[0], *schedule.dates]
    durations = list(breaks[1])
    for payment in schedule.contract:
        times += payment._time_breaks
        durations += payment._duration_breaks
    return Region.declared(span, times, durations)


def _followed(slivers: Slivers) -> Slivers:
    """Times just after 0 are exact, so slabs follow a pole there all the way."""
    return slivers if slivers.span.first else slivers.exact_at_start()


def _chance_missed(slivers: Slivers, discrete: DiscreteIntensity, ties: Ties) -> float:
    if not (slivers.in_bands.any() or len(ties.exact)):
        return slivers.worst()
    rate = largest_rate(discrete, slivers.span)
    entering_ties = 2 * ties.reach * len(ties.exact) * rate
    return 2 * (slivers.along_a_path(1 + slivers.span.length * rate) + entering_ties)


def _largest(sampler: Sampler, region: Region, times: Array) -> float:
    """Return the largest amount. That of an annuity is for a unit of time, or a shorter span."""
    span = region.span
    if sampler.payment._amount.reads_point and len(times):
        sampler = sampler.with_far_points(sampler.payment._domain(span).across(TIME, 3))
    edges = np.concatenate([[0], region.breaks.durations, [span.length + span.duration]])
    durations = np.linspace(edges[:-1], edges[1:], 3 + 32 // len(edges))[1:-1].ravel()
    longest = (times - span.first + span.duration)[:, None]
    t, u = (x.ravel() for x in np.broadcast_arrays(times[:, None], np.minimum(durations, longest)))
    sizes = (np.abs(sampler(t[at], u[at])).max(initial=0) for at in batches(len(t), 200))
    period = min(span.length, 1) if isinstance(sampler.payment, Annuity) else 1
    return period * float(max(sizes, default=0.0))
