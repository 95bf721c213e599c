"""A random piecewise function has one integral, however it is written."""

import bisect
import math
from dataclasses import dataclass

import numpy as np
import pytest
import sympy

from kernels import RateTable
from tests.functions.cases import (
    assert_holds,
    backward,
    forward,
    hidden,
    is_black_box,
    is_read,
    survival,
)
from tests.models import death
from valuation import Annuity

T, U = sympy.symbols("t u")


@dataclass(frozen=True)
class Piecewise:
    """levels[i] · exp(slope · (x − origin)) on band i of the time or of the duration."""

    in_time: bool
    origin: float
    length: float
    knots: list
    levels: list
    slope: float

    @staticmethod
    def drawn(rng):
        in_time = bool(rng.integers(2))
        origin = float(rng.choice([0, 40, 2026]))
        length = float(rng.uniform(1, 20))
        knots = np.sort(rng.uniform(0.05, 0.95, rng.integers(2, 6))) * length
        levels = rng.uniform(0.1, 1.5, len(knots) + 1) / length
        # One band is narrow, and high enough to matter.
        narrow = rng.integers(len(knots) - 1)
        width = (knots[narrow + 1] - knots[narrow]) * 10 ** rng.uniform(-5, -1)
        knots[narrow + 1] = knots[narrow] + width
        levels[narrow + 1] = rng.uniform(0.1, 0.5) / width
        knots += origin * in_time
        slope = float(rng.uniform(-1, 1)) / length
        return Piecewise(in_time, origin, length, knots.tolist(), levels.tolist(), slope)

    @property
    def first(self):
        return self.origin * self.in_time

    def clock(self, t, u):
        return t if self.in_time else u

    def integral(self, force=0.0):
        edges = np.array([self.first, *self.knots, self.first + self.length])
        growth = self.slope - force
        pieces = np.exp(growth * (edges[:-1] - self.first)) * np.expm1(growth * np.diff(edges))
        return float(self.levels @ pieces / growth)


def with_numpy(f):
    def rate(t, u):
        x = f.clock(t, u)
        level = np.select([x < knot for knot in f.knots], f.levels[:-1], f.levels[-1])
        return level * np.exp(f.slope * (x - f.first))

    return rate


def with_indicators(f):
    def rate(t, u):
        x = f.clock(t, u)
        bands = zip([-np.inf, *f.knots], [*f.knots, np.inf], f.levels, strict=True)
        level = sum(own * (~(x < low) & ~(x >= high)) for low, high, own in bands)
        return level * np.e ** (f.slope * (x - f.first))

    return rate


def with_if(f):
    def rate(t, u):
        x = t if f.in_time else u
        for knot, level in zip(f.knots, f.levels, strict=False):
            if x < knot:
                return level * np.exp(f.slope * (x - f.first))
        return f.levels[-1] * np.exp(f.slope * (x - f.first))

    return rate


def with_math(f):
    def rate(t, u):
        x = float(f.clock(t, u))
        return f.levels[bisect.bisect(f.knots, x)] * math.exp(f.slope * (x - f.first))

    return rate


def with_vectorize(f):
    return np.vectorize(with_math(f))


def with_sympy(f):
    x = f.clock(T, U)
    pieces = [(level, x < knot) for knot, level in zip(f.knots, f.levels, strict=False)]
    return sympy.Piecewise(*pieces, (f.levels[-1], True)) * sympy.exp(f.slope * (x - f.first))


def with_a_table(f):
    if f.in_time:
        table = RateTable(f.levels, [f.first, *f.knots, f.first + f.length])
    else:
        table = RateTable(f.levels, durations=[0, *f.knots])
    return lambda t, u: table(t, u) * np.exp(f.slope * (f.clock(t, u) - f.first))


def as_a_black_box(f):
    readable = with_numpy(f)

    def rate(t, u):
        return readable(hidden(t), hidden(u))

    setattr(rate, "time_breaks" if f.in_time else "duration_breaks", f.knots)
    return rate


SPELLINGS = [
    with_numpy,
    with_indicators,
    with_if,
    with_math,
    with_vectorize,
    with_sympy,
    with_a_table,
    as_a_black_box,
]


@pytest.mark.parametrize("route", [forward, backward])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("seed", range(4))
def test_every_spelling_gives_the_exact_integral(seed, spelling, route):
    function = Piecewise.drawn(np.random.default_rng(seed))
    span = (function.origin, function.origin + function.length)
    as_rate = survival(route, spelling(function), span, tol=1e-5)
    assert_holds(as_rate, math.exp(-function.integral()), 1e-4)
    as_amount = route([Annuity("alive", spelling(function))], death(0.02), span, 0.03)
    assert_holds(as_amount, function.integral(0.05), 1e-8 * max(function.levels) + 1e-6)
    for _, error in (as_rate, as_amount):
        assert (is_black_box if spelling is as_a_black_box else is_read)(error)
