"""No reported bound is below the true error, and the typical one is not far above it."""

from dataclasses import replace
from functools import cache
from statistics import median

import pytest

from approximations.error import at_hand
from tests.honesty.trials import (
    BASIC,
    GENERAL,
    MEDIAN_TARGET,
    SPACE_MEDIAN_TARGET,
    Trial,
    ratios,
    space_ratios,
)

# Every family under `solve`, and again under `uniformize` with the two grids in turn.
COUNT = len(BASIC.families)
SEEDS = [*range(COUNT), *(index + COUNT * (3 if index % 2 else 1) for index in range(COUNT))]
# The families whose references are quick. The others are judged by their first bounds.
QUICK = {0, 1, 4, 6, 8, 10, 11, 12, 14, 20, 21}


def judged(seed, comparisons):
    if seed < GENERAL.first and seed % COUNT in QUICK:
        return list(comparisons)
    return [replace(comparison, error=at_hand(comparison.error)) for comparison in comparisons]


@cache
def comparisons(seed):
    return judged(seed, Trial(seed).comparisons())


@cache
def backward_comparisons(seed):
    return judged(seed, Trial(seed).backward_comparisons())


def distances():
    return [c for seed in SEEDS for c in comparisons(seed) if c.quantity == "law"]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_below_the_true_error(seed):
    assert [comparison for comparison in comparisons(seed) if not comparison.holds] == []


# Lines, moving edges, products, users' grids and kernels that vary.
@pytest.mark.parametrize(
    ("family", "turn"),
    [
        ("line, Cauchy steps", 0),
        ("half-line, moving pole", 2),
        ("interval, fragments", 1),
        ("product, label and level", 1),
        ("user's circle", 0),
        ("varying, ruin", 0),
        ("varying, drifting walk", 3),
    ],
)
def test_no_bound_on_a_general_space_is_below_the_true_error(family, turn):
    assert [own for own in comparisons(GENERAL.seed(family, turn)) if not own.holds] == []


def test_every_family_and_solver_has_a_distance_above_its_floor():
    resolved = [comparison for comparison in distances() if comparison.is_resolved]
    assert {comparison.family for comparison in resolved} == set(BASIC.families)
    assert {comparison.solver for comparison in resolved} == set(BASIC.solvers)


def test_the_median_bound_is_near_the_true_distance():
    assert median(ratios(distances())) <= MEDIAN_TARGET


def test_the_median_space_part_is_near_the_true_distance():
    assert median(space_ratios(distances())) <= SPACE_MEDIAN_TARGET


# Each family, but for the slow Weibull poles and mapped atoms, which the tests of reserves have in
# closed form.
@pytest.mark.parametrize("seed", [seed for seed in range(COUNT) if seed not in (9, 17)])
def test_no_backward_bound_is_below_the_true_error(seed):
    assert [own for own in backward_comparisons(seed) if not own.holds] == []


@pytest.mark.parametrize("solver", ["solve", "unconditional", "moments", "reserves, by policy"])
def test_the_median_bound_on_a_value_is_near_its_true_error(solver):
    forward = [c for seed in SEEDS if seed % COUNT in QUICK for c in comparisons(seed)]
    backward = [c for seed in QUICK for c in backward_comparisons(seed)]
    chosen = [c for c in forward + backward if c.solver == solver and c.quantity != "law"]
    assert median(ratios(chosen)) <= MEDIAN_TARGET


# Each family on atoms that is quick, and cells with smooth densities, edges, sums and products.
@pytest.mark.parametrize("seed", [4, 6, 8, 11, 13, 20, 21, COUNT + 6, 3 * COUNT + 7, COUNT + 12])
def test_no_proved_bound_is_below_the_true_error(seed):
    proved = list(Trial(seed).proved_comparisons())
    assert len(proved) >= 4
    assert [own for own in proved if not own.holds or own.error.kind != "proved"] == []
