"""Each inequality of the paper, and the library's own, on one model."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from approximations.error import Kind
from approximations.laws.distance import distances, total_variation
from approximations.laws.law import Law
from approximations.limits import Limits
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.simulation.thinning import Seed
from approximations.solvers.renewal.choice import solve_to
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import Grid, PoissonGrid, read_gamma
from approximations.solvers.uniformization.series import Series
from approximations.verification.lipschitz import Lipschitz, constants_up_to
from approximations.verification.norms import ChangeNorm
from approximations.verification.report import Inequality, Report
from approximations.verification.two_schemes import Gaps, asymptotic_rate
from kernels import Intensity

P = TypeVar("P", bound=Hashable)

Constants: TypeAlias = Lipschitz | tuple[float, float] | float | None

# The tolerance of the solution that stands for the true law.
REFERENCE_TOLERANCE = 1e-7
_ROUNDING = 1e-11
_SIGNED = "the projected kernels are signed; the proof needs degree 0, or none negative"


def verify_bounds(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    gamma: float,
    duration: float = 0.0,
    rng: Seed = None,
    grid: Grid = None,
    lipschitz: Constants = None,
    limits: Limits | None = None,
) -> Report:
    """Measure the left side of each inequality at the end of the span, beside its bound.

    The conditional scheme uses a Poisson grid from `rng`, or your own `grid`. `lipschitz` is one
    constant, or a pair for time and duration, taken as given; by default they are found as by
    `lipschitz_constants`.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    if grid is not None and rng is not None:
        raise ValueError("both rng and grid were given; give one of them.")
    grids = (None, PoissonGrid(rng) if grid is None else grid)
    plain, conditional = (Series(problem, read_gamma(gamma), g, poisson.TAIL) for g in grids)
    reach = max(series.clock.arrivals[-1] for series in (plain, conditional))
    constants = read_constants(lipschitz, constants_up_to(problem, plain.discrete, reach))
    truth = Law(solve_to(problem, REFERENCE_TOLERANCE))
    rows = _between_schemes(plain, conditional, constants)
    if not isinstance(grids[1], PoissonGrid) and not rows[-1].vacuous:
        rows[-1] = replace(rows[-1], holds=None, note="the rate is a claim about Poisson grids")
    rows += _from_the_truth(Law(plain), Law(conditional), truth, constants, gamma)
    return Report(tuple(rows), constants)


def read_constants(given: Constants, found: Lipschitz) -> Lipschitz:
    """Prefer the user's constants, unless the library knows that there are none."""
    if given is None or found.obstacle:
        return found
    if isinstance(given, Lipschitz):
        return given
    if np.shape(given) not in ((), (2,)):
        raise TypeError(f"lipschitz={given!r} is not usable; give a number, or (time, duration).")
    return Lipschitz(*np.broadcast_to(np.array(given, dtype=float), 2).tolist())


def _row(
    name: str, measured: float, bound: float, kind: Kind, obstacle: str | None, slack: float = 0.0
) -> Inequality:
    if obstacle:
        return Inequality(name, measured, math.inf, None, kind, obstacle)
    return Inequality(
        name, measured, bound + slack, bool(measured <= bound + slack + _ROUNDING), kind
    )


def _between_schemes(
    plain: Series[P], conditional: Series[P], constants: Lipschitz
) -> list[Inequality]:
    span, gamma = plain.span, plain.clock.gamma
    gaps = Gaps.between(plain, conditional, ChangeNorm(plain.discrete))
    signed, largest = (
        None if gaps.non_negative else _SIGNED,
        max(constants.time, constants.duration),
    )
    atoms, densities = distances(Law(plain), Law(conditional), span.last)
    law_bound = gaps.law_bound(plain)
    step_bound, unmet = 3 * largest * gaps.grid / gamma, constants.obstacle or signed
    return [
        _row("step kernels", float(gaps.steps[-1]), step_bound, constants.kind, unmet),
        _lemma(gaps, round(gamma * span.length), signed),
        _row("atoms", atoms, law_bound, "computed", signed),
        _row("densities", densities, law_bound, "computed", signed),
        _rate(max(atoms, densities), asymptotic_rate(largest, gamma, span.length), unmet),
    ]


def _lemma(gaps: Gaps, typical: int, obstacle: str | None) -> Inequality:
    """Check every k, and show a typical one unless another fails."""
    bounds = np.arange(len(gaps.rows)) * gaps.steps
    failing = gaps.rows > bounds + _ROUNDING
    k = int(np.argmax(failing)) if failing.any() else typical
    row = _row("rows of Π", float(gaps.rows[k]), float(bounds[k]), "computed", obstacle)
    return replace(row, note=row.note or f"at k={k}; every k was checked")


def _rate(measured: float, rate: tuple[float, float] | None, obstacle: str | None) -> Inequality:
    bound, epsilon = rate or (math.inf, math.nan)
    unmet = obstacle or (
        None if rate else "the proof needs gamma above 1 and above the span's length"
    )
    row = _row("asymptotic rate", measured, bound, "statistical", unmet)
    return replace(row, note=row.note or f"with ε={epsilon:.2g}")


def _from_the_truth(
    plain: Law[P], conditional: Law[P], truth: Law[P], constants: Lipschitz, gamma: float
) -> list[Inequality]:
    first, last = truth.span
    slack, error = truth.error(last).total, plain.error(last)
    measured, on_its_grid = (total_variation(law, truth, last) for law in (plain, conditional))
    in_advance = constants.bound_in_advance(gamma=gamma, elapsed=last - first).parts["time"]
    others = error.total - error.parts["time"]
    # Beyond the Poisson tail and rounding, the other parts were evaluated numerically.
    kind = "computed" if constants.kind == "proved" and others > 1e-9 else constants.kind
    return [
        _row("residual, unconditional", measured, error.total, "computed", None, slack),
        _row(
            "residual, conditional",
            on_its_grid,
            conditional.error(last).total,
            "computed",
            None,
            slack,
        ),
        _row("in advance", measured, in_advance + others, kind, constants.obstacle, slack),
    ]
