"""SciPy's discrete distributions as kernels, on spaces with no grid."""

import numpy as np
import pytest
from scipy import stats

from approximations import simulate, solve
from kernels import DensityKernel, check_kernel
from statespaces import FiniteSpace
from tests.models import JUMPS, UNIT, Integers, after_jumps, compound
from valuation import Contract, Endowment, reserves

INTEGERS = Integers()
FEW = FiniteSpace(range(13))
THREE_LEFT = after_jumps(1, stats.binom.pmf(3, 12, 0.6**JUMPS))


def thinning(n):
    return stats.binom(n, 0.6)


@pytest.mark.parametrize("space", [INTEGERS, FEW])
def test_binomial_thinning(space):
    law = solve(compound(space, thinning), 12, span=(0, 1))
    assert abs(law.probability(1, 3) - THREE_LEFT) <= law.error(1).total <= 1e-8


def test_batches_with_no_largest_size():
    law = solve(compound(INTEGERS, lambda n: stats.poisson(3, loc=n)), 0, span=(0, 1))
    exact = after_jumps(1, stats.poisson.pmf(5, 3 * JUMPS))
    assert abs(law.probability(1, 5) - exact) <= law.error(1).total <= 1e-8


def test_a_reserve():
    contract = Contract([Endowment(1, 3, 1)])
    reserve = reserves(contract, compound(INTEGERS, thinning), span=(0, 1), force_of_interest=0)
    assert abs(reserve(0, 12) - THREE_LEFT) <= reserve.error.total <= 1e-8


def test_simulated_paths():
    paths = simulate(compound(INTEGERS, thinning), 12, span=(0, 1), paths=4000, rng=0)
    estimate = paths.probability(1, 3)
    assert abs(estimate.value - THREE_LEFT) <= estimate.error.total < 0.03


def test_a_heavy_tail_counts_as_lost():
    image = DensityKernel.from_distributions(INTEGERS, lambda n: stats.zipf(2, loc=n)).at(0)
    assert image.mass(2) == pytest.approx(1.5 / np.pi**2)
    assert image.error == pytest.approx(stats.zipf.sf(max(image.atoms()), 2))


def test_the_kernel_conforms():
    check_kernel(DensityKernel.from_distributions(INTEGERS, thinning), points=[0, 3, 7])


@pytest.mark.parametrize(
    ("space", "family", "error", "message"),
    [
        (FEW, lambda n: stats.poisson(2, loc=n), ValueError, "has mass at 13"),
        (INTEGERS, lambda n: stats.poisson(-1), ValueError, "check its parameters"),
        (INTEGERS, lambda n: stats.poisson(1, loc=0.5), ValueError, "on the integers"),
        (INTEGERS, stats.norm, TypeError, "give a discrete distribution"),
        (UNIT, lambda x: stats.bernoulli(x), TypeError, "give a continuous distribution"),
    ],
)
def test_a_family_that_does_not_suit_the_space(space, family, error, message):
    with pytest.raises(error, match=message):
        solve(compound(space, family), 0, span=(0, 1))
