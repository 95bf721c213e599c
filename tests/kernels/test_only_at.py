"""Kernels on cells that define nothing but `at`."""

import numpy as np
import pytest

from approximations import solve
from kernels import Intensity, Jump, Kernel
from statespaces import Interval, Measure

CELLS = Interval(0, 1, cells=2, degree=2)


class Given(Kernel):
    def __init__(self, image):
        super().__init__(CELLS)
        self.image = image

    def at(self, point):
        return self.image(point)


def mean(kernel, start, **options):
    law = solve(Intensity(CELLS, [Jump(1, kernel)]), start, span=(0, 1), **options)
    return law.expect(1, lambda x, u: x), law.error(1).total


def from_density(density):
    return Given(lambda x: Measure.from_density(CELLS, lambda y: density(x, y)))


def test_its_densities_are_projected_afresh_on_finer_cells():
    kernel = from_density(lambda x, y: 3 * np.exp(3 * y) / np.expm1(3))
    value, bound = mean(kernel, 0.0, tol=1e-4, refine=True)
    exact = -np.expm1(-1) * (2 / 3 + 1 / np.expm1(3))
    assert abs(value - exact) <= bound <= 1e-4


def test_an_atom_that_moves_carries_a_density():
    uniform = Measure.from_density(CELLS, lambda x: 1 + 0 * x)
    value, bound = mean(Given(lambda x: Measure.dirac(CELLS, 1 - x)), uniform, tol=1e-8)
    assert abs(value - 0.5) <= bound <= 1e-8


@pytest.mark.filterwarnings("ignore:the space error")
def test_a_step_in_the_source_is_not_interpolated_away():
    kernel = Given(lambda x: Measure.dirac(CELLS, 0.8 if x < 0.31 else 0.2))
    uniform = Measure.from_density(CELLS, lambda x: 1 + 0 * x)
    value, bound = mean(kernel, uniform, tol=1e-4)
    first = 0.31 * 0.8 + 0.69 * 0.2  # and then the two places alternate
    odd = np.exp(-1) * np.sinh(1)
    exact = np.exp(-1) * 0.5 + odd * first + (1 - odd - np.exp(-1)) * (1 - first)
    assert abs(value - exact) <= bound
