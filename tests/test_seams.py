"""What a built-in class does, a user's class can do through the public optional methods."""

import ast
from pathlib import Path

import numpy as np
import pytest

import kernels
import statespaces
from approximations import lipschitz_constants, simulate, solve, uniformize
from approximations.error import at_hand
from kernels import DensityKernel, Intensity, Jump, Kernel, KernelMatrix, MatrixKernel, check_kernel
from kernels import tensor as tensor_product
from statespaces import (
    Between,
    ConformanceError,
    FiniteSpace,
    Interval,
    Measure,
    Points,
    check_space,
)
from tests import rebuilt
from tests.models import Circle
from valuation import Annuity, Contract, moments, present_value

pytestmark = pytest.mark.filterwarnings("ignore:the space error")

LABELS = FiniteSpace([0, 1, 2])
ROWS = [[0.1, 0.6, 0.3], [0.5, 0.0, 0.5], [0.2, 0.2, 0.6]]
INTERVAL = Interval(0, 1, cells=4, degree=2)
SEGMENT = rebuilt.Segment(np.linspace(0, 1, 5), degree=2)


def tilted(x, y):
    return (1 + x) * np.exp(-(1 + x) * y) / -np.expm1(-1 - x)


def rate(t, u, x):
    return (1 + np.exp(-u)) * (0.5 if x < 0.6 else 1 + x)


PAIRS = {
    "matrix kernel": (MatrixKernel(LABELS, ROWS), rebuilt.Matrix(LABELS, ROWS)),
    "density kernel": (DensityKernel(INTERVAL, tilted), rebuilt.Density(INTERVAL, tilted)),
    "interval": (DensityKernel(INTERVAL, tilted), DensityKernel(SEGMENT, tilted)),
    "both": (DensityKernel(INTERVAL, tilted), rebuilt.Density(SEGMENT, tilted)),
}


def answers(kernel):
    """Return (value, bound) from each solver."""
    intensity = Intensity(kernel.source, [Jump(rate, kernel)])
    subset = Between(0.3, 1)
    contract = Contract([Annuity(subset, lambda t, u, x: 1 + x)])
    exact = solve(intensity, 0, span=(0, 1), tol=1e-6)
    scheme = uniformize(intensity, 0, span=(0, 1), gamma=12)
    value = present_value(contract, exact, force_of_interest=0.03)
    mean = moments(contract, intensity, 0, span=(0, 1), force_of_interest=0.03, order=1, tol=1e-5)
    return [
        (exact.probability(1, subset), exact.error(1).total),
        (scheme.probability(1, subset), scheme.error(1).total),
        (value.value, at_hand(value.error).total),  # references refine each grid in its own way
        (mean.value[0], at_hand(mean.errors[0]).total),
    ]


@pytest.mark.parametrize("name", PAIRS)
def test_a_rebuilt_class_gets_the_values_and_bounds_of_the_built_in(name):
    built_in, users = (np.array(answers(kernel)) for kernel in PAIRS[name])
    assert users[:, 0] == pytest.approx(built_in[:, 0], rel=1e-10)
    # The two intervals measure ∫|f − Pf| with different rules.
    assert users[:, 1] == pytest.approx(built_in[:, 1], rel=0.02)


@pytest.mark.parametrize("name", PAIRS)
def test_a_rebuilt_class_conforms_and_simulates(name):
    built_in, users = PAIRS[name]
    check_space(users.source, sets=[Between(0.3, 1)])
    check_kernel(users)
    paths = simulate(Intensity(users.source, [Jump(rate, users)]), 0, span=(0, 1), rng=1)
    law = solve(Intensity(built_in.source, [Jump(rate, built_in)]), 0, span=(0, 1), tol=1e-4)
    estimate = paths.probability(1, Between(0.3, 1))
    assert estimate.value == pytest.approx(law.probability(1, Between(0.3, 1)), abs=0.02)


def test_a_rebuilt_interval_has_proved_constants():
    jump = Jump(lambda t, u, x: 1 + x * np.sin(t), rebuilt.Density(SEGMENT, tilted))
    constants = lipschitz_constants(Intensity(SEGMENT, [jump]), 0.5, span=(0, 1), gamma=10)
    assert constants.kind == "proved"


def test_the_rebuilt_classes_use_only_exported_names():
    tree = ast.parse(Path(rebuilt.__file__).read_text(encoding="utf-8"))
    exported = {"kernels": kernels.__all__, "statespaces": statespaces.__all__}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in exported:
            assert {alias.name for alias in node.names} <= set(exported[node.module])
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            assert node.attr == "__init__" or ast.unparse(node.value) == "self"


class Transposed(rebuilt.Matrix):
    def assemble(self, source, target):
        return KernelMatrix.exact(self.rows)


class Unmarked(rebuilt.Matrix):
    def assemble(self, source, target):
        return KernelMatrix.exact(self.rows.T)


class Stuck(rebuilt.Matrix):
    def sample(self, points, rng):
        return points


class CoarseOnly(rebuilt.Density):
    def assemble(self, source, target):
        return super().assemble(source, self.target.basis)


class WrongOnCells(rebuilt.Density):
    def assemble(self, source, target):
        right = super().assemble(source, target)
        matrix = np.where(source.atomic, right.matrix, target.locate(Points.of([0.0])).toarray())
        return KernelMatrix(matrix, right.defect, right.lost)


class NumbersAsCuts(rebuilt.Density):
    def cuts(self, points):
        return [0.5]


SIGNED = [[1.5, -0.5, 0], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (Transposed(LABELS, ROWS), "the matrix has the rows"),
        (Unmarked(LABELS, SIGNED), "a signed kernel's matrix says so"),
        (Stuck(LABELS, ROWS), "sample follows"),
        (CoarseOnly(INTERVAL, tilted), r"assemble gives \(target, source\)"),
        (WrongOnCells(INTERVAL, tilted), r"\(μk\)\(f\)"),
        (NumbersAsCuts(INTERVAL, tilted), "cuts are sets"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_fault_in_an_optional_method_of_a_kernel_is_caught(kernel, law):
    with pytest.raises(ConformanceError, match=law):
        check_kernel(kernel)


def test_a_jump_refuses_negative_entries_that_are_not_marked():
    with pytest.raises(ValueError, match="negative entry"):
        solve(Intensity(LABELS, [Jump(1.0, Unmarked(LABELS, SIGNED))]), 0, span=(0, 1))


def changed_projection(**changes):
    def project(self, densities):
        right = vars(rebuilt.Segment.project(self, densities))
        return statespaces.Projection(**right | {k: f(right[k]) for k, f in changes.items()})

    return project


@pytest.mark.parametrize(
    ("methods", "law"),
    [
        ({"project": changed_projection(weights=lambda w: np.roll(w, 1))}, "project gives"),
        ({"project": changed_projection(distance=lambda d: d / 2)}, "project reports"),
        ({"sample": lambda self, densities, members, rng: Points.of(rng.random(2000))}, "follows"),
        ({"probe_points": lambda self, margin: Points.of([2.0])}, "probe_points"),
        ({"points_on_edges": lambda self: [-1.0]}, "points_on_edges"),
        ({"split_at_roots": lambda self, weights: rebuilt.Segment([0, 1], 2)}, "spans the grid"),
        ({"quadrature": lambda self, guide: (Points.of([0.5]), np.ones(1))}, "volumes are"),
        ({"coordinate_ranges": lambda self, point: [(0, 0.5)]}, "coordinate_ranges"),
    ],
)
def test_a_fault_in_an_optional_method_of_a_grid_is_caught(methods, law):
    faulty = type("Faulty", (rebuilt.Segment,), methods)(np.linspace(0, 1, 5), degree=2)
    with pytest.raises(ConformanceError, match=law):
        check_space(faulty)


class Lottery(Kernel):
    """Has members of its own under the names of optional methods."""

    def __init__(self, space):
        super().__init__(space)
        self.support = [1, 2]

    def at(self, point):
        return Measure.from_masses(self.target, dict.fromkeys(self.support, 0.5))

    def sample(self, count):
        return self.support * count


class FittedCircle(Circle):
    def __init__(self, count):
        super().__init__(count)
        self.fitted = True

    def refined(self):
        return FittedCircle(super().refined().count)

    def project(self, vector):
        return np.arctan2(vector[1], vector[0])


def test_a_kernel_may_use_the_names_of_optional_methods_otherwise():
    lottery = Lottery(LABELS)
    check_kernel(lottery)
    assert tensor_product(lottery, lottery).to_matrix()[0, -1] == 0.25
    intensity = Intensity(LABELS, [Jump(1.0, 0.5 * lottery + 0.5 * lottery @ lottery)])
    expected = (1 - np.exp(-1)) / 2
    assert solve(intensity, 0, span=(0, 1)).probability(1, 2) == pytest.approx(expected)
    estimate = simulate(intensity, 0, span=(0, 1), rng=1).probability(1, 2)
    assert abs(estimate.value - expected) < estimate.error.total


def test_a_grid_may_use_the_names_of_optional_methods_otherwise():
    def law_on(circle):
        check_space(circle, sets=[Between(1, 2)])
        turn = DensityKernel(circle, lambda x, y: (1 + np.cos(y - x)) / (2 * np.pi))
        return solve(Intensity(circle, [Jump(1.0, turn)]), 0.0, span=(0, 1), tol=1e-3)

    plain, shadowing = law_on(Circle(9)), law_on(FittedCircle(9))
    assert shadowing.probability(1, Between(1, 2)) == plain.probability(1, Between(1, 2))
    assert shadowing.error(1).total == plain.error(1).total


def test_a_subclass_of_a_built_in_keeps_what_it_inherits_under_a_name_that_it_uses():
    class HalfLine(Interval):
        def project(self, x):
            return max(x, 0.0)

        def is_covered(self, claim):
            return claim < 10

    class Exponential(DensityKernel):
        support = (0, np.inf)

    line = HalfLine(0, np.inf, cells=8)
    check_space(line, sets=[Between(0, 1)])
    intensity = Intensity(line, [Jump(1.0, Exponential(line, lambda x, y: np.exp(-y)))])
    expected = (1 - np.exp(-1)) * np.exp(-1)
    law = solve(intensity, 0.0, span=(0, 1), tol=1e-3)
    assert law.probability(1, Between(1, np.inf)) == pytest.approx(expected, abs=1e-4)
    value = present_value(Contract([Annuity(..., lambda t, u, x: 1.0)]), law, force_of_interest=0)
    assert value.value == pytest.approx(1)
    estimate = simulate(intensity, 0.0, span=(0, 1), rng=1).probability(1, Between(1, np.inf))
    assert abs(estimate.value - expected) < estimate.error.total


def test_a_sampler_may_return_a_list():
    class Listing(rebuilt.Matrix):
        def sample(self, points, rng):
            return list(super().sample(points, rng))

    kernel = Listing(LABELS, ROWS)
    check_kernel(kernel)
    one, other = (
        simulate(Intensity(LABELS, [Jump(1.0, k)]), 0, span=(0, 1), rng=1).probability(1, 2).value
        for k in (kernel, rebuilt.Matrix(LABELS, ROWS))
    )
    assert one == other
