"""Payments, as a user states them. Premiums are negative amounts."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, MISSING, Field, dataclass, fields, replace
from datetime import timedelta
from typing import ClassVar, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.plane.span import real
from kernels.intensity.functions import RateLike, as_amount, multiple
from statespaces import MeasurableSpace
from statespaces.expressions.expression import Expression
from valuation.contracts.legs import Leg
from valuation.contracts.timings import AtDuration, Continuously, OnDates, OnJumps, Timing


class Payment(ABC):
    """An item of a contract. A new kind of payment need only say which legs it has."""

    @abstractmethod
    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        """Return what is paid on a space, in the one form that every valuation takes."""


def scaled(payment: Payment, factor: float) -> Payment:
    """Return a payment times a number: of the same class, if it is one of ours."""
    if isinstance(payment, _OneLeg):
        return replace(payment, amount=multiple(payment._amount, factor))
    return _Multiple(factor, payment)


@final
@dataclass(frozen=True, repr=False)
class _Multiple(Payment):
    factor: float
    payment: Payment

    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        return [leg.scaled(self.factor) for leg in self.payment.legs(space)]

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.payment!r}"


class _OneLeg(Payment):
    """A frozen dataclass with one amount and one timing, which are checked as it is built."""

    __dataclass_fields__: ClassVar[dict[str, Field[object]]]
    amount: RateLike
    between: tuple[float, float] | None = None
    waiting: float = 0.0
    max_duration: float = math.inf
    _amount: Expression
    _timing: Timing

    def __repr__(self) -> str:
        arguments = []
        for field in fields(self):
            value = getattr(self, field.name)
            if field.default is MISSING or value != field.default:
                keyword = f"{field.name}=" if field.kw_only else ""
                arguments.append(keyword + _short_repr(field.name, value))
        return f"{type(self).__name__}({', '.join(arguments)})"

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _read_fields(self, place: str, most_arguments: int = 3) -> None:
        """Bring the amount to an `Expression`, and lengths of time to numbers."""
        self._set("_amount", as_amount(self.amount, f"the amount {place}", most_arguments))
        for name in ("waiting", "max_duration", "duration"):
            length = getattr(self, name, None)
            if isinstance(length, np.timedelta64 | timedelta):
                self._set(name, real(length, name))


@final
@dataclass(frozen=True, repr=False)
class Annuity(_OneLeg):
    """Pays `amount` per unit of time while the state is in `states`.

    The amount is a number, f(t, u) or f(t, u, x). It is paid at the times `between` two given ones,
    while `waiting` ≤ u < `max_duration`. Any jump that resets the duration restarts the wait.
    """

    states: object
    amount: RateLike
    _: KW_ONLY
    waiting: float = 0.0
    max_duration: float = math.inf
    between: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self._read_fields(f"of the annuity in {self.states!r}")
        timing = Continuously(
            between=self.between, waiting=self.waiting, max_duration=self.max_duration
        )
        self._set("_timing", timing)

    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        return [Leg(space, self.states, self._amount, self._timing)]


@final
@dataclass(frozen=True, repr=False)
class LumpSum(_OneLeg):
    """Pays `amount` on every jump from `source` into `target`, whether or not it resets.

    The amount is a number, f(t, u), f(t, u, x) or f(t, u, x, y), with the duration and the point
    before the jump and the point after it. The other conditions are as for an `Annuity`.
    """

    source: object
    target: object
    amount: RateLike
    _: KW_ONLY
    waiting: float = 0.0
    max_duration: float = math.inf
    between: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self._read_fields(f"on {self.source!r} -> {self.target!r}", most_arguments=4)
        timing = OnJumps(between=self.between, waiting=self.waiting, max_duration=self.max_duration)
        self._set("_timing", timing)

    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        return [Leg(space, self.source, self._amount, self._timing, target=self.target)]


@final
@dataclass(frozen=True, repr=False)
class Endowment(_OneLeg):
    """Pays `amount` at one date, or at each of several, if the state is then in `states`.

    The amount, `waiting` and `max_duration` are as for an `Annuity`. See also `regular_dates`.
    """

    dates: ArrayLike
    states: object
    amount: RateLike
    _: KW_ONLY
    waiting: float = 0.0
    max_duration: float = math.inf

    def __post_init__(self) -> None:
        self._read_fields(f"of the endowment in {self.states!r}")
        timing = OnDates(self.dates, waiting=self.waiting, max_duration=self.max_duration)
        self._set("_timing", timing)
        self._set("dates", timing.stated_times)

    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        return [Leg(space, self.states, self._amount, self._timing)]


@final
@dataclass(frozen=True, repr=False)
class Milestone(_OneLeg):
    """Pays `amount` each time that the duration reaches `duration` with the state in `states`.

    The amount is a number, f(t, u) or f(t, u, x). It is paid after the first time of `between`, up
    to and at the second.
    """

    states: object
    amount: RateLike
    _: KW_ONLY
    duration: float
    between: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self._read_fields(f"of the milestone in {self.states!r}")
        self._set("_timing", AtDuration(self.duration, between=self.between))

    def legs(self, space: MeasurableSpace[Hashable]) -> Sequence[Leg]:
        return [Leg(space, self.states, self._amount, self._timing)]


def _short_repr(name: str, value: object) -> str:
    if name == "dates" and isinstance(value, tuple):
        if len(value) == 1:
            return repr(value[0])
        if len(value) > 3:
            return f"<{len(value)} dates, {min(value):g} to {max(value):g}>"
    if value is ...:
        return "..."
    return getattr(value, "__name__", None) or repr(value)
