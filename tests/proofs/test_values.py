"""Present values of certified laws, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from approximations import ProofError, certify, solve, uniformize
from kernels import DensityKernel, Hazard, Intensity, Jump
from statespaces import Between, FiniteSpace, Interval, Measure, SumSpace
from tests.models import DISABILITY, LIFE, Integers, Walk, death
from valuation import (
    Annuity,
    Contract,
    Endowment,
    LumpSum,
    Milestone,
    equivalence_premium,
    present_value,
)

CLOCK = Intensity(LIFE, [Jump(2.0, "alive")])
FORCE = {"force_of_interest": 0.05}


def assert_proves(payment, law, exact, most, **interest):
    estimate = present_value(Contract([payment]), law, **(interest or FORCE))
    assert (estimate.error.kind, estimate.error.assumes) == ("proved", ())
    assert abs(estimate.value - exact) <= estimate.error.total <= most


def decayed(rate, first, last):
    return (np.exp(-rate * first) - np.exp(-rate * last)) / rate


@pytest.fixture(scope="module")
def mortal():
    return certify(solve(death(lambda t, u: 0.2 + 0 * u), "alive", span=(10, 13)))


@pytest.mark.parametrize(
    ("payment", "exact"),
    [
        (Annuity("alive", 1), decayed(0.25, 0, 3)),
        (Annuity("alive", -2, between=(10.7, 12.1)), -2 * decayed(0.25, 0.7, 2.1)),
        (
            Annuity("alive", lambda t, u: np.exp(u), waiting=0.3, max_duration=2),
            decayed(-0.75, 0.3, 2),
        ),
        (
            Annuity("dead", 1, waiting=1),
            np.exp(-0.05) * (decayed(0.05, 0, 2) - decayed(0.25, 0, 2)),
        ),
        (Annuity(..., lambda t, u, x: x == "alive"), decayed(0.25, 0, 3)),
        (LumpSum("alive", "dead", 5), decayed(0.25, 0, 3)),
        (LumpSum(..., ..., lambda t, u, x, y: 5.0 * (y == "dead"), waiting=1), decayed(0.25, 1, 3)),
        (Endowment([10, 11.5, 13, 13], "alive", 1), 1 + np.exp(-0.375) + 2 * np.exp(-0.75)),
        (Endowment(13, "dead", 1, waiting=1), np.exp(-0.15) * -np.expm1(-0.4)),
        (Milestone("alive", 1, duration=3), np.exp(-0.75)),
        (Milestone("dead", 1, duration=1), 0.2 * np.exp(-0.05) * decayed(0.25, 0, 2)),
    ],
    ids=repr,
)
def test_every_payment_is_within_its_proved_bound(mortal, payment, exact):
    assert_proves(payment, mortal, exact, 1e-7)


def test_a_premium_is_proved(mortal):
    cover, unit = Contract([LumpSum("alive", "dead", 1)]), Contract([Annuity("alive", -1)])
    premium = equivalence_premium(cover, unit, mortal, **FORCE)
    assert premium.error.kind == "proved"
    assert abs(premium.value - 0.2) <= premium.error.total < 1e-7


def wavy(t):
    return 0.03 + 0.02 * np.sin(3 * t) + 0.01 * (t > 11)


def integral_of_wavy(t):
    return 0.03 * (t - 10) - 0.02 / 3 * (np.cos(3 * t) - np.cos(30)) + 0.01 * max(t - 11, 0)


@pytest.mark.parametrize(
    ("interest", "exponent"),
    [
        ({"annual_effective_rate": -0.02}, lambda t: np.log(0.98) * (t - 10)),
        ({"force_of_interest": 0}, lambda t: 0),
        ({"force_of_interest": wavy}, integral_of_wavy),
        ({"annual_effective_rate": lambda t: np.expm1(wavy(t))}, integral_of_wavy),
        ({"discount_factors": {9: 1, 11: 0.81, 14: 0.81}}, lambda t: -np.log(0.9) * min(t - 10, 1)),
    ],
    ids=["effective", "none", "force function", "effective function", "curve"],
)
def test_every_kind_of_interest_is_proved(mortal, interest, exponent):
    exact, _ = integrate.quad(lambda t: np.exp(-0.2 * (t - 10) - exponent(t)), 10, 13, points=[11])
    assert_proves(Annuity("alive", 1), mortal, exact, 1e-7, **interest)


def test_an_amount_on_the_first_sojourn_alone_is_weighed():
    law = certify(solve(CLOCK, "alive", span=(0, 2), tol=1e-3))
    assert_proves(Annuity("alive", lambda t, u: 1.0 * (u >= t)), law, decayed(2.05, 0, 2), 1e-3)


def test_repeated_jumps_and_milestones_are_counted():
    law = certify(solve(CLOCK, "alive", span=(0, 2)))
    assert_proves(LumpSum(..., ..., 1), law, 2 * decayed(0.05, 0, 2), 1e-7)
    reaching = np.exp(-2.05 * 0.3) * (1 + 2 * decayed(0.05, 0, 1.7))
    assert_proves(Milestone(..., 1, duration=0.3), law, reaching, 1e-7)


def test_renewals_at_a_rate_with_a_pole_are_counted():
    renewing = Intensity(LIFE, [Jump(Hazard(stats.gamma(0.9)), "alive")])
    law = certify(solve(renewing, "alive", span=(0, 0.2), tol=1e-2))
    renewals = stats.gamma.cdf(0.2, 0.9 * np.arange(1, 60)).sum()
    assert_proves(LumpSum(..., ..., 1), law, renewals, 1e-3, force_of_interest=0)


@pytest.mark.parametrize(
    ("payment", "exact"),
    [
        (Annuity("disabled", 1, waiting=0.25), 8.86464695778),
        (LumpSum(..., "dead", 1), 0.17656375375),
        (Annuity("active", 1), 6.71375870846),
    ],
    ids=repr,
)
def test_values_of_a_scheme_are_proved_close_to_their_true_errors(scheme, payment, exact):
    value = present_value(Contract([payment]), scheme, force_of_interest=0.03).value
    assert_proves(payment, scheme, exact, 1.5 * abs(value - exact), force_of_interest=0.03)


@pytest.fixture(scope="module")
def scheme():
    return certify(uniformize(DISABILITY, "disabled", span=(40, 65), gamma=5))


def test_a_sum_that_varies_within_cells_is_proved():
    """The point is uniform at all times, and lands in [0, ½] with the chance ½ − (x − ½)/4."""
    space = Interval(0.0, 1.0, cells=3)
    kernel = DensityKernel(space, lambda x, y: 1 + (x - 0.5) * (2 * y - 1))
    start = Measure.from_density(space, lambda x: 1 + 0 * x)
    law = certify(solve(Intensity(space, [Jump(1.0, kernel)]), start, span=(0, 1)))
    mean, _ = integrate.quad(lambda x: x * x * (0.5 - (x - 0.5) / 4), 0.4, 1)
    payment = LumpSum(Between(0.4, 1), Between(0, 0.5), lambda t, u, x: x * x)
    assert_proves(payment, law, mean * decayed(0.05, 0, 1), 1e-7)


def test_a_node_at_which_the_rate_is_zero_still_counts_for_a_sum():
    cell = Interval(-1.0, 1.0, cells=1, degree=8)
    space = SumSpace(cell, FiniteSpace(["dead"]))
    dying = Intensity(space, [Jump(lambda t, u, x: 0.1 * x * x * (1 + t), "dead", on=cell)])
    start = Measure.from_density(cell, lambda x: 0.5 + 0 * x).within(space)
    law = certify(uniformize(dying, start, span=(0, 1), gamma=40))
    exact, _ = integrate.quad(lambda x: -0.5 * np.expm1(-0.15 * x * x), 0.4, 1)
    assert_proves(LumpSum(Between(0.4, 1), "dead", 1), law, exact, 1e-3, force_of_interest=0)


@pytest.mark.parametrize(
    ("payment", "message"),
    [
        (Annuity(..., lambda t, u: float(str(t))), "black box"),
        (Annuity(..., lambda t, u, x: x * x), "beyond those that were solved for"),
        (Annuity(..., lambda t, u: u**-0.5), "keep amounts finite"),
    ],
    ids=["black box", "unbounded in the point", "pole"],
)
def test_a_value_that_cannot_be_proved_is_refused(payment, message):
    walk = Intensity(Integers(), [Jump(1.0, Walk(Integers()))])
    law = certify(solve(walk, 0, span=(0, 0.1)))
    with pytest.raises(ProofError, match=message):
        present_value(Contract([payment]), law, **FORCE)
