"""Functions that are made of exponentials and logarithms.

Discs and intervals account for their own rounding, so each rule is just a formula. On intervals,
a formula is taken at the ends unless all its occurrences of x move it in one direction.
"""

from __future__ import annotations

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, absolute, negative
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions.exponential import (
    LOG_2,
    exp,
    exp_range,
    expm1,
    expm1_at,
    expm1_range,
    log,
    log1p,
    log1p_at,
    log_at,
    log_range,
)
from statespaces.proofs.functions.rule import clipped, rising, select
from statespaces.proofs.intervals import (
    ONE,
    add,
    divide,
    exactly,
    integer_power,
    multiply,
    subtract,
)

_HALF = exactly(0.5)
_TWO = exactly(2.0)
# The slack in `above` is far more than the error of the fraction.
_LOG_2 = Ball.rounded(LOG_2)
_LOG_10 = log(Ball.of(10.0))


def exp2(z: Ball) -> Ball:
    return exp(z * _LOG_2)


def exp2_range(a: Enclosure) -> Enclosure:
    return exp_range(multiply(a, _LOG_2.ends))


def log2(z: Ball) -> Ball:
    return log(z) / _LOG_2


def log2_range(a: Enclosure) -> Enclosure:
    return divide(log_range(a), _LOG_2.ends)


def log10(z: Ball) -> Ball:
    return log(z) / _LOG_10


def log10_range(a: Enclosure) -> Enclosure:
    return divide(log_range(a), _LOG_10.ends)


def _flipped(guide: Ball, z: Ball) -> Ball:
    """Return −z where the guide has a negative centre, and z elsewhere."""
    return Ball(np.where(guide.mid < 0, -z.mid, z.mid), z.radius)


def cbrt(z: Ball) -> Ball:
    return _flipped(z, exp(log(_flipped(z, z)) / 3.0))


def cbrt_range(a: Enclosure) -> Enclosure:
    def at(x: Array) -> Enclosure:
        size = exp_range(divide(log_at(np.abs(x)), exactly(3.0)))
        return multiply(exactly(np.sign(x)), size)

    return rising(at, a)


def sinh(z: Ball) -> Ball:
    return (expm1(z) - expm1(-z)) * 0.5


def sinh_range(a: Enclosure) -> Enclosure:
    return subtract(multiply(expm1_range(a), _HALF), multiply(expm1_range(negative(a)), _HALF))


def cosh(z: Ball) -> Ball:
    """1 + 2 sinh²(z/2) shows that it is flat at 0."""
    half = sinh(z * 0.5)
    return 1.0 + 2.0 * half * half


def cosh_range(a: Enclosure) -> Enclosure:
    half = sinh_range(multiply(absolute(a.without_nan()), _HALF))
    return add(ONE, multiply(_TWO, integer_power(half, 2)))


def tanh(z: Ball) -> Ball:
    """It is odd, and −m/(2 + m) with m = e^(−2z) − 1, which is small on the right."""
    m = expm1(-2.0 * _flipped(z, z))
    return _flipped(z, -m / (2.0 + m))


def tanh_range(a: Enclosure) -> Enclosure:
    def at(x: Array) -> Enclosure:
        m = expm1_at(-2 * np.abs(x))
        size = clipped(divide(negative(m), add(_TWO, m)), 0, 1)
        return select(x < 0, negative(size), size)

    return rising(at, a)


def expit(z: Ball) -> Ball:
    """On the left, eᶻ/(1 + eᶻ) is the better for narrow discs and 1 − 1/(1 + eᶻ) for wide ones."""
    small = exp(-_flipped(z, z))
    right = 1.0 / (1.0 + small)
    left = small * right
    radius = np.fmin(left.radius, (1.0 - right - left.mid).magnitude)
    return Ball.where(z.mid < 0, Ball(left.mid, radius), right)


def expit_range(a: Enclosure) -> Enclosure:
    return divide(ONE, add(ONE, exp_range(negative(a))))


def logit(z: Ball) -> Ball:
    return log(z) - log1p(-z)


def logit_range(a: Enclosure) -> Enclosure:
    def at(x: Array) -> Enclosure:
        return log_range(divide(exactly(x), add(ONE, exactly(-x))))

    # At x = 1 the divisor is 0 alone, so the quotient is the whole line, whose upper end is right.
    return rising(at, a, 0.0, 1.0)


def arctanh(z: Ball) -> Ball:
    return (log1p(z) - log1p(-z)) * 0.5


def arctanh_range(a: Enclosure) -> Enclosure:
    return rising(lambda x: multiply(subtract(log1p_at(x), log1p_at(-x)), _HALF), a, -1.0, 1.0)
