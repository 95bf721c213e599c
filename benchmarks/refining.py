"""The cost of `refine=True` against the tolerance, for a smooth kernel and one with an edge."""

from functools import partial

import numpy as np
from scipy import stats

from approximations import solve
from benchmarks.measure import fastest, heading, row, span_of
from kernels import DensityKernel, Hazard, Intensity, Jump
from statespaces import Between, Interval

TOLERANCES = 10.0 ** -np.arange(3, 10)
COUNTS = np.arange(1, 60)
WAITS = Hazard(stats.gamma(2, scale=0.5))
# The chance of each number of jumps by the time 2.
CHANCES = stats.poisson.pmf(2 * COUNTS, 4) + stats.poisson.pmf(2 * COUNTS + 1, 4)
# The space, the law after a jump from x, and the sum of n steps.
MODELS = {
    "normal": (Interval(-np.inf, np.inf), stats.norm, stats.norm(0, np.sqrt(COUNTS))),
    "exponential": (Interval(0, np.inf), stats.expon, stats.gamma(COUNTS)),
}


def law_with_bound(space, step, tol):
    walk = Intensity(space, [Jump(WAITS, DensityKernel.from_distributions(space, step))])
    law = solve(walk, 0.0, span=(0, 2), tol=tol, refine=True)
    return law, law.error(2).total


def main():
    heading("steps", "`tol`", "time", "over that at 1e-3", "elements", "bound", "error of P(Z > 2)")
    for name, (space, step, sums) in MODELS.items():
        runs = [partial(law_with_bound, space, step, tol) for tol in TOLERANCES]
        times = fastest(runs, rounds=1)
        for tol, run, time in zip(TOLERANCES, runs, times, strict=True):
            law, bound = run()
            error = abs(law.probability(2, Between(2, np.inf)) - CHANCES @ sums.sf(2))
            cost = span_of(time), f"{time / times[0]:.1f}", law.marginal(2).basis.size
            row(name, f"{tol:.0e}", *cost, f"{bound:.0e}", f"{error:.0e}")


if __name__ == "__main__":
    main()
