"""Present values, with their errors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, Unpack

import numpy as np

from approximations import Error, Estimate, Law, Simulation
from approximations.laws.law import solution_of
from approximations.simulation.paths import stays_of
from statespaces.numerics.arrays import EPSILON, Array
from valuation.contracts.contract import (
    Contract,
    check,
    read_contract,
    value_error,
    warn_if_cut_short,
)
from valuation.contracts.interest import Discount, Interest
from valuation.forward.pathwise import mean_value
from valuation.forward.streams import PARTS, Stream

P = TypeVar("P", bound=Hashable)


def present_value(
    contract: Contract, law: Law[P] | Simulation[P], **interest: Unpack[Interest]
) -> Estimate[float]:
    """Return the expected payments over the law's closed span, discounted to its start.

    Give one of `force_of_interest`, `annual_effective_rate` and `discount_factors`. The error
    bounds the distance from the value under the true process. A simulation gives the mean over its
    paths.
    """
    if isinstance(law, Simulation):
        span = stays_of(law).span
        check(contract, stays_of(law).intensity)
    else:
        solution = solution_of(law)
        span = solution.span
        check(contract, solution.problem.intensity, solution.discrete)
    warn_if_cut_short(contract, span)
    return value_of(contract, law, interest)


def value_of(
    contract: Contract, law: Law[P] | Simulation[P], interest: Interest
) -> Estimate[float]:
    """Value a contract that has been checked."""
    span = stays_of(law).span if isinstance(law, Simulation) else solution_of(law).span
    contract = read_contract(contract, law.space, span)
    if isinstance(law, Simulation):
        return mean_value(contract, law, Discount(interest, span))
    discount, value, errors = Discount(interest, span), 0.0, np.zeros(len(PARTS))
    for payment in contract:
        stream = Stream(payment, law, discount)
        for values, more in (stream.dated()[1:], stream.spread(np.array([0, span.length]))):
            value, errors = value + float(values.sum()), errors + more
            errors[-1] += (discount.error + 16 * EPSILON) * np.abs(values).sum()
    return Estimate(value, error_of(contract, law, errors, discount))


def error_of(
    contract: Contract, law: Law[P], errors: Array, discount: Discount | None = None
) -> Error:
    parts = dict(zip(PARTS, errors.tolist(), strict=True))
    return value_error(parts, contract, law.space, [law._model, discount])
