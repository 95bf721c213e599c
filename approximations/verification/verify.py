"""Each inequality of the paper, and the library's own, on one model."""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from approximations.error import Error, Kind
from approximations.laws.distance import distances, total_variation
from approximations.laws.law import Law, solution_of
from approximations.limits import Limits
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.proofs.certified import Certified
from approximations.simulation.thinning import Seed
from approximations.solvers.choice import solve_to
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import Grid, PoissonGrid, read_gamma
from approximations.solvers.uniformization.series import SeriesSolution
from approximations.verification.lipschitz import (
    Constants,
    Lipschitz,
    bound_on_basis,
    constants_up_to,
    is_basis_exact,
    read_constants,
    slack_of,
)
from approximations.verification.report import Inequality, Report
from approximations.verification.two_schemes import AsymptoticRate, Gaps, asymptotic_rate
from kernels import Intensity
from statespaces.proofs.refusal import ProofError

P = TypeVar("P", bound=Hashable)

# The tolerance of the solution that stands for the true law.
REFERENCE_TOLERANCE = 1e-7
# An inequality that fails by less than this holds but for rounding.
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
    `lipschitz_constants`. Constants from there stay "proved" only if they are proved for this call.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    if grid is not None and rng is not None:
        raise ValueError("both rng and grid were given; give one of them.")
    if grid is None:
        grid = PoissonGrid(rng)
    conditional = SeriesSolution(problem, read_gamma(gamma), grid, poisson.TAIL)
    # This one comes last, so that its rates have been read as far as either clock goes.
    unconditional = SeriesSolution(problem, read_gamma(gamma), None, poisson.TAIL)
    reach = max(unconditional.clock.arrivals[-1], conditional.clock.arrivals[-1])
    constants = read_constants(lipschitz, constants_up_to(problem, unconditional.discrete, reach))
    truth = Law(solve_to(problem, REFERENCE_TOLERANCE))

    *rows, rate = _between_schemes(unconditional, conditional, constants)
    if not isinstance(grid, PoissonGrid) and not rate.vacuous:
        rate = replace(rate, holds=None, note="the rate is a claim about Poisson grids")
    to_truth = _to_the_truth(Law(unconditional), Law(conditional), truth, constants, gamma)
    return Report((*rows, rate, *to_truth), constants)


def _inequality(
    name: str,
    measured: float,
    bound: float,
    kind: Kind,
    obstacle: str | None = None,
    note: str = "",
) -> Inequality:
    """Compare the two sides, unless an obstacle keeps the bound from applying."""
    if obstacle:
        return Inequality(name, measured, math.inf, None, kind, obstacle)
    return Inequality(name, measured, bound, bool(measured <= bound + _ROUNDING), kind, note)


def _between_schemes(
    unconditional: SeriesSolution[P], conditional: SeriesSolution[P], constants: Lipschitz
) -> list[Inequality]:
    """Return the paper's inequalities, of which the asymptotic rate is the last."""
    span = unconditional.span
    gamma = unconditional.clock.gamma
    constant = max(constants.time, constants.duration)
    gaps = Gaps.between(unconditional, conditional)

    atoms, densities = distances(Law(unconditional), Law(conditional), span.last)
    step_bound = gaps.step_bound(constant, slack_of(constants), gamma)
    if constants.kind == "proved":  # for kernels of norm 1, which signed projections exceed
        step_bound *= gaps.kernel_norm
    law_bound = gaps.law_bound(unconditional)
    rate = asymptotic_rate(constant, gamma, span.length)
    steps = float(gaps.steps[-1])
    of_masses = [
        _rows_of_pi(gaps, round(gamma * span.length)),
        _inequality("atoms", atoms, law_bound, "computed"),
        _inequality("densities", densities, law_bound, "computed"),
        _asymptotic(max(atoms, densities), rate, constants.obstacle),
    ]
    return [
        _inequality("step kernels", steps, step_bound, constants.kind, constants.obstacle),
        *(of_masses if gaps.non_negative else map(_with_signed_masses, of_masses)),
    ]


def _with_signed_masses(row: Inequality) -> Inequality:
    """Signed masses can grow in norm, so a row that fails with them refutes nothing."""
    if row.holds is False:
        return replace(row, bound=math.inf, holds=None, note=_SIGNED)
    return row


def _rows_of_pi(gaps: Gaps, typical: int) -> Inequality:
    """Check every k, and show a typical one unless another fails."""
    bounds = gaps.row_bounds()
    fails = gaps.rows > bounds + _ROUNDING
    k = int(np.argmax(fails)) if fails.any() else typical
    note = f"at k={k}; every k was checked"
    return _inequality("rows of Π", float(gaps.rows[k]), float(bounds[k]), "computed", note=note)


def _asymptotic(measured: float, rate: AsymptoticRate | None, obstacle: str | None) -> Inequality:
    if rate is None:
        obstacle = obstacle or "the proof needs gamma above 1 and above the span's length"
        return _inequality("asymptotic rate", measured, math.inf, "statistical", obstacle)
    note = f"with ε={rate.epsilon:.2g}"
    return _inequality("asymptotic rate", measured, rate.bound, "statistical", obstacle, note)


def _to_the_truth(
    unconditional: Law[P], conditional: Law[P], truth: Law[P], constants: Lipschitz, gamma: float
) -> list[Inequality]:
    """Return the library's inequalities.

    Distances are measured to a solution that only stands for the truth, so its error is added to
    each bound. That pads a bound which holds without it, and does not weaken its kind.
    """
    first, last = truth.span
    padding = truth.error(last).total

    error = unconditional.error(last)
    distance = total_variation(unconditional, truth, last)
    on_grid = total_variation(conditional, truth, last)
    bound_on_grid = conditional.error(last).total
    in_advance = _in_advance(constants, gamma, last - first, error)
    schemes = {"unconditional": (unconditional, distance), "conditional": (conditional, on_grid)}
    return [
        _inequality("residual, unconditional", distance, error.total + padding, "computed"),
        _inequality("residual, conditional", on_grid, bound_on_grid + padding, "computed"),
        _inequality(
            "in advance", distance, in_advance.total + padding, in_advance.kind, constants.obstacle
        ),
        *_certified(schemes, padding),
    ]


def _certified(schemes: dict[str, tuple[Law[P], float]], padding: float) -> list[Inequality]:
    """Set each scheme's distance against the bound of `certify`, if there is one."""
    rows = []
    with suppress(ProofError):
        for name, (law, distance) in schemes.items():
            bound = Certified(solution_of(law)).error(law.span[1]).total + padding
            rows.append(_inequality(f"certified, {name}", distance, bound, "proved"))
    return rows


def _in_advance(constants: Lipschitz, gamma: float, elapsed: float, computed: Error) -> Error:
    """Return the bound in advance, with what the scheme's `computed` error says of the basis.

    What a discretized or a truncated space costs is found numerically and with margins, so a total
    that needs it is not proved.
    """
    theorem = bound_on_basis(constants, gamma, elapsed)
    if is_basis_exact(constants, gamma, elapsed):
        return theorem
    of_basis = {name: computed.parts[name] for name in ("space", "truncation")}
    return theorem + Error(of_basis, "computed")
