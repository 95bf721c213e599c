import math

import pytest
import sympy
from scipy import stats

from approximations import simulate, solve
from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import FiniteSpace, Interval, Measure, SumSpace
from tests.models import LIFE, SMOOTH, SMOOTH_RATES, THREE, Integers, Walk, death
from valuation import (
    Annuity,
    Contract,
    Endowment,
    LumpSum,
    Milestone,
    moments,
    present_value,
    sensitivities,
)

CONTRACT = Contract([Annuity(1, 1), LumpSum({0, 1}, 2, 2)])
T, U, A, B = sympy.symbols("t u a b")


def assert_within(result, expected, digits=0.0):
    for value, error, exact in zip(result.value, result.errors, expected, strict=True):
        assert abs(value - exact) <= error.total + digits
        assert error.total <= 1e-5 * max(abs(exact), 1)


@pytest.mark.parametrize(
    ("start", "expected"),
    [(0, [1.444553162, 3.867259942, 12.42760816]), (1, [2.470576608, 8.545496287, 34.01753039])],
)
def test_smooth_moments(start, expected):
    result = moments(CONTRACT, SMOOTH, start, span=(0, 5), force_of_interest=0.03, order=3)
    assert result.value == pytest.approx(expected, rel=1e-9)
    assert_within(result, expected, 5e-8)
    assert result.variance.value == pytest.approx(expected[1] - expected[0] ** 2, abs=1e-8)
    assert result.error.total == max(error.total for error in result.errors)


@pytest.mark.parametrize("resets", [True, False])
def test_overlapping_lump_sums_count_poisson_jumps(resets):
    model = Intensity(FiniteSpace("a"), [Jump(1.5, "a", resets=resets)])
    contract = Contract([LumpSum("a", "a", 3), LumpSum(..., ..., -2)])
    result = moments(contract, model, "a", span=(0, 2), force_of_interest=0, order=6)
    assert_within(result, [stats.poisson(3).moment(k) for k in range(1, 7)])


def test_a_compound_poisson_sum_of_the_targets():
    space = Interval(0, 1, cells=1, degree=3)
    model = Intensity(space, [Jump(2, DensityKernel(space, lambda x, y: 2 * y))])
    contract = Contract([LumpSum(..., ..., lambda t, u, x, y: y)])
    result = moments(contract, model, 0.3, span=(0, 1), force_of_interest=0)
    assert_within(result, [4 / 3, 1 + 16 / 9])


def test_a_walk_on_the_integers():
    model = Intensity(Integers(), [Jump(1, Walk(Integers()))])
    contract = [Endowment(2, ..., lambda t, u, x: x)]
    result = moments(Contract(contract), model, 0, span=(0, 2), force_of_interest=0)
    assert_within(result, [0.8, 2.64])
    assert result.error.kind == "assumed"


def test_what_is_due_at_the_start_shifts_every_moment():
    contract = Contract([Endowment([0, 1], "alive", 1), Milestone("alive", 2, duration=0.5)])
    start = {"alive": 0.75, "dead": 0.25}
    alive = math.exp(-0.3)
    result = moments(
        contract, death(0.3), start, span=(0, 1), duration=0.5, force_of_interest=0, order=3
    )
    assert_within(result, [0.75 * (alive * 4**k + (1 - alive) * 3**k) for k in (1, 2, 3)])


def test_moments_agree_with_simulation():
    payments = [Annuity(1, 1, waiting=0.2), LumpSum(1, 0, -0.5), Milestone(1, 1, duration=1)]
    contract = Contract([*payments, Endowment(5, 0, 2)])
    result = moments(contract, SMOOTH, 1, span=(0, 5), force_of_interest=0.03, tol=1e-4)
    count = 50_000
    mean = present_value(
        contract, simulate(SMOOTH, 1, span=(0, 5), paths=count, rng=3), force_of_interest=0.03
    )
    assert abs(mean.value - result.mean.value) <= mean.error.total
    # The sample variance has a relative standard error of about √(2/count).
    assert count * mean.standard_error**2 == pytest.approx(result.variance.value, rel=0.025)


def test_bad_orders():
    with pytest.raises(ValueError, match="order=0"):
        moments(CONTRACT, SMOOTH, 0, span=(0, 1), force_of_interest=0, order=0)
    with pytest.raises(ValueError, match="pass order=2"):
        _ = moments(CONTRACT, SMOOTH, 0, span=(0, 1), force_of_interest=0, order=1).variance


def central_difference(model, step=1e-4):
    up, down = (
        present_value(CONTRACT, solve(model(h), 1, span=(0, 5), tol=1e-11), force_of_interest=0.03)
        for h in (step, -step)
    )
    return (up.value - down.value) / (2 * step)


def test_sensitivities_agree_with_finite_differences():
    def model(a, b, added=0.0):
        rates = {(1, 0): 0.1 + a * sympy.exp(-b * U), (0, 2): 0.02 + 0.005 * a * T}
        rates[1, 2] = lambda t, u: SMOOTH_RATES[1, 2](t, u) + added * (u > 1)
        return Intensity.from_rates(THREE, SMOOTH_RATES | rates)

    changes = {"late": Intensity.from_rates(THREE, {(1, 2): lambda t, u: 1.0 * (u > 1)})}
    options = {"span": (0, 5), "force_of_interest": 0.03, "tol": 1e-6}
    result = sensitivities(
        CONTRACT, model(A, B), 1, changes=changes, parameters={A: 1.2, B: 1}, **options
    )
    expected = {
        A: central_difference(lambda h: model(1.2 + h, 1)),
        B: central_difference(lambda h: model(1.2, 1 + h)),
        "late": central_difference(lambda h: model(1.2, 1, h)),
    }
    assert {key: slope.value for key, slope in result.items()} == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_a_sensitivity_is_within_its_error(tol):
    contract = Contract([LumpSum("alive", "dead", 1)])
    options = {"span": (0, 8), "tol": tol}
    result = sensitivities(
        contract, death(A * T), "alive", parameters={"a": 0.1}, force_of_interest=0, **options
    )["a"]
    assert abs(result.value - 32 * math.exp(-3.2)) <= result.error.total <= 200 * tol


def test_a_change_may_add_a_transition():
    contract = Contract([LumpSum("alive", "dead", 1)])
    model = Intensity(LIFE, [])
    result = sensitivities(
        contract, model, "alive", changes={"new": death(1)}, span=(0, 3), force_of_interest=0
    )
    assert result["new"].value == pytest.approx(3)


@pytest.mark.parametrize(
    ("rate", "parameters", "message"),
    [
        (A, {}, "nothing to vary"),
        (A, {A: 1, B: 2}, "no rate has the parameter b"),
        (A * B, {A: 1}, r"free symbols \['b'\]"),
        (sympy.Piecewise((1, U < A), (2, True)), {A: 1}, "moves a break"),
    ],
)
def test_bad_parameters(rate, parameters, message):
    with pytest.raises(ValueError, match=message):
        sensitivities(
            Contract([Annuity("alive", 1)]),
            death(rate),
            "alive",
            span=(0, 2),
            parameters=parameters,
            force_of_interest=0,
        )


def test_a_change_that_leads_to_new_points():
    space = Integers()
    terms = {"span": (0, 1), "force_of_interest": 0}
    changes = {"up": Intensity(space, [Jump(1, MapKernel(space, lambda n: n + 1))])}
    model = Intensity(space, [Jump(1, 1)])
    contract = Contract([Endowment(1, 2, 1)])
    result = sensitivities(contract, model, 0, changes=changes, **terms)["up"]
    assert abs(result.value - (1 - 2 / math.e)) <= result.error.total < 1e-7


def test_a_change_that_leads_past_a_truncation_says_so():
    half = Interval(0, math.inf, truncate=(0, 5))
    space = SumSpace(LIFE, half)
    far = Measure.from_density(half, stats.expon(scale=5).pdf)
    changes = {"new": Intensity(space, [Jump(1, far, on="alive")])}
    terms = {"span": (0, 1), "force_of_interest": 0, "changes": changes, "tol": 1e-4}
    with pytest.warns(UserWarning, match="the (truncation|space) error"):
        result = sensitivities(
            Contract([Endowment(1, half, 1)]), Intensity(space, []), "alive", **terms
        )
    assert abs(result["new"].value - 1) <= result["new"].error.total


def test_large_amounts():
    contract = Contract([LumpSum("alive", "dead", 1e6)])
    terms = {"span": (0, 1), "force_of_interest": 0}
    result = moments(contract, death(1), "alive", order=3, **terms)
    assert_within(result, [1e6**k * (1 - 1 / math.e) for k in (1, 2, 3)])
    with pytest.raises(ValueError, match="range of floats"):
        moments(contract, death(1), "alive", order=60, **terms)
