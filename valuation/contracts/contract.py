"""Contracts, and the door at which one becomes a list of legs and is checked against a model."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar, final

import numpy as np

from approximations.error import Error
from approximations.laws.law import resting_on
from approximations.laws.observable import SetPair, shares
from approximations.plane.span import Span, real
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.reachable import reachable_basis
from statespaces import MeasurableSpace
from statespaces.expressions.expression import Expression
from statespaces.notices import warn
from statespaces.spaces.space import is_covered
from valuation.contracts.legs import Leg
from valuation.contracts.payments import Payment, scaled

P = TypeVar("P", bound=Hashable)


@final
class Contract:
    """A list of payments. Contracts add, subtract, and scale by a number."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to `__rmul__`

    def __init__(self, payments: Iterable[Payment]) -> None:
        if not isinstance(payments, Iterable):
            raise TypeError(f"a contract was given {payments!r}; give a list of payments.")
        self.payments = tuple(payments)
        for payment in self.payments:
            if not isinstance(payment, Payment):
                raise TypeError(
                    f"{payment!r} is no payment; use Annuity, LumpSum, Endowment or Milestone."
                )

    def __iter__(self) -> Iterator[Payment]:
        return iter(self.payments)

    def __len__(self) -> int:
        return len(self.payments)

    def __add__(self, other: Contract) -> Contract:
        return Contract([*self, *other]) if isinstance(other, Contract) else NotImplemented

    def __radd__(self, other: int) -> Contract:
        return self if other == 0 else NotImplemented  # as `sum` begins

    def __mul__(self, factor: float) -> Contract:
        factor = real(factor, "the factor of a contract")
        return Contract(scaled(payment, factor) for payment in self)

    __rmul__ = __mul__

    def __neg__(self) -> Contract:
        return self * -1.0

    def __sub__(self, other: Contract) -> Contract:
        return self + -other if isinstance(other, Contract) else NotImplemented

    def __repr__(self) -> str:
        return f"Contract({list(self.payments)!r})"


def read_legs(
    contract: Contract,
    intensity: Intensity[P],
    span: Span,
    discrete: DiscreteIntensity | None = None,
) -> list[Leg]:
    """Return the legs of a contract for one valuation. Raise if one can never be paid.

    A discrete form of the intensity that is at hand saves building one.
    """
    by_payment = read_legs_by_payment(contract, intensity, span, discrete)
    return [leg for legs in by_payment for leg in legs]


def read_legs_by_payment(
    contract: Contract,
    intensity: Intensity[P],
    span: Span,
    discrete: DiscreteIntensity | None = None,
) -> list[list[Leg]]:
    """Return what `read_legs` does, in a list for each payment."""
    if not isinstance(contract, Contract):
        raise TypeError(f"{contract!r} is not a Contract; wrap payments as Contract([...]).")
    terms_of(intensity)  # which raises unless it is an intensity
    by_payment = []
    for payment in contract:
        legs = [leg.read(span) for leg in payment.legs(intensity.space)]
        for leg in legs:
            _require_a_jump(leg, intensity, discrete)
        by_payment.append(legs)
    return by_payment


def _require_a_jump(leg: Leg, intensity: Intensity[P], discrete: DiscreteIntensity | None) -> None:
    if leg.timing.counts_jumps and not connects(intensity, leg.sets, discrete):
        source, target, _ = leg.given
        raise ValueError(
            f"no jump leads from {source!r} to {target!r}, so the lump sum is "
            "never paid; check the order of the two, or add the transition."
        )


def connects(
    intensity: Intensity[P], sets: SetPair, discrete: DiscreteIntensity | None = None
) -> bool:
    """Tell whether a jump may lead from the first set into the second."""
    if not is_covered(intensity.space):  # so a basis does not show every jump
        return True
    if discrete is not None and has_channel(discrete, sets):
        return True
    terms = terms_of(intensity)
    if any(term.has_moving_target for term in terms):
        return True
    # A jump counts even if its rate happens to be 0. Its kernel may then be undefined, though.
    terms = [term.with_rates(_ignoring_the_point) or term for term in terms]
    with suppress(Exception):
        basis, _ = reachable_basis(terms, intensity.space.basis.fitted_to(*sets), (0, 0), 1, 0)
        return has_channel(DiscreteIntensity(terms, basis), sets)
    return True


def _ignoring_the_point(rate: Expression) -> Expression:
    return Expression(1.0, rate.name, "tu") if rate.reads_point else rate


def has_channel(discrete: DiscreteIntensity, sets: SetPair) -> bool:
    leaving, landing = shares(discrete, sets)
    return bool(np.any(leaving * landing))


def warn_if_cut_short(legs: Sequence[Leg], span: Span) -> None:
    """Tell the user of payments whose stated end lies past the span, or that all end before it."""
    stated = [time for leg in legs for time in leg.timing.stated_times]
    if stated and max(stated) < span.first - span.resolution:
        warn(
            f"the contract ends at {max(stated):g}, before the span begins at {span.first:g}, so "
            "it is worth 0; times are absolute, so give ages and not policy years."
        )
    last = max(filter(math.isfinite, stated), default=-math.inf)
    if last > span.last + span.resolution:
        warn(
            f"the contract runs to {last:g}, past the span's end at {span.last:g}, and what is "
            "paid after that is left out; widen the span, or end the payments with it."
        )


def value_error(
    parts: Mapping[str, float], legs: Sequence[Leg], space: MeasurableSpace[P], model: object
) -> Error:
    """Return the error of a value, with what it assumes. `model` holds the rates and the interest.

    On an unbounded space, the largest sampled size of an amount f(t, u, x) is an assumption.
    """
    reads_points = any(leg.amount.reads_point for leg in legs)
    error = Error(parts, "assumed" if reads_points and not is_covered(space) else "computed")
    return resting_on(error, [model, list(legs)], space.basis)
