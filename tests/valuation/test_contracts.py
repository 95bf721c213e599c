import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from approximations import simulate, solve, uniformize
from kernels import DensityKernel, Intensity, Jump, RateTable
from statespaces import Between, FiniteSpace, Interval
from tests.models import DISABILITY, SMOOTH, THREE, death
from valuation import (
    Annuity,
    Contract,
    Endowment,
    LumpSum,
    Milestone,
    cashflow,
    cashflow_by_payment,
    cashflow_by_period,
    equivalence_premium,
    expected_jumps,
    expected_time,
    first_passage,
    present_value,
    regular_dates,
)

MORTAL = death(0.3)
LAW = solve(MORTAL, "alive", span=(0, 5), tol=1e-11)
METHODS = {
    "solve": LAW,
    "uniformize": uniformize(MORTAL, "alive", span=(0, 5), gamma=2),
    "simulate": simulate(MORTAL, "alive", span=(0, 5), paths=40_000, rng=1),
}


def alive(t):
    return math.exp(-0.3 * t)


def assert_close(estimate, expected, largest=1e-7):
    assert abs(estimate.value - expected) <= estimate.error.total <= largest


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("payment", "expected"),
    [
        (Annuity("alive", 1, waiting=1, max_duration=2.5), (alive(1) - alive(2.5)) / 0.3),
        (Annuity("dead", 1, max_duration=1), 1 - (alive(4) - alive(5)) / 0.3),
        (LumpSum("alive", "dead", 1, waiting=1, max_duration=2), alive(1) - alive(2)),
        (Endowment([1, 2, 3], "alive", 1, waiting=2, max_duration=3), alive(2)),
        (Endowment(4, "dead", 1, waiting=1, max_duration=3), alive(1) - alive(3)),
        (Milestone("alive", 2, duration=5), 2 * alive(5)),
        (Milestone("alive", 2, duration=1, between=(1, 2)), 0),
        (Milestone("dead", 1, duration=2, between=(3, 5)), alive(1) - alive(3)),
        (Milestone(..., lambda t, u, x: u * (x == "dead"), duration=2), 2 - 2 * alive(3)),
    ],
)
def test_conditions_on_the_duration(method, payment, expected):
    value = present_value(Contract([payment]), METHODS[method], force_of_interest=0)
    assert_close(value, expected, 0.03 if method == "simulate" else 1e-8)


def test_the_bound_on_a_milestone_holds_under_a_rough_law():
    contract = Contract([Milestone(1, 1, duration=0.5)])
    exact, rough = (
        present_value(contract, law, force_of_interest=0.03)
        for law in (solve(SMOOTH, 1, span=(0, 5)), uniformize(SMOOTH, 1, span=(0, 5), gamma=20))
    )
    assert 1e-4 < abs(rough.value - exact.value) <= rough.error.total


def test_the_three_forms_of_interest_agree():
    contract = Contract([Annuity("alive", 1), Endowment(5, "alive", 1)])
    force = math.log(1.04)
    expected = (1 - alive(5) / 1.04**5) / (0.3 + force) + alive(5) / 1.04**5
    curve = pd.Series({time: 7 * 1.04**-time for time in (6, -1, 2.5)})
    for interest in (
        {"force_of_interest": force},
        {"annual_effective_rate": 0.04},
        {"annual_effective_rate": lambda t: 0.04},
        {"discount_factors": curve},
    ):
        assert_close(present_value(contract, LAW, **interest), expected)


@pytest.mark.parametrize(
    ("interest", "message"),
    [
        ({}, "exactly one of"),
        ({"interest": 0.03}, "exactly one of"),
        ({"force_of_interest": 0, "annual_effective_rate": 0}, "exactly one of"),
        ({"annual_effective_rate": -1}, "above -1"),
        ({"discount_factors": {1: 0.97, 5: 0.8}}, "does not cover the span"),
        ({"discount_factors": {0: 1, 5: 0}}, "positive factor"),
        ({"discount_factors": [1, 0.9]}, "give a dict"),
    ],
)
def test_bad_interest(interest, message):
    with pytest.raises((TypeError, ValueError), match=message):
        present_value(Contract([]), LAW, **interest)


def test_regular_dates():
    assert regular_dates(1, 2, per_year=2, due="advance").tolist() == [1, 1.5]
    assert regular_dates(0.1, 0.4, per_year=10, due="arrears").tolist()[-1] == 0.4
    with pytest.raises(ValueError, match="whole number of periods"):
        regular_dates(0, 1.3, due="advance")


def test_contracts_scale_whatever_their_amounts():
    amounts = [2, lambda t, u, x: t * (x == "alive"), RateTable([1, 2], [0, 3, 5])]
    contract = Contract(Annuity("alive", amount) for amount in amounts)
    one, other = (
        present_value(c, LAW, force_of_interest=0)
        for c in (contract, sum([contract, -4 * contract]))
    )
    assert_close(other, -3 * float(one))


def test_cash_flows_by_payment_and_period():
    payments = [LumpSum("alive", "dead", 1), Endowment([0, 2, 5], "alive", 1)]
    contract = Contract([*payments, Milestone(..., 1, duration=1)])
    flows = cashflow_by_period(contract, LAW, [0, 2, 5])
    continuous = [[1 - alive(2), alive(2) - alive(5)], [0, 0], [1 - alive(1), alive(1) - alive(4)]]
    assert np.abs(flows.continuous - continuous).sum() <= flows.error.total < 1e-8
    assert flows.dates.tolist() == [0, 1, 2, 5]
    assert flows.dated_by_period == pytest.approx(
        np.array([[0, 0], [1, alive(2) + alive(5)], [alive(1), 0]])
    )
    assert flows.total.sum() == pytest.approx(
        present_value(contract, LAW, force_of_interest=0).value
    )
    assert cashflow_by_payment(contract, LAW, 3) == pytest.approx(
        [0.3 * alive(3), 0, 0.3 * alive(2)]
    )
    assert cashflow(contract, LAW, 0.5) == pytest.approx(0.3 * alive(0.5))
    with pytest.raises(ValueError, match="do not increase"):
        cashflow_by_period(contract, LAW, [2, 1])


def test_the_equivalence_premium():
    law = solve(DISABILITY, "active", span=(40, 65), tol=1e-9)
    benefits = Contract([Annuity("disabled", 1, waiting=0.25)])
    unit = Contract([Annuity("active", -1)])
    premium = equivalence_premium(benefits, unit, law, force_of_interest=0.03)
    assert_close(premium, 0.18169924697 / 16.53697391759)
    balance = present_value(benefits + premium.value * unit, law, force_of_interest=0.03)
    assert balance.value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("premiums", "message"),
    [
        ([], "nothing to solve for"),
        ([Annuity("alive", -1, waiting=9)], "nothing to solve for"),
        ([Annuity("alive", 1)], "negative amounts"),
    ],
)
def test_a_premium_needs_something_to_solve_for(premiums, message):
    with pytest.raises(ValueError, match=message):
        equivalence_premium(Contract([]), Contract(premiums), LAW, force_of_interest=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_contract_that_does_not_fit_the_model(method):
    with pytest.raises(ValueError, match="no jump leads from 'dead' to 'alive'"):
        present_value(Contract([LumpSum("dead", "alive", 1)]), METHODS[method], force_of_interest=0)
    with pytest.warns(UserWarning, match="runs to 6, past the span's end at 5") as caught:
        present_value(
            Contract([Endowment([1, 6], "alive", 1)]), METHODS[method], force_of_interest=0
        )
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="not policy years"):
        present_value(Contract([Endowment(-1, "alive", 1)]), METHODS[method], force_of_interest=0)


@pytest.mark.parametrize(
    ("payment", "message"),
    [
        (lambda: Annuity("alive", 1, waiting=2, max_duration=1), "not above waiting"),
        (lambda: Milestone("alive", 1, duration=0), "use a LumpSum"),
        (lambda: Milestone("alive", math.nan, duration=1), "finite"),
    ],
)
def test_bad_conditions(payment, message):
    with pytest.raises(ValueError, match=message):
        payment()


def test_expected_times_in_msms_arthritis_model():
    rates = {(1, 2): 0.09125, (2, 3): 0.15716, (3, 4): 0.25982}  # from chjackson/msm
    law = solve(Intensity.from_rates(FiniteSpace([1, 2, 3, 4]), rates), 1, span=(0, 10))
    times = [expected_time(law, state).value for state in (1, 2, 3, 4)]
    assert times == pytest.approx([6.559, 2.101, 0.733, 0.607], abs=5e-4)


def test_expected_jumps():
    law = solve(Intensity.from_rates(THREE, {(0, 1): 2, (1, 0): 2}), 0, span=(0, 3), tol=1e-10)
    assert_close(expected_jumps(law), 6)
    assert_close(expected_jumps(law, 0, 1, between=(0, 1)), 1 + (1 - math.exp(-4)) / 4)
    assert expected_jumps(law, 2, 0).value == 0


def test_a_first_passage_is_phase_type():
    generator = np.array([[-1, 1, 0], [2, -2.5, 0.5], [3, 0, -3]])
    passage = first_passage(Intensity.from_matrix(THREE, generator), 0, 2, span=(0, 4))
    left = linalg.expm(4 * generator[:2, :2])[0]
    assert abs(passage.probability(4) - (1 - left.sum())) <= passage.error(4).total
    assert passage.density([4]) == pytest.approx([0.5 * left[1]])
    assert_close(
        passage.restricted_mean(), (left - [1, 0]) @ np.linalg.solve(generator[:2, :2], [1, 1])
    )


def test_a_first_passage_into_part_of_a_cell():
    space = Interval(0, 1, cells=2, degree=1)
    model = Intensity(space, [Jump(2, DensityKernel(space, lambda x, y: 2 * y))])
    passage = first_passage(model, 0.1, Between(0.7, 1), span=(0, 1))
    exact = stats.expon(scale=1 / 1.02).cdf(1)
    assert abs(passage.probability(1) - exact) <= passage.error(1).total < 1e-7
    assert first_passage(model, 0.8, Between(0.7, 1), span=(0, 1)).probability(0) == 1


@pytest.mark.parametrize(("first", "duration"), [(30, 0), (3, 0.5), (0.4, 0.1)])
@pytest.mark.parametrize("strict", [False, True])
def test_a_start_on_a_break_in_the_time_of_entry(first, duration, strict):
    entry = round(first - duration, 9)
    span = (first, first + 40)
    strict = strict and first > 1  # t − u cannot be 0.3 for every t, so it is kept at or above
    model = death(lambda t, u: 0.01 + 0.02 * ((t - u > entry) if strict else (t - u >= entry)))
    exact = math.exp(-0.4 if strict else -1.2)
    options = {"span": span, "duration": duration}
    assert solve(model, "alive", **options).probability(span[1], "alive") == pytest.approx(exact)
    rough = uniformize(model, "alive", gamma=1, **options)
    assert rough.probability(span[1], "alive") == pytest.approx(exact)
    mean = simulate(model, "alive", rng=1, **options).probability(span[1], "alive")
    assert abs(mean.value - exact) <= mean.error.total


@pytest.mark.parametrize("later", [0, 0.5])
def test_a_wait_that_ends_on_a_date_despite_rounding(later):
    law = solve(death(0), "alive", span=(64.1, 65), duration=0.25)
    wait = 0.25 + later
    payments = [
        Endowment(64.1 + later, "alive", 1, waiting=wait),
        Endowment(64.1 + later, "alive", 2, max_duration=wait),
        Milestone("alive", 4, duration=wait),
    ]
    assert_close(present_value(Contract(payments), law, force_of_interest=0), 5)
