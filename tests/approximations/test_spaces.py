"""Both solvers on every kind of space."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special, stats

from approximations import Limits, solve, total_variation, uniformize
from kernels import DensityKernel, Intensity, Jump, MapKernel, MatrixKernel, identity, tensor
from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from tests.models import (
    LIFE,
    PAIRS,
    REGIME_LAW,
    REGIMES,
    SMOOTH,
    SMOOTH_RATES,
    THREE,
    Circle,
    Integers,
    Walk,
    continuous,
    death,
    regimes,
)

pytestmark = pytest.mark.filterwarnings("ignore:the (space|truncation) error")

CONTINUOUS = [0.25252665198, 0.52550257541, 0.35240400120, 0.48608856630]
DENSITIES = [0.44197209988, 0.68132649365, 1.17552734450]
SWITCHES = Intensity.from_rates(REGIMES, {("calm", "crisis"): 0.5, ("crisis", "calm"): 1.0})


def continuous_figures(law):
    marginal = law.marginal(3)
    moments = marginal.integrate(lambda x: x), marginal.integrate(lambda x: x * x)
    densities = (marginal.density(x) for x in (0.1, 0.5, 0.9))
    return [marginal.mass(0.3), *moments, law.probability(3, Between(0.5, 1)), *densities]


def extrapolated(figures):
    gammas = np.array([20, 40, 80, 160])
    return np.polyfit(1 / gammas, [figures(gamma) for gamma in gammas], 3)[-1]


def test_the_continuous_case_by_extrapolation():
    model = continuous(degree=4)
    values = extrapolated(
        lambda g: continuous_figures(uniformize(model, 0.3, span=(0, 3), gamma=g))
    )
    assert values == pytest.approx(CONTINUOUS + DENSITIES, abs=1e-6)


def test_the_product_case_by_extrapolation():
    def figures(gamma):
        law = uniformize(regimes(0.4), (1, "calm"), span=(0, 5), gamma=gamma)
        return [law.probability(5, point) for point in REGIME_LAW]

    assert extrapolated(figures) == pytest.approx(list(REGIME_LAW.values()), abs=1e-6)


def test_the_continuous_case_to_a_tolerance():
    law = solve(continuous(cells=8, degree=7), 0.3, span=(0, 3), tol=1e-9)
    assert law.error(3).total < 1e-9
    assert continuous_figures(law) == pytest.approx(CONTINUOUS + DENSITIES, abs=1e-9)
    assert law.expect(3, lambda x, u: x) == pytest.approx(CONTINUOUS[1], abs=1e-9)


@pytest.mark.parametrize("degree", range(4))
def test_the_order_in_the_cell_width(degree):
    def law(cells, degree):
        return uniformize(continuous(cells, degree), 0.3, span=(0, 1), gamma=5)

    coarse, fine = (total_variation(law(cells, degree), law(4, 10), 1) for cells in (8, 16))
    assert math.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.05)


def test_solve_says_what_to_refine():
    with pytest.warns(UserWarning, match="space error .* exceeds tol=1e-06; use more cells"):
        law = solve(continuous(4, 0), 0.3, span=(0, 3), tol=1e-6)
    assert law.error(3).parts["time"] <= 1e-6 < law.error(3).parts["space"]


@pytest.mark.parametrize("method", [solve, lambda *a, **k: uniformize(*a, gamma=10, **k)])
def test_a_jump_within_a_cell_resets_the_duration(method):
    def young(space, to, start):
        law = method(
            Intensity(space, [Jump(lambda t, u: 0.5 + np.exp(-u), to)]), start, span=(0, 2)
        )
        return law.probability(2, duration=(0, 0.7))

    one, many = (Interval(0, 1, cells=cells, degree=0) for cells in (1, 64))
    values = [young(space, DensityKernel(space, lambda x, y: 2 * y), 0.3) for space in (one, many)]
    assert values == pytest.approx([young(FiniteSpace("a"), "a", "a")] * 2, abs=1e-9)
    assert values[0] > 0.4  # without the resets it would be 0


def test_a_uniform_jump_upwards_keeps_its_mass_and_converges():
    # −log(1 − Z) grows by an exponential at each jump.
    jumps = np.arange(1, 60)
    below = stats.poisson.pmf(jumps, 2) @ special.gammainc(jumps, math.log(0.7 / 0.19))
    errors = []
    for cells in (4, 16, 64):
        space = Interval(0, 1, cells=cells, degree=3)
        upwards = DensityKernel(space, lambda x, y: (y >= x) / (1 - x))
        law = uniformize(Intensity(space, [Jump(1.0, upwards)]), 0.3, span=(0, 2), gamma=1)
        assert law.probability(2) == pytest.approx(1, abs=1e-11)
        errors.append(abs(law.probability(2, Between(0, 0.81)) - math.exp(-2) - below))
    assert errors[0] > 30 * errors[1] > 900 * errors[2]
    assert errors[2] < 1e-8


def test_a_product_equals_the_model_flattened_by_hand():
    names = {point: f"{point[0]}-{point[1]}" for point in itertools.product(THREE, REGIMES)}
    flat = FiniteSpace(list(names.values()))
    moves = {
        (names[i, r], names[j, r]): rate for (i, j), rate in SMOOTH_RATES.items() for r in REGIMES
    }
    switches = {(names[i, "calm"], names[i, "crisis"]): 0.5 for i in THREE}
    switches |= {(names[i, "crisis"], names[i, "calm"]): 1.0 for i in THREE}
    by_hand = Intensity.from_rates(flat, moves) + Intensity.from_rates(flat, switches, resets=False)
    flip = tensor(identity(THREE), MatrixKernel(REGIMES, [[0, 1], [1, 0]]))
    by_tensor = Jump(lambda t, u, x: 0.5 if x[1] == "calm" else 1.0, flip, resets=False)
    expected = uniformize(by_hand, "1-calm", span=(0, 2), gamma=5)
    for switching in (SWITCHES.lift(PAIRS, resets=False), Intensity(PAIRS, [by_tensor])):
        law = uniformize(
            SMOOTH.lift(PAIRS, resets=True) + switching, (1, "calm"), span=(0, 2), gamma=5
        )
        for point, name in names.items():
            value = expected.probability(2, name, duration=(0, 1))
            assert law.probability(2, point, duration=(0, 1)) == pytest.approx(value, abs=1e-14)


def test_a_background_regime_leaves_a_continuous_factor_alone():
    model = continuous(cells=4, degree=5)
    space = ProductSpace(model.space, REGIMES)
    both = model.lift(space, resets=True) + SWITCHES.lift(space, resets=False)
    law = solve(both, (0.3, "calm"), span=(0, 3), tol=1e-7)
    calm = 2 / 3 + math.exp(-4.5) / 3
    error = abs(law.probability(3, (Between(0.5, 1), "calm")) - CONTINUOUS[3] * calm)
    assert error <= law.error(3).total < 1e-6
    assert space.marginal(law.marginal(3), 0).mass(0.3) == pytest.approx(CONTINUOUS[0], abs=1e-7)


def test_a_sum_of_labels_and_an_interval():
    degree = Interval(0, 1, cells=4, degree=4)
    space = SumSpace(LIFE, degree)
    onset = Jump(1.0, DensityKernel(LIFE, lambda x, y: 1, degree), on="alive")
    model = Intensity(space, [onset, Jump(lambda t, u, x: 2 * x * u, "dead", on=degree)])
    law = solve(model + death(0.5).lift(space, resets=True), "alive", span=(0, 2), tol=1e-8)
    u, weights = np.polynomial.legendre.leggauss(40)
    u += 1
    expected = weights @ (np.exp(-1.5 * (2 - u)) * -np.expm1(-0.6 * u**2) / u**2)
    assert abs(law.probability(2, Between(0, 0.6)) - expected) <= law.error(2).total < 1e-5


def test_a_kernel_that_depends_on_time_and_duration():
    def target(t, u):
        back, dead = (SMOOTH_RATES[1, j](t, u) for j in (0, 2))
        return MatrixKernel(THREE, np.tile([back, 0, dead], (3, 1)) / (back + dead))

    leaving = Jump(lambda t, u: SMOOTH_RATES[1, 0](t, u) + SMOOTH_RATES[1, 2](t, u), target, on=1)
    rest = Intensity.from_rates(THREE, {pair: SMOOTH_RATES[pair] for pair in [(0, 1), (0, 2)]})
    law = solve(rest + Intensity(THREE, [leaving]), 0, span=(0, 5), tol=1e-4)
    assert abs(law.probability(5, 1) - 0.24137490215) <= law.error(5).total <= 1e-4


def test_a_density_that_depends_on_time():
    space = Interval(0, 1, cells=1, degree=1)
    jump = Jump(1.0, lambda t, u: DensityKernel(space, lambda x, y: 1 + np.exp(-t) * (2 * y - 1)))
    law = uniformize(Intensity(space, [jump]), 0.5, span=(0, 1), gamma=1)
    counts = np.arange(1, 30)  # at γ = 1 every step is a jump, and the last reads t = its number
    expected = 0.5 + stats.poisson.pmf(counts, 1) @ np.exp(-counts) / 6
    assert law.marginal(1).integrate(lambda x: x) == pytest.approx(expected, abs=1e-12)


def test_a_map_keeps_atoms_exact_and_the_bound_is_large_when_it_cannot():
    space = Interval(0, 1, cells=4, degree=1)
    halving = Intensity(space, [Jump(1.0, MapKernel(space, lambda x: x / 2))])
    law = solve(halving, 0.8, span=(0, 2))
    assert law.probability(2, 0.1) == pytest.approx(stats.poisson.pmf(3, 2), abs=1e-8)
    assert law.error(2).total < 2e-8
    spread = solve(halving, 0.8, span=(0, 2), limits=Limits(atoms=1))
    assert spread.error(2).parts["space"] >= 2 * stats.poisson.sf(2, 2)


def test_a_truncation_loses_mass_and_says_so():
    line = Interval(-np.inf, np.inf, cells=12, degree=3, truncate=(-3, 3))
    walk = Intensity(line, [Jump(1.0, DensityKernel.from_distributions(line, stats.norm))])
    with pytest.warns(UserWarning, match="truncation error"):
        law = solve(walk, 0.0, span=(0, 2), tol=1e-3)
    lost = 1 - law.probability(2)
    assert 0.03 < lost <= law.error(2).parts["truncation"] <= 1.2 * lost


def test_a_rate_that_jumps_just_inside_a_cell_shows_in_the_bound():
    space = SumSpace(LIFE, part := Interval(0, 1, cells=4, degree=0))
    model = Intensity(space, [Jump(1.0, "dead", on=Between(0.501, 1))])
    law = solve(model, Measure.from_density(part, lambda x: 1), span=(0, 1))
    assert 2 * abs(law.probability(1, "dead") - 0.499 * (1 - math.exp(-1))) <= law.error(1).total


@pytest.mark.parametrize("method", [solve, lambda *a, **k: uniformize(*a, gamma=3, **k)])
def test_a_space_with_no_grid(method):
    law = method(Intensity(Integers(), [Jump(2.0, Walk(Integers()))]), 0, span=(0, 3))
    points = np.arange(-25, 40)
    marginal, expected = law.marginal(3), stats.skellam.pmf(points, 4.2, 1.8)
    distance = np.abs([marginal.mass(x) for x in points.tolist()] - expected).sum()
    assert distance <= law.error(3).total < 2e-8


def test_a_users_grid():
    circle = Circle(9)
    turn = DensityKernel(circle, lambda x, y: (1 + np.cos(y - x - 1)) / (2 * np.pi))
    law = solve(Intensity(circle, [Jump(1.5, turn)]), 0.0, span=(0, 2))
    expected = linalg.expm([[3 * (np.exp(1j) / 2 - 1)]])[0, 0].real
    assert abs(law.expect(2, lambda x, u: np.cos(x)) - expected) <= law.error(2).total < 2e-8


def test_a_map_with_more_atoms_than_nodes_keeps_a_large_bound():
    space = Interval(0, 1, cells=4, degree=2)
    rounding = Intensity(space, [Jump(1.0, MapKernel(space, lambda x: round(x, 2)))])
    law = solve(rounding, Measure.from_density(space, lambda x: 1), span=(0, 1), tol=1e-3)
    held = sum(law.marginal(1).atoms().values())
    assert law.error(1).total >= 2 * (1 - math.exp(-1) - held)


def test_cells_are_fitted_to_a_source_set_between_the_nodes():
    space = Interval(0, 1)
    model = Intensity(space, [Jump(5, 0.9, on=Between(0.32, 0.3201))])
    law = solve(model, Measure.from_density(space, lambda x: 1 + 0 * x), span=(0, 1))
    assert law.probability(1, 0.9) == pytest.approx(1e-4 * -math.expm1(-5), rel=1e-8)
