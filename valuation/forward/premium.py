"""The equivalence principle."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, Unpack

from approximations import Error, Estimate, Law, Simulation
from approximations.error import derived, exceeds_error
from statespaces.numerics.arrays import EPSILON
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest
from valuation.forward.present_value import present_value

P = TypeVar("P", bound=Hashable)


def equivalence_premium(
    benefits: Contract,
    premiums: Contract,
    law: Law[P] | Simulation[P],
    **interest: Unpack[Interest],
) -> Estimate[float]:
    """Return the number π for which `benefits + π * premiums` is worth 0.

    `premiums` is the pattern of a unit premium, with negative amounts as always: for instance
    `Contract([Annuity("active", -1.0)])`.
    """
    paid = present_value(benefits, law, **interest)
    received = present_value(premiums, law, **interest)
    if not exceeds_error(abs(received.value), received.error):
        raise ValueError(
            f"the premiums are worth {received.value:.3g} +/- {received.error.total:.2g}, so there "
            "is nothing to solve for; give premiums in a state and at times that can be reached."
        )
    if received.value > 0:
        raise ValueError(
            f"the premiums are worth +{received.value:.6g}; premiums are negative amounts, so "
            "give a unit premium such as Annuity(states, -1.0)."
        )
    return _quotient(paid, Estimate(-received.value, received.error))


def _quotient(numerator: Estimate[float], denominator: Estimate[float]) -> Estimate[float]:
    """Divide by a value that is further from 0 than its error.

    |(a + δa)/(b + δb) − a/b| = |δa − (a/b) δb| / |b + δb| ≤ (|δa| + |a/b| |δb|) / (|b| − |δb|)
    """
    ratio = numerator.value / denominator.value

    def error(above: Error, below: Error) -> Error:
        least = abs(denominator.value) - below.total
        exact = above * (1 / least) + below * (abs(ratio) / least)
        # This covers the rounding of the bound, and that of the ratio.
        return exact * (1 + 8 * EPSILON) + Error({"rounding": EPSILON * abs(ratio)}, "proved")

    return Estimate(ratio, derived(error, numerator.error, denominator.error))
