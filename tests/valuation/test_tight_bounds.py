"""The bound on a value is above its true error, and within ten times that."""

import copy
import dataclasses
import gc
import json
import math
import pickle
import weakref
from functools import partial

import numpy as np
import pytest
from scipy import integrate, special

from approximations import Error, Limits, PoissonGrid, solve, uniformize
from approximations.error import at_hand
from approximations.laws.law import solution_of
from kernels import DensityKernel, Intensity, Jump, Kernel
from statespaces import Interval, Measure
from tests.models import DISABILITY, THREE, death
from valuation import (
    Annuity,
    Contract,
    DefaultableClaim,
    Endowment,
    LumpSum,
    Milestone,
    cashflow_by_period,
    equivalence_premium,
    expected_time,
    moments,
    present_value,
    reserves,
)
from valuation.tightening import Origin, Reference, tightened

FORCE = 0.03
ALIVE = Contract([Annuity("alive", 1)])


def ageing(t, u):
    return 0.1 + 0.05 * t


def survival(t):
    return math.exp(-0.1 * t - 0.025 * t * t)


def worth(t):
    return math.exp(-FORCE * t) * survival(t)


def integral(function, first=0, last=4):
    return integrate.quad(function, first, last, epsabs=1e-14, epsrel=1e-13)[0]


def assert_tight(estimate, exact, digits=1e-14):
    error = abs(estimate.value - exact)
    assert error - digits <= estimate.error.total <= 10 * error
    assert estimate.error.kind == "computed"


def uniformized(model, start="alive", **options):
    return uniformize(model, start, span=(0, 4), gamma=10, **options)


on_both_grids = pytest.mark.parametrize(
    "law",
    [uniformized(death(ageing)), uniformized(death(ageing), grid=PoissonGrid(rng=1))],
    ids=["unconditional", "Poisson grid"],
)


@on_both_grids
@pytest.mark.parametrize(
    ("payment", "exact"),
    [
        (Annuity("alive", 1), integral(worth)),
        (Annuity("alive", 1, waiting=1.5), integral(worth, 1.5)),
        (LumpSum("alive", "dead", 1), integral(lambda t: ageing(t, t) * worth(t))),
        (Endowment([1, 2.5], "alive", -3), -3 * (worth(1) + worth(2.5))),
        (
            Milestone("dead", 1, duration=1),
            integral(lambda t: ageing(t, t) * worth(t), 0, 3) * math.exp(-FORCE),
        ),
    ],
)
def test_each_payment_under_the_scheme(law, payment, exact):
    assert_tight(present_value(Contract([payment]), law, force_of_interest=FORCE), exact)


@on_both_grids
def test_what_is_derived_from_values(law):
    cover = Contract([Endowment(4, "alive", 1)])
    premium = equivalence_premium(cover, -ALIVE, law, force_of_interest=FORCE)
    assert_tight(premium, worth(4) / integral(worth))
    spread = DefaultableClaim(4, default="dead").spread(law, force_of_interest=FORCE)
    assert_tight(spread, 0.2)
    assert_tight(expected_time(law, "alive"), integral(survival))


@on_both_grids
def test_the_bound_on_cash_flows_is_near_the_worst_sum_of_entries(law):
    contract = Contract([Annuity("alive", 1), Endowment([1, 3], "alive", -2)])
    flows = cashflow_by_period(contract, law, [0, 2, 4])
    exact = [integral(survival, 0, 2), integral(survival, 2), -2 * survival(1), -2 * survival(3)]
    gaps = np.append(flows.continuous[0], flows.dated[1]) - exact
    worst = max(gaps[gaps > 0].sum(), -gaps[gaps < 0].sum())
    flows.continuous[:] = 0  # which the bound must not see
    assert worst <= flows.error.total <= 2 * worst


def test_the_disability_case_under_the_scheme():
    law = uniformize(DISABILITY, "active", span=(40, 65), gamma=10)
    annuity = Contract([Annuity("disabled", 1, waiting=0.25)])
    on_death = Contract([LumpSum({"active", "disabled"}, "dead", 1)])
    assert_tight(present_value(annuity, law, force_of_interest=FORCE), 0.18169924697, 5e-11)
    assert_tight(present_value(on_death, law, force_of_interest=FORCE), 0.10444336361, 5e-11)


# The cumulative hazard is u^1.5, whose root at 0 keeps the solvers' errors above rounding.
WEIBULL = death(lambda t, u: 1.5 * np.sqrt(u))
AT_THE_END = Contract([Endowment(1, "alive", 2)])


def test_a_value_from_solve():
    law = solve(WEIBULL, "alive", span=(0, 1), tol=1e-3)
    assert_tight(present_value(AT_THE_END, law, force_of_interest=0), 2 / math.e)


def test_each_moment_and_the_variance():
    result = moments(AT_THE_END, WEIBULL, "alive", span=(0, 1), tol=1e-3, force_of_interest=0)
    for value, error, exact in zip(result.value, result.errors, [2, 4], strict=True):
        assert abs(value - exact / math.e) <= error.total <= 10 * abs(value - exact / math.e)
    variance = result.variance
    assert abs(variance.value - 4 / math.e * (1 - 1 / math.e)) <= variance.error.total < 1e-4


def test_a_reserve_has_a_bound_for_each_policy():
    reserve = reserves(AT_THE_END, WEIBULL, span=(0, 1), tol=1e-3, force_of_interest=0)
    for_all = reserve.error
    assert_tight(reserve.estimate(0, "alive"), 2 / math.e)
    older = reserve.estimate(0.25, "alive", duration=0.3)
    assert older.value == reserve(0.25, "alive", duration=0.3)
    assert abs(older.value - 2 * math.exp(0.3**1.5 - 1.05**1.5)) <= older.error.total
    assert older.error.total < for_all.total / 50
    assert [reserve.estimate(1, "alive", before=x).value for x in (False, True)] == [0, 2]
    assert reserve.error == for_all
    with pytest.raises(ValueError, match="for one policy"):
        reserve.estimate([0, 1], "alive")


def redrawn(power):
    """At the rate 1, the point is drawn anew from the density (p + 1) y^p."""
    space = Interval(0, 1, cells=2, degree=1)
    density = DensityKernel(space, lambda x, y: (power[0] + 1) * y ** power[0])
    return Intensity(space, [Jump(1.0, density)])


@pytest.mark.filterwarnings("ignore:the space error")
def test_where_the_cells_cost_most():
    model = redrawn([4])
    contract = Contract([Endowment(1, ..., lambda t, u, x: np.exp(3 * x))])
    exact = 1 / math.e + (1 - 1 / math.e) * special.hyp1f1(5, 6, 3)
    options = {"span": (0, 1), "force_of_interest": 0}
    assert_tight(
        present_value(contract, solve(model, 0.0, span=(0, 1)), force_of_interest=0), exact
    )
    assert_tight(moments(contract, model, 0.0, order=1, **options).mean, exact)
    assert_tight(reserves(contract, model, **options).estimate(0, 0.0), exact)


@pytest.mark.filterwarnings("ignore:the space error")
def test_the_first_bound_stands_where_the_limits_allow_no_reference():
    law = solve(redrawn([4]), 0.0, span=(0, 1), limits=Limits(nodes=4))
    error = expected_time(law, ...).error
    first = at_hand(error)
    assert first is not error
    assert error == first


@pytest.mark.parametrize(
    ("distance", "bound", "expected"), [(0.25, 0.125, 0.375), (0.75, 0.5, 1), (3, 0.5, 3.5)]
)
def test_the_smaller_bound_is_reported_unless_the_reference_refutes_it(distance, bound, expected):
    solution = solution_of(uniformized(death(0.1)))
    origin = Origin(solution.discrete, solution.span, True, [])
    first = Error({"time": 0.75, "space": 0.25}, "computed")
    error = tightened(first, origin, 1e-3, lambda tol: Reference(distance, bound))
    assert error.parts == {"time": 0.75 * expected, "space": 0.25 * expected}


def test_a_value_takes_no_reference_until_its_bound_is_read():
    law = uniformized(death(ageing))
    premium = equivalence_premium(Contract([Annuity("dead", 1)]), -ALIVE, law, force_of_interest=0)
    variance = moments(ALIVE, death(ageing), "alive", span=(0, 4), force_of_interest=0).variance
    for error in (premium.error, variance.error):
        assert error.kind == "computed"
        assert error.assumes
        first = at_hand(error)
        assert first is not error
        assert error.total <= first.total
        assert at_hand(error) is error


def test_a_bound_that_was_read_lets_go_of_its_law():
    law = uniformized(death(ageing))
    estimate = expected_time(law, "alive")
    alive = weakref.ref(law)
    del law
    assert estimate.error.total > 0
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    "twin",
    [
        lambda estimate: pickle.loads(pickle.dumps(estimate)),
        copy.deepcopy,
        lambda estimate: dataclasses.replace(estimate, error=dataclasses.replace(estimate.error)),
        lambda estimate: dataclasses.replace(
            estimate, error=Error(json.loads(json.dumps(estimate.error.parts)), "computed")
        ),
    ],
)
def test_a_bound_that_is_unread_acts_as_one_that_was_read(twin):
    value = partial(expected_time, uniformized(death(lambda t, u: ageing(t, u))), "alive")
    read = value()
    assert_tight(read, integral(survival))
    assert twin(value()) == read
    assert repr(value()) == repr(read)
    assert value().to_frame().equals(read.to_frame())


def test_a_bound_keeps_to_the_functions_as_they_were():
    level = [1.0]
    law = uniformized(death(lambda t, u: level[0] * ageing(t, u)))
    contract = Contract([Annuity("alive", lambda t, u: level[0])])
    estimate = present_value(contract, law, force_of_interest=lambda t: level[0] * FORCE)
    level[0] = 1.001
    assert_tight(estimate, integral(worth))


def test_a_black_box_that_has_changed_leaves_the_first_bound():
    level = [1.0]
    law = uniformized(death(lambda t, u: level[0] * ageing(float(str(t)), u)))
    estimate = expected_time(law, "alive")
    assert "black box" in " ".join(estimate.error.assumes)
    first = at_hand(estimate.error)
    level[0] = 1.01  # towards the law of the scheme
    assert estimate.error == first


class Split(Kernel):
    share = 0.5

    def at(self, point):
        return Measure.from_masses(THREE, {1: self.share, 2: 1 - self.share})


def test_a_kernel_that_has_changed_leaves_the_first_bound():
    kernel = Split(THREE, THREE)
    law = uniformized(Intensity(THREE, [Jump(ageing, kernel, on=0)]), 0)
    exact = (4 - integral(survival)) / 2
    assert_tight(expected_time(law, 1), exact)
    other = uniformized(Intensity(THREE, [Jump(ageing, kernel, on=0)]), 0)
    estimate = expected_time(other, 1)
    kernel.share *= estimate.value / exact  # so that a reference would agree with the value
    assert estimate.error.total >= abs(estimate.value - exact)


@pytest.mark.filterwarnings("ignore:the space error")
def test_a_density_that_has_changed_cannot_lower_a_bound():
    power = [4]
    contract = Contract([Endowment(1, ..., lambda t, u, x: np.exp(3 * x))])
    estimate = present_value(contract, solve(redrawn(power), 0.0, span=(0, 1)), force_of_interest=0)
    exact = 1 / math.e + (1 - 1 / math.e) * special.hyp1f1(5, 6, 3)
    power[0] = 3.99
    assert estimate.error.total >= abs(estimate.value - exact)
