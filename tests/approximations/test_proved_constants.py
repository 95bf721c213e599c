"""Whatever is called proved about Lipschitz constants is true, or is not called so."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from scipy import interpolate, stats

from approximations import Limits, Lipschitz, lipschitz_constants, uniformize, verify_bounds
from kernels import DensityKernel, Intensity, Jump, MatrixKernel
from statespaces import FiniteSpace, Interval, Measure
from tests.models import THREE, Integers, Walk, compound, death

T = sympy.Symbol("t")
TWO = FiniteSpace([0, 1])
GOMPERTZ = death(lambda t, u: 5e-5 * np.exp(0.09 * t))
OLD_AGE = {"span": (80, 82), "gamma": 10}


def proved_rows(report):
    rows = [row for row in report if row.kind == "proved"]
    assert all(row.holds for row in rows)
    return [row.name for row in rows if not row.name.startswith("certified")]


@pytest.mark.parametrize(
    ("model", "start", "options"),
    [
        (GOMPERTZ, "alive", {**OLD_AGE, "span": (20, 30)}),
        (GOMPERTZ, "alive", {**OLD_AGE, "span": (-90, 82), "gamma": 1e3}),
        (death(0.1), "alive", OLD_AGE),
        (death(lambda t, u: np.exp(-u)), "alive", {**OLD_AGE, "duration": 30}),
    ],
    ids=["ages", "gamma", "model", "duration"],
)
def test_constants_from_another_problem_are_only_assumed(model, start, options):
    other = lipschitz_constants(model, start, **options)
    report = verify_bounds(GOMPERTZ, "alive", **OLD_AGE, rng=1, lipschitz=other)
    assert other.kind == "proved"
    assert (report.lipschitz.time, proved_rows(report)) == (other.time, [])


def test_a_proof_holds_only_as_far_as_the_grid_goes():
    model = death(lambda t, u: 0.1 + np.maximum(t - 10, 0) / 100)
    options = {"span": (0, 1), "gamma": 5}
    constants = lipschitz_constants(model, "alive", **options)
    report = verify_bounds(model, "alive", **options, grid=np.arange(99), lipschitz=constants)
    assert (report["step kernels"].holds, proved_rows(report)) == (False, [])


def test_a_proof_does_not_follow_a_closure_that_changes():
    slope = [1e-4]
    model = death(lambda t, u: slope[0] * t)
    options = {"span": (0, 1), "gamma": 10}
    constants = lipschitz_constants(model, "alive", **options)
    slope[0] = 1
    assert not proved_rows(verify_bounds(model, "alive", **options, rng=1, lipschitz=constants))


def test_constants_that_cover_the_problem_stay_proved():
    wide = lipschitz_constants(GOMPERTZ, "alive", span=(70, 100), gamma=10)
    report = verify_bounds(GOMPERTZ, "alive", **OLD_AGE, rng=1, lipschitz=wide)
    assert (report.lipschitz.time, proved_rows(report)) == (
        wide.time,
        ["step kernels", "in advance"],
    )


def test_the_jump_of_another_model_is_no_obstacle():
    other = lipschitz_constants(death(lambda t, u: 1 + (t > 81)), "alive", **OLD_AGE)
    report = verify_bounds(GOMPERTZ, "alive", **OLD_AGE, rng=1, lipschitz=other)
    assert (other.time, report.lipschitz.obstacle) == (math.inf, None)


def test_only_the_library_proves():
    found = lipschitz_constants(GOMPERTZ, "alive", **OLD_AGE)
    by_hand = Lipschitz(0, 0, exit_rate=1, kind="proved")
    for made in (by_hand, replace(found, time=0), replace(found, reach=math.inf)):
        bound = made.bound_in_advance(gamma=10, elapsed=1)
        assert (made.kind, bound.kind) == ("assumed", "assumed")
        assert "leaves out rounding" in bound.assumes[-1]
    stored = pickle.loads(pickle.dumps(found)).bound_in_advance(gamma=10, elapsed=2)
    assert (stored, stored.assumes) == (found.bound_in_advance(gamma=10, elapsed=2), ())


CELLS = Interval(0, 1, cells=2, degree=0)


@pytest.mark.parametrize(
    ("model", "start", "limits"),
    [
        (Intensity(CELLS, [Jump(1.0, DensityKernel(CELLS, lambda x, y: 2 * y))]), 0.3, None),
        (Intensity(CELLS, []), Measure.from_density(CELLS, lambda x: 2 * x), None),
        (compound(Integers(), lambda n: stats.zipf(3), rate=1.0), 0, Limits(atoms=9)),
        (Intensity(Integers(), [Jump(1.0, Walk(Integers()))]), 0, Limits(atoms=4)),
        (Intensity(TWO, [Jump(1.0, MatrixKernel(TWO, [[0, 1 + 5e-10], [1, 0]]))]), 0, None),
    ],
    ids=["cells", "start on cells", "endless kernel", "few atoms", "inexact kernel"],
)
def test_a_bound_that_leaves_out_the_space_says_so(model, start, limits):
    constants = lipschitz_constants(model, start, span=(0, 1), gamma=4, limits=limits)
    with pytest.warns(UserWarning, match="leaves out what cells"):
        bound = constants.bound_in_advance(gamma=4, elapsed=1)
    assert (constants.kind, bound.kind) == ("proved", "assumed")
    assert "truncated space" in bound.assumes[-1]


def test_an_infinite_space_is_covered_for_as_many_steps_as_were_followed():
    walk = Intensity(Integers(), [Jump(1.0, Walk(Integers()))])
    constants = lipschitz_constants(walk, 0, span=(0, 1), gamma=4)
    assert constants.bound_in_advance(gamma=4, elapsed=1).kind == "proved"
    with pytest.warns(UserWarning, match="truncated space"):
        constants.bound_in_advance(gamma=40, elapsed=1)


def test_the_error_of_the_start_is_counted():
    model = death(lambda t, u: t)
    rough = uniformize(model, "alive", span=(0, 1), gamma=10).marginal(1)
    constants = lipschitz_constants(death(1.0), rough, span=(1, 2), gamma=5)
    bound = constants.bound_in_advance(gamma=5, elapsed=1)
    law = uniformize(death(1.0), rough, span=(1, 2), gamma=5)
    assert 0.01 < abs(law.probability(2, "alive") - math.exp(-1.5)) < bound.total
    assert bound.kind == "computed"


@pytest.mark.parametrize(
    "constants",
    [
        lipschitz_constants(death(50.0), "alive", span=(0, 1), gamma=2),
        lipschitz_constants(death(lambda t, u: t), "alive", span=(0, 1), gamma=2),
        Lipschitz(1, 1, exit_rate=3),
    ],
)
def test_a_gamma_below_the_exit_rate_proves_nothing(constants):
    with pytest.warns(UserWarning, match="exit rate"):
        assert constants.bound_in_advance(gamma=2, elapsed=1).kind == "assumed"


def test_gamma_may_equal_the_exit_rate_and_an_unknown_one_is_assumed():
    model = Intensity.from_rates(THREE, {(0, 1): 0.5, (0, 2): 1.5})
    constants = lipschitz_constants(model, 0, span=(0, 1), gamma=2)
    assert constants.bound_in_advance(gamma=2, elapsed=1).kind == "proved"
    assert "gamma" in Lipschitz(1, 1).bound_in_advance(gamma=2, elapsed=1).assumes[1]


def test_no_constant_is_rounded_down():
    rates = {(0, k): 0.1 if k == 1 else 0.7 for k in (1, 2)}  # the sum rounds down
    constants = lipschitz_constants(Intensity.from_rates(THREE, rates), 0, span=(0, 1), gamma=2)
    assert constants.exit_rate >= Fraction(0.1) + Fraction(0.7)
    model = death(lambda t, u: 1 + (0.1 * (3 * t) - 0.1 * 3 * t))
    slope = Fraction(0.1 * 3) - 3 * Fraction(0.1)
    assert lipschitz_constants(model, "alive", span=(0, 1), gamma=2).time >= 2 * slope > 0


@pytest.mark.parametrize(
    ("rate", "first", "integral"),
    [
        (1e-3, 0, 1e-3),
        (lambda t, u: (1e9 + 0.1 + 1e-12 * t) - 1e9, 0, (1e9 + 0.1) - 1e9 + 5e-13),
        (lambda t, u: (1e9 + np.exp(1e-30 * u) / 10) - 1e9, 0, 0.1),
        (lambda t, u: np.where(t < 1e12 + 0.5, 1, 1 + 2e-15), 1e12, 1),
    ],
)
def test_the_bound_covers_rounding(rate, first, integral):
    options = {"span": (first, first + 1), "gamma": 500}
    constants = lipschitz_constants(death(rate), "alive", **options)
    bound = constants.bound_in_advance(gamma=500, elapsed=1)
    alive = uniformize(death(rate), "alive", **options).probability(first + 1, "alive")
    assert bound.kind == "proved"
    assert 2 * abs(alive - math.exp(-integral)) <= bound.total < 1e-3


@pytest.mark.parametrize("elapsed", [1e-18, 1e-9, 0.3, 1e3])
def test_the_formula_against_arbitrary_precision(elapsed):
    constants = lipschitz_constants(
        death(lambda t, u: (t + u) / 1e4), "alive", span=(0, 1e3), gamma=7
    )
    with mpmath.workdps(60):
        steps = 7 * mpmath.mpf(elapsed)
        in_time = constants.time * ((steps + 1) ** 1.5 - 1)
        in_duration = constants.duration * ((1.25 * steps + 1) ** 1.5 - 1) / 1.25
        exact = 2 * (in_time + in_duration) / (3 * 49)
        time = constants.bound_in_advance(gamma=7, elapsed=elapsed).parts["time"]
        assert exact <= time <= exact * (1 + 1e-13)


@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        (sympy.Piecewise((0.1 + 0.2 * T / 7, T < 7), (0.3, True)), 0.2 / 7),
        (lambda t, u: np.where(t < 3, (1e3 + 0.1 * t) - 1e3, 0.3), 0.1),
        (lambda t, u: np.where(t + 2000 < 2003, 0.1 * t, 0.3), 0.1),
        (lambda t, u: np.where(t < 3, 0.1 * t * np.exp(-u), 0.3 * np.exp(-u)), 0.1),
        ((0.12351 * T).evalf(3), float(sympy.Float(0.12351, 3))),
    ],
)
def test_what_only_rounding_changes_has_a_constant(rate, slope):
    constants = lipschitz_constants(death(rate), "alive", span=(0, 10), gamma=20)
    assert constants.kind == "proved"
    assert 2 * slope <= constants.time <= 2.05 * slope
    assert constants.bound_in_advance(gamma=20, elapsed=10).parts["rounding"] < 1e-8


def test_a_jump_within_rounding_fails_no_row():
    # At so late an origin, the rounding of the place hides a jump of 1e-9.
    model = death(lambda t, u: np.where(t < 1e7 + 0.52, 1, 1 + 1e-9) + (t - 1e7) / 10)
    constants = lipschitz_constants(model, "alive", span=(1e7, 1e7 + 1), gamma=10)
    assert constants.obstacle is None
    assert constants.bound_in_advance(gamma=10, elapsed=1).parts["rounding"] > 2e-9


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, u: np.where(t + 2000 < 2003, 1, 2),
        lambda t, u: np.where(1e6 + u <= 1e6 + 0.5, 1, 2),
        lambda t, u: np.where(2000 + t - u < 2001, 1, 2),
        lambda t, u: np.where((t > 1) & (t < 1 + 1e-15), 2, 1),
    ],
)
def test_a_jump_that_rounding_moves_or_squeezes_is_found(rate):
    constants = lipschitz_constants(death(rate), "alive", span=(0, 4), gamma=10)
    assert "jumps by 1" in constants.obstacle


def test_a_signed_projection_fails_no_proved_row():
    space = Interval(0, 1, cells=1, degree=9)
    narrow = DensityKernel(space, lambda x, y: 100 * (y > 0.99))
    model = Intensity(space, [Jump(lambda t, u: u / 9, narrow)])
    grid = np.arange(60) / 4 + 0.1 * (-1) ** np.arange(60) * (np.arange(60) > 0)
    report = verify_bounds(model, 0.3, span=(0, 1), gamma=4, grid=grid)
    assert proved_rows(report) == ["step kernels"]


def test_a_start_whose_mass_is_off_by_rounding_is_counted():
    constants = lipschitz_constants(death(1.0), {"alive": 1 + 5e-10}, span=(0, 1), gamma=5)
    assert 5e-10 <= constants.bound_in_advance(gamma=5, elapsed=1).total < 6e-10


def test_an_obstacle_costs_nothing_at_the_start():
    constants = lipschitz_constants(
        death(lambda t, u: 1.0 + (t > 0.5)), "alive", span=(0, 1), gamma=5
    )
    assert constants.bound_in_advance(gamma=5, elapsed=0).total < 1e-9


def test_a_tiny_leading_coefficient_hides_no_maximum():
    spline = interpolate.PPoly([[1e-33], [-1.0], [0.53], [1.001], [1.0]], [0, 2])
    constants = lipschitz_constants(
        death(lambda t, u: spline(t)), "alive", span=(0, 0.8), gamma=2000
    )
    largest = spline(np.linspace(0, constants.reach, 200_001)).max()
    assert constants.kind == "proved"
    assert largest <= constants.exit_rate <= 1.02 * largest
