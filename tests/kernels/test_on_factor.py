"""Kernels that redraw one coordinate of a product, given all of them."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

from approximations import simulate, solve, uniformize
from kernels import (
    DensityKernel,
    Intensity,
    Jump,
    Kernel,
    MapKernel,
    MatrixKernel,
    check_kernel,
    on_factor,
    tensor,
)
from statespaces import Between, FiniteSpace, Interval, Measure, Points, ProductSpace
from statespaces.numerics.matrices import dense, transpose
from tests.models import Integers
from valuation import Contract, Endowment, reserves

SIDE = Interval(0, 1, cells=2, degree=2)
SQUARE = ProductSpace(SIDE, SIDE)
LABELS = FiniteSpace("ab")


def tilt(given, y):
    """A density in y whose mean of 2y − 1 is a third of 2·given − 1."""
    return 1 + (2 * given - 1) * (2 * y - 1)


def redraw(index):
    return on_factor(SQUARE, index, DensityKernel(SQUARE, lambda x, y: tilt(x[1 - index], y), SIDE))


GIBBS = Intensity(SQUARE, [Jump(1, redraw(0)), Jump(1, redraw(1))])
MEAN = (linalg.expm([[-1, 1 / 3], [1 / 3, -1]]) @ [0.8, -0.4])[0]


def centred(x, u):
    return 2 * x[0] - 1


def test_every_solver_follows_a_gibbs_sampler():
    start = (0.9, 0.3)
    assert solve(GIBBS, start, span=(0, 1)).expect(1, centred) == pytest.approx(MEAN, abs=1e-8)
    assert uniformize(GIBBS, start, span=(0, 1), gamma=3).expect(1, centred) == pytest.approx(MEAN)
    estimate = simulate(GIBBS, start, span=(0, 1), paths=2000, rng=1).expect(1, centred)
    assert abs(estimate.value - MEAN) <= estimate.error.total
    contract = Contract([Endowment(1, ..., lambda t, u, x: centred(x, u))])
    reserve = reserves(contract, GIBBS, span=(0, 1), force_of_interest=0, tol=1e-6)
    assert abs(reserve(0, start) - MEAN) <= reserve.error.total < 1e-6


def test_refining_follows_the_coordinate_that_is_given():
    kernel = DensityKernel(SQUARE, lambda x, y: tilt(np.exp(-5 * x[0]), y), SIDE)
    intensity = Intensity(SQUARE, [Jump(1, on_factor(SQUARE, 1, kernel))])
    start = Measure.from_density(SQUARE, lambda x: 1)
    law = solve(intensity, start, span=(0, 1), tol=1e-6, refine=True)
    right = -np.expm1(-1) * (-0.4 * np.expm1(-5) - 1) / 3
    assert abs(law.expect(1, lambda x, u: 2 * x[1] - 1) - right) <= law.error(1).total <= 1e-6


def test_a_level_steps_by_its_regime():
    levels = Interval(0, np.inf)
    space = ProductSpace(LABELS, levels)
    steps = DensityKernel.from_distributions(
        space, lambda x: stats.expon(x[1], 1 if x[0] == "a" else 2), levels
    )
    switch = MatrixKernel(LABELS, [[0, 1], [1, 0]])
    jumps = [Jump(1, on_factor(space, -1, steps)), Jump(0.5, on_factor(space, 0, switch))]
    law = solve(Intensity(space, jumps), ("a", 0.0), span=(0, 1), tol=1e-3, refine=True)
    laplace = linalg.expm([[-0.5 - 1 / 2, 0.5], [0.5, -0.5 - 2 / 3]])[0].sum()
    assert abs(law.expect(1, lambda x, u: np.exp(-x[1])) - laplace) <= law.error(1).total <= 1e-3


def test_a_map_copies_one_count_to_another():
    counts = Integers()
    space = ProductSpace(counts, counts)
    arrive = on_factor(space, 0, MapKernel(counts, lambda n: n + 1))
    look = on_factor(space, 1, MapKernel(space, lambda x: x[0], counts))
    law = solve(Intensity(space, [Jump(1, arrive), Jump(1, look)]), (0, 0), span=(0, 1))
    assert law.probability(1, (..., 0)) == pytest.approx(2 / np.e, abs=1e-8)


def test_a_copy_of_a_density_is_not_taken_for_a_density():
    copy = on_factor(SQUARE, 1, MapKernel(SQUARE, lambda x: x[0], SIDE))
    start = SQUARE.tensor(Measure.from_density(SIDE, lambda x: 1), Measure.dirac(SIDE, 0.5))
    assert (start @ copy).error >= 2  # the image lies on the diagonal


class Pick(Kernel):
    def at(self, point):
        return Measure.from_masses(LABELS, {"a": point[0] * point[2], "b": 1 - point[0] * point[2]})


def test_a_users_kernel_redraws_the_middle_of_three_coordinates():
    space = ProductSpace(SIDE, LABELS, SIDE)
    start = Measure.from_density(space, lambda x: 2 * x[0] * (x[1] == "b"))
    image = start @ on_factor(space, 1, Pick(space, LABELS))
    assert image.mass((Between(0, 0.5), "a", ...)) == pytest.approx(1 / 24)


def test_an_atom_may_lie_on_a_node():
    basis = SQUARE.basis.with_atoms([(SIDE.basis.nodes[1], 0.3)])
    kernel = redraw(1) @ on_factor(SQUARE, 1, MapKernel(SIDE, lambda y: 1 - y))
    inner = DensityKernel(SQUARE, lambda x, y: tilt(x[0], y), SIDE) @ MapKernel(
        SIDE, lambda y: 1 - y
    )
    matrix = on_factor(SQUARE, 1, inner).assemble(basis, basis).matrix
    assert dense(matrix) == pytest.approx(dense(kernel.assemble(basis, basis).matrix), abs=1e-12)
    assert dense(transpose(matrix)) == pytest.approx(dense(matrix).T)


@pytest.mark.parametrize(
    "kernel",
    [
        redraw(0),
        on_factor(SQUARE, 1, DensityKernel(SIDE, tilt)),
        tensor(MapKernel(SIDE, lambda x: x / 2), DensityKernel(SIDE, tilt)),
    ],
)
def test_columns_are_the_measures_at_points(kernel):
    points = Points.of([(0.2, 0.7), (0.9, 0.1)])
    target = kernel.support(points, points)
    columns = dense(kernel.columns(points, target).matrix)
    for point, column in zip(points, columns.T, strict=True):
        assert (Measure(SQUARE, target, column) - kernel.at(point)).total_variation() < 1e-12


def test_it_conforms():
    check_kernel(redraw(1), [(0.2, 0.7)])


def has_edges_at(cuts, ends):
    """Tell whether cells that are fitted to some sets end at a number in each coordinate."""
    pairs = zip(SQUARE.basis.fitted_to(*cuts).factors, ends, strict=True)
    return all(set(basis.masses(Between(0, end)).round(9)) == {0, 1} for basis, end in pairs)


def test_breaks_are_carried_along_their_coordinates():
    kernel = tensor(MapKernel(SIDE, lambda x: x / 2), DensityKernel(SIDE, lambda x, y: (y < x) / x))
    point = Points.of([(0.3, 0.7)])
    assert has_edges_at(kernel.cuts_after(point), (0.15, 0.7))
    assert has_edges_at(kernel.cuts_before(point, SQUARE.basis.nodes), (0.6, 0.7))


def test_the_joint_matrix_is_never_formed():
    side = Interval(0, 1, cells=24)
    space = ProductSpace(side, side)
    kernel = on_factor(space, 0, DensityKernel(space, lambda x, y: tilt(x[1], y), side))
    tracemalloc.start()
    matrix = kernel.assemble(space.basis, space.basis).matrix
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert matrix.shape == (96**2, 96**2)
    assert peak < 8 * 96**4 / 4


@pytest.mark.parametrize(
    ("space", "index", "kernel", "message"),
    [
        (SIDE, 0, DensityKernel(SIDE, tilt), "give a ProductSpace and a kernel"),
        (SQUARE, 0, tilt, "give a ProductSpace and a kernel"),
        (SQUARE, 2, DensityKernel(SIDE, tilt), "has no factor 2"),
        (SQUARE, 0, DensityKernel(SQUARE, tilt), "give a kernel with the target Interval"),
        (SQUARE, 0, DensityKernel(LABELS, tilt, SIDE), "or the whole product"),
    ],
)
def test_what_cannot_redraw_a_factor_is_refused(space, index, kernel, message):
    with pytest.raises((TypeError, ValueError), match=message):
        on_factor(space, index, kernel)
