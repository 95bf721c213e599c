"""Present values along simulated paths."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from approximations import Estimate, Simulation
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.span import Span
from approximations.simulation.paths import Stays, mean_of, stays_of
from statespaces import MeasurableSet, Points
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.quadrature import Pieces, Quadrature
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Discount
from valuation.contracts.payments import Annuity, Endowment, LumpSum, Milestone, Payment, sets_of
from valuation.forward.streams import breaks_of, largest_amounts

P = TypeVar("P", bound=Hashable)

# Far below any sampling error.
_QUADRATURE = Quadrature(rtol=1e-7, order=10, width=4)


def mean_value(
    contract: Contract, simulation: Simulation[P], discount: Discount
) -> Estimate[float]:
    stays, space = stays_of(simulation), simulation.space
    values, unseen = np.zeros(len(simulation)), 0.0
    for payment in contract:
        sets = sets_of(payment, space)
        points: Points[Hashable] = stays.typical(space, sets[0])
        if payment._amount.arity == 4:
            landings = stays.typical(space, sets[1])
            points = Points.of([(x, y) for x in points for y in landings if x != y])
        breaks, worth = _survey(payment, points, stays.span, discount)
        if isinstance(payment, Annuity):
            paths, amounts = _annuity(payment, sets[0], breaks, stays, discount)
        elif isinstance(payment, LumpSum):
            paths, amounts = _lump_sum(payment, sets, stays, discount)
        elif isinstance(payment, Endowment):
            paths, amounts = _endowment(payment, sets[0], stays, discount)
        else:
            paths, amounts = _milestone(payment, sets[0], stays, discount)
        own = sum_by(paths, amounts, len(values))
        values, unseen = values + own, unseen + max(float(np.abs(own).max()), worth)
    return mean_of(values, unseen, [stays.intensity, discount, contract.payments])


def _survey(
    payment: Payment, points: Points[Hashable], span: Span, discount: Discount
) -> tuple[Breaks, float]:
    """Return a payment's breaks, and what it could be worth on a path that was not drawn."""
    samples = Restriction(payment._amount, points)
    if isinstance(payment, Endowment):
        span = span.on(payment._due(span))
        breaks = Breaks.declared(span, (), payment._duration_breaks)
        elapsed = span.elapsed(span.dates)
        sizes = Envelope(span, breaks, elapsed).sizes(samples, payment._window)
        return breaks, float(discount(elapsed) @ sizes)
    breaks, (first, last) = breaks_of(payment, span, samples, discount), payment._during(span)
    if first >= last:
        return breaks, 0.0
    envelope, annuity = Envelope.between(span, breaks, first, last), isinstance(payment, Annuity)
    sizes = discount(envelope.times) * largest_amounts(payment, samples, envelope)
    return breaks, float(envelope.remaining(sizes)[0] if annuity else sizes.max())


def _annuity(
    payment: Annuity, states: MeasurableSet, breaks: Breaks, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    span, (first, last) = stays.span, payment._during(stays.span)
    begin = np.maximum(stays.begin + np.maximum(payment.waiting - stays.durations, 0), first)
    end = np.minimum(stays.end, stays.begin + (payment.max_duration - stays.durations)).clip(
        max=last
    )
    paid = np.flatnonzero(states.indicator(stays.points) & (begin < end))

    def integrand(owners: Indices, elapsed: Array) -> Array:
        own, flat = np.repeat(paid[owners], elapsed.shape[1]), elapsed.ravel()
        durations = stays.durations[own] + (flat - stays.begin[own])
        t = span.time(flat)
        amounts = payment._amount.elementwise(
            t, span.snap_to_entry(t, durations), stays.points.take(own)
        )
        return (amounts * discount(flat)).reshape(1, *elapsed.shape)

    ends, origins = (
        (begin[paid, None], end[paid, None]),
        (stays.begin - stays.durations)[paid, None],
    )
    times = np.tile(np.append(breaks.times, breaks.entries), (len(paid), 1))
    edges = np.clip(np.hstack([*ends, times, origins + breaks.durations]), *ends)
    pieces = Pieces.between(np.sort(edges, axis=1))
    return stays.paths[paid], _QUADRATURE.integrate(integrand, pieces, len(paid))[0][0]


def _lump_sum(
    payment: LumpSum, sets: tuple[MeasurableSet, ...], stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    ends = stays.span.first + stays.end, stays.durations + (stays.end - stays.begin)
    leaving, landing = (subset.indicator(stays.points) for subset in sets)
    jumps = np.isfinite(stays.end) & payment._applies(*ends)
    paid = np.flatnonzero(jumps & leaving & np.roll(landing, -1))
    elapsed, origins = stays.end[paid], stays.points.take(paid)
    points = (
        Points.zipped([origins, stays.points.take(paid + 1)])
        if payment._amount.arity == 4
        else origins
    )
    t = stays.span.time(elapsed)
    amounts = payment._amount.elementwise(t, stays.span.snap_to_entry(t, ends[1][paid]), points)
    return stays.paths[paid], amounts * discount(elapsed)


def _endowment(
    payment: Endowment, states: MeasurableSet, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    totals = np.zeros(stays.paths[-1] + 1)
    for date in payment._due(stays.span):
        t, u, points = stays.at(date)
        paid = np.flatnonzero(states.indicator(points) & stays.span.in_window(u, payment._window))
        amounts = payment._amount.elementwise(t[paid], u[paid], points.take(paid))
        totals[paid] += amounts * discount(stays.span.elapsed(date))
    return np.arange(len(totals)), totals


def _milestone(
    payment: Milestone, states: MeasurableSet, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    span, waits = stays.span, payment.duration - stays.durations
    reached = stays.begin + np.maximum(waits, 0)
    inside = (waits >= -span.resolution) & (reached < stays.end)
    inside &= (reached <= span.length + span.resolution) & states.indicator(stays.points)
    paid = np.flatnonzero(inside & payment._in_period(span.time(reached), span.resolution))
    t, u = span.time(reached[paid]), np.full(len(paid), payment.duration)
    amounts = payment._amount.elementwise(t, u, stays.points.take(paid))
    return stays.paths[paid], amounts * discount(reached[paid])
