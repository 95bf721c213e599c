import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from approximations import Limits, ToleranceError, solve
from kernels import DensityKernel, Hazard, Intensity, Jump, RateTable
from statespaces import Between, Interval
from tests.functions.cases import hidden
from tests.models import (
    DISABILITY,
    HEALTH,
    LIFE,
    SMOOTH,
    THREE,
    Circle,
    Integers,
    Walk,
    continuous,
    death,
    g82_mortality,
    regimes,
)
from valuation import (
    Annuity,
    Contract,
    Endowment,
    LumpSum,
    Milestone,
    present_value,
    regular_dates,
    reserves,
)

COVER = Contract([Annuity("disabled", 1, waiting=0.25), LumpSum({"active", "disabled"}, "dead", 1)])
ALIVE = Contract([Annuity("alive", 1)])
CIRCLE = Circle(5)
UNIT = Interval(0, 1, cells=2, degree=2)


def free(contract, intensity, span, **options):
    return reserves(contract, intensity, span=span, force_of_interest=0, **options)


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_disability_reserves(tol):
    reserve = reserves(COVER, DISABILITY, span=(40, 65), force_of_interest=0.03, tol=tol)
    expected = [0.28614261058, 9.04121071153, 11.51541933191]
    values = reserve(40, ["active", "disabled", "disabled"], duration=[0, 0, 1])
    assert np.abs(values - expected).max() <= reserve.error.total + 5e-11
    assert reserve.error.total <= tol
    assert reserve(65, "disabled") == 0


def test_g82_reserves():
    """Published with the Actulus examples in lamont-granquist/rkf45."""
    rates = {(state, "dead"): g82_mortality for state in ("active", "disabled")}
    rates["active", "disabled"] = lambda t, u: 0.0006 + 10 ** (4.71609 - 10 + 0.06 * t)
    contract = Contract([Annuity("disabled", 1)])
    model = Intensity.from_rates(HEALTH, rates)
    reserve = reserves(contract, model, span=(30, 65), force_of_interest=0.05)
    expected = [[0.555526108, 0.694830206, 0.705841017], [15.971767667, 13.674922084, 10.071821522]]
    values = reserve([30, 40, 50], np.array([["active"], ["disabled"]]))
    assert values == pytest.approx(np.array(expected), abs=5e-9)


def test_the_standard_ultimate_life_table():
    """As printed in terence-lim/actuarialmath-guide."""
    makeham = death(lambda t, u: 0.00022 + 2.7e-6 * 1.124**t)
    due = Contract([Endowment(regular_dates(20, 125, due="advance"), "alive", 1)])
    reserve = reserves(due, makeham, span=(20, 125), annual_effective_rate=0.05, tol=1e-6)
    ages = [20, 40, 60, 65]
    expected = np.array([19.9664, 18.4578, 14.9041, 13.5498])
    assert reserve(ages, "alive", before=True) == pytest.approx(expected, abs=5e-5)
    assert reserve(ages, "alive") == pytest.approx(expected - 1, abs=5e-5)


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
def test_the_error_holds_for_every_policy(tol):
    """The exit rate is 0.01t + 0.2u, so survival has a closed form at any time and duration."""
    model = death(lambda t, u: 0.01 * t + 0.2 * u)
    rng = np.random.default_rng(1)
    reserve = free(Contract([Endowment(20, "alive", 1)]), model, (10, 20), tol=tol)
    t = rng.uniform(10, 20, 5000)
    u = rng.exponential(3, 5000)
    exact = np.exp(-0.005 * (400 - t * t) - 0.2 * u * (20 - t) - 0.1 * (20 - t) ** 2)
    error = reserve.error.total
    assert np.abs(reserve(t, "alive", duration=u) - exact).max() <= error <= tol
    assert reserve.error.total == error


@pytest.mark.parametrize("pole", [0, 0.5])
def test_a_pole_in_time(pole):
    model = death(lambda t, u: abs(t - pole) ** -0.3)
    reserve = free(Contract([Endowment(1, "alive", 1)]), model, (0, 1), tol=1e-5)
    t = np.array([0, 1e-9, 0.4999, 0.5, 0.9])
    hazard = ((1 - pole) ** 0.7 - np.sign(t - pole) * np.abs(t - pole) ** 0.7) / 0.7
    assert np.abs(reserve(t, "alive") - np.exp(-hazard)).max() <= reserve.error.total <= 1e-5


def test_a_pole_at_duration_zero():
    reserve = free(
        Contract([Endowment(1, "alive", 1)]), death(lambda t, u: u**-0.25), (0, 1), tol=1e-6
    )
    t, u = np.meshgrid([0, 0.5, 1 - 1e-9], [0, 1e-12, 1e-5, 0.1])
    exact = np.exp((u**0.75 - (u + (1 - t)) ** 0.75) / 0.75)
    assert np.abs(reserve(t, "alive", duration=u) - exact).max() <= reserve.error.total


@pytest.mark.parametrize("speed", [1, 300])
def test_constant_rates_give_the_matrix_exponential(speed):
    generator = np.array([[-speed, speed, 0], [2 * speed, -2 * speed - 0.3, 0.3], [0, 0, 0]])
    contract = Contract([Endowment(4, 1, 5), Endowment(4, 2, -1)])
    reserve = free(contract, Intensity.from_matrix(THREE, generator), (0, 4), tol=1e-6)
    for t in (0, 2.3, 3.999):
        exact = linalg.expm(generator * (4 - t)) @ [0, 5, -1]
        assert np.abs(reserve(t, [0, 1, 2]) - exact).max() <= reserve.error.total


@pytest.mark.parametrize(
    ("payment", "intensity", "start", "duration"),
    [
        (
            Endowment([40.25, 41, 42], "disabled", 1, waiting=0.25, max_duration=2),
            DISABILITY,
            "disabled",
            0,
        ),
        (Endowment(41, "disabled", lambda t, u: 1.0 * (u >= 1)), DISABILITY, "disabled", 0),
        (Endowment(41, "disabled", lambda t, u: 1.0 * (u > 1)), DISABILITY, "disabled", 0),
        (
            Milestone("disabled", lambda t, u: t, duration=0.5, between=(40.5, 41.5)),
            DISABILITY,
            "disabled",
            0,
        ),
        (Milestone("disabled", 1, duration=3), DISABILITY, "disabled", 1),
        (Milestone("disabled", 1, duration=1), DISABILITY, "disabled", 1),
        (LumpSum("disabled", "dead", 1, waiting=1, max_duration=1.5), DISABILITY, "disabled", 0.5),
        (Annuity("disabled", lambda t, u: np.floor(t - u)), DISABILITY, "disabled", 1),
        (Annuity("disabled", 1), DISABILITY, "disabled", 30),
        (Annuity("alive", 1), death(lambda t, u: 0.1 + (t - u >= 39.5)), "alive", 0.5),
        (Annuity("alive", 1), death(lambda t, u: 20.0 * (abs(t - 41) < 0.02)), "alive", 0),
        (Annuity("alive", 1), death(RateTable([[1, 2], [3, 0.5]], [40, 41], [0, 0.3])), "alive", 0),
        (LumpSum((..., "calm"), (..., "crisis"), 1, waiting=0.5), regimes(0.4), (1, "calm"), 0),
        (LumpSum(..., ..., lambda t, u, x, y: y - x), continuous(2, 7), 0.5, 0),
        (Annuity(Between(0.3, 1), lambda t, u, x: x), continuous(2, 7), 0.3, 0),
        (Annuity(Between(0.3, 1, "right"), lambda t, u, x: x), continuous(2, 7), 0.3, 0),
        (
            Endowment(42, ..., lambda t, u, x: x),
            Intensity(Integers(), [Jump(1, Walk(Integers()))]),
            3,
            0,
        ),
        (
            Annuity(..., lambda t, u, x: np.cos(x)),
            Intensity(
                CIRCLE,
                [Jump(1, DensityKernel(CIRCLE, lambda x, y: (1 + np.cos(x - y)) / 2 / np.pi))],
            ),
            1.0,
            0,
        ),
    ],
)
def test_the_reserve_before_the_start_is_the_forward_value(payment, intensity, start, duration):
    contract = Contract([payment])
    options = {"span": (40, 42), "tol": 1e-4}
    reserve = reserves(contract, intensity, force_of_interest=0.03, **options)
    value = reserve(40, start, duration=duration, before=True)
    law = solve(intensity, start, duration=duration, **options)
    forward = present_value(contract, law, force_of_interest=0.03)
    assert abs(value - forward.value) <= reserve.error.total + forward.error.total < 0.02


def test_a_later_policy_is_a_forward_value_too():
    contract = Contract([Annuity(1, 1, waiting=0.3), Milestone(1, 2, duration=1), LumpSum(1, 2, 3)])
    curve = {0: 1, 2: 0.97, 5: 0.8}
    reserve = reserves(contract, SMOOTH, span=(0, 5), discount_factors=curve)
    law = solve(SMOOTH, 1, span=(1.7, 5), duration=0.2, tol=1e-10)
    forward = present_value(contract, law, discount_factors=curve)
    assert reserve(1.7, 1, duration=0.2) == pytest.approx(forward.value, abs=3e-8)


def test_what_is_due_now_counts_only_just_before():
    contract = Contract([Endowment([0, 0.3, 1], "alive", 2), Milestone("alive", 5, duration=0.3)])
    reserve = free(contract, death(0), (0, 1))
    assert reserve([0, 0.1 + 0.2, 1], "alive", duration=0.3) == pytest.approx([4, 2, 0])
    assert reserve([0, 0.1 + 0.2, 1], "alive", duration=0.3, before=True) == pytest.approx(
        [11, 9, 7]
    )
    assert (
        free(Contract([Endowment(2, "alive", 7)]), death(1), (2, 2))(2, "alive", before=True) == 7
    )


def test_arrays_of_policies_give_what_single_ones_do():
    reserve = free(Contract([Annuity(1, 1)]), SMOOTH, (0, 2), tol=1e-4)
    book = pd.DataFrame({"t": [1.5, 0, 1.5, 2], "state": [1, 0, 1, 2], "u": [0.2, 0, 7, 1]})
    singles = [reserve(t, state, duration=u) for t, state, u in book.itertuples(index=False)]
    assert all(type(value) is float for value in singles)
    assert reserve(book.t, book.state, duration=book.u) == pytest.approx(singles, abs=1e-14)
    assert reserve([], []).shape == (0,)


def test_the_unit_of_money_does_not_matter():
    one, million = (free(size * ALIVE, death(lambda t, u: u), (0, 3)) for size in (1, 1e6))
    assert million.error.total == pytest.approx(1e6 * one.error.total)
    assert million(1, "alive") == pytest.approx(1e6 * one(1, "alive"), rel=1e-12)


def test_rates_are_read_only_for_policies_that_can_exist():
    table = RateTable([0.1, 0.2], [39, 40, 45])
    reserve = free(ALIVE, death(lambda t, u: table(t - u, u)), (40, 45))
    assert reserve(40, "alive", duration=0.9) == pytest.approx((1 - math.exp(-0.5)) / 0.1)


def test_a_policy_on_the_edge_of_a_cell_has_its_own_value():
    model = Intensity(UNIT, [Jump(lambda t, u, x: 1.0 * (x > 0.5), 0.25)])
    reserve = free(Contract([Annuity(Between(0, 1, "right"), lambda t, u, x: x)]), model, (0, 1))
    assert reserve(0, [0.0, 0.5, 0.75]) == pytest.approx([0, 0.5, 0.75 - 0.5 / math.e])


def test_what_the_cells_cannot_hold_shows_in_the_error():
    payment = Annuity(lambda x: 0.4 < hidden(x) < 0.403, 1)
    with pytest.warns(UserWarning, match="the space error") as caught:
        reserve = free(Contract([payment]), Intensity(UNIT, []), (0, 1))
    assert {warning.filename for warning in caught} == {__file__}
    assert abs(reserve(0, 0.401) - 1) <= reserve.error.total


def test_the_space_error_falls_at_the_order_of_the_cells():
    with pytest.warns(UserWarning, match="the space error"):
        errors = [
            free(Contract([Annuity(..., lambda t, u, x: x)]), continuous(cells, 2), (0, 1)).error
            for cells in (4, 8)
        ]
    assert math.log2(errors[0].parts["space"] / errors[1].parts["space"]) == pytest.approx(
        3, abs=0.3
    )


def test_a_reserve_pickles():
    reserve = reserves(COVER, DISABILITY, span=(40, 43), force_of_interest=0.03, tol=1e-4)
    copy = pickle.loads(pickle.dumps(reserve))
    assert copy(41, "disabled", duration=2) == reserve(41, "disabled", duration=2)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (([1, 2, 9], "alive", 0), "row 2 has the time 9, outside the span"),
        (([1, math.nan], "alive", 0), "row 1 has the time nan"),
        ((1, ["alive", "ill"], 0), "row 1 has the state 'ill'"),
        ((1, "ill", 0), "the policy has the state 'ill'"),
        ((1, "alive", [0, -1]), "row 1 has the duration -1"),
        ((1, "alive", 1e15), "the duration 1e.15"),
        (([1, 2], ["alive"] * 3, 0), "one entry for each policy"),
    ],
)
def test_a_bad_policy_is_named(policy, message):
    with pytest.raises(ValueError, match=message):
        free(ALIVE, death(1), (0, 3))(*policy[:2], duration=policy[2])


@pytest.mark.parametrize(
    ("limits", "message"),
    [(Limits(patches=3), "a slab needs .* patches"), (Limits(memory=1e4), "a slab needs .* bytes")],
)
def test_a_slab_past_a_limit_is_refused(limits, message):
    with pytest.raises(ToleranceError, match=message):
        free(COVER, DISABILITY, (40, 65), limits=limits)


def test_bad_contracts_and_tolerances():
    with pytest.raises(ValueError, match="no jump leads from 'dead' to 'alive'"):
        free(Contract([LumpSum("dead", "alive", 1)]), death(1), (0, 1))
    with pytest.raises(ValueError, match="is nan at t="):
        free(Contract([Annuity(LIFE, lambda t, u: np.log(t - 0.5))]), death(1), (0, 1))
    with pytest.raises(ToleranceError, match="smallest usable"):
        free(ALIVE, death(1), (0, 1), tol=1e-25)
    with pytest.raises(ToleranceError, match="not integrable"):
        free(ALIVE, death(Hazard(stats.uniform(0, 2))), (0, 3))
    with pytest.warns(UserWarning, match="runs to 5, past the span's end at 1"):
        free(Contract([Annuity("alive", 1, between=(0, 5))]), death(1), (0, 1))
