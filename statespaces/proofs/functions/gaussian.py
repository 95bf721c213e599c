"""The error function and the normal distribution. Errors are counted in u = UNIT."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, negative
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import UNIT, Ball, above
from statespaces.proofs.functions.circular import PI
from statespaces.proofs.functions.exponential import exp, sqrt
from statespaces.proofs.functions.gamma import continued_fraction
from statespaces.proofs.functions.rule import (
    by_cases,
    clipped,
    coefficients,
    falling,
    horner,
    known_where,
    rising,
    select,
)
from statespaces.proofs.intervals import exactly, multiply

# The slack in `above` is far more than the error of the fraction.
ROOT_2_PI = sqrt(Ball.rounded(2 * PI))
_ROOT_PI = sqrt(Ball.rounded(PI))
_ROOT_HALF = sqrt(Ball.of(0.5))
_ERF_TERMS = coefficients(
    Fraction(2 * (-1) ** k, math.factorial(k) * (2 * k + 1)) for k in range(19)
)
# Beyond this, a tail and the density are below TINY, which every computed radius exceeds.
END_OF_TAILS = 40.0


def _small_erf(x: Array) -> Ball:
    """Enclose erf x = (x/√π)·2Σ (−x²)^k/(k!(2k + 1)), for |x| ≤ 1.

    Horner's rule and the rounding of x² err by u·Σ (3k + 2)/(k!(2k + 1)) < 4.82u in a sum that is
    above 0.746. With 0.01u for the terms left out, and u for the product, that makes 7.5u.
    """
    y = x * horner(_ERF_TERMS, x * x)
    return Ball(y, above(7.6 * UNIT * np.abs(y))) / _ROOT_PI


def _tail(x: Array) -> Ball:
    """Enclose erfc |x| = Γ(½, x²)/√π, for |x| ≥ 1."""
    size = Ball.of(np.minimum(np.abs(x), END_OF_TAILS))
    square = size * size
    return size * exp(-square) / (Ball.around(continued_fraction(0.5, square.ends)) * _ROOT_PI)


def _erf(x: Array) -> Ball:
    return by_cases(np.abs(x) <= 1, _small_erf, lambda x: (1.0 - _tail(x)) * np.sign(x), x)


def _erfc(x: Array) -> Ball:
    return by_cases(x > 1, _tail, lambda x: 1.0 - _erf(x), x)


def _with_change(z: Ball, value: Ball) -> Ball:
    """Widen erf or erfc at the centre by r·max |f′|, where |f′| = (2/√π)·exp(−Re z²).

    On the circle, −Re z² = r² − a² + 2|a|rc − 2r²c² for a cosine c. That is largest at c = |a|/2r,
    where it is r² − a²/2, or if |a| ≥ 2r at c = 1, where it is −(|a| − r)². Both fall with |a|.
    """
    a = Ball.of(np.minimum(np.abs(z.mid), 1e100))
    r = Ball.of(z.radius)
    gap = a - r
    exponent = Ball.where(a.mid >= 2 * r.mid, -gap * gap, r * r - 0.5 * a * a)
    change = 1.13 * z.radius * exp(exponent).magnitude
    return known_where(np.isfinite(z.mid), value.mid, above(value.radius + change))


def erf(z: Ball) -> Ball:
    return _with_change(z, _erf(z.mid))


def erfc(z: Ball) -> Ball:
    return _with_change(z, _erfc(z.mid))


def ndtr(z: Ball) -> Ball:
    return erfc(-z * _ROOT_HALF) * 0.5


def erf_range(a: Enclosure) -> Enclosure:
    def at(x: Array) -> Enclosure:
        size = _erf(np.abs(x)).ends.within(Enclosure(np.zeros(()), np.minimum(2 * np.abs(x), 1)))
        return select(x < 0, negative(size), size)

    return rising(at, a)


def erfc_range(a: Enclosure) -> Enclosure:
    return falling(lambda x: clipped(_erfc(x).ends, 0, 2), a)


def ndtr_range(a: Enclosure) -> Enclosure:
    return multiply(erfc_range(multiply(negative(a), _ROOT_HALF.ends)), exactly(0.5))
