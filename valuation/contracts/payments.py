"""Payments. Premiums are negative amounts."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, MISSING, Field, dataclass, field, fields
from datetime import timedelta
from typing import ClassVar, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.plane.span import Span, real
from kernels.intensity.rates import RateLike, as_amount
from statespaces import Between, MeasurableSet, MeasurableSpace
from statespaces.expressions.composite import Composite, read_functions
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Mask, floats


class _Conditions(Composite):
    __dataclass_fields__: ClassVar[dict[str, Field[object]]]
    between: tuple[float, float] | None = None
    waiting: float = 0.0
    max_duration: float = math.inf
    amount: RateLike
    _amount: Expression
    _sets: tuple[MeasurableSet, ...] = ()  # once it has been read

    @property
    def _period(self) -> tuple[float, float]:
        """The times between which it is paid."""
        return (-math.inf, math.inf) if self.between is None else self.between

    @property
    def _window(self) -> Between:
        """The durations at which it is paid."""
        closed = self.max_duration == math.inf
        return Between(self.waiting, self.max_duration, "both" if closed else "left")

    @property
    def _time_breaks(self) -> tuple[float, ...]:
        return (*self._amount.time_breaks, *self._period)

    @property
    def _duration_breaks(self) -> tuple[float, ...]:
        return (*self._amount.duration_breaks, self.waiting, self.max_duration)

    def _applies(self, t: Array, u: Array) -> Mask:
        first, last = self._period
        return (first <= t) & (t <= last) & (self.waiting <= u) & (u < self.max_duration)

    def _domain(self, span: Span) -> Domain:
        """Return where its amount is needed."""
        return span.domain.narrowed(self._period, (self.waiting, self.max_duration))

    def _during(self, span: Span) -> tuple[float, float]:
        """Return the elapsed times between which it is paid, within a span."""
        first, last = np.clip(np.array(self._period) - span.first, 0, span.length).tolist()
        return first, last

    def __repr__(self) -> str:
        shown = [
            f"{own.name}=" * bool(own.kw_only) + _short(own.name, getattr(self, own.name))
            for own in fields(self)
            if own.init and (own.default is MISSING or getattr(self, own.name) != own.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _check(self, name: str, most: int = 3) -> None:
        amount = as_amount(self.amount, f"the amount {name}", most)
        object.__setattr__(self, "_amount", amount)
        for own in ("waiting", "max_duration", "duration"):
            if isinstance(length := getattr(self, own, 0), np.timedelta64 | timedelta):
                object.__setattr__(self, own, real(length, own))
        period = floats(self._period, "between")
        if period.shape != (2,) or not period[0] <= period[1]:
            raise ValueError(
                f"between={self.between!r} is not a range of times; give (earlier, later)."
            )
        if real(self.waiting, "waiting") < 0:
            raise ValueError(f"waiting={self.waiting} is negative; give a duration of at least 0.")
        if not self.max_duration > self.waiting:
            raise ValueError(
                f"max_duration={self.max_duration} is not above waiting={self.waiting}; both are "
                "durations since the last jump, so add the wait to the time for which it is paid."
            )


@final
@dataclass(frozen=True, repr=False)
class Annuity(_Conditions):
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
    _amount: Expression = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check(f"of the annuity in {self.states!r}")


@final
@dataclass(frozen=True, repr=False)
class LumpSum(_Conditions):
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
    _amount: Expression = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check(f"on {self.source!r} -> {self.target!r}", most=4)


@final
@dataclass(frozen=True, repr=False)
class Endowment(_Conditions):
    """Pays `amount` at one date, or at each of several, if the state is then in `states`.

    The amount, `waiting` and `max_duration` are as for an `Annuity`. See also `regular_dates`.
    """

    dates: ArrayLike
    states: object
    amount: RateLike
    _: KW_ONLY
    waiting: float = 0.0
    max_duration: float = math.inf
    _amount: Expression = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check(f"of the endowment in {self.states!r}")
        dates = np.atleast_1d(floats(self.dates, "a date"))
        if dates.ndim != 1 or not np.isfinite(dates).all():
            raise ValueError(
                f"the dates {self.dates!r} are not usable; give one or a list, finite."
            )
        object.__setattr__(self, "dates", tuple(dates.tolist()))

    def _domain(self, span: Span) -> Domain:
        return super()._domain(span).on(self._due(span))

    def _due(self, span: Span) -> Array:
        """Return the dates in a span."""
        dates, slack = np.asarray(self.dates, dtype=float), span.resolution
        return np.asarray(dates[(span.first - slack <= dates) & (dates <= span.last + slack)])


@final
@dataclass(frozen=True, repr=False)
class Milestone(_Conditions):
    """Pays `amount` each time that the duration reaches `duration` with the state in `states`.

    The amount is a number, f(t, u) or f(t, u, x). It is paid after the first time of `between`, up
    to and at the second.
    """

    states: object
    amount: RateLike
    _: KW_ONLY
    duration: float
    between: tuple[float, float] | None = None
    _amount: Expression = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check(f"of the milestone in {self.states!r}")
        if real(self.duration, "duration") <= 0:
            raise ValueError(
                f"duration={self.duration} is not positive; to pay on entry, use a LumpSum."
            )

    @property
    def _duration_breaks(self) -> tuple[float, ...]:
        return (self.duration,)

    def _domain(self, span: Span) -> Domain:
        return span.domain.narrowed(self._period, (self.duration, self.duration))

    def _in_period(self, t: Array, slack: float) -> Mask:
        return (self._period[0] + slack < t) & (t <= self._period[1] + slack)

    def _first_date(self, span: Span) -> Array:
        """Return the date in a span, if any, at which the start's own sojourn is paid."""
        slack, wait = span.resolution, np.array([self.duration - span.duration])
        reached = (-slack <= wait) & (wait <= span.length + slack)
        dates = span.time(np.maximum(wait, 0))
        return np.asarray(dates[reached & self._in_period(dates, slack)])


Payment: TypeAlias = Annuity | LumpSum | Endowment | Milestone


def sets_of(payment: Payment, space: MeasurableSpace[Hashable]) -> tuple[MeasurableSet, ...]:
    """Return where a payment is made, and for a lump sum its target too."""
    if payment._sets:
        return payment._sets
    if isinstance(payment, LumpSum):
        return space.subset(payment.source), space.subset(payment.target)
    return (space.subset(payment.states),)


def read_payment(payment: Payment, space: MeasurableSpace[Hashable], span: Span) -> Payment:
    """Return a payment with its amount and its sets as they are now, for one valuation."""
    twin = copy.copy(payment)
    object.__setattr__(twin, "_sets", read_functions(sets_of(payment, space)))
    if payment._amount.constant is None:
        object.__setattr__(twin, "_amount", payment._amount.read(payment._domain(span)))
    return twin


def _short(name: str, value: object) -> str:
    if name == "dates" and isinstance(value, tuple) and len(value) not in (0, 2, 3):
        many = f"<{len(value)} dates, {min(value):g} to {max(value):g}>"
        return many if len(value) > 1 else repr(value[0])
    return "..." if value is ... else getattr(value, "__name__", None) or repr(value)
