"""The upper incomplete gamma function Γ(b, x), for a shape 0 ≤ b ≤ 1, and what follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import final

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, negative
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import UNIT, Ball, above
from statespaces.proofs.functions.exponential import exp, exp_range, expm1, log, power
from statespaces.proofs.functions.rule import (
    HUGE,
    NARROW,
    Special,
    by_cases,
    clipped,
    coefficients,
    falling,
    horner,
    known_where,
)
from statespaces.proofs.intervals import exactly, multiply, stacked


def split_shape(shape: float) -> tuple[float, int]:
    """Write a positive shape as b + n, with 0 < b ≤ 1. Every b + k up to the shape is a float."""
    steps = math.ceil(shape) - 1
    return shape - steps, steps


def continued_fraction(b: float, x: Enclosure) -> Enclosure:
    """Enclose T₁ = xᵇe⁻ˣ/Γ(b, x) for x ≥ 1, by T_k = x + (k − b)/(1 + k/T_(k+1)) (Legendre).

    All terms are positive, so T_k rises with x and with T_(k+1), which lies between x and ∞. Any
    depth thus gives an enclosure. The factors 1 ∓ 8u outweigh the six roundings of a step.
    """
    ends = stacked(*x)
    outward = 1 + np.reshape([-8 * UNIT, 8 * UNIT], (2,) + (1,) * (ends.ndim - 1))
    tails = stacked(ends[0], np.array(np.inf))
    # The width falls like exp(−4√(depth·x)).
    depth = 10 + int(100 / np.fmax(np.fmin.reduce(ends, None), 1))
    for k in range(depth, 0, -1):
        tails = (ends + (k - b) / (1 + k / tails)) * outward
    return Enclosure(tails[0], tails[1])


@lru_cache(maxsize=64)
def _terms(b: float) -> tuple[float, ...]:
    return coefficients((-1) ** k / (math.factorial(k) * (Fraction(b) + k)) for k in range(1, 20))


def _series(b: float, x: Array) -> Ball:
    """Enclose S(x) = Σ (−x)^k/(k!(b + k)) over k ≥ 1, for 0 ≤ x ≤ 1.

    In S/x, Horner's rule errs by at most 2u·Σ 1/k! < 3.44u, and the terms left out by 0.001u. The
    product adds u|S| ≤ ux.
    """
    return Ball(x * horner(_terms(b), x), above(4.5 * UNIT * x))


@lru_cache(maxsize=64)
def _constant(b: float) -> Ball:
    """Enclose Γ(b, 1) + S(1)."""
    at_one = exp(Ball.of(-1.0)) / Ball.around(continued_fraction(b, exactly(1.0)))
    return at_one + _series(b, np.ones(()))


def power_at(x: Array, b: float) -> Ball:
    """Enclose xᵇ, for x ≥ 0."""
    return Ball.where(x == 0, 0.0**b, power(Ball.of(x), Ball.of(b)))


def _scaled_near(b: float, x: Array) -> Ball:
    """Term by term, Γ(b, x) − Γ(b, 1) = ∫ₓ¹ t^(b−1)e⁻ᵗ dt = (1 − xᵇ)/b + S(1) − xᵇS(x)."""
    logarithm = log(Ball.of(x))
    if b == 0:
        return exp(Ball.of(x)) * (_constant(b) - logarithm - _series(b, x))
    less_one = Ball.where(x == 0, -1.0, expm1(logarithm * b))
    return exp(Ball.of(x)) * (_constant(b) - less_one / b - (1.0 + less_one) * _series(b, x))


def _scaled_far(b: float, x: Array) -> Ball:
    return power_at(x, b) / Ball.around(continued_fraction(b, exactly(x)))


def scaled_at(b: float, x: Array) -> Ball:
    """Enclose eˣΓ(b, x), for x ≥ 0."""
    return by_cases(x < 1, partial(_scaled_near, b), partial(_scaled_far, b), x)


def complete(shape: float) -> Ball:
    """Enclose Γ(shape), by Γ(a + 1) = aΓ(a)."""
    b, steps = split_shape(shape)
    value = Ball.of(1.0) if b == 1 else scaled_at(b, np.zeros(()))
    for k in range(steps):
        value = value * (b + k)
    return value


def beta(a: float, b: float) -> Ball:
    """Enclose Γ(a)Γ(b)/Γ(a + b).

    The float s nearest to a + b is within us of it, and |Γ′/Γ| ≤ 1/x + |log x| < 2/x + x. So
    Γ(a + b)/Γ(s) is within 1.01u(2 + s²) of 1, for s below 10⁶.
    """
    s = a + b
    slip = Ball(np.ones(()), above(1.01 * UNIT * (2 + s * s)))
    return complete(a) * complete(b) / (complete(s) * slip)


@final
@dataclass(frozen=True)
class ScaledGamma(Special):
    """I(z) = eᶻΓ(b, z) = ∫₀^∞ e⁻ˢ(z + s)^(b−1) ds, which falls on z ≥ 0 since b ≤ 1."""

    b: float

    def on_discs(self, *discs: Ball) -> Ball:
        """The Taylor terms at x alternate in sign, so |I(x + h) − I(x)| ≤ I(x − r) − I(x).

        And I(x − r) ≤ I(x)·x/(x − r), since that holds for the integrand.
        """
        (z,) = discs
        value = scaled_at(self.b, z.mid)
        share = above(z.radius / (z.mid - z.radius))
        change = above(value.magnitude * share)
        if (share > NARROW).any():
            left = scaled_at(self.b, np.nextafter(z.mid - z.radius, -np.inf))
            change = np.fmin(change, (left - value).magnitude)
        return known_where(z.mid > z.radius, value.mid, above(value.radius + change))

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        return falling(self._at, ranges[0], 0.0)

    def _at(self, x: Array) -> Enclosure:
        low, high = scaled_at(self.b, np.minimum(x, HUGE / 2)).ends
        return clipped(Enclosure(np.where(x > HUGE / 2, 0.0, low), high), 0)


def exp1(z: Ball) -> Ball:
    """E₁(z) = Γ(0, z)."""
    return exp(-z) * ScaledGamma(0.0).on_discs(z)


def exp1_range(a: Enclosure) -> Enclosure:
    decay = exp_range(negative(Enclosure(np.fmax(a.low, 0), a.high)))
    return multiply(decay, ScaledGamma(0.0).on_intervals(a))
