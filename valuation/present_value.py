"""Present values, with their errors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias, TypeVar

import numpy as np

from approximations import Error, Estimate, Law, Simulation
from approximations.laws.expectations import Expectation
from approximations.laws.law import SOURCES, residuals_of, solution_of
from approximations.laws.observable import Observable, gap_to_finer
from approximations.laws.solution import Residuals
from approximations.laws.value_bounds import jumps_worth, largest_from
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from statespaces.arrays import EPSILON, Array
from valuation.interest import Discount, Force
from valuation.pathwise import mean_value
from valuation.payments import Contract, Endowment, LumpSum, payments_of
from valuation.streams import Stream

P = TypeVar("P", bound=Hashable)

# A value, and its errors in the order of SOURCES followed by that of the quadrature.
_Valued: TypeAlias = tuple[float, Array]


def present_value(
    contract: Contract, law: Law[P] | Simulation[P], *, force_of_interest: Force
) -> Estimate[float]:
    """Return the expected payments over the law's closed span, discounted to its start.

    The force of interest is a number or a function of time, and may be negative. The error bounds
    the distance from the value under the true process. A simulation gives the mean over its paths.
    """
    if isinstance(law, Simulation):
        return mean_value(contract, law, force_of_interest)
    solution = solution_of(law)
    streams = [Stream(payment, solution) for payment in payments_of(contract)]
    discount, residuals = Discount(force_of_interest, solution.frame), residuals_of(law)
    value, errors = 0.0, np.zeros(len(SOURCES) + 1)
    for stream in streams:
        if isinstance(stream.payment, Endowment):
            law.space.subset(stream.payment.states)  # checks them, even if nothing is due
            own, more = _at_dates(stream, stream.payment._due(solution.frame), discount, residuals)
        else:
            own, more = _over_time(stream, discount, residuals)
        value, errors = value + own, errors + more
        errors[-1] += (discount.error + 16 * EPSILON) * abs(own)
    parts = dict(zip((*SOURCES, "quadrature"), errors.tolist(), strict=True))
    # On an unbounded space, the largest sampled size of an amount f(t, u, x) is an assumption.
    sampled = not law.space._is_bounded() and any(p._amount.arity > 2 for p in contract)
    return Estimate(value, Error(parts, "assumed" if sampled else "computed"))


def _at_dates(stream: Stream, dates: Array, discount: Discount, residuals: Residuals) -> _Valued:
    if not len(dates):
        return 0.0, np.zeros(len(SOURCES) + 1)
    frame, observable = stream.frame, stream.observable()
    breaks, elapsed = stream.breaks(observable, None), frame.elapsed(dates)
    values, quadrature = Expectation(stream.solution, observable, breaks).at(dates)
    if observable.slack is not None:
        quadrature += np.abs(Expectation(stream.solution, observable.slack, breaks).at(dates)[0])
    factors = discount(elapsed)
    sizes = factors * Envelope(frame, breaks, elapsed).sizes(
        observable.samples, observable.window.low
    )
    errors = [sizes @ [residuals.law[source].by(s) for s in elapsed] for source in SOURCES]
    return float(factors @ values), np.append(errors, factors @ quadrature)


def _over_time(stream: Stream, discount: Discount, residuals: Residuals) -> _Valued:
    solution, observable, (first, last) = stream.solution, stream.observable(), stream.during
    if first >= last:
        return 0.0, np.zeros(len(SOURCES) + 1)
    breaks = stream.breaks(observable, None if discount.is_smooth else discount)
    slack = 0.0 if observable.slack is None else _size(stream, observable.slack, breaks, discount)
    expectation = Expectation(solution, observable, breaks)
    value, quadrature = expectation.accumulated(discount, stream.during, enough=slack)
    envelope = Envelope.between(solution.frame, breaks | solution.breaks, first, last)
    sizes = discount(envelope.times) * envelope.sizes(observable.samples, observable.window.low)
    if not isinstance(stream.payment, LumpSum):
        errors = [envelope.weigh(residuals.law[s], envelope.remaining(sizes)) for s in SOURCES]
        return value, np.append(errors, quadrature + slack)
    fine = solution.fine[0]
    worth = jumps_worth(envelope, fine, stream.sets(stream.payment), sizes)
    # The law's error is not all: the flows that pay are themselves approximate.
    errors = [
        envelope.weigh(residuals.law[s], worth)
        + envelope.weigh(residuals.flows[s], largest_from(sizes))
        for s in SOURCES
    ]
    if fine is not solution.network:
        # Within a cell, the origin and the target of a jump were taken as independent.
        gap = gap_to_finer(solution.network, observable, solution.fine, stream.observable(fine))
        errors[SOURCES.index("space")] += 3 * _size(stream, gap, breaks | solution.breaks, discount)
    return value, np.append(errors, quadrature + slack)


def _size(stream: Stream, observable: Observable, breaks: Breaks, discount: Discount) -> float:
    """Return the size of a small correction, which needs no refining."""
    expectation = Expectation(stream.solution, observable, breaks)
    value, error = expectation.accumulated(discount, stream.during, enough=np.inf)
    return abs(value) + error
