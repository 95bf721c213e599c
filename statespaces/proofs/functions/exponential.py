"""The exponential, the logarithm and powers, from + − × / alone.

Errors are counted in u = UNIT, to first order. Each total is then rounded up by more than 1%, which
covers the higher orders, and the difference between errors relative to the true and computed value.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from statespaces.expressions.graph.enclosure import WHOLE_LINE, Enclosure
from statespaces.numerics.arrays import Array
from statespaces.proofs import intervals
from statespaces.proofs.ball import UNIT, Ball, above
from statespaces.proofs.functions.rule import (
    LEAST_NORMAL,
    coefficients,
    head_and_tail,
    horner,
    known_where,
    rising,
    select,
    with_relative_error,
)

# log 2 = 2 artanh ⅓. The terms left out add up to less than 10⁻³⁸.
LOG_2 = sum((Fraction(2, k * 3**k) for k in range(1, 81, 2)), Fraction())
# The head times a whole number k below 2¹¹ is exact, and k times the tail errs by less than 2⁻²⁸u.
_HEAD, _TAIL = head_and_tail(LOG_2, 40)
_EXPM1_TERMS = coefficients(Fraction(1, math.factorial(k + 1)) for k in range(13))
_ARTANH_TERMS = coefficients(Fraction(1, 4**k * (2 * k + 1)) for k in range(10))
# The relative errors in units u, each derived at its function.
_EXP_ERROR = 4
_EXPM1_ERROR = 16
_LOG_ERROR = 8
_LOG1P_ERROR = 12
# Up to this r, both eʳ − 1 and −log(1 − r) are below r(1 + r), by less than 1% of it.
_SMALL = 2.0**-6


def _small_expm1(r: Array) -> Array:
    """Return eʳ − 1 = r·Σ r^k/(k + 1)! for |r| ≤ 0.35, within 4.6u.

    Horner's rule errs by 2u·e^0.35 < 2.84u, the terms left out are below 0.13u, and the sum is
    above 0.84. That makes 3.6u, and the product adds u. A subnormal r is returned as it is.
    """
    return r * horner(_EXPM1_TERMS, r)


def _exp(x: Array) -> Array:
    """Return eˣ = 2^k·eʳ, with r = x − k log 2 and |r| ≤ 0.35, within 4u but for underflow.

    The two differences in r err by 0.71u in all. The error of eʳ − 1 is 4.6u·|1 − e⁻ʳ| < 1.94u of
    eʳ, and adding 1 costs u. Beyond ±750, eˣ overflows or is below the least float.
    """
    x = np.minimum(np.maximum(x, -750.0), 750.0)
    k = np.rint(x * (1 / _HEAD))
    r = x - k * _HEAD - k * _TAIL
    return np.asarray(np.ldexp(1 + _small_expm1(r), k.astype(np.int32)))


def _expm1(x: Array) -> Array:
    """For |x| > 0.34, the error of eˣ is 4u/|1 − e⁻ˣ| < 13.9u of eˣ − 1. The difference adds u."""
    return np.where(np.abs(x) <= 0.34, _small_expm1(x), _exp(x) - 1)


def _small_log1p(x: Array) -> Array:
    """Return log(1 + x) = s·Σ (s²/4)^k/(2k + 1), s = x/(1 + x/2), for −0.293 ≤ x ≤ 0.415.

    Here s errs by 2u, and s²/4 < 0.0296. The sum is at least 1. It errs by 2.05u from Horner's
    rule, 0.06u from s², and 0.24u from the terms left out. With the product that makes 5.4u.
    """
    s = x / (1 + 0.5 * x)
    return s * horner(_ARTANH_TERMS, s * s)


def _log(x: Array) -> Array:
    """Return log x = k log 2 + log m, for a finite x > 0, with 0.7071 ≤ m < 1.4142.

    m − 1 is exact, and |log m| ≤ 1.001|log x|. So the error is 5.41u, and 2.01u from two sums.
    """
    m, k = np.frexp(x)
    is_low = m < 0.7071
    doublings = np.subtract(k, is_low, dtype=float)
    return np.asarray(doublings * _HEAD + (doublings * _TAIL + _small_log1p(m + m * is_low - 1)))


def _log1p(x: Array) -> Array:
    """Away from 0, the rounding of 1 + x moves a logarithm of size over 0.34 by u, which is 3u."""
    return np.where((x >= -0.29) & (x <= 0.41), _small_log1p(x), _log(1 + x))


def exp_at(x: Array) -> Enclosure:
    """Underflow errs by less than the least normal float. And eˣ − 1 has the sign of x."""
    low, high = with_relative_error(_exp(x), _EXP_ERROR)
    high = np.maximum(high, 2 * LEAST_NORMAL)
    return Enclosure(np.maximum(low, x >= 0), np.where(x <= 0, np.minimum(high, 1), high))


def expm1_at(x: Array) -> Enclosure:
    low, high = with_relative_error(_expm1(x), _EXPM1_ERROR)
    return Enclosure(np.maximum(low, -1), high)


def log_at(x: Array) -> Enclosure:
    y = np.where(x == 0, -np.inf, np.where(x == np.inf, x, _log(x)))
    return with_relative_error(y, _LOG_ERROR)


def log1p_at(x: Array) -> Enclosure:
    y = np.where(x == -1, -np.inf, np.where(x == np.inf, x, _log1p(x)))
    return with_relative_error(y, _LOG1P_ERROR)


def exp_range(a: Enclosure) -> Enclosure:
    return rising(exp_at, a)


def expm1_range(a: Enclosure) -> Enclosure:
    return rising(expm1_at, a)


def log_range(a: Enclosure) -> Enclosure:
    return rising(log_at, a, 0.0)


def log1p_range(a: Enclosure) -> Enclosure:
    return rising(log1p_at, a, -1.0)


def sqrt_range(a: Enclosure) -> Enclosure:
    return rising(intervals.square_root, a, 0.0)


def power_range(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """Enclose exp(y log x), with 0⁰ = 1."""
    base = base.without_nan()
    exponent = exponent.without_nan()
    image = exp_range(intervals.multiply(exponent, log_range(base)))
    # A negative base has real powers, of either sign, at whole exponents, and none elsewhere.
    has_whole = np.ceil(exponent.low) <= exponent.high
    image = select((base.high < 0) | ((base.low < 0) & has_whole), WHOLE_LINE, image)
    return select((exponent.low == 1) & (exponent.high == 1), base, image)


def _exp_change(z: Ball, y: Array) -> Array:
    """Bound |e^(a + h) − eᵃ| ≤ e^(a + r) − eᵃ for |h| ≤ r, given y = `_exp(a)`.

    The factors 1 ± 8u cover the error of `_exp` and their own rounding; `above` covers underflow.
    """
    change = y * (z.radius * (1 + z.radius))
    is_small = z.radius <= _SMALL
    if not is_small.all():
        top = _exp(np.nextafter(z.mid + z.radius, np.inf))
        change = np.where(is_small, change, top * (1 + 8 * UNIT) - y * (1 - 8 * UNIT))
    return above(change, 3 + _EXP_ERROR)


def exp(z: Ball) -> Ball:
    y = _exp(z.mid)
    return known_where(np.isfinite(z.mid), y, above(_exp_change(z, y) + _EXP_ERROR * UNIT * y))


def expm1(z: Ball) -> Ball:
    y = _expm1(z.mid)
    radius = _exp_change(z, _exp(z.mid)) + _EXPM1_ERROR * UNIT * np.abs(y)
    return known_where(np.isfinite(z.mid), y, above(radius))


def log_change(ratio: Array) -> Array:
    """Bound |log(1 + h)| ≤ −log(1 − q), for |h| ≤ q = `ratio`. It is infinite unless q < 1."""
    change = ratio * (1 + ratio)
    is_small = ratio <= _SMALL
    if not is_small.all():
        change = np.where(is_small, change, np.where(ratio < 1, -_log1p(-ratio), np.inf))
    return above(change, _LOG1P_ERROR)


def log(z: Ball) -> Ball:
    y = _log(z.mid)
    radius = log_change(above(z.radius / z.mid, 1)) + _LOG_ERROR * UNIT * np.abs(y)
    return known_where(z.mid > 0, y, above(radius))


def log1p(z: Ball) -> Ball:
    y = _log1p(z.mid)
    radius = log_change(above(z.radius / (1 + z.mid), 2)) + _LOG1P_ERROR * UNIT * np.abs(y)
    return known_where(z.mid > -1, y, above(radius))


def sqrt(z: Ball) -> Ball:
    """The terms of √a − √(a − r) = r/(√a + √(a − r)) are the sizes of those of √(a + h) − √a."""
    y = np.sqrt(z.mid)
    radius = z.radius / (y + np.sqrt(z.mid - z.radius)) + UNIT * y
    return known_where(z.mid > z.radius, y, above(radius))


def power(base: Ball, exponent: Ball) -> Ball:
    return exp(exponent * log(base))
