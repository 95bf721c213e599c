"""A new kind of payment, defined outside the packages, in every valuation."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate

from approximations import Law, simulate, solve, uniformize
from tests.approximations.test_solve import Retirement
from tests.models import LIFE, death
from valuation import (
    Contract,
    Endowment,
    Milestone,
    cashflow,
    cashflow_by_payment,
    cashflow_by_period,
    moments,
    present_value,
    reserves,
)
from valuation.contracts.legs import Leg
from valuation.contracts.payments import Payment
from valuation.contracts.timings import AtDuration, Continuously, OnDates, OnJumps

RATE = 0.3
FORCE = 0.04
MORTAL = death(RATE)
SPAN = (0, 5)
LAW = solve(MORTAL, "alive", span=SPAN, tol=1e-11)


@dataclass(frozen=True)
class Savings(Payment):
    """Takes a premium while alive, and refunds those paid on death. At the end it pays a benefit.

    A year after a death, it pays a grant.
    """

    premium: float
    benefit: float
    grant: float
    end: float

    def legs(self, space):
        term = (0, self.end)
        premium = self.premium
        return [
            Leg(space, "alive", -premium, Continuously(between=term)),
            Leg(space, "alive", lambda t, u: premium * t, OnJumps(between=term), target="dead"),
            Leg(space, "alive", self.benefit, OnDates(self.end)),
            Leg(space, "dead", self.grant, AtDuration(1, between=term)),
        ]


CONTRACT = Contract([Savings(premium=2, benefit=12, grant=3, end=4)])


def exact_moment(order, start=0.0):
    """Return E[X^order] for a life at a start, from the value X for each time of death."""

    def discount(t):
        return math.exp(-FORCE * (t - start))

    def premiums(until):
        return 2 * (1 - discount(until)) / FORCE

    def on_death(t):
        value = 2 * t * discount(t) - premiums(t) + 3 * discount(t + 1) * (t + 1 <= 4)
        return value**order * RATE * math.exp(-RATE * (t - start))

    deaths, _ = integrate.quad(on_death, start, 4, points=[3], epsabs=1e-13)
    return deaths + math.exp(-RATE * (4 - start)) * (12 * discount(4) - premiums(4)) ** order


@pytest.mark.parametrize(
    ("law", "largest"),
    [
        (LAW, 1e-8),
        (uniformize(MORTAL, "alive", span=SPAN, gamma=2), 1e-8),
        (simulate(MORTAL, "alive", span=SPAN, paths=40_000, rng=1), 0.03),
    ],
    ids=["solve", "uniformize", "simulate"],
)
def test_the_present_value(law, largest):
    value = present_value(CONTRACT, law, force_of_interest=FORCE)
    assert abs(value.value - exact_moment(1)) <= value.error.total <= largest


def test_cash_flows_have_one_row_for_all_the_legs():
    t = np.array([0.5, 2.5, 4.5])
    while_alive = 2 * (RATE * t - 1) * np.exp(-RATE * t)
    grants = 3 * RATE * np.exp(-RATE * (t - 1)) * (t > 1)
    expected = (while_alive + grants) * (t < 4)
    assert cashflow(CONTRACT, LAW, t) == pytest.approx(expected, abs=1e-9)
    assert cashflow_by_payment(CONTRACT, LAW, t).shape == (1, 3)

    flows = cashflow_by_period(CONTRACT, LAW, SPAN)
    survival = math.exp(-RATE * 4)
    # Only survivors lose their premiums.
    continuous = -8 * survival + 3 * (1 - math.exp(-RATE * 3))
    assert flows.dates.tolist() == [1, 4]
    assert np.abs(flows.dated - [0, 12 * survival]).sum() <= flows.error.total < 1e-8
    assert abs(flows.continuous.item() - continuous) <= flows.error.total


def test_reserves():
    reserve = reserves(CONTRACT, MORTAL, span=SPAN, force_of_interest=FORCE)
    for t in (0, 1.5):
        error = abs(reserve(t, "alive", duration=t) - exact_moment(1, t))
        assert error <= reserve.error.total < 1e-6
    assert reserve(2, "dead", duration=0.25) == pytest.approx(3 * math.exp(-FORCE * 0.75))
    assert reserve(4, "alive", before=True) == pytest.approx(12)
    assert reserve(2, "dead", duration=1, before=True) == pytest.approx(3)


def test_moments():
    result = moments(CONTRACT, MORTAL, "alive", span=SPAN, order=3, force_of_interest=FORCE)
    assert result.mean.value == pytest.approx(exact_moment(1), abs=1e-7)
    variance = exact_moment(2) - exact_moment(1) ** 2
    assert abs(result.variance.value - variance) <= result.variance.error.total < 1e-5


def test_it_scales_and_pickles_like_any_payment():
    contract = pickle.loads(pickle.dumps(CONTRACT - 3 * CONTRACT))
    value = present_value(contract, LAW, force_of_interest=FORCE)
    assert abs(value.value + 2 * exact_moment(1)) <= value.error.total < 1e-7
    assert repr(2 * CONTRACT) == "Contract([2 * Savings(premium=2, benefit=12, grant=3, end=4)])"


def test_its_legs_are_checked_against_the_model():
    with pytest.warns(UserWarning, match="runs to 6") as caught:
        present_value(Contract([Savings(1, 1, 1, end=6)]), LAW, force_of_interest=0)
    assert caught[0].filename == __file__


def test_a_bad_leg_names_the_remedy():
    with pytest.raises(ValueError, match="only a jump has a target"):
        Leg(LIFE, "alive", 1, Continuously(), target="dead")
    with pytest.raises(TypeError, match="is no timing"):
        Leg(LIFE, "alive", 1, Continuously)


def test_each_atom_in_duration_reaches_a_milestone_on_its_own_date():
    solution = Retirement(date=1.0)
    contract = Contract([Milestone({0, 1}, 1, duration=0.8)])
    flows = cashflow_by_period(contract, Law(solution), [40, 43])
    assert flows.dates == pytest.approx([40.3, 41.8])
    assert flows.dated[0] == pytest.approx([solution.active(0.3), solution.retired(1.8)])


def test_a_policy_at_a_tie_is_not_paid_a_milestone_after_its_period():
    exact_tie = Endowment(3, "alive", lambda t, u: 1.0 * (u == 2))
    too_late = Milestone("alive", 100, duration=1, between=(-math.inf, 1.5))
    reserve = reserves(Contract([exact_tie, too_late]), MORTAL, span=SPAN, force_of_interest=0)
    assert abs(reserve(1, "alive") - math.exp(-2 * RATE)) <= reserve.error.total < 1e-5
