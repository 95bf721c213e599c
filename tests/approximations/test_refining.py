"""Laws whose whole error is within the tolerance, and refusals where none can be."""

import numpy as np
import pytest
from scipy import stats

from approximations import Limits, ToleranceError, solve
from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import Between, FiniteSpace, Interval, ProductSpace
from tests.models import (
    HALF_LINE,
    JUMPS,
    LINE,
    UNIT,
    Circle,
    Integers,
    after_jumps,
    compound,
    continuous,
)
from valuation import Contract, Endowment, present_value

INTEGERS = Integers()
ROOTS = np.sqrt(JUMPS)


def assert_chance(intensity, start, subset, exact, tol=1e-4):
    law = solve(intensity, start, span=(0, 1), tol=tol, refine=True)
    assert abs(law.probability(1, subset) - exact) <= law.error(1).total <= tol


def above(level):
    return Between(level, np.inf)


def births(rate):
    return Intensity(INTEGERS, [Jump(rate, MapKernel(INTEGERS, lambda n: n + 1))])


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_smooth_model_meets_the_tolerance_from_one_cell(tol):
    law = solve(continuous(cells=1, degree=0), 0.3, span=(0, 3), tol=tol, refine=True)
    assert abs(law.expect(3, lambda x, u: x) - 0.52550257541) <= law.error(3).total <= tol


@pytest.mark.parametrize("shape", [0.8, 1, 2])
def test_claims_with_a_pole_an_edge_or_a_kink_that_moves(shape):
    claims = compound(HALF_LINE, lambda x: stats.gamma(shape, loc=x))
    assert_chance(claims, 0.0, above(2), after_jumps(1, stats.gamma.sf(2, shape * JUMPS)))


@pytest.mark.parametrize(("start", "scale"), [(0.0, 1e6), (50.0, 1e-3)])
def test_cells_follow_a_walk_to_any_place_and_scale(start, scale):
    walk = compound(LINE, lambda x: stats.norm(x, scale))
    assert_chance(walk, start, above(start + scale), after_jumps(1, stats.norm.sf(1 / ROOTS)))


def test_cells_follow_heavy_tails():
    exact = after_jumps(1, stats.cauchy.sf(3 / JUMPS))
    assert_chance(compound(LINE, stats.cauchy), 0.0, above(3), exact, tol=1e-2)


def test_cells_follow_many_short_steps():
    exact = after_jumps(40, stats.gamma.sf(45, JUMPS))
    assert_chance(compound(HALF_LINE, stats.expon, rate=40), 0.0, above(45), exact, tol=1e-2)


def test_a_truncation_gives_way():
    claims = compound(Interval(0, np.inf, truncate=(0, 1)), stats.expon)
    assert_chance(claims, 0.0, above(3), after_jumps(1, stats.gamma.sf(3, JUMPS)))


def test_fragments_pile_up_at_a_pole():
    pieces = Intensity(UNIT, [Jump(1, DensityKernel(UNIT, lambda x, y: 1 / x if y < x else 0))])
    exact = after_jumps(1, stats.gamma.sf(np.log(1000), JUMPS))
    assert_chance(pieces, 1.0, Between(0, 1e-3), exact, tol=1e-7)


def test_an_edge_moves_beside_a_label():
    def density(x, y):
        return (0.3 if y[0] == "a" else 0.7) * stats.expon.pdf(y[1] - x[1])

    space = ProductSpace(FiniteSpace("ab"), HALF_LINE)
    model = Intensity(space, [Jump(1, DensityKernel(space, density))])
    exact = 0.3 * after_jumps(1, stats.gamma.sf(2, JUMPS))
    assert_chance(model, ("b", 0.0), ("a", above(2)), exact)


def test_a_joint_density_is_refined_from_few_cells():
    square = ProductSpace(UNIT, UNIT)
    linked = DensityKernel(square, lambda x, y: 1 + 0.9 * (2 * y[0] - 1) * (2 * y[1] - 1))
    corner = (Between(0, 0.5), Between(0, 0.5))
    exact = -np.expm1(-1) * (1 / 4 + 0.9 / 16)
    assert_chance(Intensity(square, [Jump(1, linked)]), (0.9, 0.9), corner, exact)


def test_a_value_that_grows_without_bound():
    law = solve(
        compound(LINE, lambda x: stats.norm(x, 0.4)), 0.0, span=(0, 1), tol=1e-6, refine=True
    )
    square = Contract([Endowment(1, ..., lambda t, u, x: x * x)])
    estimate = present_value(square, law, force_of_interest=0)
    assert abs(estimate.value - 0.4**2) <= estimate.error.total <= 1e-3


def test_a_shift_loses_only_what_passes_a_truncation():
    space = Interval(0, np.inf, truncate=(0, 6))
    shifts = Intensity(space, [Jump(1, MapKernel(space, lambda x: x + 0.3))])
    law = solve(shifts, 0.0, span=(0, 1))
    assert abs(law.probability(1, 0.6) - np.exp(-1) / 2) <= law.error(1).total <= 1e-8


def test_more_atoms_are_admitted():
    yule = births(lambda t, u, n: 4.0 * n)
    assert_chance(yule, 1, lambda n: n > 20, stats.geom.sf(20, np.exp(-4)), tol=1e-9)


def test_a_users_grid_is_refined():
    def density(x, y):
        return stats.vonmises.pdf(y - x, 4)

    circle = Circle(3)
    turning = Intensity(circle, [Jump(1, DensityKernel(circle, density))])
    law = solve(turning, 0.0, span=(0, 1), tol=1e-6, refine=True)
    exact = np.exp(stats.vonmises(4).expect(np.cos) - 1)
    assert abs(law.expect(1, lambda x, u: np.cos(x)) - exact) <= law.error(1).total <= 1e-6


def test_an_explosion_is_named():
    with pytest.raises(ToleranceError, match=r"the bound reached .* explodes"):
        solve(births(lambda t, u, n: 1.0 * n * n), 1, span=(0, 2), tol=1e-2, refine=True)


def test_the_limit_on_nodes_is_named_with_what_was_reached():
    few = Limits(nodes=8)
    with pytest.raises(ToleranceError, match=r"the bound reached .* Limits\(nodes=8\)"):
        solve(continuous(cells=1), 0.3, span=(0, 3), tol=1e-9, refine=True, limits=few)
