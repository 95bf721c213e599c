"""Reduced-form credit risk. Ratings and default are states, so default is counted once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Protocol, TypeVar, Unpack, final

import numpy as np

from approximations import Error, Estimate, Law
from approximations.error import derived, exceeds_error
from approximations.laws.law import solution_of
from approximations.plane.span import real
from kernels.intensity.functions import RateLike
from statespaces import MeasurableSet, MeasurableSpace
from statespaces.numerics.arrays import Array
from valuation.contracts.contract import Contract, has_channel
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
        default = space.subset(self.default)
        maturity = real(self.maturity, "maturity")
        payoffs = self._payoffs(space, default, maturity)
        return Contract([*payoffs, *self._recoveries(default, maturity)])

    def price(self, law: Law[P], **interest: Unpack[Interest]) -> Estimate[float]:
        """Return the value at the start of the law's span."""
        _read_default(law, self.default, self.maturity)
        return present_value(self.contract(law.space), law, **interest)

    def spread(
        self, law: Law[P], *, face: float = 1.0, **interest: Unpack[Interest]
    ) -> Estimate[float]:
        """Return the continuously compounded yield over that of a riskless `face` at maturity."""
        price = self.price(law, **interest)
        if real(face, "face") <= 0 or not exceeds_error(price.value, price.error):
            raise ValueError(
                f"the price {price.value:.3g} +/- {price.error.total:.2g} of the face {face:g} has "
                "no yield; both must be positive."
            )
        span = solution_of(law).span
        term = self.maturity - span.first
        discount = Discount(interest, span)
        riskless = face * float(discount(np.array([term]))[0])
        spread = math.log(riskless / price.value) / term

        def error(of_price: Error) -> Error:
            # |log p − log q| ≤ |p − q| / min(p, q)
            # The logarithm is taken in plain floats, so the spread is not proved.
            return of_price * (1 / (price.value - of_price.total) / term) + Error({}, "computed")

        return Estimate(spread, derived(error, price.error))

    def _payoffs(
        self, space: MeasurableSpace[P], default: MeasurableSet, maturity: float
    ) -> list[Payment]:
        if not hasattr(self.payoff, "items"):
            return [Endowment(maturity, ~default, self.payoff)]
        amounts = dict(self.payoff.items())
        ratings = [space.subset(rating) for rating in amounts]
        _require_each_rating_once(space, default, ratings)
        return [
            Endowment(maturity, rating & ~default, amount)
            for rating, amount in zip(ratings, amounts.values(), strict=True)
        ]

    def _recoveries(self, default: MeasurableSet, maturity: float) -> list[Payment]:
        if self.recovery_at_maturity:
            return [Endowment(maturity, default, self.recovery)]
        if np.isscalar(self.recovery) and not self.recovery:
            return []  # so that a model in which default cannot happen is no error
        return [LumpSum(~default, default, self.recovery, between=(-math.inf, maturity))]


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
    paid at a default, on dates counted back from the maturity; with `per_year=None` they are paid
    continuously.
    """
    if not 0 <= real(recovery, "recovery") <= 1:
        raise ValueError(f"recovery={recovery} is not a share; give a number from 0 to 1.")
    failed = _read_default(law, default, maturity)
    term = (law.span[0], maturity)
    protection = Contract([LumpSum(~failed, failed, 1 - recovery, between=term)])
    if per_year is None:
        premiums = Contract([Annuity(~failed, -1.0, between=term)])
    else:
        premiums = _premiums_in_arrears(failed, term, per_year)
    return equivalence_premium(protection, premiums, law, **interest)


def _premiums_in_arrears(
    default: MeasurableSet, term: tuple[float, float], per_year: float
) -> Contract:
    """Return a premium of 1 a year, in periods of which only the first may be short."""
    if real(per_year, "per_year") <= 0:
        raise ValueError(f"per_year={per_year} is not positive; use None for no dates.")
    first, maturity = term
    periods = math.ceil((maturity - first) * per_year - 1e-9)  # rounding must not add one
    inner_dates = maturity - np.arange(periods - 1, 0, -1) / per_year
    starts = np.append(first, inner_dates)
    ends = np.append(inner_dates, maturity)

    def accrued(t: Array, u: Array) -> Array:
        return np.asarray(starts[np.searchsorted(inner_dates, t, side="right")] - t)

    first_period = Endowment(ends[0], ~default, first - ends[0])
    later_periods = Endowment(ends[1:], ~default, -1 / per_year)
    at_default = LumpSum(~default, default, accrued, between=term)
    return Contract([first_period, later_periods, at_default])


def _read_default(law: Law[P], default: object, maturity: float) -> MeasurableSet:
    """Return the set of default states. Raise unless it absorbs, and the span has the maturity."""
    solution = solution_of(law)
    failed = law.space.subset(default)
    if not solution.span.elapsed(real(maturity, "maturity")):
        raise ValueError(f"maturity={maturity:g} is the start of the span; give a later one.")
    if law.space.is_finite and has_channel(solution.discrete, (failed, ~failed)):
        raise ValueError(f"a jump leads out of default={default!r}; default must be absorbing.")
    return failed


def _require_each_rating_once(
    space: MeasurableSpace[P], default: MeasurableSet, ratings: list[MeasurableSet]
) -> None:
    nodes = space.basis.nodes
    in_default = default.indicator(nodes)
    counts = np.zeros(len(nodes))
    for rating in ratings:
        inside = rating.indicator(nodes)
        if inside.any() and in_default[inside].all():
            raise ValueError(
                f"the payoff names the default state {nodes[int(np.argmax(inside))]!r}; give that "
                "amount as recovery=, with recovery_at_maturity=True."
            )
        counts += inside
    is_wrong = (counts != 1) & ~in_default
    if is_wrong.any():
        first = int(np.argmax(is_wrong))
        raise ValueError(
            f"the payoff names {nodes[first]!r} {counts[first]:g} times; "
            "give each rating one amount, which may be 0."
        )
