"""Functions that break in the point."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

from approximations import solve, uniformize
from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from tests.functions.cases import assert_holds, backward, forward, hidden, is_black_box, quad
from tests.models import Integers, death
from valuation import Annuity, Endowment, LumpSum

routes = pytest.mark.parametrize("route", [forward, backward])
UNIT = Interval(0.0, 1.0, cells=2, degree=1)
UNIFORM = Measure.from_density(UNIT, lambda x: 1)
JUMPED = -math.expm1(-1)


def onset(sizes, law, *jumps):
    space = SumSpace(FiniteSpace(["alive", "dead"]), sizes)
    return Intensity(space, [Jump(1.0, law, on="alive"), *jumps])


@routes
def test_a_band_in_the_point_for_a_while(route):
    payment = Annuity(UNIT, lambda t, u, x: 1e3 * (u < 0.01) * (0.3 <= x < 0.3001))
    truth = 0.1 * quad(lambda s: math.exp(-s) * min(0.01, 1 - s), 0, 1, [0.99])
    assert_holds(route([payment], onset(UNIT, UNIFORM), (0, 1)), truth, 1e-5)


@routes
def test_a_band_in_the_target_of_a_jump(route):
    payment = LumpSum("alive", UNIT, lambda t, u, x, y: 1.0 * (abs(y - 0.3) < 1e-5))
    assert_holds(route([payment], onset(UNIT, UNIFORM), (0, 1)), 2e-5 * JUMPED)


@routes
def test_a_rate_in_a_band_of_the_point(route):
    model = onset(UNIT, UNIFORM, Jump(lambda t, u, x: 1.0 * (0.3 < x < 0.3001), "dead", on=UNIT))
    assert_holds(route([Endowment(1, "dead", 1)], model, (0, 1)), 1e-4 * (1 - 2 / math.e))


def test_narrow_predicates_and_bumps():
    square = ProductSpace(UNIT, UNIT)
    measure = square.tensor(UNIFORM, UNIFORM)
    assert measure.mass(lambda x: 0.3 < x[1] < 0.30001) == pytest.approx(1e-5, rel=1e-9)
    assert UNIFORM.integrate(stats.norm(0.4321, 1e-7).pdf) == pytest.approx(1, rel=1e-8)


def test_a_density_in_a_narrow_band():
    spike = Measure.from_density(UNIT, lambda x: 2.0**24 * (0.3125 <= x < 0.3125 + 2**-24))
    assert spike.integrate(lambda x: x) == pytest.approx(0.3125)
    moving = DensityKernel(UNIT, lambda x, y: 2.0**20 * (x / 2 <= y < x / 2 + 2**-20))
    assert moving.at(0.3).integrate(lambda y: y) == pytest.approx(0.15, abs=1e-6)


@pytest.mark.parametrize("cloak", [lambda x: x, hidden])
@pytest.mark.parametrize("truncate", [None, (0, 16)])
def test_a_layer_beyond_the_last_cell_is_in_the_bound(truncate, cloak):
    sizes = Interval(0.0, np.inf, truncate=truncate)
    model = onset(sizes, Measure.from_density(sizes, stats.lomax(1.5).pdf))
    layer = Endowment(1, sizes, lambda t, u, x: np.clip(cloak(x) - 1e5, 0, 1e5))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*beyond the cells")
        value, error = forward([layer], model, (0, 1), tol=0.5)
    assert abs(value - JUMPED * quad(stats.lomax(1.5).sf, 1e5, 2e5)) <= error.total


def test_a_marginal_carries_the_error_of_its_law():
    histogram = Interval(0.0, 1.0, cells=2, degree=0)
    model = Intensity(histogram, [Jump(1.0, DensityKernel(histogram, lambda x, y: 2 * y))])
    law = solve(model, 0.3, span=(0, 1), tol=1)
    distance = 0.25 * JUMPED
    for measure in (law.marginal(1), law.transition(1).at(0.3)):
        assert distance <= measure.error <= 5 * distance
    still = solve(Intensity(histogram, []), law.marginal(1), span=(1, 2), tol=1)
    assert still.error(2).total >= distance


@routes
def test_a_moving_band_is_cut_where_it_is_on_a_date(route):
    payment = Endowment([0.5, 1], UNIT, lambda t, u, x: abs(x - 0.4 * t) < 1e-4)
    assert_holds(route([payment], onset(UNIT, UNIFORM), (0, 1)), 2e-4 * (JUMPED - math.expm1(-0.5)))


@routes
@pytest.mark.parametrize(
    "amount",
    [
        lambda t, u, x: abs(x[0] - x[1] - 0.137) < 1e-4,
        lambda t, u, x: np.exp(-(((x[0] - x[1] - 0.137) / 1e-5) ** 2)),
    ],
)
def test_a_band_that_no_cells_can_follow_has_no_bound(amount, route):
    square = ProductSpace(UNIT, UNIT)
    model = Intensity(square, [Jump(1.0, square.tensor(UNIFORM, UNIFORM))])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, error = route([Endowment(1, ..., amount)], model, (0, 1), start=(0.1, 0.9))
    assert any("thinner than the grid" in str(own.message) for own in caught)
    assert error.parts["space"] == np.inf


def test_a_peak_in_two_coordinates():
    square = ProductSpace(UNIT, UNIT)
    model = Intensity(square, [Jump(1.0, square.tensor(UNIFORM, UNIFORM))])
    payment = Endowment(
        1, ..., lambda t, u, x: np.exp(-1e6 * ((x[0] - 0.41) ** 2 + (x[1] - 0.6) ** 2))
    )
    assert_holds(forward([payment], model, (0, 1), start=(0.1, 0.9)), 1e-6 * math.pi * JUMPED, 1e-7)


def test_an_amount_may_grow_faster_than_floats_reach():
    counts = Intensity(Integers(), [Jump(2, MapKernel(Integers(), lambda n: n + 1))])
    payment = Endowment(1, ..., lambda t, u, n: 1.1**n)
    assert_holds(forward([payment], counts, (0, 1), start=0), math.exp(0.2))


def test_a_measure_remembers_the_black_box_that_it_came_from():
    first = solve(death(lambda t, u: hidden(t)), "alive", span=(0, 1))
    assert is_black_box(solve(death(0.1), first.marginal(1), span=(1, 2)).error(2))
    sizes = Measure.from_density(UNIT, lambda x: 2 * hidden(x))
    assert is_black_box(solve(onset(UNIT, sizes), "alive", span=(0, 1)).error(1))


@routes
def test_a_jump_by_a_computed_law_carries_its_error(route):
    rough = uniformize(death(lambda t, u: 1 + np.sin(t)), "alive", span=(0, 1), gamma=3)
    model = Intensity(rough.space, [Jump(1.0, rough.transition(1))])
    with pytest.warns(UserWarning, match="space error"):
        result = route([Endowment(1, "alive", 1)], model, (0, 1))
    assert_holds(result, math.exp(math.exp(math.cos(1) - 2) - 1), 0.5)
