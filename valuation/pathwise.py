"""Present values along simulated paths."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

import numpy as np

from approximations import Estimate, Simulation
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.problem import Frame
from approximations.simulation.paths import Stays, mean_of, stays_of
from statespaces import MeasurableSet, Points
from statespaces.arrays import Array, Indices, sum_by
from statespaces.quadrature import Pieces, Quadrature
from valuation.interest import Discount, Force
from valuation.payments import Annuity, Contract, Endowment, LumpSum, Payment, payments_of
from valuation.streams import breaks_of

P = TypeVar("P", bound=Hashable)

# Far below any sampling error.
_QUADRATURE = Quadrature(rtol=1e-7, order=10, width=4)


def mean_value(contract: Contract, simulation: Simulation[P], force: Force) -> Estimate[float]:
    stays, space = stays_of(simulation), simulation.space
    discount, values, unseen = Discount(force, stays.frame), np.zeros(len(simulation)), 0.0
    for payment in payments_of(contract):
        states = space.subset(payment.source if isinstance(payment, LumpSum) else payment.states)
        points: Points[Hashable] = stays.typical(space, states)
        if isinstance(payment, LumpSum) and payment._amount.arity == 4:
            landings = stays.typical(space, space.subset(payment.target))
            points = Points.of([(x, y) for x in points for y in landings if x != y])
        breaks, worth = _survey(payment, points, stays.frame, discount)
        if isinstance(payment, Annuity):
            paths, amounts = _annuity(payment, states, breaks, stays, discount)
        elif isinstance(payment, LumpSum):
            paths, amounts = _lump_sum(
                payment, (states, space.subset(payment.target)), stays, discount
            )
        else:
            paths, amounts = _endowment(payment, states, stays, discount)
        own = sum_by(paths, amounts, len(values))
        values, unseen = values + own, unseen + max(float(np.abs(own).max()), worth)
    return mean_of(values, unseen)


def _survey(
    payment: Payment, points: Points[Hashable], frame: Frame, discount: Discount
) -> tuple[Breaks, float]:
    """Return a payment's breaks, and what it could be worth on a path that was not drawn."""
    samples = partial(payment._amount.over, points=points)
    if isinstance(payment, Endowment):
        frame = frame.on(payment._due(frame))
        breaks, elapsed = Breaks.declared(frame, (), ()), frame.elapsed(frame.dates)
        return breaks, float(discount(elapsed) @ Envelope(frame, breaks, elapsed).sizes(samples, 0))
    breaks = breaks_of(payment, frame, samples, None if discount.is_smooth else discount)
    first, last = payment._during(frame)
    if first >= last:
        return breaks, 0.0
    envelope, annuity = Envelope.between(frame, breaks, first, last), isinstance(payment, Annuity)
    sizes = discount(envelope.times) * envelope.sizes(samples, payment._wait)
    return breaks, float(envelope.remaining(sizes)[0] if annuity else sizes.max())


def _annuity(
    payment: Annuity, states: MeasurableSet, breaks: Breaks, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    frame, (first, last) = stays.frame, payment._during(stays.frame)
    begin = np.maximum(stays.begin + np.maximum(payment.waiting - stays.durations, 0), first)
    end = np.minimum(stays.end, last)
    paid = np.flatnonzero(states.indicator(stays.points) & (begin < end))

    def integrand(owners: Indices, elapsed: Array) -> Array:
        own, flat = np.repeat(paid[owners], elapsed.shape[1]), elapsed.ravel()
        durations = stays.durations[own] + (flat - stays.begin[own])
        amounts = payment._amount.beside(frame.time(flat), durations, stays.points.take(own))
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
    payment: LumpSum, sets: tuple[MeasurableSet, MeasurableSet], stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    first, last = np.array(payment._period) - stays.frame.first
    leaving, landing = (subset.indicator(stays.points) for subset in sets)
    jumps = np.isfinite(stays.end) & (first <= stays.end) & (stays.end <= last)
    paid = np.flatnonzero(jumps & leaving & np.roll(landing, -1))
    elapsed, origins = stays.end[paid], stays.points.take(paid)
    points = (
        Points.zipped([origins, stays.points.take(paid + 1)])
        if payment._amount.arity == 4
        else origins
    )
    durations = stays.durations[paid] + (elapsed - stays.begin[paid])
    amounts = payment._amount.beside(stays.frame.time(elapsed), durations, points)
    return stays.paths[paid], amounts * discount(elapsed)


def _endowment(
    payment: Endowment, states: MeasurableSet, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    totals = np.zeros(stays.paths[-1] + 1)
    for date in payment._due(stays.frame):
        t, u, points = stays.at(date)
        paid = np.flatnonzero(states.indicator(points))
        amounts = payment._amount.beside(t[paid], u[paid], points.take(paid))
        totals[paid] += amounts * discount(stays.frame.elapsed(date))
    return np.arange(len(totals)), totals
