import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

from kernels import (
    DensityKernel,
    ExactKernel,
    MapKernel,
    MatrixKernel,
    check_kernel,
    identity,
    tensor,
)
from statespaces import Between, ConformanceError, FiniteSpace, Interval, Measure
from tests.models import Circle, Integers, Walk

TWO, UNIT = FiniteSpace("ab"), Interval(0, 1, cells=3, degree=2)
SIGNED = MatrixKernel(TWO, [[0.2, 0.8], [-1, 3]])
TILT = DensityKernel(UNIT, lambda x, y: 1 + x * (2 * y - 1))
FLAT = Measure.from_density(UNIT, lambda x: 1)


@pytest.mark.parametrize(
    ("kernel", "points"),
    [
        (SIGNED, []),
        (MatrixKernel(TWO, [[1, 2, 3], [4, -5, 6]], FiniteSpace(range(3))), []),
        (ExactKernel(TWO, [[1, sympy.Rational(2, 3)], [3, -4]]), []),
        (TILT, [0.0]),
        (DensityKernel(TWO, lambda x, y: 2 * y if x == "a" else 1, UNIT), []),
        (DensityKernel.from_distributions(UNIT, lambda x: stats.beta(2 + x, 2)), []),
        (DensityKernel(Circle(5), lambda x, y: (1 + np.cos(x - y)) / (2 * np.pi)), []),
        (MapKernel(UNIT, lambda x: min(x + 0.3, 1.0)), [0.1]),
        (identity(UNIT), [0.1]),
        (tensor(SIGNED, TILT), [("a", 0.3)]),
        (TILT @ MapKernel(UNIT, lambda x: 1 - x) - 2 * identity(UNIT), []),
        (Walk(Integers()), [0, 4]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_kernel_conforms(kernel, points):
    check_kernel(kernel, points)


class WrongNorm(Walk):
    def norm(self, points=None):
        return 0.4


class LostSign(Walk):
    def push(self, measure):
        positive, negative = measure.jordan()
        return super().push(positive + negative)


class WrongAdjoint(Walk):
    def pull(self, function):
        return lambda x: 0.3 * function(x + 1) + 0.7 * function(x - 1)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (WrongNorm, r"‖k‖ = sup.*\[0, 4\]"),
        (LostSign, r"μk = .*μ = \{0: -0.7"),
        (WrongAdjoint, r"\(kf\)\(x\) = .*x = 0"),
    ],
)
def test_planted_faults_are_caught(kind, message):
    with pytest.raises(ConformanceError, match=message):
        check_kernel(kind(Integers()), [0, 4])


def test_a_density_acts_by_its_integral():
    image = Measure.from_density(UNIT, lambda x: 2 * x) @ TILT
    assert image.density(0.9) == pytest.approx(1 + 2 / 3 * 0.8)
    assert TILT.pull(lambda y: y)(0.6) == pytest.approx(0.5 + 0.6 / 6)


def test_a_map_moves_atoms_and_makes_one_where_it_is_constant():
    capped = MapKernel(UNIT, lambda x: min(x + 0.3, 1.0))
    image = (FLAT + Measure.dirac(UNIT, 0.125)) @ capped
    assert image.atoms() == pytest.approx({0.425: 1, 1.0: 0.3}, abs=1e-11)
    assert image.mass(Between(0, 1 / 3)) == pytest.approx(1 / 3 - 0.3, abs=1e-11)


def test_scalar_code_and_distributions_give_the_same_kernel():
    by_hand = DensityKernel(UNIT, lambda x, y: (1 + x) * math.pow(y, x))
    family = DensityKernel.from_distributions(UNIT, lambda x: stats.beta(1 + float(x), 1))
    assert by_hand.to_matrix() == pytest.approx(family.to_matrix(), abs=1e-11)


def test_a_tensor_product_never_forms_its_matrix():
    space, rng = FiniteSpace(range(200)), np.random.default_rng(0)
    a, b = rng.random((2, 200, 200))
    kernel = tensor(MatrixKernel(space, a), MatrixKernel(space, b))
    start = Measure.dirac(kernel.source, (3, 5))
    tracemalloc.start()
    image = start @ kernel @ kernel
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert image.mass((7, 9)) == pytest.approx((a @ a)[3, 7] * (b @ b)[5, 9])
    assert peak < 50e6  # the matrix has 1.6e9 entries


def test_exact_kernels_stay_exact():
    p = sympy.Symbol("p")
    flip = ExactKernel(TWO, [[1 - p, p], [p, 1 - p]])
    assert (flip @ flip - sympy.Rational(1, 3) * flip).matrix[0, 1] == 5 * p / 3 - 2 * p**2


def test_a_matrix_is_copied_and_a_frame_is_read_by_label():
    entries = np.eye(2)
    kernel = MatrixKernel(TWO, entries)
    entries[0, 0] = kernel.to_matrix()[0, 0] = 7
    assert kernel.norm() == 1
    frame = pd.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=["b", "a"])
    assert MatrixKernel(TWO, frame).to_matrix().tolist() == [[4, 3], [2, 1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MatrixKernel(TWO, np.eye(3)), r"shape \(3, 3\)"),
        (lambda: MatrixKernel(TWO, [[1, np.nan], [0, 1]]), "nan for 'a' -> 'b'"),
        (lambda: MatrixKernel(UNIT, np.eye(9)), "finite space"),
        (lambda: SIGNED @ TILT, "do not match"),
        (lambda: SIGNED + MatrixKernel(FiniteSpace("ba"), np.eye(2)), "do not match"),
        (lambda: FLAT @ SIGNED, "do not match"),
        (lambda: DensityKernel(UNIT, lambda x, y: 3 * y).at(0.5), "x=0.5 integrates to 1.5"),
        (lambda: DensityKernel(UNIT, lambda x, y: 6 * y - 2).at(0.5), "not negative"),
        (lambda: DensityKernel(UNIT, lambda y: 1), r"f\(x, y\)"),
        (lambda: DensityKernel(UNIT, lambda x, y: 1, max_entries=10).to_matrix(), "max_entries"),
        (lambda: DensityKernel.from_distributions(UNIT, stats.norm).at(0.5), "integrates to 0.38"),
        (lambda: MapKernel(UNIT, lambda x: x + 0.5).at(0.75), "sends 0.75 to 1.25"),
        (lambda: Walk(Integers()).norm(), "give points"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
