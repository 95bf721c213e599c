"""Backward values whose whole error is within the tolerance."""

import numpy as np
import pytest
from scipy import stats

from kernels import DensityKernel, Intensity, Jump
from statespaces import Between, Interval
from tests.models import HALF_LINE, LINE, compound
from valuation import Contract, Endowment, reserves

FREE = {"span": (0, 1), "force_of_interest": 0}
COUNTS = np.arange(1, 60)
POISSON = stats.poisson.pmf(COUNTS, 1)
UNIT = Interval(0, 1, cells=4)


def fragmentation():
    return Intensity(UNIT, [Jump(1.0, DensityKernel(UNIT, lambda x, y: (y <= x) / x))])


def test_a_reserve_is_within_the_tolerance_at_every_point():
    contract = Contract([Endowment(1, Between(0, 0.1), 1)])
    reserve = reserves(contract, fragmentation(), tol=1e-6, refine=True, **FREE)
    points = np.linspace(0.1001, 1, 37)
    exact = stats.gamma.sf(np.log(10 * points)[:, None], COUNTS) @ POISSON
    assert np.abs(reserve(0, points) - exact).max() <= reserve.error.total <= 1e-6


def assert_value(intensity, start, payment, exact, tol):
    reserve = reserves(Contract([payment]), intensity, tol=tol, refine=True, **FREE)
    assert abs(reserve(0, start) - exact) <= reserve.error.total <= tol * max(1, exact)


def test_a_walk_far_from_the_cells():
    payment = Endowment(1, Between(1e6 + 1, np.inf), 1)
    exact = stats.norm.sf(1 / np.sqrt(COUNTS)) @ POISSON
    assert_value(compound(LINE, stats.norm), 1e6, payment, exact, tol=1e-2)


def test_claims_far_larger_than_the_cells():
    claims = compound(HALF_LINE, lambda x: stats.expon(x, 1e6))
    payment = Endowment(1, ..., lambda t, u, x: -np.expm1(-x / 1e6))
    assert_value(claims, 0.0, payment, -np.expm1(-0.5), tol=1e-3)


def test_an_amount_without_a_limit_is_solved_on_a_window():
    payment = Endowment(1, ..., lambda t, u, x: x * x)
    assert_value(compound(HALF_LINE, stats.expon), 0.0, payment, 3, tol=1e-3)


def test_a_truncation_gives_way():
    claims = compound(Interval(0, np.inf, cells=4, truncate=(0, 1)), stats.expon)
    payment = Endowment(1, Between(3, np.inf), 1)
    assert_value(claims, 0.0, payment, stats.gamma.sf(3, COUNTS) @ POISSON, tol=1e-3)


@pytest.mark.filterwarnings("ignore:the (space|truncation) error")
def test_steps_far_shorter_than_a_cell_show_beside_an_edge():
    cells = Interval(0, np.inf, cells=2, truncate=(0, 1))
    creeping = compound(cells, lambda x: stats.uniform(x, 1e-8))
    reserve = reserves(Contract([Endowment(1, Between(0.5, np.inf), 1)]), creeping, **FREE)
    assert abs(reserve(0, 0.5 - 1e-10) - 0.63) <= reserve.error.total
