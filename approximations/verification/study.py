"""Convergence over γ and over many grids.

A distance that falls as γ^(−p) has the order p, which is the slope of −log(distance) in log(γ).
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

from approximations.laws.distance import distances, total_variation
from approximations.laws.law import Law, solution_of
from approximations.limits import Limits
from approximations.parallel import sweep
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.simulation.thinning import Seed
from approximations.solvers.choice import solve_to
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import PoissonGrid, read_gamma
from approximations.solvers.uniformization.series import SeriesSolution
from approximations.verification.lipschitz import Constants, constants_up_to, read_constants
from approximations.verification.tables import as_html, as_text
from approximations.verification.two_schemes import Gaps, asymptotic_rate
from approximations.verification.verify import REFERENCE_TOLERANCE
from kernels import Intensity
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

_CONFIDENCE_LEVEL = 0.95
_HEADINGS = ("gamma", "to truth", "bound", "between schemes", "bound", "paper's rate", "exceeded")


@final
@dataclass(frozen=True)
class Confidence:
    """An estimated `value`, with a 95% confidence interval from `low` to `high`."""

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


@final
@dataclass(frozen=True, repr=False)
class Study:
    """Distances at the end of the span, with a row for each γ and a column for each grid.

    `atoms` and `densities` are those between the two schemes. Each is bounded by `grid_bounds`, and
    with high probability by `rates`. Both are infinite where their assumptions fail.
    """

    gammas: Array
    to_truth: Array  # of the unconditional scheme
    residual_bounds: Array
    atoms: Array
    densities: Array
    grid_bounds: Array
    rates: Array

    @property
    def between_schemes(self) -> Array:
        """The whole distance between the two schemes."""
        return self.atoms + self.densities

    @property
    def order_to_truth(self) -> Confidence:
        """The fitted order of the unconditional scheme; the interval is that of the regression."""
        from scipy import stats

        fit = stats.linregress(np.log(self.gammas), -_logarithms(self.to_truth))
        return _interval(float(fit.slope), float(fit.stderr), len(self.gammas) - 2)

    @property
    def order_between_schemes(self) -> Confidence:
        """The mean of the orders fitted for each grid."""
        orders, _ = np.polyfit(np.log(self.gammas), -_logarithms(self.between_schemes), 1)
        standard_error = float(orders.std(ddof=1)) / math.sqrt(len(orders))
        return _interval(float(orders.mean()), standard_error, len(orders) - 1)

    def exceedances(self, thresholds: Sequence[float] | Array | None = None) -> list[Confidence]:
        """Return for each γ how often atoms or densities are further apart than a threshold.

        The thresholds are the paper's rate unless given. The intervals are Clopper and Pearson's.
        """
        if thresholds is None:
            thresholds = self.rates
        levels = np.broadcast_to(thresholds, self.gammas.shape)
        exceeds = np.maximum(self.atoms, self.densities) > levels[:, None]  # (gamma, grid)
        return [_proportion(int(row.sum()), len(row)) for row in exceeds]

    def to_frame(self) -> DataFrame:
        """Return a row for each γ, with means over the grids."""
        return data_frame(dict(self._columns()), self.gammas, "gamma")

    def __repr__(self) -> str:
        return "\n".join([as_text(self._cells()), *self._orders()])

    def _repr_html_(self) -> str:
        return as_html(self._cells()) + "".join(f"<p>{line}</p>" for line in self._orders())

    def _orders(self) -> list[str]:
        if not (self.to_truth.all() and self.between_schemes.all()):
            return []
        return [
            f"order to the truth {self.order_to_truth}",
            f"order between the schemes {self.order_between_schemes}",
        ]

    def _columns(self) -> dict[Hashable, Array]:
        return {
            "to_truth": self.to_truth,
            "residual_bound": self.residual_bounds,
            "between_schemes": self.between_schemes.mean(axis=1),
            "grid_bound": self.grid_bounds.mean(axis=1),
            "rate": self.rates,
        }

    def _cells(self) -> list[list[str]]:
        cells = [list(_HEADINGS)]
        table = np.column_stack([self.gammas, *self._columns().values()])
        for figures, rate, share in zip(table, self.rates, self.exceedances(), strict=True):
            exceeded = repr(share) if math.isfinite(rate) else "no claim"
            cells.append([*(f"{figure:.3g}" for figure in figures), exceeded])
        return cells


def convergence_study(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    gammas: Sequence[float],
    grids: int = 20,
    duration: float = 0.0,
    rng: Seed = None,
    lipschitz: Constants = None,
    limits: Limits | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Study:
    """Run both schemes at each of `gammas`, the conditional one on so many Poisson `grids`.

    `executor` and `progress` are as for `sweep`.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    distinct = np.unique([read_gamma(gamma) for gamma in gammas])
    if len(distinct) < 3 or not isinstance(grids, numbers.Integral) or grids < 2:
        raise ValueError(
            f"gammas={gammas!r} and grids={grids!r} fit no order; "
            "give at least 3 different gammas and 2 grids."
        )
    generator = np.random.default_rng(rng)
    truth = Law(solve_to(problem, REFERENCE_TOLERANCE))
    poisson_grids = [PoissonGrid(generator) for _ in range(grids)]

    run_at = partial(_run_unconditional, truth, lipschitz)
    runs = sweep(run_at, distinct.tolist(), executor=executor)
    pairs = [(run.series, grid) for run in runs for grid in poisson_grids]
    on_grids = sweep(_run_conditional, pairs, executor=executor, progress=progress)
    atoms, densities, grid_bounds = np.array(on_grids).T.reshape(3, len(distinct), -1)
    return Study(
        gammas=distinct,
        to_truth=np.array([run.to_truth for run in runs]),
        residual_bounds=np.array([run.residual_bound for run in runs]),
        atoms=atoms,
        densities=densities,
        grid_bounds=grid_bounds,
        rates=np.array([run.rate for run in runs]),
    )


@final
@dataclass(frozen=True)
class _UnconditionalRun(Generic[P]):
    series: SeriesSolution[P]
    to_truth: float
    residual_bound: float
    rate: float


def _run_unconditional(truth: Law[P], lipschitz: Constants, gamma: float) -> _UnconditionalRun[P]:
    problem = solution_of(truth).problem
    span = problem.span
    series = SeriesSolution(problem, gamma, None, poisson.TAIL)
    found = constants_up_to(problem, series.discrete, series.clock.arrivals[-1])
    constants = read_constants(lipschitz, found)
    rate = asymptotic_rate(max(constants.time, constants.duration), gamma, span.length)
    law = Law(series)
    return _UnconditionalRun(
        series=series,
        to_truth=total_variation(law, truth, span.last),
        residual_bound=law.error(span.last).total,
        rate=rate.bound if rate else math.inf,
    )


def _run_conditional(pair: tuple[SeriesSolution[P], PoissonGrid]) -> tuple[float, float, float]:
    """Return the distances of the atoms and of the densities on a grid, and the bound on each."""
    unconditional, grid = pair
    conditional = SeriesSolution(
        unconditional.problem, unconditional.clock.gamma, grid, poisson.TAIL
    )
    gaps = Gaps.between(unconditional, conditional)
    bound = gaps.law_bound(unconditional) if gaps.non_negative else math.inf
    atoms, densities = distances(Law(unconditional), Law(conditional), unconditional.span.last)
    return atoms, densities, bound


def _logarithms(distances: Array) -> Array:
    if not distances.all():
        raise ValueError("a distance is 0, so there is no order to fit; use rates that vary.")
    return np.log(distances)


def _interval(value: float, standard_error: float, degrees_of_freedom: int) -> Confidence:
    """Return Student's interval."""
    from scipy import stats

    quantile = float(stats.t.ppf((1 + _CONFIDENCE_LEVEL) / 2, degrees_of_freedom))
    return Confidence(value, value - quantile * standard_error, value + quantile * standard_error)


def _proportion(successes: int, trials: int) -> Confidence:
    """Return Clopper and Pearson's interval."""
    from scipy import stats

    test = stats.binomtest(successes, trials)
    interval = test.proportion_ci(_CONFIDENCE_LEVEL)
    return Confidence(float(test.statistic), float(interval.low), float(interval.high))
