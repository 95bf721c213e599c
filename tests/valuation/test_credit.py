import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

from approximations import solve
from kernels import Intensity
from statespaces import FiniteSpace
from tests.models import death
from valuation import DefaultableClaim, par_spread, reserves

RATINGS = FiniteSpace(["A", "B", "D"])
GENERATOR = np.array([[-0.11, 0.1, 0.01], [0.05, -0.13, 0.08], [0, 0, 0]])
MIGRATION = Intensity.from_matrix(RATINGS, GENERATOR)
LAW = solve(MIGRATION, "A", span=(0, 6), tol=1e-10)
FLAT = solve(death(0.02), "alive", span=(0, 5), tol=1e-10)


def assert_close(estimate, expected):
    assert abs(estimate.value - expected) <= estimate.error.total <= 1e-8


def test_a_bond_has_the_matrix_exponential_price():
    bond = DefaultableClaim(5, default="D", payoff={"A": 1, "B": 0.9}, recovery=0.4)
    killed = GENERATOR[:2, :2] - 0.03 * np.eye(2)
    left = linalg.expm(5 * killed)
    prices = left @ [1, 0.9] + 0.4 * np.linalg.solve(killed, (left - np.eye(2)) @ GENERATOR[:2, 2])
    assert_close(bond.price(LAW, force_of_interest=0.03), prices[0])
    assert_close(bond.spread(LAW, force_of_interest=0.03), -math.log(prices[0]) / 5 - 0.03)
    reserve = reserves(bond.contract(RATINGS), MIGRATION, span=(0, 5), force_of_interest=0.03)
    assert reserve(0, ["A", "B"]) == pytest.approx(prices)


def test_a_recovery_at_maturity():
    bond = DefaultableClaim(5, default="D", recovery=0.4, recovery_at_maturity=True)
    expected = math.exp(-0.15) * linalg.expm(5 * GENERATOR)[0] @ [1, 1, 0.4]
    assert_close(bond.price(LAW, force_of_interest=0.03), expected)


def test_with_no_recovery_the_spread_is_the_default_rate():
    bond = DefaultableClaim(5, default="dead", payoff=100)
    assert_close(bond.spread(FLAT, face=100, annual_effective_rate=0.05), 0.02)


def test_par_spreads():
    terms = {"default": "dead", "maturity": 5, "recovery": 0.4, "force_of_interest": 0.03}
    assert_close(par_spread(FLAT, per_year=None, **terms), 0.6 * 0.02)
    # With flat rates every quarter balances by itself.
    protection = 0.6 * 0.02 * (1 - math.exp(-0.05 / 4)) / 0.05
    accrued = integrate.quad(lambda t: 0.02 * t * math.exp(-0.05 * t), 0, 0.25)[0]
    assert_close(par_spread(FLAT, **terms), protection / (math.exp(-0.05 / 4) / 4 + accrued))


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        (DefaultableClaim(7, default="D"), "outside the span"),
        (DefaultableClaim(5, default="B"), "must be absorbing"),
        (DefaultableClaim(5, default="D", payoff={"A": 1}), "names 'B' 0 times"),
        (DefaultableClaim(5, default="D", payoff=pd.Series(1, list("ABD"))), "default state"),
        (DefaultableClaim(5, default="D", payoff=0), "has no yield"),
    ],
)
def test_bad_claims(claim, message):
    with pytest.raises(ValueError, match=message):
        claim.spread(LAW, force_of_interest=0)


def test_a_swap_with_a_short_first_period():
    terms = {"default": "dead", "recovery": 0.4, "force_of_interest": 0}
    # With no interest, premiums and their accrual add up to the time survived.
    assert_close(par_spread(FLAT, maturity=4.3, **terms), 0.6 * 0.02)
