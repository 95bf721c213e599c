"""Backward values whose whole error is within the tolerance."""

import numpy as np
from scipy import stats

from kernels import DensityKernel, Intensity, Jump
from statespaces import Between, Interval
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
