"""Functions that cannot be read."""

import math

import numpy as np
import pytest

from approximations import Error, simulate, solve
from tests.functions.cases import assert_holds, backward, forward, hidden, is_black_box, survival
from tests.models import death
from valuation import Annuity, Contract, Endowment, LumpSum, present_value, reserves

routes = pytest.mark.parametrize("route", [forward, backward])


def needs_arrays(t, u):
    rates = np.full(len(t), 0.1)
    rates[u > 1.5] = 0.3
    return rates


def pretends(t, u):
    return 0.1 if "StandIn" in object.__repr__(t) else 0.2


def swallows(t, u):
    try:
        return 0.2 + 0 * hidden(t)
    except BaseException:
        return 0.1


@routes
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t, u: 0.1 * t + 50 * np.all([hidden(t) > 1.4, t < 1.41]), 0.7),
        (lambda t, u: 0.1 * t + np.max(hidden(u)) / 10, 0.4),
        (np.vectorize(lambda t, u: 0 if hidden(u) < 0.25 else 0.4), 0.7),
        (lambda t, u: 0.2 * ~(t >= 1.5) + 0 * hidden(t), 0.3),
        (lambda t, u: 0.1 * ((t > 0.5) + (t > 1.5)) + 0 * hidden(t), 0.2),
        (lambda t, u: 0.1 if t < 1 else 0.1 * hidden(t), 0.25),
        (needs_arrays, 0.3),
        (pretends, 0.4),
        (swallows, 0.4),
    ],
)
def test_a_black_box_means_what_it_gives_for_one_point(rate, integral, route):
    result = survival(route, rate, (0, 2), tol=1e-7)
    assert_holds(result, math.exp(-integral))
    assert is_black_box(result[1])


@routes
def test_the_breaks_around_an_unread_branch_are_still_read(route):
    def rate(t, u):
        return 1e5 + 0 * hidden(t) if 1 < t < 1 + 2**-17 else 0.0

    assert_holds(survival(route, rate, (0, 2)), math.exp(-1e5 * 2**-17))


@routes
def test_a_callable_declares_its_own_breaks(route):
    class Spike:
        duration_breaks = (1, 1 + 2**-17)

        def __call__(self, t, u):
            return np.where((hidden(u) > 1) & (u < 1 + 2**-17), 2.0**17, 0)

    assert_holds(survival(route, Spike(), (0, 2)), math.exp(-1))
    twice = (2 * Contract([Annuity("alive", Spike())])).payments
    assert_holds(route(twice, death(0), (0, 2)), 2, 1e-2)


def test_a_change_after_the_solve_is_noticed():
    level = 0.01
    model = death(lambda t, u: level + 0 * hidden(t))
    cover = Contract([LumpSum("alive", "dead", 1)])
    law = solve(model, "alive", span=(0, 10))
    reserve = reserves(cover, model, span=(0, 10), force_of_interest=0)
    level = 0.05
    assert law.probability(10, "alive") == pytest.approx(math.exp(-0.1))
    assert reserve(0, "alive") == pytest.approx(-math.expm1(-0.1))
    with pytest.raises(ValueError, match="has changed since"):
        present_value(cover, law, force_of_interest=0)
    with pytest.raises(ValueError, match="has changed since"):
        reserve(0, "alive", duration=3)


def test_an_error_names_each_black_box_and_what_stopped_the_reading():
    model = death(lambda t, u: 0.1 + 0 * hidden(t))
    law = solve(model, "alive", span=(0, 1))
    cover = Contract([Annuity("alive", lambda t, u: float(f"{t:.1f}") * 0 + 1)])
    error = present_value(cover, law, force_of_interest=lambda t: hidden(t) / 100).error
    boxes = [sentence for sentence in (error * 2 + error).assumes if "black box" in sentence]
    assert len(boxes) == 3
    assert boxes[0].startswith("The rate 'alive' -> 'dead' is a black box, as it reads .tobytes")
    assert "(cases.py, line" in boxes[0]
    assert boxes[1].startswith("force_of_interest")
    assert "annuity in 'alive'" in boxes[2]
    assert "into text" in boxes[2]
    assert is_black_box(simulate(model, "alive", span=(0, 1), rng=0).probability(1).error)
    assert Error({"time": 1e-9}, "proved").assumes == ()
    assert len(solve(death(0.1), "alive", span=(0, 1)).error(1).assumes) == 1


@routes
def test_an_amount_that_is_defined_only_within_the_span(route):
    terms = {"span": (40, 65), "force_of_interest": 0}
    technical = reserves(Contract([Annuity("alive", 1)]), death(0.1), **terms)
    payment = Endowment(65, "alive", lambda t, u: technical(t - u, "alive"))
    value, error = route([payment], death(0.1), (40, 65))
    assert_holds((value, error + technical.error), 10 * -math.expm1(-2.5) * math.exp(-2.5))
