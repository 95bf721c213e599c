"""Kernels that read the time or the duration."""

import numpy as np
import pytest
from scipy import stats

from approximations import ToleranceError, solve, verify_bounds
from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import Between, Interval
from tests.models import HALF_LINE, JUMPS, after_jumps
from valuation import Contract, Endowment, moments

CELL = Interval(0, 1, cells=1)
LAST_JUMP = Intensity(HALF_LINE, [Jump(2, lambda t, u: MapKernel(HALF_LINE, lambda x: x + u))])


def tilting(space, slope):
    def redraw(t, u):
        return DensityKernel(space, lambda x, y: 1 + slope(t, u) * (2 * y - 1))

    return Intensity(space, [Jump(1, redraw)])


def test_a_density_that_reads_the_time():
    law = solve(tilting(CELL, lambda t, u: np.exp(-t)), 0.5, span=(0, 1), tol=1e-7, refine=True)
    exact = 0.5 + np.exp(-1) / 6  # the last jump has the density e^(t − 1)
    assert abs(law.expect(1, lambda x, u: x) - exact) <= law.error(1).total <= 1e-7


@pytest.mark.filterwarnings("ignore:the space error")
def test_a_grid_of_one_shape_has_an_honest_bound():
    flat = Interval(0, 1, cells=1, degree=0)
    law = solve(tilting(flat, lambda t, u: np.exp(-t)), 0.5, span=(0, 1))
    assert np.exp(-1) / 2 <= law.error(1).total < 2  # E e^(−t) · ∫ |2y − 1|


def test_interpolation_in_both_clocks_is_not_taken_for_a_pole():
    model = tilting(CELL, lambda t, u: np.sin(t * u) / 2)
    law = solve(model, 0.5, span=(60, 60.1), tol=1e-2)
    assert law.error(60.1).parts["rounding"] < 1e-9


def test_a_drift_between_jumps_is_valued_backward():
    payoff = Contract([Endowment(1, ..., lambda t, u, x: np.exp(-x))])
    options = {"span": (0, 1), "force_of_interest": 0, "tol": 1e-3, "refine": True}
    mean = moments(payoff, LAST_JUMP, 0.0, order=1, **options).mean
    exact = np.exp(-2) * (1 + 2 * (np.e - 1))  # the last jump has the density 2e^(2x − 2)
    assert abs(mean.value - exact) <= mean.error.total <= 1e-3


def test_its_singular_law_points_to_the_backward_solver():
    with pytest.raises(ToleranceError, match=r"singular.*reserves"):
        solve(LAST_JUMP, 0.0, span=(0, 1), tol=0.1, refine=True)


def test_a_walk_with_a_trend_between_jumps():
    line = Interval(-np.inf, np.inf, cells=6, truncate=(-8, 9))

    def step(t, u):
        return DensityKernel(line, lambda x, y: stats.norm.pdf(y - x - 0.5 * u))

    law = solve(Intensity(line, [Jump(1, step)]), 0.0, span=(0, 1), tol=0.1)
    # The last of n jumps comes at a Beta(n, 1) time.
    shares = [
        stats.beta(n, 1).expect(lambda s, n=n: stats.norm.sf(1, s / 2, np.sqrt(n)))
        for n in JUMPS[:14]
    ]
    exact = after_jumps(1, np.pad(shares, (0, len(JUMPS) - 14)))
    assert abs(law.probability(1, Between(1, np.inf)) - exact) <= law.error(1).total <= 0.1


def test_the_inequalities_hold():
    report = verify_bounds(tilting(CELL, lambda t, u: np.exp(-u)), 0.5, span=(0, 1), gamma=5, rng=1)
    assert [row.holds for row in report] == [True] * len(report)
