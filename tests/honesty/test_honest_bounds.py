"""No reported bound is below the true error, and the typical one is not far above it."""

from functools import cache
from statistics import median

import pytest

from tests.honesty.trials import (
    FAMILIES,
    MEDIAN_TARGET,
    SOLVERS,
    SPACE_MEDIAN_TARGET,
    Trial,
    ratios,
    space_ratios,
)

# Every family under `solve`, and again under `uniformize` with the two grids in turn.
COUNT = len(FAMILIES)
SEEDS = [*range(COUNT), *(index + COUNT * (3 if index % 2 else 1) for index in range(COUNT))]

loose_values = pytest.mark.xfail(
    raises=AssertionError,
    strict=True,
    reason="a value's bound ignores that errors of opposite signs cancel",
)
laws_and_values = pytest.mark.parametrize(
    "of_laws", [pytest.param(True, id="laws"), pytest.param(False, id="values", marks=loose_values)]
)


@cache
def comparisons(seed):
    return list(Trial(seed).comparisons())


def collected(of_laws):
    return [c for seed in SEEDS for c in comparisons(seed) if (c.quantity == "law") == of_laws]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_below_the_true_error(seed):
    assert [comparison for comparison in comparisons(seed) if not comparison.holds] == []


def test_every_family_and_solver_has_a_distance_above_its_floor():
    resolved = [comparison for comparison in collected(True) if comparison.is_resolved]
    assert {comparison.family for comparison in resolved} == set(FAMILIES)
    assert {comparison.solver for comparison in resolved} == set(SOLVERS)


@laws_and_values
def test_the_median_bound_is_near_the_true_error(of_laws):
    assert median(ratios(collected(of_laws))) <= MEDIAN_TARGET


@laws_and_values
def test_the_median_space_part_is_near_the_true_error(of_laws):
    assert median(space_ratios(collected(of_laws))) <= SPACE_MEDIAN_TARGET
