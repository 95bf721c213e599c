"""Kernels that are not defined where they cannot act."""

import numpy as np
import pytest
from scipy import stats

from approximations import simulate, solve, uniformize
from kernels import DensityKernel, Hazard, Intensity, Jump, Kernel, MapKernel, identity, tensor
from statespaces import (
    Between,
    FiniteSpace,
    Interval,
    MeasurableSpace,
    Measure,
    ProductSpace,
    SumSpace,
)
from statespaces.spaces.boxes import boxes
from valuation import Contract, Endowment, LumpSum, present_value, reserves


class Counts(MeasurableSpace):
    def __contains__(self, point):
        return isinstance(point, int) and point >= 0


class Thinning(Kernel):
    def at(self, point):
        share = 1 / point
        return Measure.from_masses(self.target, dict.fromkeys(range(point), share))


COUNTS = Counts()
THREE = FiniteSpace(range(3))
UNIT = Interval(0.0, 1.0, cells=2)
DOWN = MapKernel(COUNTS, lambda n: n - 1)
UNIFORM = Measure.from_density(UNIT, lambda y: 1.0)


def by_solve(model, start, subset):
    return solve(model, start, span=(0, 1)).probability(1, subset)


def by_uniformize(model, start, subset):
    return uniformize(model, start, span=(0, 1), gamma=12).probability(1, subset)


def by_reserves(model, start, subset):
    contract = Contract([Endowment(1, subset, 1.0)])
    return reserves(contract, model, span=(0, 1), force_of_interest=0)(0, start)


def by_simulate(model, start, subset):
    return simulate(model, start, span=(0, 1), paths=2000, rng=1).probability(1, subset).value


SOLVERS = [(by_solve, 1e-7), (by_uniformize, 1e-7), (by_reserves, 1e-7), (by_simulate, 0.04)]
# In each, the one jump out of 1 comes at the rate 1, and leads to 0.
DEATHS = {
    "map": Intensity(COUNTS, [Jump(lambda t, u, n: 1.0 * n, DOWN)]),
    "set": Intensity(COUNTS, [Jump(1.0, DOWN, on=lambda n: n > 0)]),
    "at": Intensity(COUNTS, [Jump(lambda t, u, n: min(n, 1), Thinning(COUNTS))]),
    "black box": Intensity(COUNTS, [Jump(lambda t, u, n: float(str(n + 0 * t)), DOWN)]),
    "finite": Intensity(THREE, [Jump(lambda t, u, n: n, MapKernel(THREE, lambda n: n - 1))]),
}


@pytest.mark.parametrize(("solver", "slack"), SOLVERS)
@pytest.mark.parametrize("name", DEATHS)
def test_nothing_is_asked_of_a_kernel_at_a_point_that_is_never_left(name, solver, slack):
    assert solver(DEATHS[name], 1, 0) == pytest.approx(-np.expm1(-1), abs=slack)


@pytest.mark.parametrize(("solver", "slack"), SOLVERS)
def test_a_moment_of_a_positive_rate_needs_the_kernel(solver, slack):
    model = Intensity(COUNTS, [Jump(lambda t, u, n: n + (0.5 < t < 0.5001), DOWN)])
    with pytest.raises(ValueError, match="sends 0 to -1"):
        solver(model, 1, 0)


def test_a_walk_stops_where_its_rate_does():
    up = Jump(lambda t, u, n: 5.0 - n, MapKernel(COUNTS, lambda n: n + 1))
    model = Intensity(COUNTS, [up, Jump(lambda t, u, n: 2.0 * n, DOWN)])
    assert by_solve(model, 0, 2) == pytest.approx(stats.binom.pmf(2, 5, -np.expm1(-3) / 3))


def test_zero_times_a_hazard_is_zero():
    waits = stats.weibull_min(0.7)
    hazard = Hazard(waits)
    model = Intensity(COUNTS, [Jump(lambda t, u, n: n * hazard(t, u), DOWN)])
    assert by_solve(model, 1, 0) == pytest.approx(waits.cdf(1))


def test_a_density_may_fail_at_an_atom():
    tilt = DensityKernel(UNIT, lambda x, y: (x + x * x * (2 * y - 1)) / x)
    model = Intensity(UNIT, [Jump(1.0, 0.0), Jump(lambda t, u, x: x > 0, tilt)])
    assert by_solve(model, 1.0, 0.0) == pytest.approx(-np.expm1(-1))


def test_a_map_may_fail_on_cells():
    shift = Jump(1.0, MapKernel(UNIT, lambda x: x - 0.7), on=Between(0.7, 1))
    law = solve(Intensity(UNIT, [shift]), UNIFORM, span=(0, 1), tol=1e-8, refine=True)
    assert law.probability(1, Between(0, 0.3)) == pytest.approx(0.3 - 0.3 * np.expm1(-1))


def test_a_tensor_may_fail_at_a_label():
    space = ProductSpace(THREE, UNIT)
    kernel = tensor(MapKernel(THREE, lambda n: n - 1), identity(UNIT))
    model = Intensity(space, [Jump(lambda t, u, x: x[0], kernel)])
    start = space.tensor(Measure.dirac(THREE, 1), UNIFORM)
    assert by_solve(model, start, (0, Between(0, 0.3))) == pytest.approx(-0.3 * np.expm1(-1))


def test_a_sum_on_a_jump_whose_rate_is_zero_is_worth_nothing():
    onward = Jump(lambda t, u, n: 1.0 * (n == 2), MapKernel(THREE, lambda n: (n + 1) % 3))
    law = solve(Intensity(THREE, [onward]), 0, span=(0, 1))
    assert present_value(Contract([LumpSum(0, 1, 1.0)]), law, force_of_interest=0).value == 0


@pytest.mark.parametrize("seed", range(4))
def test_boxes_share_out_the_wanted_cells(seed):
    side = Interval(0.0, 1.0, cells=3, degree=0)
    space = SumSpace(FiniteSpace(["a", "b"]), ProductSpace(THREE, side, side))
    basis = space.basis.with_atoms([(0, 0.0, 1.0)])
    wanted = np.random.default_rng(seed).random(basis.size) < 0.7
    found = list(boxes(basis, wanted))
    assert sorted(i for elements, _ in found for i in elements) == np.flatnonzero(wanted).tolist()
    for elements, box in found:
        assert list(box.nodes) == list(basis.nodes.take(elements))
