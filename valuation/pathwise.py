"""Present values along simulated paths."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from approximations import Estimate, Simulation
from approximations.simulation.paths import Stays, mean_of, stays_of
from statespaces import MeasurableSet, Points
from statespaces.arrays import Array, Indices, sum_by
from statespaces.quadrature import Pieces, Quadrature
from valuation.interest import Discount, Force
from valuation.payments import Annuity, Contract, Endowment, LumpSum, payments_of

P = TypeVar("P", bound=Hashable)

# Far below any sampling error.
_QUADRATURE = Quadrature(rtol=1e-7, order=10, width=4)


def mean_value(contract: Contract, simulation: Simulation[P], force: Force) -> Estimate[float]:
    stays, subset = stays_of(simulation), simulation.space.subset
    discount, values = Discount(force, stays.frame), np.zeros(len(simulation))
    unseen = 0.0
    for payment in payments_of(contract):
        if isinstance(payment, Annuity):
            paths, amounts = _annuity(payment, subset(payment.states), stays, discount)
        elif isinstance(payment, LumpSum):
            sets = subset(payment.source), subset(payment.target)
            paths, amounts = _lump_sum(payment, sets, stays, discount)
        else:
            paths, amounts = _endowment(payment, subset(payment.states), stays, discount)
        own = sum_by(paths, amounts, len(values))
        values += own
        unseen += max(float(np.abs(own).max()), abs(payment._amount.constant or 0))
    return mean_of(values, unseen)


def _annuity(
    payment: Annuity, states: MeasurableSet, stays: Stays[P], discount: Discount
) -> tuple[Indices, Array]:
    frame, (first, last) = stays.frame, np.array(payment._period) - stays.frame.first
    begin = np.maximum(stays.begin + np.maximum(payment.waiting - stays.durations, 0), first)
    end = np.minimum(stays.end, min(last, frame.length))
    paid = np.flatnonzero(states.indicator(stays.points) & (begin < end))

    def integrand(owners: Indices, elapsed: Array) -> Array:
        own, flat = np.repeat(paid[owners], elapsed.shape[1]), elapsed.ravel()
        durations = stays.durations[own] + (flat - stays.begin[own])
        amounts = payment._amount.beside(frame.time(flat), durations, stays.points.take(own))
        return (amounts * discount(flat)).reshape(1, *elapsed.shape)

    pieces = Pieces(np.arange(len(paid)), begin[paid], end[paid])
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
