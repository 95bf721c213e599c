"""Real interval arithmetic, with each end rounded outward to the nearest float.

So a result is exact wherever floats can hold it, and keeps its sign. Ends may be infinite, and
none comes out as NaN. Callers silence NumPy's warnings.
"""

from __future__ import annotations

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, absolute, negative
from statespaces.numerics.arrays import Array

ONE = Enclosure.between(1, 1)
_SPLITTER = 2.0**27 + 1


def exactly(x: Array | float) -> Enclosure:
    return Enclosure.between(x, x)


def stacked(*ends: Array) -> Array:
    """Broadcast some arrays together, and join them along a new first axis."""
    result = np.empty((len(ends), *np.broadcast(*ends).shape))
    for index, end in enumerate(ends):
        result[index] = end
    return result


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    """Let s be x + y, rounded. Then s ≤ x + y just if s − x ≤ y and s − y ≤ x in floats.

    One way, rounding is monotone. The other way, s less the larger term is exact (Dekker, 1971).
    """
    low = a.low + b.low
    high = a.high + b.high
    is_below = (low - a.low <= b.low) & (low - b.low <= a.low)
    is_above = (high - a.high >= b.high) & (high - b.high >= a.high)
    low = np.where(is_below, low, np.nextafter(low, -np.inf))
    high = np.where(is_above, high, np.nextafter(high, np.inf))
    return Enclosure(low, high).without_nan()


def subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return add(a, negative(b))


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    """Take the extremes of the corners. An infinite end is never reached, so 0·∞ is 0."""
    ends = stacked(*a, *b)
    x = ends[:2, None]
    y = ends[None, 2:]
    is_zero = (x == 0) | (y == 0)
    product = np.where(is_zero, 0.0, x * y)
    low, high = _rounded(product, np.where(is_zero, 0.0, _excess(x, y, product)))
    return Enclosure(low.min((0, 1)), high.max((0, 1))).without_nan()


def divide(a: Enclosure, b: Enclosure) -> Enclosure:
    """Take the extremes of the corners, or the whole line if the divisor may have either sign.

    A corner 0/0 or ∞/∞ is left out: the quotients near it lie between those at its neighbours.
    """
    b = b.without_nan()
    # A divisor that ends at 0 approaches it from its own side: +0 as a lower end, −0 as an upper.
    ends = stacked(*a.without_nan(), b.low + 0.0, -(0.0 - b.high))
    x = ends[:2, None]
    y = ends[None, 2:]
    quotient = x / y
    # x/y − q = (x − qy)/y
    error = np.sign(y) * np.where(quotient == 0, x, -_excess(quotient, y, x))
    low, high = _rounded(quotient, error)
    one_sided = (b.low >= 0) != (b.high <= 0)
    low = np.where(one_sided, np.fmin.reduce(low, (0, 1)), -np.inf)
    high = np.where(one_sided, np.fmax.reduce(high, (0, 1)), np.inf)
    return Enclosure(low, high).without_nan()


def integer_power(a: Enclosure, exponent: int) -> Enclosure:
    """An odd power rises with x, and an even one with |x|."""
    if exponent < 0:
        return divide(ONE, integer_power(a, -exponent))
    a = a.without_nan()
    ends = stacked(*(a if exponent % 2 else absolute(a)))
    base = exactly(ends)
    result = base if exponent else exactly(np.ones_like(ends))
    for digit in f"{exponent:b}"[1:]:
        result = multiply(result, result)
        if digit == "1":
            result = multiply(result, base)
    return Enclosure(result.low[0], result.high[1])


def square_root(x: Array) -> Enclosure:
    """Enclose the roots of floats that are not negative. √x − r has the sign of x − r²."""
    root = np.sqrt(x)
    return _rounded(root, -_excess(root, root, x))


def _rounded(nearest: Array, error: Array) -> Enclosure:
    """Enclose a number from its nearest float and the sign of (number − float), or NaN for that."""
    low = np.where(error >= 0, nearest, np.nextafter(nearest, -np.inf))
    high = np.where(error <= 0, nearest, np.nextafter(nearest, np.inf))
    return Enclosure(low, high)


def _excess(x: Array, y: Array, z: Array) -> Array:
    """Return a number with the sign of xy − z, for z within a factor 4 of xy, or 0, or infinite.

    With x and y scaled to [½, 1) nothing underflows, and Dekker's product gives xy = p + e exactly.
    If p ≠ z and e points from p towards z, then |p − z| ≥ 2|e|, so e cannot change the sign.
    An infinite x or y gives NaN.
    """
    x, x_exponent = np.frexp(x)
    y, y_exponent = np.frexp(y)
    x_head, x_tail = _split(x)
    y_head, y_tail = _split(y)
    p = x * y
    e = x_head * y_head - p + x_head * y_tail + x_tail * y_head + x_tail * y_tail
    return np.asarray(p - np.ldexp(z, -x_exponent - y_exponent) + e)


def _split(x: Array) -> tuple[Array, Array]:
    """Write x as a sum of two floats of 26 bits (Veltkamp)."""
    scaled = _SPLITTER * x
    head = scaled - (scaled - x)
    return head, x - head
