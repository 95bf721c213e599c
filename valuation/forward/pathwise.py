"""Present values along simulated paths: each leg is integrated against its timing."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from approximations import Estimate, Simulation
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.span import Span
from approximations.simulation.paths import mean_of, stays_of
from approximations.simulation.stays import Stays
from statespaces import Points
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import sum_by
from valuation.contracts.amounts import breaks_of, discounted_sizes
from valuation.contracts.interest import Discount
from valuation.contracts.legs import Leg

P = TypeVar("P", bound=Hashable)


def mean_value(
    legs: Sequence[Leg], simulation: Simulation[P], discount: Discount
) -> Estimate[float]:
    stays = stays_of(simulation)
    values = np.zeros(stays.path_count)  # (path,)
    unseen = 0.0  # what the legs could be worth on a path that was not drawn
    for leg in legs:
        samples = Restriction(leg.amount, _typical_points(leg, stays))
        breaks = _breaks(leg, samples, stays.span, discount)
        worth = _possible_worth(leg, samples, stays.span, breaks, discount)
        of_leg = _value_by_path(leg, stays, breaks, discount)
        values += of_leg
        unseen += max(float(np.abs(of_leg).max()), worth)
    return mean_of(values, unseen, [stays.intensity, discount, list(legs)])


def _value_by_path(leg: Leg, stays: Stays[P], breaks: Breaks, discount: Discount) -> Array:
    source, target = leg.sets
    # A stay that ends in a jump is followed by the one in which that jump lands.
    in_sets = source.indicator(stays.points) & np.roll(target.indicator(stays.points), -1)
    integrand = partial(_discounted_amounts, leg, stays.points, discount)
    paid, values = leg.timing.along_paths(integrand, stays, in_sets, breaks)
    return sum_by(stays.paths[paid], values, stays.path_count)


def _discounted_amounts(
    leg: Leg,
    states: Points[Hashable],
    discount: Discount,
    stays: Indices,
    elapsed: Array,
    t: Array,
    u: Array,
) -> Array:
    points = states.take(stays)
    if leg.reads_target:
        points = Points.zipped([points, states.take(stays + 1)])
    return np.asarray(leg.amount.elementwise(t, u, points) * discount(elapsed))


def _typical_points(leg: Leg, stays: Stays[P]) -> Points[Hashable]:
    """Return a few points, or pairs of them, at which to study the amount."""
    space = stays.intensity.space
    source, target = leg.sets
    origins = stays.typical(space, source)
    if not leg.reads_target:
        return origins
    landings = stays.typical(space, target)
    return Points.of([(x, y) for x in origins for y in landings if x != y])


def _breaks(leg: Leg, samples: Restriction, span: Span, discount: Discount) -> Breaks:
    if leg.timing.has_density:
        return breaks_of(leg, samples, span, discount)
    # Nothing is integrated over time, so no search is needed.
    return Breaks.declared(span, (), leg.duration_breaks)


def _possible_worth(
    leg: Leg, samples: Restriction, span: Span, breaks: Breaks, discount: Discount
) -> float:
    """Return what a path could be paid: on all dates, for all the time, or at one event."""
    timing = leg.timing
    first, last = timing.during(span)
    if first >= last:
        dated = span.on(timing.dates(span))
        envelope = Envelope(dated, breaks, dated.elapsed(dated.dates))
        return float(discounted_sizes(leg, samples, envelope, discount).sum())
    envelope = Envelope.between(span, breaks, first, last)
    sizes = discounted_sizes(leg, samples, envelope, discount)
    return float(envelope.remaining(sizes)[0] if timing.accrues else sizes.max())
