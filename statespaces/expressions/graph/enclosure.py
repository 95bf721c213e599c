"""Arrays of intervals, and the rules that carry them through elementary functions.

A rule applies its function to the ends, in ordinary floats. Rounding is monotone, so the result
encloses what floats compute within the intervals. `outward` makes it enclose exact arithmetic too.
An end that comes out as NaN stands for an infinite one. Where an interval overhangs the domain of a
function, only the values within that domain are enclosed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from statespaces.numerics.arrays import EPSILON, Array

Function: TypeAlias = Callable[..., Array]

# The one assumption of a proof: NumPy's and SciPy's functions have a smaller relative error, but
# for the Gaussian tails, which `elementary` widens further.
RELATIVE_ERROR = 16 * EPSILON
_TINY = sys.float_info.min
_HUGE = sys.float_info.max


class Enclosure(NamedTuple):
    """Closed intervals, whose ends broadcast together and may be infinite."""

    low: Array
    high: Array

    @staticmethod
    def between(low: Array | float, high: Array | float) -> Enclosure:
        return Enclosure(np.asarray(low, dtype=float), np.asarray(high, dtype=float))

    @property
    def magnitude(self) -> Array:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    def without_nan(self) -> Enclosure:
        return Enclosure(np.fmax(self.low, -np.inf), np.fmin(self.high, np.inf))

    def within(self, other: Enclosure) -> Enclosure:
        """Intersect two enclosures of the same values."""
        return Enclosure(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def outward(self, extra: Array | float = 0.0) -> Enclosure:
        """Widen by the relative error of one operation, by underflow, and by `extra`."""
        # A lower end of +∞ comes from overflow, and stands for some number past the largest float.
        low = np.minimum(self.low, _HUGE)
        high = np.maximum(self.high, -_HUGE)
        # Underflow keeps the sign, so a lower end of +0 is right, as is an upper end of −0.
        below = np.where((low == 0) & ~np.signbit(low), 0, _TINY)
        above = np.where((high == 0) & np.signbit(high), 0, _TINY)
        return Enclosure(
            low - (np.abs(low) * RELATIVE_ERROR + below + extra),
            high + (np.abs(high) * RELATIVE_ERROR + above + extra),
        )


WHOLE_LINE = Enclosure.between(-np.inf, np.inf)


def hull(*values: Array) -> Enclosure:
    """Return the smallest intervals that hold all the values."""
    low = values[0]
    high = values[0]
    for value in values[1:]:
        low = np.minimum(low, value)
        high = np.maximum(high, value)
    return Enclosure(low, high)


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(a.low + b.low, a.high + b.high)


def subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(a.low - b.high, a.high - b.low)


def negative(a: Enclosure) -> Enclosure:
    return Enclosure(-a.high, -a.low)


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    """Take the extremes of the corners. A corner 0·∞ lies between two others, so it is left out."""
    first = a.low * b.low
    last = a.high * b.high
    low = np.fmin(first, last)
    high = np.fmax(first, last)
    if np.isnan(low).any():  # both corners are 0·∞, so the product can be 0
        low, high = (np.where(np.isnan(end), 0.0, end) for end in (low, high))
    if a.low is a.high or b.low is b.high:  # one factor is a single number
        return Enclosure(low, high)
    for corner in (a.low * b.high, a.high * b.low):
        low = np.fmin(low, corner)
        high = np.fmax(high, corner)
    return Enclosure(low, high)


def divide(a: Enclosure, b: Enclosure) -> Enclosure:
    """Take the extremes of the corners, or the whole line if the divisor may have either sign."""
    # A divisor that ends at 0 approaches it from its own side: +0 as a lower end, −0 as an upper.
    ends = (b.low + 0.0, -(0.0 - b.high))
    corners = [top / bottom for top in a for bottom in ends]
    low = np.fmin(np.fmin(corners[0], corners[1]), np.fmin(corners[2], corners[3]))
    high = np.fmax(np.fmax(corners[0], corners[1]), np.fmax(corners[2], corners[3]))
    one_sided = (b.low >= 0) != (b.high <= 0)
    return Enclosure(np.where(one_sided, low, -np.inf), np.where(one_sided, high, np.inf))


def absolute(a: Enclosure) -> Enclosure:
    return Enclosure(np.maximum(np.maximum(a.low, -a.high), 0) + 0.0, a.magnitude)


def maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(np.maximum(a.low, b.low), np.maximum(a.high, b.high))


def minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(np.minimum(a.low, b.low), np.minimum(a.high, b.high))


def monotone(function: Function, domain: tuple[float, float], a: Enclosure) -> Enclosure:
    """Enclose a function that only rises or only falls on its domain."""
    if domain != (-np.inf, np.inf):
        a = _restricted(a, *domain)
    return hull(function(a.low), function(a.high))


def _restricted(a: Enclosure, first: float, last: float) -> Enclosure:
    """Cut off what overhangs a domain. An interval wholly outside it becomes NaN."""
    meets = (a.high >= first) & (a.low <= last)
    low = np.where(meets, np.maximum(a.low, first) + 0.0, np.nan)
    return Enclosure(low, np.minimum(a.high, last) + 0.0)


def even(function: Function, a: Enclosure) -> Enclosure:
    """Enclose a function that rises with the absolute value."""
    size = absolute(a)
    return Enclosure(function(size.low), function(size.high))


def wave(function: Function, crest: float, a: Enclosure) -> Enclosure:
    """Enclose sin or cos, given the place of one of its maxima."""
    ends = hull(function(a.low), function(a.high))
    # Counted in turns from that maximum, crests lie at the integers and troughs halfway between.
    first = (a.low - crest) / (2 * np.pi)
    last = (a.high - crest) / (2 * np.pi)
    rounding = RELATIVE_ERROR * (1 + np.abs(first) + np.abs(last))
    no_crest = np.ceil(first - rounding) > last + rounding
    no_trough = np.ceil(first - rounding - 0.5) > last + rounding - 0.5
    return Enclosure(np.where(no_trough, ends.low, -1.0), np.where(no_crest, ends.high, 1.0))


def integer_power(exponent: int, a: Enclosure) -> Enclosure:
    if exponent < 0:
        return divide(Enclosure.between(1, 1), integer_power(-exponent, a))
    base = a if exponent % 2 else absolute(a)
    return Enclosure(base.low ** float(exponent), base.high ** float(exponent))


def power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """Enclose a real power, which is monotone in each argument and so extreme at a corner."""
    inside = _restricted(base, 0, np.inf)
    image = hull(*(b**e for b in inside for e in exponent))
    # A negative base has real powers, of either sign, at integer exponents.
    unknown = (base.low < 0) & (np.ceil(exponent.low) <= exponent.high)
    return Enclosure(np.where(unknown, -np.inf, image.low), np.where(unknown, np.inf, image.high))


def of_slices(values: Array, first: Array, last: Array) -> Enclosure:
    """Enclose values[first : last + 1]. An empty slice gives the empty interval (∞, −∞)."""
    starts, ends = np.broadcast_arrays(first, last + 1)
    # `reduceat` reduces between consecutive bounds, so every other result is one of the slices.
    # It needs each bound to be an index, hence the padding.
    bounds = np.column_stack([starts.ravel(), ends.ravel()]).astype(np.intp).ravel()
    padded = np.append(values, 0.0)
    low = np.minimum.reduceat(padded, bounds)[::2].reshape(starts.shape)
    high = np.maximum.reduceat(padded, bounds)[::2].reshape(starts.shape)
    return Enclosure(np.where(starts < ends, low, np.inf), np.where(starts < ends, high, -np.inf))
