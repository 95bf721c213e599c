"""Code that does something else on stand-ins than on numbers, or that keeps things in objects."""

import collections
import functools
import math
import types
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import interpolate, stats

from approximations import lipschitz_constants, solve
from kernels import Intensity, Jump
from statespaces import FiniteSpace
from tests.functions.cases import assert_holds, backward, forward, is_read, quad, survival
from tests.models import death

routes = pytest.mark.parametrize("route", [forward, backward])
FIRST, LAST = 42.3, 42.301


def in_place(t, u):
    rates = np.zeros_like(t)
    np.add(rates, 500, out=rates, where=(t > FIRST) & (t < LAST))
    return rates


def through_an_alias(t, u):
    parts = [np.zeros_like(t)]
    for part in parts:
        part += 500 * ((t > FIRST) & (t < LAST))
    return parts[0]


def by_identity(t, u):
    return 500 if (FIRST < t < LAST) is True else 0


def by_pattern(t, u):
    match t > FIRST, t < LAST:
        case True, True:
            return 500
    return 0


def by_exception(t, u):
    try:
        math.sqrt((t - FIRST) * (t - LAST))
    except ValueError:
        return 500
    return 0


def by_size(t, u):
    times = np.asarray(t)
    return 500 * (1 - times[(times < FIRST) | (times > LAST)].size)


@routes
@pytest.mark.parametrize(
    "rate", [in_place, through_an_alias, by_identity, by_pattern, by_exception, by_size]
)
def test_a_step_that_the_graph_drops_is_still_found(rate, route):
    assert_holds(survival(route, rate, (40, 45)), math.exp(-500 * (LAST - FIRST)))


def test_no_constant_is_proved_from_a_wrong_graph():
    constants = lipschitz_constants(death(in_place), "alive", span=(40, 45), gamma=600)
    assert constants.kind != "proved" or constants.time == math.inf


class Base:
    def level(self, t):
        return 0.1 * math.exp(40 - t)


@dataclass(frozen=True, slots=True)
class Slotted:
    height: float = 500

    @staticmethod
    def holds(t):
        return FIRST < float(t) < LAST

    def __getitem__(self, t):
        return self.height * self.holds(t)


class Derived(Base):
    def __call__(self, t, u):
        return super().level(t) + Slotted()[t]


@functools.singledispatch
def dispatched(t):
    return 0


@dispatched.register
def _(t: float):
    return 500 * (FIRST < t < LAST)


KNOTS = [40, 41, 42, 44.5]
HEIGHTS = [0.5, 0.7, 0.6, 0.5]
PERIODIC = interpolate.CubicSpline(KNOTS, HEIGHTS, bc_type="periodic")
CUT_OFF = interpolate.UnivariateSpline(KNOTS, HEIGHTS, s=0, ext=1)
HELD = interpolate.UnivariateSpline(KNOTS, HEIGHTS, s=0, ext=3)
EDGES = np.array([0, FIRST, LAST])


@pytest.mark.parametrize(
    "rate",
    [
        Derived(),
        lambda t, u: dispatched(t),
        lambda t, u: PERIODIC(t),
        lambda t, u: CUT_OFF(t),
        lambda t, u: HELD(t),
        lambda t, u: np.array([0.1, 500, 0.2])[t >= EDGES][-1],
        lambda t, u: np.interp(t, [40, FIRST, FIRST, LAST, LAST, 45], [0, 0, 500, 500, 0, 0.1]),
        lambda t, u: np.interp(t, [0, 0.5], [0.1, 0.2], period=1),
        lambda t, u: 0.1 * stats.norm.pdf(t, np.array([41, 43]), 0.5).sum(),
        lambda t, u: np.mean([0.1, 500 * (FIRST < t < LAST)]),
    ],
)
def test_objects_and_tables_are_read(rate):
    edges = np.union1d(np.arange(40, 45.1, 0.5), [FIRST, LAST])
    integral = quad(lambda t: float(rate(t, t - 40)), 40, 45, edges[1:-1])
    result = survival(forward, rate, (40, 45))
    assert_holds(result, math.exp(-integral))
    assert is_read(result[1])


def test_a_label_of_the_users_own_class_is_still_itself():
    @dataclass(frozen=True)
    class Grade:
        name: str

    good, bad = Grade("good"), Grade("bad")

    def rate(t, u, x):
        return 500 * (FIRST < t < LAST) if x == Grade("good") else 0

    model = Intensity(FiniteSpace([good, bad]), [Jump(rate, bad)])
    law = solve(model, good, span=(40, 45))
    assert law.probability(45, good) == pytest.approx(math.exp(-0.5))
    assert is_read(law.error(45))


def test_no_stand_in_stays_in_an_object_of_the_user():
    class Log:
        last = 0.0

    recent = collections.deque(maxlen=99)
    notes = types.SimpleNamespace(seen=[])
    append = notes.seen.append

    def rate(t, u):
        Log.last = rate.last = t
        recent.append(t)
        append(t)
        return 0.1

    solve(death(rate), "alive", span=(0, 1))
    assert {type(own) for own in (Log.last, rate.last, *recent, *notes.seen)} == {float}


def test_a_change_in_an_interpolant_is_noticed():
    table = interpolate.interp1d([0, 5], [0.1, 0.2])
    law = solve(death(lambda t, u: table(t)), "alive", span=(0, 5))
    table.y[:] = 1
    with pytest.raises(ValueError, match="has changed since it was read"):
        law.flow(1, "alive", "dead")


def test_a_loop_that_forks_without_end_is_a_black_box():
    def root(t, u):
        x = t
        while abs(x * x - t) > 1e-12:
            x = (x + t / x) / 2
        return x / 50

    assert_holds(survival(forward, root, (40, 45)), math.exp((40**1.5 - 45**1.5) / 75))


def test_low_peaks_are_found_beside_high_ones():
    def rate(t, u):
        return 100 * np.exp(-(t - 40) - (np.sin(np.pi * (t - 0.3)) / 1e-3) ** 2)

    peaks = (quad(lambda t: rate(t, 0), year + 0.297, year + 0.303) for year in range(40, 50))
    assert_holds(survival(forward, rate, (40, 50)), math.exp(-sum(peaks)))
