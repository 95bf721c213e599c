"""Present values, with their errors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias, TypeVar

import numpy as np

from approximations import Error, Estimate, Law, Simulation
from approximations.breaks import Breaks
from approximations.envelope import Envelope
from approximations.expectations import Expectation
from approximations.law import SOURCES, residuals_of, solution_of
from approximations.observable import Observable, gap_to_finer
from approximations.solution import Residuals
from approximations.value_bounds import jumps_worth, largest_from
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
            own, more = _at_dates(stream, stream.payment._due(solution.frame), discount, residuals)
        else:
            own, more = _over_time(stream, discount, residuals)
        value, errors = value + own, errors + more
        errors[-1] += (discount.error + 16 * EPSILON) * abs(own)
    parts = dict(zip((*SOURCES, "quadrature"), errors.tolist(), strict=True))
    return Estimate(value, Error(parts, "computed"))


def _at_dates(stream: Stream, elapsed: Array, discount: Discount, residuals: Residuals) -> _Valued:
    frame, observable = stream.solution.frame, stream.observable()
    breaks = stream.breaks(observable, None)
    values, quadrature = Expectation(stream.solution, observable, breaks).at(elapsed)
    factors = discount(elapsed)
    sizes = factors * Envelope(frame, breaks, elapsed).sizes(observable)
    errors = [sizes @ [residuals.law[source].by(s) for s in elapsed] for source in SOURCES]
    return float(factors @ values), np.append(errors, factors @ (quadrature + observable.slack))


def _over_time(stream: Stream, discount: Discount, residuals: Residuals) -> _Valued:
    solution, observable, (first, last) = stream.solution, stream.observable(), stream.during
    if first >= last:
        return 0.0, np.zeros(len(SOURCES) + 1)
    breaks = stream.breaks(observable, None if discount.is_smooth else discount)
    value, quadrature = Expectation(solution, observable, breaks).accumulated(
        discount, stream.during
    )
    envelope = Envelope.between(solution.frame, breaks | solution.breaks, first, last)
    factors = discount(envelope.times)
    sizes = factors * envelope.sizes(observable)
    if not isinstance(stream.payment, LumpSum):
        errors = [envelope.weigh(residuals.law[s], envelope.remaining(sizes)) for s in SOURCES]
        return value, np.append(
            errors, quadrature + observable.slack * envelope.remaining(factors)[0]
        )
    sets = stream.sets(stream.payment)
    worth, largest = jumps_worth(envelope, solution.fine[0], sets, sizes), largest_from(sizes)
    # The law's error is not all: the flows that pay are themselves approximate.
    errors = [
        envelope.weigh(residuals.law[s], worth) + envelope.weigh(residuals.flows[s], largest)
        for s in SOURCES
    ]
    errors[SOURCES.index("space")] += _within_cells(stream, observable, breaks, discount)
    if observable.slack:
        quadrature += observable.slack * jumps_worth(envelope, solution.fine[0], sets, factors)[0]
    return value, np.append(errors, quadrature)


def _within_cells(
    stream: Stream, observable: Observable, breaks: Breaks, discount: Discount
) -> float:
    """Estimate the cost of taking a jump's origin and its target as independent within a cell."""
    solution, fine = stream.solution, stream.solution.fine[0]
    if fine is solution.network:
        return 0.0
    gap = gap_to_finer(solution.network, observable, solution.fine, stream.observable(fine))
    value, error = Expectation(solution, gap, breaks | solution.breaks).roughly(
        discount, stream.during
    )
    return 3 * (abs(value) + error)
