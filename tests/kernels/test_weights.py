"""Kernels times functions, and compositions, on cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from approximations import simulate, solve
from kernels import DensityKernel, Intensity, Jump, Kernel, MapKernel, MatrixKernel, identity
from statespaces import Between, FiniteSpace, Interval, Measure, Points
from valuation import Contract, Endowment, reserves

pytestmark = pytest.mark.filterwarnings("ignore:the space error")

UNIT = Interval(0.0, 1.0, cells=4)
UNIFORM = Measure.from_density(UNIT, lambda y: 1.0)


def lazy_redraw(space, weight):
    """Redraw uniformly with the chance w(x), and otherwise stay."""
    redraw = DensityKernel(space, lambda x, y: 1.0)
    return weight * redraw + identity(space) * (lambda x: 1 - weight(x))


def test_a_function_scales_the_rows_of_a_matrix_with_its_sign():
    matrix = np.array([[0.5, 0.5], [0.1, 0.9]])
    kernel = MatrixKernel(FiniteSpace(["a", "b"]), matrix)
    weight = {"a": -2.0, "b": 0.0}.get
    weighted = (lambda x: weight(x)) * (kernel + kernel @ kernel)
    assert_allclose(weighted.to_matrix(), [[-2.0], [0.0]] * (matrix + matrix @ matrix))


def test_a_part_is_not_asked_where_its_weight_is_zero():
    asked = []

    class Down(Kernel):
        def at(self, point):
            asked.append(point)
            return Measure.dirac(UNIT, 0.0)

    kernel = (lambda x: x > 0.5) * Down(UNIT) + (lambda x: x <= 0.5) * identity(UNIT)
    points = Points.of([0.2, 0.7])
    basis = kernel.support(points, points)
    assert kernel.at(0.2).atoms() == {0.2: 1.0}
    assert list(kernel.sample(points, np.random.default_rng(0))) == [0.2, 0.0]
    assert_allclose(kernel.columns(points, basis).matrix.sum(axis=0), 1)
    assert_allclose(kernel.assemble(basis, basis).matrix.sum(axis=0), 1)
    assert min(asked) > 0.5


def test_a_step_of_the_weight_becomes_an_edge():
    # Above 0.37 the point is redrawn at the rate 1, and below it stays.
    model = Intensity(UNIT, [Jump(1.0, lazy_redraw(UNIT, lambda x: x > 0.37))])
    right = np.exp(-0.37 * 2)
    law = solve(model, 0.9, span=(0, 2))
    assert abs(law.probability(2, Between(0.37, 1)) - right) <= law.error(2).total < 1e-7
    payment = Contract([Endowment(2, Between(0.37, 1, closed="right"), 1.0)])
    reserve = reserves(payment, model, span=(0, 2), force_of_interest=0)
    assert abs(reserve(0, 0.9) - right) <= reserve.error.total < 1e-7
    paths = simulate(model, 0.9, span=(0, 2), paths=4000, rng=1)
    assert paths.probability(2, Between(0.37, 1)).value == pytest.approx(right, abs=0.03)


def test_a_smooth_weight_converges_at_the_order_of_the_cells():
    bounds = []
    for cells in (4, 8):
        space = Interval(0.0, 1.0, cells=cells, degree=1)
        kernel = (lambda x: x * x) * MapKernel(space, lambda x: 0.0)
        kernel += (lambda x: 1 - x * x) * identity(space)
        start = Measure.from_density(space, lambda y: 1.0)
        law = solve(Intensity(space, [Jump(1.0, kernel)]), start, span=(0, 1))
        bounds.append(law.error(1).total)
        moved = 1 - np.sqrt(np.pi) * (stats.norm.cdf(np.sqrt(2)) - 0.5)  # ∫ 1 − exp(−x²) dx
        assert abs(law.probability(1, 0.0) - moved) <= bounds[-1]
    assert np.log2(bounds[0] / bounds[1]) == pytest.approx(2, abs=0.2)


def test_a_band_between_the_nodes_of_a_black_box_is_in_the_bound():
    def weight(x):
        return float(0.412 < float(str(x)) < 0.416)

    kernel = weight * MapKernel(UNIT, lambda x: 0.0) + (lambda x: 1 - weight(x)) * identity(UNIT)
    law = solve(Intensity(UNIT, [Jump(1.0, kernel)]), UNIFORM, span=(0, 1))
    assert 2 * abs(law.probability(1, 0.0) + 0.004 * np.expm1(-1)) <= law.error(1).total < 0.1


@pytest.mark.parametrize(
    ("weight", "message"),
    [(lambda x: 2 * x, "negative"), (lambda x: np.nan, "must be a finite number")],
)
def test_a_jump_refuses_weights_that_are_no_chances(weight, message):
    with pytest.raises(ValueError, match=message):
        solve(Intensity(UNIT, [Jump(1.0, lazy_redraw(UNIT, weight))]), 0.1, span=(0, 1))


def test_a_weight_takes_only_the_point():
    with pytest.raises(TypeError, match="function of the point"):
        (lambda t, u: t) * identity(UNIT)


@pytest.mark.parametrize("middle", [UNIT, Interval(0.0, 1.0, cells=2)])
def test_the_middle_of_a_composition_is_refined_with_its_ends(middle):
    # The two maps undo each other, so the law stays uniform.
    there = MapKernel(UNIT, lambda x: x * (1 + x) / 2, middle)
    back = MapKernel(middle, lambda y: (np.sqrt(1 + 8 * y) - 1) / 2, UNIT)
    model = Intensity(UNIT, [Jump(1.0, there @ back)])
    law = solve(model, UNIFORM, span=(0, 1), tol=1e-5, refine=True)
    assert (law.marginal(1) - UNIFORM).total_variation() <= law.error(1).total <= 1e-5


def test_a_composition_carries_breaks_both_ways():
    kernel = MapKernel(UNIT, lambda x: x / 2) @ MapKernel(UNIT, lambda x: x + 0.25 * (x < 0.3))
    nodes = UNIT.basis.nodes
    assert 0.35 in [cut.low for cut in kernel.cuts_after(Points.of([0.2]))]
    assert pytest.approx(0.6) in [cut.low for cut in kernel.cuts(nodes)]
    assert pytest.approx(0.2) in [cut.low for cut in kernel.cuts_before(Points.of([0.35]), nodes)]
