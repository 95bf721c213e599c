"""Reduced-form credit risk. Ratings and default are states, so default is counted once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Protocol, TypeVar, Unpack, final

import numpy as np

from approximations import Estimate, Law
from approximations.laws.law import solution_of
from approximations.plane.span import real
from kernels.intensity.rates import RateLike
from statespaces import MeasurableSet, MeasurableSpace
from statespaces.numerics.arrays import Array
from valuation.contracts.contract import Contract, connects
from valuation.contracts.interest import Discount, Interest
from valuation.contracts.payments import Annuity, Endowment, LumpSum, Payment
from valuation.forward.premium import equivalence_premium
from valuation.forward.present_value import present_value

P = TypeVar("P", bound=Hashable)


class _ByRating(Protocol):
    def items(self) -> Iterable[tuple[object, RateLike]]: ...


@final
@dataclass(frozen=True)
class DefaultableClaim:
    """Pays `payoff` at `maturity` unless in `default`, and `recovery` at the time of a default.

    The payoff is an amount, or a dict from ratings to amounts. With `recovery_at_maturity`, the
    recovery is paid at maturity instead. The rates are those of the pricing measure.
    """

    maturity: float
    _: KW_ONLY
    default: object
    payoff: RateLike | _ByRating = 1.0
    recovery: RateLike = 0.0
    recovery_at_maturity: bool = False

    def contract(self, space: MeasurableSpace[P]) -> Contract:
        """Return the payments, for `reserves`, `moments` or `sensitivities`."""
        default, maturity = space.subset(self.default), real(self.maturity, "maturity")
        payments: list[Payment] = []
        if hasattr(self.payoff, "items"):
            payoffs = dict(self.payoff.items())
            _require_all_ratings(space, default, [space.subset(key) for key in payoffs])
            for rating, amount in payoffs.items():
                payments.append(Endowment(maturity, space.subset(rating) & ~default, amount))
        else:
            payments.append(Endowment(maturity, ~default, self.payoff))
        if self.recovery_at_maturity:
            payments.append(Endowment(maturity, default, self.recovery))
        elif callable(self.recovery) or not np.isscalar(self.recovery) or self.recovery:
            payments.append(
                LumpSum(~default, default, self.recovery, between=(-math.inf, maturity))
            )
        return Contract(payments)

    def price(self, law: Law[P], **interest: Unpack[Interest]) -> Estimate[float]:
        """Return the value at the start of the law's span."""
        _require_usable(law, self.default, self.maturity)
        return present_value(self.contract(law.space), law, **interest)

    def spread(
        self, law: Law[P], *, face: float = 1.0, **interest: Unpack[Interest]
    ) -> Estimate[float]:
        """Return the continuously compounded yield over that of a riskless `face` at maturity."""
        price, span = self.price(law, **interest), solution_of(law).span
        term, least = self.maturity - span.first, price.value - price.error.total
        if min(least, real(face, "face")) <= 0:
            raise ValueError(
                f"the price {price.value:.3g} +/- {price.error.total:.2g} of the face {face:g} has "
                "no yield; both must be positive."
            )
        riskless = face * float(Discount(interest, span)(np.array([term]))[0])
        return Estimate(math.log(riskless / price.value) / term, price.error * (1 / least / term))


def par_spread(
    law: Law[P],
    *,
    default: object,
    maturity: float,
    recovery: float,
    per_year: float | None = 4,
    **interest: Unpack[Interest],
) -> Estimate[float]:
    """Return the yearly premium of a credit default swap that is worth 0 at the start of the span.

    The swap pays 1 − `recovery` at a default. Premiums are paid in arrears, with what has accrued
    paid at a default, on dates counted back from the maturity; with
    `per_year=None` they are paid continuously.
    """
    if not 0 <= real(recovery, "recovery") <= 1:
        raise ValueError(f"recovery={recovery} is not a share; give a number from 0 to 1.")
    failed, term = _require_usable(law, default, maturity), (law.span[0], maturity)
    protection = Contract([LumpSum(~failed, failed, 1 - recovery, between=term)])
    premiums: list[Payment] = [Annuity(~failed, -1.0, between=term)]
    if per_year is not None:
        if real(per_year, "per_year") <= 0:
            raise ValueError(f"per_year={per_year} is not positive; use None for no dates.")
        whole = math.ceil((maturity - term[0]) * per_year - 1e-9)
        starts = np.append(term[0], maturity - np.arange(whole - 1, 0, -1) / per_year)

        def accrued(t: Array, u: Array) -> Array:
            return np.asarray(starts[np.searchsorted(starts[1:], t, side="right")] - t)

        ends = np.append(starts[1:], maturity)
        premiums = [
            Endowment(ends[0], ~failed, term[0] - ends[0]),
            Endowment(ends[1:], ~failed, -1 / per_year),
            LumpSum(~failed, failed, accrued, between=term),
        ]
    return equivalence_premium(protection, Contract(premiums), law, **interest)


def _require_usable(law: Law[P], default: object, maturity: float) -> MeasurableSet:
    solution, failed = solution_of(law), law.space.subset(default)
    if not solution.span.elapsed(real(maturity, "maturity")):
        raise ValueError(f"maturity={maturity:g} is the start of the span; give a later one.")
    intensity = solution.problem.intensity
    if law.space.is_finite and connects(intensity, (failed, ~failed), solution.discrete):
        raise ValueError(f"a jump leads out of default={default!r}; default must be absorbing.")
    return failed


def _require_all_ratings(
    space: MeasurableSpace[P], default: MeasurableSet, ratings: list[MeasurableSet]
) -> None:
    nodes = space.basis.nodes
    for inside in (rating.indicator(nodes) for rating in ratings):
        if inside.any() and default.indicator(nodes)[inside].all():
            raise ValueError(
                f"the payoff names the default state {nodes[int(np.argmax(inside))]!r}; give that "
                "amount as recovery=, with recovery_at_maturity=True."
            )
    counts = np.sum([np.zeros(len(nodes)), *(s.indicator(nodes) for s in ratings)], axis=0)
    wrong = (counts != 1) & ~default.indicator(nodes)
    if wrong.any():
        raise ValueError(
            f"the payoff names {nodes[int(np.argmax(wrong))]!r} {counts[wrong][0]:g} times; "
            "give each rating one amount, which may be 0."
        )
