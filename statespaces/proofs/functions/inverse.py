"""The inverses of tan, sin, cos and sinh. Errors are counted in u = UNIT, as for the exponential.

On a disc of centre a and radius r, each bound integrates the largest |f′| at the distance t ≤ r.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, negative
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import UNIT, Ball, above
from statespaces.proofs.functions.exponential import log1p_at, log_at, log_change
from statespaces.proofs.functions.rule import (
    coefficients,
    falling,
    horner,
    known_where,
    rising,
    select,
    with_relative_error,
)
from statespaces.proofs.intervals import add

_ARCTAN_TERMS = coefficients(Fraction((-1) ** k, 2 * k + 1) for k in range(12))
# Up to this, squares do not overflow. Beyond it, 1 + x² is x² to 300 digits.
_FAR = 2.0**500


def _arctan(x: Array) -> Array:
    """Halve the angle three times, to |y| < 0.2, and sum the series. The error is below 16u.

    A halving errs by 4u, and neither it nor arctan magnifies a relative error. Horner's rule errs
    by 2.2u of the sum, the terms left out by 0.01u, and the product by u. Below 10⁻⁹, where a
    halving might underflow, arctan x is x within 0.01u.
    """
    y = np.minimum(np.maximum(x, -_FAR), _FAR)
    for _ in range(3):
        y = y / (1 + np.sqrt(1 + y * y))
    return np.where(np.abs(x) < 1e-9, x, 8 * y * horner(_ARCTAN_TERMS, y * y))


def _arctan_at(x: Array) -> Enclosure:
    return with_relative_error(_arctan(x), 16)


def _arcsin_at(x: Array) -> Enclosure:
    """The tangent errs by 3.5u."""
    return with_relative_error(_arctan(x / np.sqrt((1 - x) * (1 + x))), 20)


def _arccos_at(x: Array) -> Enclosure:
    """The tangent of half the angle errs by 2.5u."""
    return with_relative_error(2 * _arctan(np.sqrt((1 - x) / (1 + x))), 20)


def _arcsinh_at(x: Array) -> Enclosure:
    """It is log(1 + y + y²/(1 + √(1 + y²))) for y = |x|, and goes on as log |x| beyond `_FAR`.

    The argument errs by 6u, which log(1 + ·) does not magnify: one more widening covers that.
    """
    y = np.minimum(np.abs(x), _FAR)
    near = log1p_at(y + y * y / (1 + np.sqrt(1 + y * y)))
    low, high = add(near, log_at(np.maximum(np.abs(x) / _FAR, 1)))
    size = Enclosure(
        np.maximum(with_relative_error(low, 7).low, 0), with_relative_error(high, 7).high
    )
    return select(x < 0, negative(size), size)


def _distance_to_i(a: Array) -> Array:
    """Bound √(1 + a²) from below. It is computed within 2u, and the product rounds once more."""
    return np.asarray(np.sqrt(1 + np.minimum(a * a, _FAR**2)) * (1 - 4 * UNIT))


def _disc(z: Ball, centre: Enclosure, change: Array) -> Ball:
    value = Ball.around(centre).widened(change)
    return known_where(np.isfinite(z.mid), value.mid, value.radius)


def arctan(z: Ball) -> Ball:
    """At the distance d from ±i, |f′| ≤ (d − t)⁻², whose integral is r/(d(d − r))."""
    d = _distance_to_i(z.mid)
    return _disc(z, _arctan_at(z.mid), above(z.radius / np.maximum(d - z.radius, 0) / d))


def arcsinh(z: Ball) -> Ball:
    """At the distance d from ±i, |f′| ≤ 1/(d − t), whose integral is −log(1 − r/d)."""
    return _disc(z, _arcsinh_at(z.mid), log_change(above(z.radius / _distance_to_i(z.mid))))


def _arcsin_change(z: Ball) -> Array:
    """|1 − z²| ≥ (1 − |a| − t)(1 + |a|), so the change is at most 2r/((√g + √(g − r))√(1 + |a|)).

    Here g is a lower bound on 1 − |a|.
    """
    size = np.abs(z.mid)
    gap = (1 - size) * (1 - 4 * UNIT)
    roots = (np.sqrt(gap) + np.sqrt(gap - z.radius)) * np.sqrt(1 + size)
    return np.where(gap > z.radius, above(2 * z.radius / roots, 8), np.inf)


def arcsin(z: Ball) -> Ball:
    return _disc(z, _arcsin_at(z.mid), _arcsin_change(z))


def arccos(z: Ball) -> Ball:
    return _disc(z, _arccos_at(z.mid), _arcsin_change(z))


def arctan_range(a: Enclosure) -> Enclosure:
    return rising(_arctan_at, a)


def arcsinh_range(a: Enclosure) -> Enclosure:
    return rising(_arcsinh_at, a)


def arcsin_range(a: Enclosure) -> Enclosure:
    return rising(_arcsin_at, a, -1.0, 1.0)


def arccos_range(a: Enclosure) -> Enclosure:
    return falling(_arccos_at, a, -1.0, 1.0)
