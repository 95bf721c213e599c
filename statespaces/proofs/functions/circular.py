"""The sine and the cosine. Errors are counted in u = UNIT, as for the exponential."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import UNIT, Ball, above
from statespaces.proofs.functions.exponential import expm1_at
from statespaces.proofs.functions.rule import (
    LEAST_NORMAL,
    coefficients,
    head_and_tail,
    horner,
    known_where,
)
from statespaces.proofs.intervals import stacked

# π = 2 Σ 2^k k!²/(2k + 1)! (Euler). Each term is below half the last, so this errs by under 10⁻³⁸.
PI = sum(
    (Fraction(2 ** (k + 1), (2 * k + 1) * math.comb(2 * k, k)) for k in range(130)), Fraction()
)
# The head has 27 bits, so its product with a whole number below 2²⁶ is exact.
_HEAD, _TAIL = head_and_tail(PI / 2, 26)
# Beyond this, all that is said of a sine is that it lies between −1 and 1.
_FARTHEST = 1e8
_SINE_TERMS = coefficients(Fraction((-1) ** k, math.factorial(2 * k + 1)) for k in range(9))
_COSINE_TERMS = coefficients(Fraction((-1) ** k, math.factorial(2 * k)) for k in range(9))


def _reduced(x: Array) -> tuple[Array, Array, Array]:
    """Write x = kπ/2 + r with |r| < 0.79, and return k, r, and a bound on the error of r.

    With t = |k|·2⁻²⁶ ≥ |k·tail|, the first difference errs by u(|r| + t), the product with the
    rounded tail by 2ut, and the second difference by u|r|.
    """
    k = np.rint(x * (1 / (_HEAD + _TAIL)))
    r = x - k * _HEAD - k * _TAIL
    return k, r, UNIT * (2.1 * np.abs(r) + 2.0**-24 * np.abs(k))


def _sine(x: Array, quarters: Array | int) -> tuple[Array, Array]:
    """Return sin(x + quarters·π/2), and a bound on its error that is 0 at sin 0.

    The term j of either series errs by (2j + 2)u from Horner's rule and by ju from r².
    For sin(r)/r ≥ 0.89 that is 2.55u, or 2.9u of it, and the product adds u. For cos r ≥ 0.70 it
    is 3.7u, or 5.3u of it. The terms left out are below 0.03u. The slope in r is at most 1.
    """
    k, r, slip = _reduced(x)
    turn = (k + quarters) % 4
    square = r * r
    y = np.where(turn % 2, horner(_COSINE_TERMS, square), r * horner(_SINE_TERMS, square))
    error = 6 * UNIT * np.abs(y) + slip + np.minimum(np.abs(y), LEAST_NORMAL)
    is_near = np.abs(x) <= _FARTHEST
    return np.where(is_near, np.where(turn < 2, y, -y), 0.0), np.where(is_near, error, 1.0)


def wave(quarters: int, z: Ball) -> Ball:
    """Enclose f(z) = sin(z + quarters·π/2), by f(a + h) = f(a) cos h + f′(a) sin h.

    For |h| ≤ r and g = eʳ − 1, |cos h − 1| ≤ cosh r − 1 = g²/(2 + 2g), and |sin h| ≤ sinh r =
    g(2 + g)/(2 + 2g). Both rise with g.
    """
    y, errors = _sine(z.mid, quarters + np.arange(2.0).reshape(2, *[1] * z.mid.ndim))
    size, slope = np.abs(y) + errors
    g = expm1_at(z.radius).high
    change = (size * g + slope * (2 + g)) * (0.5 * (g / (1 + g)))
    return known_where(np.isfinite(z.mid), y[0], above(change + errors[0], 8))


def wave_range(quarters: int, a: Enclosure) -> Enclosure:
    """Enclose sin(x + quarters·π/2), which is monotone between the multiples of π/2."""
    ends = stacked(*a)
    y, error = _sine(ends, quarters)
    error = error + 2 * UNIT * np.abs(y)  # for the rounding of y ± error
    k, r, slip = _reduced(ends)
    # These are the first and the last multiple that may lie within. Crests are at 1, 5, 9, ….
    first = k[0] + quarters + (r[0] > slip[0])
    last = k[1] + quarters - (r[1] < -slip[1])
    is_near = (np.abs(ends) <= _FARTHEST).all(axis=0)
    no_crest = is_near & ((1 - first) % 4 > last - first)
    no_trough = is_near & ((3 - first) % 4 > last - first)
    low = np.where(no_trough, np.maximum((y - error).min(axis=0), -1), -1.0)
    return Enclosure(low, np.where(no_crest, np.minimum((y + error).max(axis=0), 1), 1.0))
