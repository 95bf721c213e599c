"""Calls that could mean two things, and results that could be taken for more than they are."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import interpolate, stats

from approximations import solve, uniformize
from kernels import Hazard, RateTable
from tests.models import SMOOTH, death
from valuation import (
    Annuity,
    Contract,
    Endowment,
    best_policy,
    present_value,
    reserves,
    sensitivities,
)

ALIVE = Contract([Annuity("alive", 1.0)])
DAYS = np.timedelta64(91, "D")
LAW = solve(death(0), "alive", span=(0, 100))


def test_an_optional_parameter_that_gets_the_duration():
    with pytest.warns(UserWarning, match="optional parameter 'a' gets the duration") as seen:
        model = death(lambda age, a=5.0: a)
    assert seen[0].filename.endswith("models.py")
    assert solve(model, "alive", span=(0, 1)).probability(1, "alive") == pytest.approx(
        math.exp(-0.5)
    )
    with pytest.warns(UserWarning, match="optional parameter 'power'"):
        LAW.expect(1, lambda x, power=2: 1)
    death(lambda t, u=0.0, level=1.0: level)


def test_a_spline_does_not_say_which_argument_it_takes():
    with pytest.raises(TypeError, match=r"lambda t, u: spline\(t\)"):
        death(interpolate.CubicSpline([0, 1, 2], [1, 2, 1]))


def test_two_symbols_of_one_name_are_one():
    with pytest.warns(UserWarning, match="two symbols of the same name, a"):
        model = death(sympy.Symbol("a") + sympy.Symbol("a", positive=True))
    terms = {"span": (0, 1), "force_of_interest": 0}
    slope = sensitivities(ALIVE, model, "alive", parameters={"a": 0.1}, **terms)["a"]
    assert slope.value == pytest.approx(50 * (1.2 * math.exp(-0.2) - 1))


@pytest.mark.parametrize("distribution", [stats.binom(10, 0.3), stats.poisson(2)])
def test_a_discrete_distribution_has_no_hazard(distribution):
    with pytest.raises(TypeError, match="discrete"):
        Hazard(distribution)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: reserves(ALIVE, death(1), span=(0, 1), force_of_interest=0)(
            0, "alive", duration=x
        ),
        lambda x: solve(death(1), "alive", span=(0, 1), duration=x),
        lambda x: LAW.probability(x, "alive"),
        lambda x: LAW.density(95, x),
        lambda x: Annuity("alive", 1, waiting=x),
        lambda x: Endowment([x], "alive", 1),
        lambda x: death(1, duration_breaks=[x]),
        lambda x: RateTable([1, 2], durations=[0 * x, x]),
    ],
)
def test_a_timedelta_has_a_unit_that_the_model_lacks(call):
    with pytest.warns(UserWarning, match="timedelta"):
        call(DAYS)
    with pytest.raises(TypeError, match="timedelta"):
        call(datetime.timedelta(days=91))


def discounted(curve):
    first = min(curve.keys())
    law = solve(death(0), "alive", span=(first, first + 3))
    due = Contract([Endowment(first + 3, "alive", 1)])
    return present_value(due, law, discount_factors=curve).value


@pytest.mark.parametrize(
    "curve", [pd.Series({0: 0.02, 3: 0.035}), {40: 0.05, 70: 0.045}, {0: 2.0, 3: 3.5}]
)
def test_yields_are_no_discount_factors(curve):
    with pytest.warns(UserWarning, match="looks like yields"):
        discounted(curve)


@pytest.mark.parametrize(("first", "scale"), [(0, 1), (60, 1.04**-60), (5, 0.7), (0, 100)])
def test_discount_factors_may_have_any_scale(first, scale):
    assert discounted({first: scale, first + 3: scale / 1.04**3}) == pytest.approx(1.04**-3)


def parabola(parameters):
    return Contract([Annuity("alive", (parameters[0] - 2030.3) ** 2)]), death(0)


@pytest.mark.parametrize("bounds", [None, [(2030, 2031)]])
def test_a_search_is_not_misled_by_the_size_of_its_guess(bounds):
    terms = {"span": (0, 1), "tol": 1e-4, "force_of_interest": 0}
    best = best_policy(parabola, 2030, "alive", bounds=bounds, **terms)
    assert best.converged
    assert best.parameters[0] == pytest.approx(2030.3, abs=1e-3)


def test_a_search_that_stopped_early_has_no_bound():
    def family(parameters):
        return Contract([Annuity("alive", math.cosh(parameters[0] - 3))]), death(0)

    with pytest.warns(UserWarning, match="did not converge"):
        best = best_policy(family, 1, "alive", span=(0, 1), max_evaluations=3, force_of_interest=0)
    assert best.cost.value > 1.01
    assert best.cost.error.parts["search"] == math.inf
    assert best.cost.error.kind == "assumed"


def test_a_transition_kernel_carries_its_error():
    kernel = uniformize(SMOOTH, 0, span=(0, 5), gamma=10).transition(5)
    truth = [0.54554510469, 0.24137490215, 0.21307999315]
    assert np.abs(kernel.to_matrix()[0] - truth).sum() <= kernel.at(0).error < 0.2
    assert (kernel @ kernel).at(0).error > kernel.at(0).error


def test_an_optional_point_is_not_passed():
    with pytest.warns(UserWarning, match="x is optional"):
        Annuity("alive", lambda t, u, x=0: x)


def test_two_parameters_of_one_name_need_one_value():
    plain, positive = sympy.Symbol("a"), sympy.Symbol("a", positive=True)
    with pytest.raises(ValueError, match="two parameters have the name a"):
        sensitivities(
            Contract([Annuity("alive", 1)]),
            death(plain),
            "alive",
            parameters={plain: 0.1, positive: 0.2},
            span=(0, 1),
            force_of_interest=0,
        )
