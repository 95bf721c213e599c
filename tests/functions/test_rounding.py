"""Poles, dates and units: where floats run out."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from approximations import simulate, solve
from kernels import Hazard, Intensity, Jump
from statespaces import FiniteSpace
from tests.functions.cases import assert_holds, backward, forward, hidden, survival
from tests.models import THREE, death
from valuation import Annuity, Contract, Endowment, LumpSum, Milestone, present_value, regular_dates

routes = pytest.mark.parametrize("route", [forward, backward])
MONTHS = regular_dates(40, 42, per_year=12, due="arrears")
PAID = np.exp(-0.05 * np.arange(1, 25) / 12)


@pytest.mark.parametrize("first", [0, 40])
def test_a_pole_at_the_first_time_is_integrated(first):
    model = death(lambda t, u: 0.15 * ((t - first) / 2) ** -0.7)
    result = forward([LumpSum("alive", "dead", 1)], model, (first, first + 3))
    assert_holds(result, -math.expm1(-(1.5**0.3)))


@routes
@pytest.mark.parametrize(
    ("rate", "integral", "largest"),
    [
        (Hazard(stats.weibull_min(0.8, loc=2, scale=2)), 1.5**0.8, 1e-6),
        (lambda t, u: 0.1 * abs(t - 2) ** -0.5, 0.2 * (2**0.5 + 3**0.5), 1e-5),
        (lambda t, u: 0.1 * (5 - t) ** -0.3, 5**0.7 / 7, 1e-6),
        (lambda t, u: 0.1 * (u - 2) ** -0.8 if u > 2 else 0, 0.5 * 3**0.2, 0.2),
        (lambda t, u: 0.1 * hidden(t) ** -0.5, 0.2 * 5**0.5, 1e-6),
    ],
)
def test_a_pole_at_any_break_is_integrated_or_counted(rate, integral, largest, route):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*within rounding of a break")
        assert_holds(survival(route, rate, (0, 5), tol=1e-7), math.exp(-integral), largest)


def test_what_is_counted_beyond_the_tolerance_is_told():
    with pytest.warns(UserWarning, match="within rounding of a break"):
        solve(death(Hazard(stats.weibull_min(0.3, loc=2))), "alive", span=(0, 5))


@routes
@pytest.mark.parametrize("cloak", [lambda t: t, hidden])
def test_the_rounding_of_a_late_origin_is_counted(cloak, route):
    def rate(t, u):
        return np.where(cloak(t) - 1.7e9 < 0.3, 1.0, 2 / 7)

    with pytest.warns(UserWarning, match="origin"):
        assert_holds(survival(route, rate, (1.7e9, 1.7e9 + 1)), math.exp(-0.5), 1e-4)


@routes
@pytest.mark.parametrize(
    ("amount", "weights"),
    [
        (lambda t, u: 1.0 * (u >= 2 / 12), np.arange(1, 25) >= 2),
        (lambda t, u: 1.0 * (t - 40 > 7 / 12), np.arange(1, 25) > 7),
        (lambda t, u: int(12 * u), np.arange(1, 25)),
        (lambda t, u: 1.0 * ((t - 40) % (1 / 6) == 0), np.arange(1, 25) % 2 == 0),
        (pd.Series(range(25), index=np.arange(40, 42.05, 1 / 12)), np.arange(1, 25)),
    ],
)
def test_a_date_within_rounding_of_a_break_is_on_it(amount, weights, route):
    result = route([Endowment(MONTHS, "alive", amount)], death(0.02), (40, 42), 0.03)
    assert_holds(result, PAID @ weights)


def test_simulated_paths_read_dates_alike():
    paths = simulate(death(0), "alive", span=(40, 42), paths=2, rng=0)
    payments = Contract([Endowment(MONTHS, "alive", lambda t, u: int(12 * (t - 40)))])
    assert present_value(payments, paths, force_of_interest=0).value == 300


@routes
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_unit_of_time_does_not_decide_the_tolerance(unit, route):
    value, error = route([Annuity("alive", 1)], death(1 / unit), (0, 5 * unit))
    assert abs(value - unit * -math.expm1(-5)) <= error.total <= 1e-6 * unit


@pytest.mark.parametrize(
    ("distribution", "u", "rate"),
    [
        (stats.fisk(8), 90, 8 * 90.0**7 / (1 + 90.0**8)),
        (stats.fisk(2), 1e5, 2e5 / (1 + 1e10)),
        (stats.triang(0.5, 0, 4), 4 - 2**-18 / 3, 2 / (4 - (4 - 2**-18 / 3))),
        (stats.lomax(0.5), 1e30, 0.5e-30),
        (stats.halfnorm(), 50, 2 / math.sqrt(2 * math.pi) / special.erfcx(50 / math.sqrt(2))),
    ],
)
def test_a_hazard_far_in_the_tail(distribution, u, rate):
    assert Hazard(distribution)(0, u) == pytest.approx(rate, rel=1e-9)


def test_nobody_outlasts_a_triangle():
    law = solve(death(Hazard(stats.triang(0.5, 0, 4))), "alive", span=(0, 5))
    assert_holds((law.probability(5, "alive"), law.error(5)), 0)
    assert_holds((law.probability(3, "alive"), law.error(3)), 1 / 8)


def test_a_start_past_the_support_is_refused_where_the_hazard_acts():
    hazard = Hazard(stats.uniform(0, 1))
    for rate in (hazard, lambda t, u: 0.1 + 2 * hazard(t, u)):
        with pytest.raises(ValueError, match="no sojourn outlasts"):
            solve(death(rate), "alive", span=(0, 3), duration=1.5)
    elsewhere = Intensity.from_rates(THREE, {(0, 1): 1, (1, 2): hazard})
    law = solve(elsewhere, 0, span=(0, 0.5), duration=1.5)
    assert law.probability(0.5, 0) == pytest.approx(math.exp(-0.5))


@routes
@pytest.mark.parametrize(
    ("payment", "worth"),
    [
        (Endowment([40.1, 40.2, 40.3], "alive", lambda t, u: u == 0.2), [0, 1, 0]),
        (Endowment([40.1, 40.2, 40.3], "alive", lambda t, u: t - u == 40), [1, 1, 1]),
        (Endowment([40.1, 40.3], "alive", lambda t, u: {0.3: 5}.get(float(u), 0)), [0, 0, 5]),
        (Milestone("alive", lambda t, u: t >= 40.3, duration=0.1 + 0.2), [0, 0, 1]),
        (Milestone("alive", lambda t, u: t <= 40.1, duration=0.1), [1, 0, 0]),
        (Milestone("alive", lambda t, u: np.floor(10 * t), duration=0.2), [0, 402, 0]),
    ],
)
def test_a_sojourn_that_meets_a_break_exactly_is_paid_as_on_it(payment, worth, route):
    truth = np.exp(-0.5 * np.array([0.1, 0.2, 0.3])) @ worth
    assert_holds(route([payment], death(0.5), (40, 40.3)), truth)


@routes
def test_a_black_box_sees_whole_months(route):
    dates = regular_dates(40, 42, per_year=12, due="arrears")
    payment = Endowment(dates, "alive", lambda t, u: hidden(u) >= 2 / 12)
    assert_holds(route([payment], death(0), (40, 42)), 23)


@pytest.mark.parametrize("shape", [0.5, 0.1, 0.05])
def test_going_back_into_a_pole_at_the_time_zero(shape):
    model = death(lambda t, u: shape * t ** (shape - 1))
    assert_holds(backward([LumpSum("alive", "dead", 1)], model, (0, 1), tol=1e-7), -math.expm1(-1))


@routes
@pytest.mark.parametrize(
    ("amount", "worth", "largest"),
    [
        (lambda t, u: t**-0.5, 2, 1e-6),
        (lambda t, u: abs(t - 0.5) ** -0.5, 4 * 0.5**0.5, 1e-5),
        (lambda t, u: abs(t - 0.5) ** -0.9, 20 * 0.5**0.1, 1),
    ],
)
def test_a_pole_of_an_amount_is_integrated_or_counted(amount, worth, largest, route):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*within rounding of a break")
        assert_holds(route([Annuity("alive", amount)], death(0), (0, 1)), worth, largest)


def test_an_amount_in_a_thin_band_along_a_curve_is_counted():
    # Sojourns last for an exponential time, so the band holds 2w·exp(−0.37t) of the mass at t.
    width = 1e-5
    model = Intensity(FiniteSpace(["alive"]), [Jump(1, "alive")])
    payment = Annuity("alive", lambda t, u: abs(u - 0.37 * t) < width)
    worth = 2 * width * -math.expm1(-1.11) / 0.37 + width / 0.63
    assert_holds(forward([payment], model, (0, 3)), worth, 1e-3)


def test_a_hazard_of_a_transformed_distribution():
    rate = Hazard(stats.exp(stats.Normal()))
    assert_holds(survival(forward, rate, (0, 3)), stats.lognorm(1).sf(3))
