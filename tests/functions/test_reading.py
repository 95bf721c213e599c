"""What is read of a function, and what it is taken to mean."""

import functools
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import interpolate, special, stats

from approximations import lipschitz_constants, simulate, solve, uniformize, verify_bounds
from kernels import Intensity, Jump, MapKernel, MatrixKernel
from kernels.intensity.functions import as_rate
from statespaces import FiniteSpace, Points
from statespaces.expressions.composite import assumptions
from statespaces.expressions.domain import Domain
from statespaces.expressions.restriction import Restriction
from tests.functions.cases import assert_holds, backward, forward, hidden, is_read, quad, survival
from tests.models import LIFE, THREE, Integers, death
from valuation import Annuity, Contract, Endowment, LumpSum, present_value, reserves

routes = pytest.mark.parametrize("route", [forward, backward])
WEEK = 1 / 52
AGES = np.arange(40, 47)
YEARLY = np.linspace(0.01, 0.07, 7)
BY_AGE = dict(zip(AGES.tolist(), YEARLY.tolist(), strict=True))
SERIES = pd.Series(BY_AGE)
LISTED = YEARLY.tolist()
SPLINE = interpolate.CubicSpline(AGES, YEARLY**2)
SMOOTHED = interpolate.UnivariateSpline(AGES, YEARLY**2, s=0)


@dataclass
class Gompertz:
    level: float
    slope: float

    def growth(self, age):
        return math.exp(self.slope * (age - 40))

    def __call__(self, t, u):
        return self.level * self.growth(t) if isinstance(t, float) else math.nan


@functools.cache
def cached(age):
    return YEARLY[age - 40]


def masked(t, u):
    rates = np.zeros_like(t)
    rates[u < 2] = 0.1 * u[u < 2]
    return rates


def guarded(t, u):
    if not 40 <= t <= 45:
        raise ValueError("outside the table")
    return 0.1


def halving(t, u):
    rate = 0.4
    while u >= 1:
        u, rate = u - 1, rate / 2
    return rate


@routes
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t, u: 0.1 * u + 5 * np.all([t > 41.4, t < 41.6]), 2.25),
        (lambda t, u: 5 * np.any([np.asarray(t, float) < 40.1, u > 4.9]), 1),
        (lambda t, u: np.max([0.1, 0.1 * u]), 1.3),
        (np.vectorize(lambda t, u: 0 if u < 0.25 else 0.05), 0.05 * 4.75),
        (lambda t, u: 0.2 * ~(t >= 43), 0.6),
        (lambda t, u: 0.2 * ~(math.log(t) >= math.log(43)), 0.6),
        (lambda t, u: 0.1 * ((t > 41) + (t > 43)), 0.6),
        (lambda t, u: 0.1 * (t > np.array([41, 43])).sum(), 0.6),
        (lambda t, u: 26.0 * (0.1 < t % 1 < 0.1 + WEEK), 2.5),
        (lambda t, u: np.where((u > 2) & (u < 2 + 2**-20), 2.0**20, 0), 1),
        (lambda t, u: 1.0 * (np.sin(np.pi * u / 5) ** 2 > 1 - 1e-6), 10 / np.pi * math.asin(1e-3)),
        (lambda t, u: 1.0 * (u < (0.5 if t < 43 else 3.001)), 0.501),
        (lambda t, u: YEARLY[int(t) - 40], 0.15),
        (lambda t, u: LISTED[math.floor(t) - 40], 0.15),
        (lambda t, u: BY_AGE[np.floor(t)], 0.15),
        (lambda t, u: SERIES.loc[int(t)], 0.15),
        (lambda t, u: YEARLY[np.searchsorted(AGES, t, side="right") - 1], 0.15),
        (lambda t, u: cached(int(t)), 0.15),
        (lambda t, u: np.interp(t, AGES, YEARLY), 0.175),
        (lambda t, u: np.piecewise(u, [u < 1, u > 4], [0.3, lambda v: v / 10]), 0.75),
        (lambda t, u: SPLINE(t), SPLINE.integrate(40, 45)),
        (lambda t, u: SMOOTHED(t), SMOOTHED.integral(40, 45)),
        (lambda t, u: stats.gamma.pdf(u, 2, loc=1), stats.gamma.cdf(4, 2)),
        (Gompertz(0.1, 0.2), 0.5 * math.expm1(1)),
        (functools.partial(lambda level, t, u: level * max(u, 1), 0.1), 1.3),
        (masked, 0.2),
        (guarded, 0.5),
        (halving, 0.775),
    ],
)
def test_ordinary_code_is_read(rate, integral, route):
    result = survival(route, rate, (40, 45))
    assert_holds(result, math.exp(-integral))
    assert is_read(result[1])


@routes
@pytest.mark.parametrize("width", [1e-3, 1e-6])
@pytest.mark.parametrize("clock", [lambda t, u: t - 40, lambda t, u: u], ids=["t", "u"])
@pytest.mark.parametrize(
    "bump",
    [
        lambda z: np.exp(-z * z) / math.sqrt(math.pi),
        lambda z: (np.tanh(z + 2) - np.tanh(z - 2)) / 8,
        stats.logistic.pdf,
    ],
    ids=["gaussian", "two fronts", "scipy"],
)
def test_a_smooth_bump_between_the_nodes(bump, clock, width, route):
    def rate(t, u):
        return 0.1 + 0.5 * bump((clock(t, u) - 1.2345) / width) / width

    assert_holds(survival(route, rate, (40, 42), tol=1e-6), math.exp(-0.7), 1e-5)


@routes
def test_a_smooth_bump_in_one_state_of_many(route):
    widths = np.where(np.arange(41) == 7, 1e-6, 1.0)

    def rate(t, u, x):
        return 0.5 * np.exp(-(((t - 0.4321) / widths[x]) ** 2)) / widths[x] / math.sqrt(math.pi)

    model = Intensity(FiniteSpace(range(41)), [Jump(rate, 40)])
    result = route([Endowment(1, 40, 1)], model, (0, 1), start=7, tol=1e-6)
    assert_holds(result, -math.expm1(-0.5), 1e-5)


@routes
def test_a_bump_made_of_smoothed_kinks(route):
    def rate(t, u):
        before, middle, after = (np.sqrt((t - a) ** 2 + 1e-14) for a in (1.2335, 1.2345, 1.2355))
        return 1 + 500 * (before - 2 * middle + after)

    assert_holds(survival(route, rate, (0, 2), tol=1e-6), math.exp(-2.001), 1e-5)


def test_a_bump_made_by_repeated_squaring():
    def rate(t, u):
        bump = 1 - 0.25 * (t - 1.2345) ** 2
        for _ in range(26):
            bump = bump * bump
        return 0.1 + bump * (0.5 / math.sqrt(4 * math.pi / 2**26))

    assert_holds(survival(forward, rate, (0, 2), tol=1e-6), math.exp(-0.7), 1e-5)


def test_peaks_at_too_many_points_to_search_are_an_assumption():
    rate = as_rate(lambda t, u, x: 1 / (1 + x * t), "the rate").read(Domain((0, 1), (0, 1)))
    Restriction(rate, Points.of(np.linspace(0, 1, 2000))).outline(rate.domain, 0)
    assert "could not all be listed" in assumptions(rate)[0]


@routes
def test_a_step_of_what_is_defined_only_for_a_short_while(route):
    def rate(t, u):
        return np.where(abs(np.sqrt(1e-6 - (t - 3.3123) ** 2) - 5e-4) < 1e-7, 1e6, 0)

    width = 2 * (math.sqrt(1e-6 - 4.999e-4**2) - math.sqrt(1e-6 - 5.001e-4**2))
    assert_holds(survival(route, rate, (0, 10), tol=1e-6), math.exp(-1e6 * width), 1e-5)


def test_a_narrow_cohort():
    def rate(t, u):
        return 1.0 * (abs(t - u - 0.7) < 1e-6)

    law = solve(Intensity.from_rates(THREE, {(0, 1): 1, (1, 2): rate}), 0, span=(0, 2), tol=1e-10)
    truth = quad(lambda r: math.exp(-r) * -math.expm1(r - 2), 0.7 - 1e-6, 0.7 + 1e-6)
    assert_holds((law.probability(2, 2), law.error(2)), truth, 1e-10)


def test_one_week_for_a_policy_that_is_far_older_than_the_span():
    def rate(t, u):
        return 0.01 + 10.4 * (40 <= u < 40 + WEEK)

    for route in (forward, backward):
        assert_holds(survival(route, rate, (2026, 2027), duration=39.5), math.exp(-0.21))


def test_a_thin_band_along_a_curve_is_followed_or_counted():
    def rate(t, u):
        return 1e4 * (abs(t + u - 1.5) < 1e-5)

    assert_holds(survival(forward, rate, (0, 2), tol=1e-6), math.exp(-0.1))
    with pytest.warns(UserWarning, match="thin band along a curve"):
        law = solve(
            Intensity.from_rates(THREE, {(0, 1): 1, (1, 2): rate}), 0, span=(0, 2), tol=0.01
        )
    truth = math.expm1(-1.5) * math.expm1(-0.1)
    assert abs(law.probability(2, 2) - truth) <= law.error(2).total < 1


def test_a_window_in_the_function_of_expect():
    law = solve(Intensity(FiniteSpace(["up"]), [Jump(0.1, "up")]), "up", span=(0, 40))
    value = law.expect(40, lambda x, u: 1.0 * (13 < u < 13.001))
    assert value == pytest.approx(math.exp(-1.3) - math.exp(-1.3001), rel=1e-7)


@routes
def test_a_week_of_high_interest(route):
    def force(t):
        return 52.0 if 1.3 < t < 1.3 + WEEK / 100 else 0

    assert_holds(route([Endowment(3, "alive", 1)], death(0), (0, 3), force), math.exp(-0.01))


@routes
def test_a_generator_with_a_spike(route):
    def generator(t, u):
        matrix = np.zeros((2, 2))
        matrix[0, 1] = 0.1 * math.exp(-u) + np.where(abs(t - 1.3) < 1e-5, 1e4, 0)
        return matrix - np.diag(matrix.sum(axis=1))

    result = route([Endowment(2, "alive", 1)], Intensity.from_matrix(LIFE, generator), (0, 2))
    assert_holds(result, math.exp(0.1 * math.expm1(-2) - 0.2))
    assert is_read(result[1])


@routes
@pytest.mark.parametrize(("clock", "length"), [(lambda t: t, 1e-4), (hidden, 0.5)])
def test_a_kernel_that_changes_for_a_while(route, clock, length):
    def to(t, u):
        return MatrixKernel(THREE, [[0, 0, 1] if 10 <= clock(t) < 10 + length else [0, 1, 0]] * 3)

    model = Intensity(THREE, [Jump(0.1, to, on=0)])
    result = route([Endowment(40, 2, 1)], model, (0, 40), start=0, tol=1e-7)
    assert_holds(result, math.exp(-1) * -math.expm1(-0.1 * length))


@routes
@pytest.mark.parametrize("cloak", [lambda t: t, hidden])
@pytest.mark.parametrize(
    ("amount", "value"),
    [
        (lambda x: x**3 / 1e18, 27),
        (lambda x: np.power(x, 4) / 1e24, 81),
        (lambda x: (x * x * x + 1) % 1000, 1),
    ],
)
def test_integers_do_not_wrap(amount, value, cloak, route):
    sums = FiniteSpace([0, 1_000_000, 3_000_000, *range(100, 3000, 100)])
    payment = Endowment(1, 3_000_000, lambda t, u, x: amount(x) * cloak(t))
    model = Intensity(sums, [Jump(1.0, 3_000_000)])
    assert_holds(route([payment], model, (0, 1), start=0), value * -math.expm1(-1))


def test_a_map_gives_the_very_points_that_it_gives_alone():
    def scramble(n):
        return (n * 1103515245 + 12345) % 2**31 if ~(n < 0) else 0

    law = solve(Intensity(Integers(), [Jump(1, MapKernel(Integers(), scramble))]), 7, span=(0, 1))
    first = (7 * 1103515245 + 12345) % 2**31
    second = (first * 1103515245 + 12345) % 2**31
    assert law.probability(1, second) == pytest.approx(math.exp(-1) / 2)


def test_special_functions_of_sympy():
    u = sympy.Symbol("u")
    result = survival(forward, sympy.LambertW(u + 1) + sympy.expint(1, u + 1), (0, 1))
    assert_holds(
        result, math.exp(-quad(lambda s: special.lambertw(s).real + special.exp1(s), 1, 2))
    )
    assert any("LambertW" in sentence for sentence in result[1].assumes)


@pytest.mark.parametrize(
    ("rate", "reads"),
    [
        (lambda t, u: 0.1 * t, False),
        (lambda t, u: t + 0 * u, False),
        (lambda t, u: hidden(t), False),
        (lambda t, u: hidden(t) + (u if hidden(t) > 0.9 else 0), True),
        (lambda t, u: t if t < 0.999999 else u, True),
        (lambda t, u: eval("u"), True),
        (lambda *both: both[1], True),
    ],
)
def test_whether_a_function_reads_the_duration(rate, reads):
    function = as_rate(rate, "the rate").read(Domain((0, 1), (0, 1)))
    assert Restriction(function, Points([])).uses_duration == reads


def test_reading_leaves_nothing_in_the_callers_data():
    seen, memo = [], {}

    def rate(t, u):
        seen.append(t)
        return memo.setdefault(int(t), 0.1 * int(t))

    assert_holds(survival(forward, rate, (0, 3)), math.exp(-0.3))
    assert all(type(value) is float for value in [*seen, *memo.values()])


def test_a_plain_function_has_proved_constants():
    model = death(lambda t, u: 0.3 + 0.1 * np.sin(t) + (math.exp(-u) if u < 2 else math.exp(-2)))
    constants = lipschitz_constants(model, "alive", span=(0, 4), gamma=10)
    assert constants.kind == "proved"
    assert 0.2 <= constants.time <= 0.21
    assert 2 <= constants.duration <= 2.1
    assert constants.bound_in_advance(gamma=10, elapsed=4).assumes == ()
    assert verify_bounds(model, "alive", span=(0, 1), gamma=5, rng=0)["in advance"].kind == "proved"


def test_a_proved_constant_sees_a_bump_that_samples_would_miss():
    model = death(lambda t, u: 0.1 + np.exp(-(((t - 0.4321) / 1e-5) ** 2)))
    constants = lipschitz_constants(model, "alive", span=(0, 1), gamma=10)
    assert constants.kind == "proved"
    assert constants.time >= 2 * math.sqrt(2 / math.e) * 1e5


def test_simulation_sees_a_narrow_spike():
    spike = death(lambda t, u: 500.0 * (abs(t - 0.4321) < 2e-4))
    mean = simulate(spike, "alive", span=(0, 1), paths=2000, rng=1).probability(1, "alive")
    assert abs(mean.value - math.exp(-0.2)) <= mean.error.total < 0.05


def test_a_result_keeps_what_it_read_and_the_next_solve_reads_again():
    levels = np.array([0.01, 0.0])
    model = death(lambda t, u: levels[0] if u < 30 else levels[1])
    cover = Contract([LumpSum("alive", "dead", lambda t, u: 100 * levels[0])])
    laws = [solve(model, "alive", span=(0, 10)), uniformize(model, "alive", span=(0, 10), gamma=1)]
    reserve = reserves(cover, model, span=(0, 10), force_of_interest=0)
    levels[:] = 0.05
    for law in laws:
        assert law.flow(10, "alive", "dead") == pytest.approx(0.01 * math.exp(-0.1))
        assert law.transition(10).at("alive").mass("dead") == pytest.approx(-math.expm1(-0.1))
        assert present_value(cover, law, force_of_interest=0).value == pytest.approx(
            -5 * math.expm1(-0.1)
        )
    assert reserve(0, "alive", duration=25) == pytest.approx(-math.expm1(-0.05))
    assert solve(model, "alive", span=(0, 10)).probability(10, "dead") == pytest.approx(
        -math.expm1(-0.5)
    )


def test_a_reserve_keeps_its_maps_and_its_sets():
    step = 1
    model = Intensity(Integers(), [Jump(1, MapKernel(Integers(), lambda n: n + step))])
    due = Contract([Endowment(1, lambda n: n == 101 * step, 1)])
    reserve = reserves(due, model, span=(0, 1), force_of_interest=0, tol=1e-6)
    assert reserve(0, 101) == pytest.approx(math.exp(-1))
    step = 2
    assert reserve(0, 100) == pytest.approx(math.exp(-1))


def test_what_was_read_can_be_pickled():
    law = pickle.loads(pickle.dumps(solve(death(halving), "alive", span=(0, 2))))
    assert law.flow(1.5, "alive", "dead") == pytest.approx(0.2 * math.exp(-0.5))


def test_daily_steps_are_too_small_to_follow_at_a_loose_tolerance():
    def amount(t, u):
        return 1 + 1e-3 * np.floor(365 * u) / 365

    days = np.arange(3650)
    assert_holds(
        forward([Annuity("alive", amount)], death(0), (0, 10), tol=1e-4),
        10 + 1e-3 * days.sum() / 365**2,
        1e-3,
    )
