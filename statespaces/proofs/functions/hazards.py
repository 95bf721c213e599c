"""The hazards h = f/S of the gamma and the log-normal distribution, where f = −S′ is a density.

Each is one operation, since in a tail f and S underflow, and change much faster than h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, negative
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import TINY, UNIT, Ball, above
from statespaces.proofs.functions.exponential import exp, exp_range, expm1_at
from statespaces.proofs.functions.gamma import continued_fraction, power_at, scaled_at, split_shape
from statespaces.proofs.functions.gaussian import END_OF_TAILS, ROOT_2_PI, ndtr, ndtr_range
from statespaces.proofs.functions.rule import (
    NARROW,
    Special,
    by_cases,
    clipped,
    known_where,
    rising,
)
from statespaces.proofs.intervals import (
    add,
    divide,
    exactly,
    integer_power,
    multiply,
    subtract,
)


def _on_discs(at: Callable[[Array], Ball], z: Ball, swing: Array) -> Ball:
    """Enclose a hazard on |d| ≤ r around x, by the better of two bounds on its relative change.

    1. With E(d) = f(x + d)/f(x), h(x + d) = h(x)·E/(1 − h(x)∫₀ᵈE). Given |log E| ≤ `swing`, let
       g = e^swing − 1 and m = h(x)·r(1 + g). Then the change is at most (g + m)/(1 − m).
    2. G = 1/h must satisfy |G(x + d) − G(x)| ≤ G(x − r) − G(x) = ρG(x). Then it is at most
       ρ/(1 − ρ), which is the better bound in the right tail.
    """
    value = at(z.mid)
    size = value.magnitude
    g = expm1_at(swing).high
    m = above(size * (z.radius * (1 + g)))
    change = above((g + m) / np.maximum(1 - m, 0))
    if not (change <= NARROW).all():
        rho = (value / at(np.nextafter(z.mid - z.radius, -np.inf)) - 1.0).magnitude
        change = np.fmin(change, above(rho / np.maximum(1 - rho, 0)))
    return known_where(np.isfinite(z.mid), value.mid, above(value.radius + size * change))


@final
@dataclass(frozen=True)
class GammaHazard(Special):
    """The hazard of the density z^c·e⁻ᶻ/Γ(c + 1), where c = shape − 1 > 0.

    G = 1/h = ∫₀^∞ e⁻ˢ(1 + s/z)^c ds, so h rises from 0 to 1.
    """

    shape: float

    def on_discs(self, *discs: Ball) -> Ball:
        """With q = r/x, log E = c·log(1 + d/x) − d is within cq²/(2 − 2q) of (c/x − 1)d.

        The integrand of −G′ is cs·e⁻ˢ(1 + s/z)^(c−1)/z², or cs·e⁻ˢ(z + s)^(c−1)/z^(c+1). On
        |z − x| = t its size is largest at x − t: by the first form if c ≥ 1, else by the second.
        """
        (z,) = discs
        c = self.shape - 1
        q = above(z.radius / z.mid)
        slope = (c / Ball.of(z.mid) - 1.0).magnitude
        swing = above(slope * z.radius + c * q * q / (2 - 2 * q))
        value = _on_discs(lambda x: Ball.around(self._at(x)), z, swing)
        return known_where((z.mid > 0) & (q < 1), value.mid, value.radius)

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        return rising(self._at, ranges[0], 0.0)

    def _at(self, x: Array) -> Enclosure:
        """From Γ(a + 1, x) = aΓ(a, x) + xᵃe⁻ˣ, h_(a+1) = y/(y + a) with y = x·h_a.

        That rises with y. The factors 1 ∓ 6u outweigh the five roundings of a step, and TINY its
        underflow, since a ≥ 2⁻⁵². Beyond 10¹⁰⁰ the upper end is 1 already.
        """
        b, steps = split_shape(self.shape)
        x = np.minimum(np.maximum(x, 0), 1e100)
        low, high = exactly(x) if b == 1 else clipped((power_at(x, b) / scaled_at(b, x)).ends, 0)
        for k in range(steps):
            if k:
                low = x * low
                high = x * high
            low = np.maximum(low / (low + (b + k)) * (1 - 6 * UNIT) - TINY, 0)
            high = high / (high + (b + k)) * (1 + 6 * UNIT) + TINY
        return clipped(Enclosure(low, high), 0, 1)


def _normal_near(x: Array) -> Ball:
    w = Ball.of(np.maximum(x, -END_OF_TAILS))
    return exp(-0.5 * w * w) / (ROOT_2_PI * ndtr(-w))


def _normal_far(x: Array) -> Ball:
    """The tail is Γ(½, x²/2)/(2√π), so the hazard is 2T/x with the continued fraction T."""
    return 2.0 * Ball.around(continued_fraction(0.5, (0.5 * Ball.of(x) * x).ends)) / x


def _normal(x: Array) -> Ball:
    """Enclose the hazard λ of the normal distribution. 1/λ = ∫₀^∞ exp(−xs − s²/2) ds."""
    return by_cases(x > 1.42, _normal_far, _normal_near, x)


@final
@dataclass(frozen=True)
class LogNormalHazard(Special):
    """λ(w)·exp(−σw), which is σ times the log-normal hazard at z = exp(σw)."""

    sigma: float

    def on_discs(self, *discs: Ball) -> Ball:
        """For λ, log E = −xd − d²/2, and the Taylor terms of 1/λ alternate in sign."""
        (w,) = discs
        swing = above(w.radius * (np.abs(w.mid) + 0.5 * w.radius))
        return _on_discs(_normal, w, swing) * exp(-self.sigma * w)

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        """λ rises. Towards w = −∞ use exp((σ² − (w + σ)²)/2)/(√(2π)·Φ(−w)), which stays finite."""
        (w,) = ranges
        sigma = exactly(self.sigma)
        normal = rising(lambda x: clipped(_normal(x).ends, 0), w)
        product = multiply(normal, exp_range(negative(multiply(sigma, w))))
        squares = subtract(multiply(sigma, sigma), integer_power(add(w, sigma), 2))
        top = exp_range(multiply(squares, exactly(0.5)))
        return product.within(divide(top, multiply(ROOT_2_PI.ends, ndtr_range(negative(w)))))
