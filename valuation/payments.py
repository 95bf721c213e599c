"""Payments, and the contracts that they make up. Premiums are negative amounts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.problem import Frame, real
from kernels.coefficient import Coefficient, CoefficientLike
from statespaces.arrays import Array


class _Timed:
    between: tuple[float, float] | None = None

    @property
    def _period(self) -> tuple[float, float]:
        """The times between which it is paid."""
        return (-math.inf, math.inf) if self.between is None else self.between

    @property
    def _wait(self) -> float:
        """The duration from which it is paid."""
        return 0.0

    def _during(self, frame: Frame) -> tuple[float, float]:
        """Return the elapsed times between which it is paid, within a span."""
        first, last = np.clip(np.array(self._period) - frame.first, 0, frame.length).tolist()
        return first, last


@final
@dataclass(frozen=True)
class Annuity(_Timed):
    """Pays `amount` per unit of time while the state is in `states`.

    The amount is a number, f(t, u) or f(t, u, x). It is paid once the duration has reached
    `waiting`, at the times `between` two given ones. Any jump that resets the duration restarts
    the wait.
    """

    states: object
    amount: CoefficientLike
    _: KW_ONLY
    waiting: float = 0.0
    between: tuple[float, float] | None = None
    _amount: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _set_amount(self, f"the amount of the annuity in {self.states!r}", most=3)
        _check_between(self.between)
        if real(self.waiting, "waiting") < 0:
            raise ValueError(f"waiting={self.waiting} is negative; give a duration of at least 0.")

    @property
    def _wait(self) -> float:
        return self.waiting


@final
@dataclass(frozen=True)
class LumpSum(_Timed):
    """Pays `amount` on every jump from `source` into `target`, at the times `between` two.

    The amount is a number, f(t, u), f(t, u, x) or f(t, u, x, y), with the duration and the point
    before the jump and the point after it. The jump need not reset the duration.
    """

    source: object
    target: object
    amount: CoefficientLike
    _: KW_ONLY
    between: tuple[float, float] | None = None
    _amount: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _set_amount(self, f"the amount on {self.source!r} -> {self.target!r}", most=4)
        _check_between(self.between)


@final
@dataclass(frozen=True)
class Endowment(_Timed):
    """Pays `amount` at one date, or at each of several, if the state is then in `states`.

    The amount is a number, f(t, u) or f(t, u, x).
    """

    dates: ArrayLike
    states: object
    amount: CoefficientLike
    _amount: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _set_amount(self, f"the amount of the endowment in {self.states!r}", most=3)
        dates = np.array(self.dates, dtype=float, ndmin=1)
        if dates.ndim != 1 or not np.isfinite(dates).all():
            raise ValueError(
                f"the dates {self.dates!r} are not usable; give one or a list, finite."
            )
        object.__setattr__(self, "dates", tuple(dates.tolist()))

    def _due(self, frame: Frame) -> Array:
        """Return the dates in a span."""
        dates, slack = np.asarray(self.dates, dtype=float), frame.resolution
        return np.asarray(dates[(frame.first - slack <= dates) & (dates <= frame.last + slack)])


Payment: TypeAlias = Annuity | LumpSum | Endowment


@final
class Contract:
    """A list of payments. Contracts add."""

    def __init__(self, payments: Iterable[Payment]) -> None:
        if not isinstance(payments, Iterable):
            raise TypeError(f"a contract was given {payments!r}; give a list of payments.")
        self.payments = tuple(payments)
        for payment in self.payments:
            if not isinstance(payment, Payment):
                raise TypeError(f"{payment!r} is no payment; use Annuity, LumpSum or Endowment.")

    def __iter__(self) -> Iterator[Payment]:
        return iter(self.payments)

    def __add__(self, other: Contract) -> Contract:
        return Contract([*self, *other]) if isinstance(other, Contract) else NotImplemented

    def __repr__(self) -> str:
        return f"Contract({list(self.payments)!r})"


def payments_of(contract: Contract) -> tuple[Payment, ...]:
    if not isinstance(contract, Contract):
        raise TypeError(f"{contract!r} is not a Contract; wrap payments as Contract([...]).")
    return contract.payments


def _set_amount(payment: Payment, name: str, most: int) -> None:
    object.__setattr__(payment, "_amount", Coefficient(payment.amount, name, rate=False, most=most))


def _check_between(between: tuple[float, float] | None) -> None:
    if between is None:
        return
    if np.shape(between) != (2,) or any(map(math.isnan, between)) or between[0] > between[1]:
        raise ValueError(f"between={between!r} is not a range of times; give (earlier, later).")
