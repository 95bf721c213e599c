"""Present values, with their errors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeVar, Unpack

import numpy as np

from approximations import Error, Estimate, Law, Simulation
from approximations.laws.law import model_of, proof_of, solution_of
from approximations.plane.span import Span
from approximations.proofs.certified import Certified
from approximations.simulation.paths import stays_of
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array
from valuation.contracts.contract import Contract, read_legs, value_error, warn_if_cut_short
from valuation.contracts.interest import Discount, Interest
from valuation.contracts.legs import Leg
from valuation.forward.pathwise import mean_value
from valuation.forward.references import tightened_by_laws
from valuation.forward.streams import PARTS, QUADRATURE, Stream
from valuation.proofs.value import proved_error
from valuation.tightening import Reference

P = TypeVar("P", bound=Hashable)


def present_value(
    contract: Contract, law: Law[P] | Simulation[P], **interest: Unpack[Interest]
) -> Estimate[float]:
    """Return the expected payments over the law's closed span, discounted to its start.

    Give one of `force_of_interest`, `annual_effective_rate` and `discount_factors`. The error
    bounds the distance from the value under the true process, and is proved if the law is
    certified. A simulation gives the mean over its paths.
    """
    span = span_of(law)
    if isinstance(law, Simulation):
        return value_of(read_legs(contract, stays_of(law).intensity, span), law, interest)
    solution = solution_of(law)
    legs = read_legs(contract, solution.problem.intensity, span, solution.discrete)
    estimate = value_of(legs, law, interest)
    proof = proof_of(law)
    if isinstance(proof, Certified):
        return Estimate(estimate.value, proved_error(estimate.value, legs, proof, interest))
    return estimate


def span_of(law: Law[P] | Simulation[P]) -> Span:
    return stays_of(law).span if isinstance(law, Simulation) else solution_of(law).span


def value_of(
    legs: Sequence[Leg], law: Law[P] | Simulation[P], interest: Interest
) -> Estimate[float]:
    """Return the present value of legs that have been read."""
    span = span_of(law)
    warn_if_cut_short(legs, span)
    discount = Discount(interest, span)
    if isinstance(law, Simulation):
        return mean_value(legs, law, discount)
    value, errors = _value_with_errors(legs, law, discount)

    def compare(other: Law[Hashable]) -> Reference:
        reference, bounds = _value_with_errors(legs, other, discount)
        return Reference(abs(value - reference), error_of(legs, other, bounds, discount).total)

    first = error_of(legs, law, errors, discount)
    return Estimate(value, tightened_by_laws(first, law, legs, compare))


def _value_with_errors(legs: Sequence[Leg], law: Law[P], discount: Discount) -> tuple[float, Array]:
    """Return the value, and the bounds that the law's residual gives, in the order of `PARTS`."""
    span = span_of(law)
    value = 0.0
    errors = np.zeros(len(PARTS))
    relative_error = discount.error + margins.ROUNDING_OF_PAYMENTS * EPSILON
    for leg in legs:
        stream = Stream(leg, law, discount)
        for instalments in (stream.on_dates(), stream.in_periods(np.array([0, span.length]))):
            value += float(instalments.values.sum())
            errors += instalments.errors
            errors[QUADRATURE] += relative_error * np.abs(instalments.values).sum()
    return value, errors


def error_of(
    legs: Sequence[Leg], law: Law[P], errors: Array, discount: Discount | None = None
) -> Error:
    """Return the error of a value, from its bounds in the order of `PARTS`."""
    parts = dict(zip(PARTS, errors.tolist(), strict=True))
    return value_error(parts, legs, law.space, [model_of(law), discount])
