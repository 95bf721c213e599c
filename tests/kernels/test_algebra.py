"""The laws of the kernel algebra, on dense, sparse and user-defined signed kernels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import sparse

from kernels import Kernel, MatrixKernel, identity, tensor
from statespaces import FiniteSpace, Measure

SPACE = FiniteSpace(["a", "b", "c"])


class Rows(Kernel):
    """Defines only `at`, so every operation takes the generic path."""

    def __init__(self, matrix):
        super().__init__(SPACE)
        self.rows = dict(zip(SPACE, matrix, strict=True))

    def at(self, point):
        return measure_of(self.rows[point])


def measure_of(masses):
    return Measure.from_masses(SPACE, dict(zip(SPACE, masses, strict=True)))


def absolute(kernel):
    positive, negative = kernel.jordan()
    return positive + negative


def assert_same(one, other):
    assert_allclose(one.to_matrix(), other.to_matrix(), atol=1e-12)


numbers = st.floats(-3, 3, allow_subnormal=False)
matrices, vectors = (arrays(float, shape, elements=numbers) for shape in ((3, 3), 3))
builders = st.sampled_from(
    [Rows, lambda m: MatrixKernel(SPACE, m), lambda m: MatrixKernel(SPACE, sparse.csr_matrix(m))]
)
kernels = st.builds(lambda build, matrix: build(matrix), builders, matrices)


@given(builders, matrices, builders, matrices, numbers)
def test_operations_are_those_of_matrices(one, a, other, b, c):
    assert_allclose((one(a) @ other(b)).to_matrix(), a @ b, atol=1e-12)
    assert_allclose((one(a) - np.float64(c) * other(b)).to_matrix(), a - c * b, atol=1e-12)
    assert one(a).norm() == pytest.approx(np.linalg.norm(a, np.inf))


@given(kernels, kernels, kernels)
def test_composition_is_associative_and_distributes(a, b, c):
    assert_same((a @ b) @ c, a @ (b @ c))
    assert_same(a @ (b + c), a @ b + a @ c)
    assert_same((a + b) @ c, a @ c + b @ c)


@given(kernels)
def test_the_identity_is_neutral(a):
    assert_same(identity(SPACE) @ a, a)
    assert_same(a @ identity(SPACE), a)


@given(kernels, vectors, vectors)
def test_pushing_and_pulling_are_adjoint(kernel, masses, values):
    measure, function = measure_of(masses), dict(zip(SPACE, values, strict=True)).get
    pushed = (measure @ kernel).integrate(function)
    assert pushed == pytest.approx(measure.integrate(kernel.pull(function)), abs=1e-12)


@given(kernels)
def test_jordan_parts_are_singular_and_add_up(a):
    positive, negative = a.jordan()
    assert_same(positive - negative, a)
    assert (np.minimum(positive.to_matrix(), negative.to_matrix()) == 0).all()


@given(kernels)
def test_the_variation_is_not_negative(a):
    assert (absolute(a).to_matrix() >= 0).all()


@given(kernels, kernels)
def test_the_variation_is_subadditive(a, b):
    assert (absolute(a + b).to_matrix() <= (absolute(a) + absolute(b)).to_matrix() + 1e-12).all()


@given(builders, matrices, arrays(bool, (3, 3)))
def test_the_variation_adds_over_disjoint_supports(build, matrix, mask):
    a, b = build(matrix * mask), build(matrix * ~mask)
    assert_same(absolute(a + b), absolute(a) + absolute(b))


@given(kernels, kernels)
def test_the_variation_is_submultiplicative(a, b):
    assert (absolute(a @ b).to_matrix() <= (absolute(a) @ absolute(b)).to_matrix() + 1e-12).all()


@given(kernels, numbers)
def test_the_variation_is_homogeneous(a, c):
    assert_same(absolute(c * a), abs(c) * absolute(a))


@given(kernels, kernels)
def test_the_tensor_product_is_the_kronecker_product(a, b):
    assert_allclose(tensor(a, b).to_matrix(), np.kron(a.to_matrix(), b.to_matrix()), atol=1e-12)
