"""Arrays of intervals, rounded outward.

The one assumption is that NumPy's and SciPy's elementary functions err by less than `_SLACK`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from statespaces.arrays import Array

_SLACK = 16 * sys.float_info.epsilon
_TINY, _HUGE = sys.float_info.min, sys.float_info.max


@dataclass(frozen=True)
class Interval:
    """Closed intervals whose ends may be infinite but are never NaN."""

    low: Array
    high: Array

    @staticmethod
    def of(low: float, high: float) -> Interval:
        return Interval(np.array(low, dtype=float), np.array(high, dtype=float))

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __abs__(self) -> Interval:
        return self.larger(-self).clipped(0, np.inf)

    def __add__(self, other: Interval) -> Interval:
        # A sum cannot underflow, so a zero stays exact and can decide a condition.
        return outward(self.low + other.low, self.high + other.high, underflow=0)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        product = _hull([a * b for a in (self.low, self.high) for b in (other.low, other.high)])
        signs = self._side() * other._side()
        return product.clipped(np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf))

    def _side(self) -> Array:
        return np.where(self.low >= 0, 1.0, np.where(self.high <= 0, -1.0, 0.0))

    def clipped(self, least: Array | float, most: Array | float) -> Interval:
        """Return the part within bounds that are known to hold."""
        return Interval(np.maximum(self.low, least), np.minimum(self.high, most))

    def larger(self, other: Interval) -> Interval:
        return Interval(np.maximum(self.low, other.low), np.maximum(self.high, other.high))

    def middle(self) -> Interval:
        middle = np.clip(np.nan_to_num(self.low / 2 + self.high / 2), self.low, self.high)
        return Interval(middle, middle)


def outward(low: Array, high: Array, underflow: float = _TINY) -> Interval:
    """Return the interval that rounded ends stand for; NaN becomes an infinite end."""
    low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
    return Interval(
        np.fmax(low - (np.abs(low) * _SLACK + underflow), -np.inf),
        np.fmin(high + (np.abs(high) * _SLACK + underflow), np.inf),
    )


def _hull(values: list[Array]) -> Interval:
    low = high = values[0]
    for value in values[1:]:
        low, high = np.minimum(low, value), np.maximum(high, value)
    return outward(low, high)


def _nonnegative_part(x: Interval) -> Interval:
    # Rounding and undecided conditions make intervals overhang a domain. One wholly outside it
    # keeps a negative end, which gives NaN and so the whole line.
    return Interval(np.where(x.high >= 0, np.maximum(x.low, 0) + 0.0, np.nan), x.high + 0.0)


def odd_increasing(function: Callable[[Array], Array], x: Interval) -> Interval:
    image = outward(function(x.low), function(x.high))
    return image.clipped(np.where(x.low >= 0, 0, -np.inf), np.where(x.high <= 0, 0, np.inf))


def exp(x: Interval) -> Interval:
    return outward(np.exp(x.low), np.exp(x.high)).clipped(0, np.inf)


def log(x: Interval) -> Interval:
    x = _nonnegative_part(x)
    return _hull([np.log(x.low), np.log(x.high)])


def sign(x: Interval) -> Interval:
    return Interval(np.sign(x.low), np.sign(x.high))


def wave(function: Callable[[Array], Array], crest: float, x: Interval) -> Interval:
    """Enclose sin or cos, given the place of one of its maxima."""
    ends = _hull([function(x.low), function(x.high)]).clipped(-1, 1)
    first, last = (x.low - crest) / (2 * np.pi), (x.high - crest) / (2 * np.pi)
    margin = _SLACK * (1 + np.abs(first) + np.abs(last))
    first, last = first - margin, last + margin
    no_crest, no_trough = np.ceil(first) > last, np.ceil(first - 0.5) > last - 0.5
    return Interval(np.where(no_trough, ends.low, -1.0), np.where(no_crest, ends.high, 1.0))


def _reciprocal(x: Interval) -> Interval:
    positive, negative = x.low >= 0, (x.high <= 0) & (x.low < 0)
    low = np.where(positive, 1 / np.abs(x.high), np.where(negative, -1 / np.abs(x.high), np.nan))
    high = np.where(positive, 1 / np.abs(x.low), np.where(negative, 1 / x.low, np.nan))
    inverse = outward(np.where((x.low == 0) & (x.high == 0), np.nan, low), high)
    return inverse.clipped(np.where(positive & (x.high > 0), 0, -np.inf), np.inf)


def integer_power(x: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return _reciprocal(integer_power(x, -exponent))
    return odd_increasing(lambda end: end ** float(exponent), x if exponent % 2 else abs(x))


def power(base: Interval, exponent: Interval) -> Interval:
    """Enclose a real power, which is monotone in each argument and so extreme at a corner."""
    inside = _nonnegative_part(base)
    corners = [b**e for b in (inside.low, inside.high) for e in (exponent.low, exponent.high)]
    image = _hull(corners).clipped(0, np.inf)
    # A negative base has real powers, of either sign, at integer exponents.
    unknown = (base.high < 0) | ((base.low < 0) & (np.ceil(exponent.low) <= exponent.high))
    return Interval(np.where(unknown, -np.inf, image.low), np.where(unknown, np.inf, image.high))


def choice(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    """Enclose `then if test > 0 else otherwise`, with both branches where the test is open."""
    may_hold, may_fail = test.high > 0, test.low <= 0
    return Interval(
        np.minimum(np.where(may_hold, then.low, np.inf), np.where(may_fail, otherwise.low, np.inf)),
        np.maximum(
            np.where(may_hold, then.high, -np.inf), np.where(may_fail, otherwise.high, -np.inf)
        ),
    )


def polynomial(coefficients: list[Interval], x: Interval) -> Interval:
    """Enclose Σ c_k x^k by the mean-value form, which survives cancellation between terms."""
    slopes = [Interval.of(k, k) * c for k, c in enumerate(coefficients)][1:]
    middle = x.middle()
    return _horner(coefficients, middle) + _horner(slopes, x) * (x - middle)


def _horner(coefficients: list[Interval], x: Interval) -> Interval:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
