import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from approximations import simulate, solve, uniformize
from kernels import DensityKernel, Hazard, Intensity, Jump, MapKernel, RateTable
from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from tests.models import (
    DISABILITY,
    HEALTH,
    LIFE,
    SMOOTH,
    THREE,
    Circle,
    Integers,
    Walk,
    death,
    g82_mortality,
)
from valuation import Annuity, Contract, Endowment, LumpSum, cashflow, present_value

LUMPS = [LumpSum("active", {"disabled", "dead"}, 1.0), LumpSum("disabled", "dead", 1.0)]
FIRST = Contract(
    [Annuity("disabled", lambda t, u: np.exp((40 - t) / 5) / 100, between=(41, 44)), *LUMPS]
)
BY_ONSET = Annuity(
    "disabled", lambda t, u: np.exp((40 - t + u) / 5) / 100, waiting=0.1, between=(41, 44)
)
SECOND = Contract([BY_ONSET, *LUMPS])

# With a constant rate the scheme is exact, so both solvers face the same closed forms.
both_laws = pytest.mark.parametrize(
    "law",
    [
        solve(death(0.3), "alive", span=(0, 5), tol=1e-11),
        uniformize(death(0.3), "alive", span=(0, 5), gamma=2),
    ],
    ids=["solve", "uniformize"],
)


def assert_value(payments, law, expected, force=0.0, digits=0.0, largest=1e-6):
    result = present_value(Contract(payments), law, force_of_interest=force)
    assert abs(result.value - expected) <= result.error.total + digits
    assert result.error.total <= largest


@pytest.mark.parametrize(
    ("contract", "duration", "expected"),
    [
        (FIRST, 0, [0.0222587688, 0.0201289122, 0.0150699983, 0.0118163419, 0.0073655635]),
        (SECOND, 0, [0.0222587688, 0.0219244535, 0.0175110857, 0.0147155484, 0.0073655635]),
        (SECOND, 1, [0.0175740755, 0.0228875554, 0.0191812831, 0.0166600627, 0.0030830186]),
    ],
)
def test_the_papers_cash_flows(contract, duration, expected):
    law = solve(DISABILITY, "disabled", span=(40, 45), duration=duration, tol=1e-9)
    assert cashflow(contract, law, 40.5 + np.arange(5)) == pytest.approx(expected, abs=5e-10)


@pytest.mark.parametrize(
    ("gamma", "expected"),
    [
        (3, [0.0209139578, 0.0174020199]),
        (10, [0.0218337369, 0.0174591839]),
        (30, [0.0221153182, 0.0174883161]),
    ],
)
def test_the_papers_cash_flows_by_its_scheme(gamma, expected):
    law = uniformize(DISABILITY, "disabled", span=(40, 45), gamma=gamma)
    assert cashflow(SECOND, law, [40.5, 42.5]) == pytest.approx(expected, abs=5e-10)


@pytest.mark.parametrize(
    ("start", "duration", "expected"),
    [
        ("active", 0, [0.18169924697, 0.10444336361, 16.53697391759]),
        ("disabled", 0, [8.86464695778, 0.17656375375, 6.71375870846]),
        ("disabled", 1, [11.34150089893, 0.17391843298, 4.63563780231]),
    ],
)
def test_disability_values(start, duration, expected):
    payments = [
        Annuity("disabled", 1.0, waiting=0.25, between=(40, 65)),
        LumpSum({"active", "disabled"}, "dead", 1.0),
        Annuity("active", 1.0),
    ]
    law = solve(DISABILITY, start, span=(40, 65), duration=duration, tol=1e-9)
    rough = uniformize(DISABILITY, start, span=(40, 65), duration=duration, gamma=5)
    for payment, value in zip(payments, expected, strict=True):
        assert_value([payment], law, value, 0.03, digits=5e-11, largest=2e-8)
        assert_value([payment], rough, value, 0.03, largest=5)


@pytest.mark.parametrize(
    ("start", "mean", "cost"), [(0, 1.444553162, 1.052199967), (1, 2.470576608, 1.956100805)]
)
def test_smooth_values(start, mean, cost):
    law = solve(SMOOTH, start, span=(0, 5), tol=1e-9)
    assert_value([Annuity(1, 1), LumpSum({0, 1}, 2, 2)], law, mean, 0.03, digits=5e-9)
    assert_value([Annuity(1, 1)], law, cost, 0.03, digits=5e-9)


@pytest.mark.parametrize(
    ("age", "active", "disabled"),
    [
        (30, 0.555526108, 15.971767667),
        (40, 0.694830206, 13.674922084),
        (50, 0.705841017, 10.071821522),
    ],
)
def test_g82_reserves(age, active, disabled):
    """Published with the Actulus examples in lamont-granquist/rkf45."""
    rates = {(state, "dead"): g82_mortality for state in ("active", "disabled")}
    rates["active", "disabled"] = lambda t, u: 0.0006 + 10 ** (4.71609 - 10 + 0.06 * t)
    for start, expected in (("active", active), ("disabled", disabled)):
        law = solve(Intensity.from_rates(HEALTH, rates), start, span=(age, 65), tol=1e-10)
        assert_value([Annuity("disabled", 1)], law, expected, 0.05, digits=5e-9)


def test_the_standard_ultimate_life_table():
    """As printed in terence-lim/actuarialmath-guide."""
    makeham = death(lambda t, u: 0.00022 + 2.7e-6 * 1.124**t)
    force = math.log(1.05)
    for age, expected in {20: 19.9664, 40: 18.4578, 60: 14.9041, 65: 13.5498}.items():
        law = solve(makeham, "alive", span=(age, 130), tol=1e-9)
        assert_value([Endowment(np.arange(age, 131), "alive", 1)], law, expected, force, 5e-5)
    law = solve(makeham, "alive", span=(60, 70), tol=1e-9)
    assert_value([Endowment(70, "alive", 1)], law, 0.57864, force, 5e-6)


@pytest.mark.parametrize(
    ("intensity", "start", "horizon", "payment", "expected"),
    [
        (
            death(lambda t, u: 0.1 if t < 10 else 0.5),
            "alive",
            20,
            Annuity("alive", 1),
            7.0520069663,
        ),
        (death(6), "alive", 0.1, Annuity("alive", 1), 0.0751980607),
        (
            Intensity.from_rates(THREE, {(0, 1): 1, (1, 2): 50}),
            0,
            1,
            LumpSum(1, 2, 1),
            0.6246128151,
        ),
    ],
)
def test_small_cases(intensity, start, horizon, payment, expected):
    assert_value(
        [payment], solve(intensity, start, span=(0, horizon), tol=1e-9), expected, digits=5e-10
    )


@both_laws
def test_payments_that_start_and_stop_between_grid_points(law):
    expected = (math.exp(-0.25 * 1.234) - math.exp(-0.25 * 3.21)) / 0.25
    assert_value([Annuity("alive", 1, between=(1.234, 3.21))], law, expected, -0.05, largest=1e-9)
    assert_value(
        [Annuity("alive", lambda t, u: 1.234 < t < 3.21)], law, expected, -0.05, largest=1e-9
    )
    assert_value([LumpSum("alive", "dead", 1, between=(1.234, 3.21))], law, 0.3 * expected, -0.05)


@both_laws
def test_a_wait_declared_or_not(law):
    expected = 4.23 - (1 - math.exp(-0.3 * 4.23)) / 0.3
    assert_value([Annuity("dead", 1, waiting=0.77)], law, expected, largest=1e-9)
    assert_value([Annuity("dead", lambda t, u: 1.0 * (u > 0.77))], law, expected, largest=1e-9)


@both_laws
def test_a_narrow_undeclared_payment(law):
    expected = 200 * (math.exp(-0.3 * 2.001) - math.exp(-0.3 * 2.006)) / 0.3
    assert_value(
        [Annuity("alive", lambda t, u: 200.0 * ((t > 2.001) & (t < 2.006)))], law, expected
    )


@both_laws
def test_interest_as_a_function_of_time(law):
    def discounted(t):
        return math.exp(-0.3 * t - 0.01 * t * t + 0.07 * max(t - 2.2, 0))

    expected = integrate.quad(discounted, 0, 5, points=[2.2], epsabs=1e-13)[0] + discounted(5)
    payments = [Annuity("alive", 1), Endowment(5, "alive", 1)]
    assert_value(
        payments, law, expected, lambda t: 0.02 * t - (0.07 if t > 2.2 else 0), largest=1e-9
    )


@both_laws
def test_endowments_count_on_the_closed_span(law):
    payments = [Endowment([-1, 0, 5], "alive", lambda t, u: 1 + u)]
    assert_value(payments, law, 1 + 6 * math.exp(-1.5 - 0.1), 0.02)
    assert cashflow(Contract(payments), law, [0, 5]).tolist() == [0, 0]


@pytest.mark.parametrize("method", [solve, lambda *a, **k: uniformize(*a, gamma=3, **k)])
def test_a_span_of_length_zero_pays_only_what_is_due(method):
    payments = [Annuity("alive", 1), LumpSum("alive", "dead", 1), Endowment([1, 2], "alive", 7)]
    assert_value(payments, method(death(1), "alive", span=(2, 2)), 7, lambda t: 0.03)


def test_a_lump_sum_under_uniformize_needs_the_error_of_the_flow():
    law = uniformize(death(lambda t, u: 0.01 + 0.002 * t), "alive", span=(0, 10), gamma=10)
    result = present_value(Contract([LumpSum("alive", "dead", 1)]), law, force_of_interest=0)
    error = abs(result.value - (1 - math.exp(-0.2)))
    assert error == pytest.approx(1.4e-3, rel=0.05)
    assert error <= result.error.total <= 3 * error


def test_counting_jumps_whose_rate_has_a_pole():
    renewals = Intensity(FiniteSpace("a"), [Jump(Hazard(stats.gamma(0.7)), "a")])
    expected = special.gammainc(0.7 * np.arange(1, 80), 1).sum()
    assert_value(
        [LumpSum("a", "a", 1)], solve(renewals, "a", span=(0, 1), tol=1e-7), expected, largest=1e-5
    )
    rough = uniformize(renewals, "a", span=(0, 1), gamma=40)
    assert_value([LumpSum("a", "a", 1)], rough, expected, largest=10)


def test_a_lump_sum_is_paid_on_jumps_that_keep_the_duration():
    model = Intensity.from_rates(LIFE, {("alive", "dead"): 1}, resets=False)
    law = solve(model, "alive", span=(0, 2), duration=3)
    assert_value([LumpSum("alive", "dead", lambda t, u: u)], law, 4 - 6 * math.exp(-2))
    assert_value([Annuity("dead", 1, waiting=3)], law, 1 + math.exp(-2))


def test_amounts_that_depend_on_the_points():
    space = Interval(0, 1, cells=3, degree=2)
    model = Intensity(space, [Jump(1.0, DensityKernel(space, lambda x, y: 2 * y))])
    law = solve(model, 0.25, span=(0, 2))
    first = 1 - math.exp(-2)  # the time spent at 0.25
    expected = 0.25 * first + (2 - first) * 2 * (0.7**3 - 0.1**3) / 3
    assert_value([Annuity(Between(0.1, 0.7), lambda t, u, x: x)], law, expected)
    assert_value(
        [LumpSum(Between(0.1, 0.7), Between(0, 0.5), lambda t, u, x: x)], law, expected / 4
    )
    assert_value([LumpSum(..., ..., lambda t, u, x, y: y - x)], law, first * (2 / 3 - 0.25))


def test_a_lump_sum_whose_origin_and_target_share_a_cell():
    part = Interval(0, 1, cells=1, degree=0)
    outcome = MapKernel(part, lambda x: "alive" if x < 0.5 else "dead", LIFE)
    model = Intensity(SumSpace(LIFE, part), [Jump(1.0, outcome)])
    law = solve(model, Measure.from_density(part, lambda x: 1), span=(0, 1), tol=1e-6)
    assert_value([LumpSum(Between(0, 0.3), "alive", 1)], law, 0.3 * (1 - math.exp(-1)), largest=1)


@both_laws
@pytest.mark.parametrize(
    ("payments", "force", "message"),
    [
        (lambda: [Annuity("ill", 1)], 0, "'ill' is neither a point"),
        (lambda: [Annuity("alive", math.nan)], 0, "finite"),
        (
            lambda: [Annuity("alive", lambda t, u: np.log(t - 1))],
            0,
            "annuity in 'alive' is nan at t=",
        ),
        (lambda: [Annuity("alive", lambda t, u, x, y: 1)], 0, "takes 4 arguments"),
        (lambda: [Annuity("alive", 1, waiting=-1)], 0, "negative"),
        (lambda: [Annuity("alive", 1, between=(2, 1))], 0, "earlier, later"),
        (lambda: [Endowment(math.nan, "alive", 1)], 0, "dates"),
        (lambda: [1.0], 0, "no payment"),
        (list, math.nan, "finite"),
        (list, lambda t: np.sqrt(1 - t), "force_of_interest is nan"),
    ],
)
def test_bad_input(law, payments, force, message):
    with pytest.raises((ValueError, TypeError), match=message):
        present_value(Contract(payments()), law, force_of_interest=force)


IMMORTAL = death(0)
UNIT = Interval(0, 1)
UNIFORM = Measure.from_density(UNIT, lambda x: 1)


@pytest.mark.parametrize(
    ("payment", "span", "expected"),
    [
        (Endowment(60.1, "alive", lambda t, u: 1.0 * (t >= 60.1)), (18.3, 70), 1),
        (Endowment(0.9, "alive", RateTable([1, 2], [0.2, 0.9, 1])), (0.2, 1), 2),
        (Endowment(40.3, "alive", lambda t, u: 1.0 * (u >= 0.3)), (40, 41), 1),
        (Endowment(40.1 + np.arange(25), "alive", lambda t, u: np.floor(u)), (40.1, 65), 300),
        (Endowment([50, 60], "alive", lambda t, u: {50: 1, 60: 2}[t]), (40, 65), 3),
        (Endowment([50, 60], ..., lambda t, u, x: {50: 1, 60: 2}[t]), (40, 65), 3),
    ],
)
def test_an_endowment_reads_its_amount_at_its_dates_exactly(payment, span, expected):
    assert_value([payment], solve(IMMORTAL, "alive", span=span), expected)
    paths = simulate(IMMORTAL, "alive", span=span, paths=2)
    assert present_value(Contract([payment]), paths, force_of_interest=0).value == expected


def test_indicators_add_up_as_they_do_on_numbers():
    law = solve(death(lambda t, u: 0.1 * ((t > 50) + (t > 60))), "alive", span=(40, 70))
    assert_value([Endowment(70, "alive", lambda t, u: (u > 1) + (u > 2))], law, 2 * math.exp(-3))


@pytest.mark.parametrize(
    ("payment", "expected", "largest"),
    [
        (Annuity(UNIT, lambda t, u, x: 1.0 * (x > 0.4) * (x < 0.403)), 0.003, 1e-9),
        (Annuity(lambda x: 0.4 < x < 0.403, 1), 0.003, 1e-9),
        (Annuity(UNIT, lambda t, u, x: 1.0 * (x > t)), 0.5, 0.2),
        (LumpSum(UNIT, UNIT, lambda t, u, x, y: 1.0 * (y > x)), 0.5, 0.01),
    ],
)
def test_payments_that_break_within_a_cell(payment, expected, largest):
    law = solve(Intensity(UNIT, [Jump(1, UNIFORM)]), UNIFORM, span=(0, 1), tol=1e-6)
    assert_value([payment], law, expected, largest=largest)


def test_a_set_with_a_slanted_edge_reports_its_quadrature():
    side = Interval(0, 1, cells=2, degree=1)
    square = ProductSpace(side, side)
    flat = Measure.from_density(side, lambda x: 1)
    law = solve(Intensity(square, []), square.tensor(flat, flat), span=(0, 1))
    assert_value([Endowment(1, lambda x: x[0] < x[1], 1)], law, 0.5, largest=0.1)
    with pytest.warns(UserWarning, match="integrating this set"):
        law.probability(1, lambda x: x[0] < x[1])


def test_a_users_grid_reports_its_quadrature():
    circle = Circle(5)
    law = solve(
        Intensity(circle, []), Measure.from_density(circle, lambda x: 0.5 / np.pi), span=(0, 1)
    )
    assert_value([Endowment(1, ..., lambda t, u, x: x**2)], law, 4 * np.pi**2 / 3, largest=0.01)
    assert_value([Endowment(1, lambda x: x < 1, 1)], law, 0.5 / np.pi, largest=0.1)


def test_an_amount_on_an_unbounded_space_is_only_assumed_to_be_bounded():
    law = solve(Intensity(Integers(), [Jump(1.0, Walk(Integers()))]), 0, span=(0, 1))
    result = present_value(
        Contract([Endowment(1, ..., lambda t, u, x: x)]), law, force_of_interest=0
    )
    assert (result.value, result.error.kind) == (pytest.approx(0.4), "assumed")


def test_an_amount_for_a_narrow_band_of_entries_counts_in_the_bound():
    law = uniformize(death(lambda t, u: 1.0 * (t > 1)), "alive", span=(0, 2), gamma=10)
    payment = Annuity("dead", lambda t, u: 1e3 * ((t - u > 0.9901) & (t - u < 0.9931)))
    assert_value([payment], law, 0, largest=1e3)  # nobody dies that early
