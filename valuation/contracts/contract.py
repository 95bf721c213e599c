"""Contracts, and the checks of one against a model."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar, final

import numpy as np

from approximations.error import Error
from approximations.laws.law import resting_on
from approximations.laws.observable import shares
from approximations.plane.span import Span, real
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.rates import multiple
from kernels.intensity.reachable import reachable_basis
from statespaces import MeasurableSet, MeasurableSpace
from valuation.contracts.payments import Endowment, LumpSum, Payment, read_payment, sets_of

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
        scale = real(factor, "the factor of a contract")
        return Contract(
            replace(payment, amount=multiple(payment._amount, scale)) for payment in self
        )

    __rmul__ = __mul__

    def __neg__(self) -> Contract:
        return self * -1.0

    def __sub__(self, other: Contract) -> Contract:
        return self + -other if isinstance(other, Contract) else NotImplemented

    def __repr__(self) -> str:
        return f"Contract({list(self.payments)!r})"


def check(
    contract: Contract, intensity: Intensity[P], discrete: DiscreteIntensity | None = None
) -> None:
    """Raise unless each payment can be made. A network that is at hand saves building one."""
    if not isinstance(contract, Contract):
        raise TypeError(f"{contract!r} is not a Contract; wrap payments as Contract([...]).")
    terms_of(intensity)
    for payment in contract:
        sets = sets_of(payment, intensity.space)
        if isinstance(payment, LumpSum) and not connects(intensity, sets, discrete):
            raise ValueError(
                f"no jump leads from {payment.source!r} to {payment.target!r}, so the lump sum is "
                "never paid; check the order of the two, or add the transition."
            )


def read_contract(contract: Contract, space: MeasurableSpace[P], span: Span) -> Contract:
    return Contract(read_payment(payment, space, span) for payment in contract)


def connects(
    intensity: Intensity[P],
    sets: tuple[MeasurableSet, ...],
    discrete: DiscreteIntensity | None = None,
) -> bool:
    """Tell whether a jump may lead from the first set into the second."""

    def seen_by(discrete: DiscreteIntensity) -> bool:
        return bool(np.multiply(*shares(discrete, (sets[0], sets[1]))).any())

    space, terms = intensity.space, terms_of(intensity)
    if not space.is_covered() or (discrete is not None and seen_by(discrete)):
        return True
    if any(term.has_moving_target for term in terms):
        return True
    return seen_by(
        DiscreteIntensity(
            terms, reachable_basis(terms, space.basis.fitted_to(*sets), (0, 0), 1, 0)[0]
        )
    )


def value_error(
    parts: Mapping[str, float], contract: Contract, space: MeasurableSpace[P], model: object
) -> Error:
    """Return the error of a value. `model` holds the rates and the interest.

    On an unbounded space, the largest sampled size of an amount f(t, u, x) is an assumption.
    """
    reads_points = any(payment._amount.reads_point for payment in contract)
    error = Error(parts, "assumed" if reads_points and not space.is_covered() else "computed")
    return resting_on(error, [model, contract.payments], space.basis)


def warn_if_cut_short(contract: Contract, span: Span, stacklevel: int = 3) -> None:
    """Tell the user of payments whose stated end lies past the span, or that all end before it."""
    ends = [
        np.ravel(payment.dates) if isinstance(payment, Endowment) else np.array(payment._period)
        for payment in contract
    ]
    stated = np.concatenate([np.zeros(0), *ends]).astype(float)
    if len(stated) and stated.max() < span.first - span.resolution:
        warnings.warn(
            f"the contract ends at {stated.max():g}, before the span begins at {span.first:g}, so "
            "it is worth 0; times are absolute, so give ages and not policy years.",
            stacklevel=stacklevel,
        )
    last = stated[np.isfinite(stated)].max(initial=-math.inf)
    if last > span.last + span.resolution:
        warnings.warn(
            f"the contract runs to {last:g}, past the span's end at {span.last:g}, and what is "
            "paid after that is left out; widen the span, or end the payments with it.",
            stacklevel=stacklevel,
        )
