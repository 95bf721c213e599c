"""Random rates of one variable, whose integrals have closed forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@dataclass(frozen=True)
class Curve:
    """A rate on x ≥ 0, its integral from 0, and a bound on it."""

    rate: Callable
    integral: Callable
    peak: float
    breaks: tuple = ()


def flat(rng, length):
    level = rng.uniform(0.3, 1)
    return Curve(lambda x: level + 0 * x, lambda x: level * x, level)


def wave(rng, length):
    level, depth, pace = rng.uniform(0.2, 0.8), rng.uniform(0.1, 1), rng.uniform(1, 8) / length
    return Curve(
        lambda x: level * (1 + depth * np.sin(pace * x)),
        lambda x: level * (x + depth * (1 - np.cos(pace * x)) / pace),
        level * (1 + depth),
    )


def step(rng, length):
    (before, after), place = rng.uniform(0.05, 1.2, 2), rng.uniform(0.05, 0.95) * length
    return Curve(
        lambda x: np.where(x < place, before, after),
        lambda x: before * np.minimum(x, place) + after * np.maximum(x - place, 0),
        max(before, after),
        (place,),
    )


def pulse(rng, length):
    """A short stretch of a higher rate, which a coarse look would miss."""
    level, extra = rng.uniform(0.05, 0.5), rng.uniform(0.5, 3)
    place, width = rng.uniform(0.05, 0.9) * length, log_uniform(rng, 0.002, 0.05) * length
    return Curve(
        lambda x: level + extra * ((place <= x) & (x < place + width)),
        lambda x: level * x + extra * np.clip(x - place, 0, width),
        level + extra,
        (place, place + width),
    )


def kink(rng, length):
    (level, extra), place = rng.uniform(0.05, 0.8, 2), rng.uniform(0.1, 0.95) * length
    return Curve(
        lambda x: level + extra * np.maximum(1 - x / place, 0),
        lambda x: level * x + extra * place / 2 * (1 - np.maximum(1 - x / place, 0) ** 2),
        level + extra,
        (place,),
    )


def weibull(rng, length):
    """A pole at 0. Its `peak` is for a scheme that reads no duration below 1/50."""
    shape, size = rng.uniform(0.4, 0.95), rng.uniform(0.2, 1)

    def rate(x):
        with np.errstate(divide="ignore"):
            return size * shape * np.power(x, shape - 1)

    return Curve(rate, lambda x: size * x**shape, rate(1 / 50))


def any_of(rng, length, *kinds):
    return kinds[rng.integers(len(kinds))](rng, length)


@dataclass(frozen=True)
class Clock:
    """A sojourn of two phases, with the rates `fast` > `slow`. The parameters may be columns.

    It begins in the fast phase with the probability `first`, and on leaving that goes on to the
    slow one with the probability `onward`.
    """

    fast: float
    slow: float
    first: float
    onward: float

    @staticmethod
    def random(rng, fastest=(1.5, 3.0)):
        fast, slow = log_uniform(rng, *fastest), rng.uniform(0.2, 1.2)
        if rng.random() < 0.5:
            return Clock(fast, slow, 1.0, rng.uniform(0.7, 1))  # a rising hazard, mostly
        return Clock(fast, slow, rng.uniform(0.2, 0.8), 0.0)

    @staticmethod
    def stacked(clocks):
        return Clock(*np.array([list(vars(clock).values()) for clock in clocks]).T[..., None])

    @property
    def peak(self):
        return float(np.max(np.maximum(self.hazard(0.0), self.slow)))

    def phases(self, u):
        """Return the masses of the phases at the duration u, times exp(slow·u)."""
        gap = self.fast - self.slow
        moved = -self.first * self.onward * self.fast * np.expm1(-gap * u) / gap
        return self.first * np.exp(-gap * u), 1 - self.first + moved

    def ending(self, in_fast, in_slow):
        return in_fast * self.fast * (1 - self.onward) + in_slow * self.slow

    def hazard(self, u):
        phases = self.phases(u)
        return self.ending(*phases) / sum(phases)

    def survival(self, u):
        return sum(self.phases(u)) * np.exp(-self.slow * u)
