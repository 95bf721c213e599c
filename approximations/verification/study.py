"""Convergence over γ and over many grids."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar, final

import numpy as np

from approximations.laws.distance import distances, total_variation
from approximations.laws.law import Law, solution_of
from approximations.limits import Limits
from approximations.parallel import sweep
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.simulation.thinning import Seed
from approximations.solvers.renewal.choice import solve_to
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import PoissonGrid, read_gamma
from approximations.solvers.uniformization.series import Series
from approximations.verification.lipschitz import constants_up_to
from approximations.verification.norms import ChangeNorm
from approximations.verification.report import as_html, as_text
from approximations.verification.two_schemes import Gaps, asymptotic_rate
from approximations.verification.verify import REFERENCE_TOLERANCE, Constants, read_constants
from kernels import Intensity
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

_LEVEL = 0.95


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
        orders = np.polyfit(np.log(self.gammas), -_logarithms(self.between_schemes), 1)[0]
        spread = float(orders.std(ddof=1)) / math.sqrt(len(orders))
        return _interval(float(orders.mean()), spread, len(orders) - 1)

    def exceedances(self, thresholds: Sequence[float] | Array | None = None) -> list[Confidence]:
        """Return for each γ how often atoms or densities are further apart than a threshold.

        The thresholds are the paper's rate unless given. The intervals are Clopper and Pearson's.
        """
        from scipy import stats

        levels = np.broadcast_to(
            self.rates if thresholds is None else thresholds, self.gammas.shape
        )
        over = np.maximum(self.atoms, self.densities) > levels[:, None]
        tests = (stats.binomtest(int(row.sum()), len(row)) for row in over)
        intervals = ((test.statistic, test.proportion_ci(_LEVEL)) for test in tests)
        return [Confidence(float(value), float(ci.low), float(ci.high)) for value, ci in intervals]

    def to_frame(self) -> DataFrame:
        """Return a row for each γ, with means over the grids."""
        columns: dict[Hashable, object] = {
            "to_truth": self.to_truth,
            "residual_bound": self.residual_bounds,
            "between_schemes": self.between_schemes.mean(axis=1),
            "grid_bound": self.grid_bounds.mean(axis=1),
            "rate": self.rates,
        }
        return data_frame(columns, self.gammas, "gamma")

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

    def _cells(self) -> list[list[str]]:
        means = self.between_schemes.mean(axis=1), self.grid_bounds.mean(axis=1)
        table = np.column_stack(
            [self.gammas, self.to_truth, self.residual_bounds, *means, self.rates]
        )
        heads = [
            "gamma",
            "to truth",
            "bound",
            "between schemes",
            "bound",
            "paper's rate",
            "exceeded",
        ]
        often = (
            repr(x) if math.isfinite(rate) else "no claim"
            for x, rate in zip(self.exceedances(), self.rates, strict=True)
        )
        pairs = zip(table.tolist(), often, strict=True)
        return [heads, *([*(f"{x:.3g}" for x in row), text] for row, text in pairs)]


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
    rates = np.unique([read_gamma(gamma) for gamma in gammas])
    if len(rates) < 3 or not isinstance(grids, numbers.Integral) or grids < 2:
        raise ValueError(
            f"gammas={gammas!r} and grids={grids!r} fit no order; "
            "give at least 3 different gammas and 2 grids."
        )
    generator, truth = np.random.default_rng(rng), Law(solve_to(problem, REFERENCE_TOLERANCE))
    clocks = [PoissonGrid(generator) for _ in range(grids)]
    plains = sweep(partial(_plain, truth, lipschitz), rates.tolist(), executor=executor)
    pairs = [(plain, clock) for plain, _ in plains for clock in clocks]
    table = np.array(sweep(_on_grid, pairs, executor=executor, progress=progress))
    to_truth, residual, paper = np.array([line for _, line in plains]).T
    atoms, densities, bounds = table.T.reshape(3, len(rates), -1)
    return Study(rates, to_truth, residual, atoms, densities, bounds, paper)


def _plain(truth: Law[P], lipschitz: Constants, gamma: float) -> tuple[Series[P], list[float]]:
    """Return the unconditional scheme, with its distance, its bound and the paper's rate."""
    problem = solution_of(truth).problem
    plain, span = Series(problem, gamma, None, poisson.TAIL), problem.span
    found = constants_up_to(problem, plain.discrete, plain.clock.arrivals[-1])
    constants, law = read_constants(lipschitz, found), Law(plain)
    rate = asymptotic_rate(max(constants.time, constants.duration), gamma, span.length)
    distance = total_variation(law, truth, span.last)
    return plain, [distance, law.error(span.last).total, rate[0] if rate else math.inf]


def _on_grid(pair: tuple[Series[P], PoissonGrid]) -> tuple[float, float, float]:
    plain, grid = pair
    conditional = Series(plain.problem, plain.clock.gamma, grid, poisson.TAIL)
    gaps = Gaps.between(plain, conditional, ChangeNorm(plain.discrete))
    bound = gaps.law_bound(plain) if gaps.non_negative else math.inf
    return *distances(Law(plain), Law(conditional), plain.span.last), bound


def _logarithms(distances: Array) -> Array:
    if not distances.all():
        raise ValueError("a distance is 0, so there is no order to fit; use rates that vary.")
    return np.log(distances)


def _interval(value: float, standard_error: float, freedom: int) -> Confidence:
    from scipy import stats

    half = float(stats.t.ppf((1 + _LEVEL) / 2, freedom)) * standard_error
    return Confidence(value, value - half, value + half)
