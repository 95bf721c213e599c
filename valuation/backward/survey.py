"""What must be known of a model and a contract before marching: breaks, sizes, ties and slivers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.plane.outlines import Outlines
from approximations.plane.slivers import Slivers
from approximations.plane.span import Span
from approximations.plane.supremum import Places, Supremum, largest_rate
from approximations.solvers.backward.region import Region
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.graph.node import TIME
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Mask
from valuation.backward.schedule import Sampler
from valuation.backward.thiele import Thiele
from valuation.backward.ties import Ties, among
from valuation.contracts.amounts import paid_in, slivers_of

# The times and the durations at which the rates are declared to break.
Declared: TypeAlias = tuple[Sequence[float], Sequence[float]]

# A policy that goes with older ones needs some in the region: so many, as a share of the span.
OLDER_SHARE = 0.01
# A break of a rate is not followed if it can cost no more than this share of the tolerance.
_NEGLIGIBLE = 1e-3
# About so many times and durations are sampled for the size of an amount.
_TIMES = 64
_DURATIONS = 32
_NO_DATES = np.zeros(0)


@final
@dataclass(frozen=True)
class Survey:
    """The `region` has the breaks, and `largest` is the largest amount.

    Slivers are the strips along breaks that are too thin for slabs. `slivers` bounds the total
    variation by which the rates there are not followed, and `overlooked` what is paid there.
    """

    region: Region
    largest: float
    ties: Ties
    slivers: float
    overlooked: float

    @staticmethod
    def of(
        breaks: Declared, discrete: DiscreteIntensity, equation: Thiele, span: Span, tol: float
    ) -> Survey:
        schedule = equation.payouts.schedule
        negligible = _NEGLIGIBLE * tol / (span.length or 1)
        outlines_of_rates = Outlines.of(discrete.functions, span.domain, negligible)
        samplers = equation.payouts.samplers(discrete)
        # A leg with no density and no date in the span pays nothing, so it is never sampled.
        spread = [sampler for sampler in samplers if sampler.leg.timing.has_density]
        dated = [sampler for sampler in samplers if len(sampler.dates)]

        times, durations = breaks
        region = Region.declared(
            span, [*times, *schedule.time_breaks], [*durations, *schedule.duration_breaks]
        )
        region = region.with_lines(outlines_of_rates, negligible, _NO_DATES)
        region = region.with_lines(schedule.discount.outlines, 0.0, _NO_DATES)
        region = region.with_lines(Outlines.of(equation.costs, span.domain, 0.0), 0.0, _NO_DATES)
        for sampler in _varying(spread + dated):
            region = _with_breaks_of(sampler, region)

        sizes = [_largest(sampler, region) for sampler in spread + dated]
        largest = max([equation.largest_cost, *sizes])
        ties = Ties.of(schedule, region, samplers, largest)
        region = ties.around(region, schedule.milestones)

        of_rates = _followed(
            Slivers.of(discrete, span, region.breaks, outlines_of_rates, span.duration)
        )
        poles = of_rates.poles
        overlooked = 0.0
        for sampler in _varying(spread):
            of_amount = _slivers_of_amount(sampler, region)
            poles |= of_amount.poles
            overlooked += paid_in(of_amount, sampler.leg, discrete) * schedule.largest_factor
        region = replace(region, poles=tuple(poles.times.tolist()))
        return Survey(region, largest, ties, _variation(of_rates, ties, discrete), overlooked)

    def older(self, elapsed: Array, u: Array) -> Mask:
        """Tell which policies have the value of those that entered just before them."""
        return among(elapsed - u, self.ties.older, self.region.slack)


def _varying(samplers: Sequence[Sampler]) -> list[Sampler]:
    return [sampler for sampler in samplers if sampler.leg.amount.constant is None]


def _with_breaks_of(sampler: Sampler, region: Region) -> Region:
    outlines = sampler.outlines(region.span)
    if len(sampler.dates):  # between which its breaks in time do not matter
        outlines = replace(outlines, times=np.zeros(0))
    return region.with_lines(outlines, 0.0, sampler.dates)


def _largest(sampler: Sampler, region: Region) -> float:
    """Return the largest sampled amount. One that accrues is for a unit of time, or a shorter span.

    It sets the unit of money to which a tolerance is relative.
    """
    span = region.span
    leg = sampler.leg
    elapsed = span.elapsed(sampler.dates) if len(sampler.dates) else _inside(region.anchors, _TIMES)
    if leg.amount.reads_point and len(elapsed):
        sampler = sampler.with_far_points(leg.timing.domain(span).across(TIME, 3))
    edges = np.concatenate([[0], region.breaks.durations, [span.length + span.duration]])
    longest = elapsed + span.duration
    durations = np.minimum(_inside(edges, _DURATIONS), longest[:, None])  # (time, duration)
    places = Places(np.repeat(elapsed, durations.shape[1]), durations.ravel())
    width = len(sampler.points) or 1
    largest = Supremum.of(sampler.sizes, span.on(sampler.dates), places, width).value
    return largest * min(span.length, 1) if leg.timing.accrues else largest


def _inside(edges: Array, count: int) -> Array:
    """Return about so many points strictly between edges, and at least one between each two."""
    return np.linspace(edges[:-1], edges[1:], 3 + count // len(edges))[1:-1].ravel()


def _slivers_of_amount(sampler: Sampler, region: Region) -> Slivers:
    amount = Restriction(sampler.leg.amount, sampler.points)
    span = region.span
    return _followed(slivers_of(sampler.leg, amount, span, region.breaks, span.duration))


def _followed(slivers: Slivers) -> Slivers:
    """Times just after 0 are exact, so slabs follow a pole there all the way."""
    return slivers if slivers.span.first else slivers.exact_at_start()


def _variation(slivers: Slivers, ties: Ties, discrete: DiscreteIntensity) -> float:
    """Bound the total variation: twice the chance of a jump in a sliver, or into a band of ties."""
    if not (slivers.in_bands.any() or len(ties.exact)):
        return slivers.worst()
    rate = largest_rate(discrete, slivers.span)
    sojourns = 1 + slivers.span.length * rate
    width_of_ties = 2 * ties.reach * len(ties.exact)
    return 2 * (slivers.along_a_path(sojourns) + width_of_ties * rate)
