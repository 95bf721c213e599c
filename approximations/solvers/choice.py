"""Choosing the basis, and the cheaper of two solvers on it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

import numpy as np

from approximations.laws.discretization import Discretization
from approximations.laws.solution import Solution, Solver
from approximations.problem import Problem
from approximations.solvers.atoms import Reach, growing_bases
from approximations.solvers.markov.panels import is_markov, solve_on_panels
from approximations.solvers.markov.solution import MarkovSolution
from approximations.solvers.renewal.progress import least_patches
from approximations.solvers.renewal.solution import RenewalSolution
from approximations.solvers.thin_strips import ThinStrips
from kernels.intensity.intensity import terms_of
from statespaces import Basis
from statespaces.bases.growth import new_elements

P = TypeVar("P", bound=Hashable)

FIRST_JUMPS = 8
_MANY_PATCHES = 100
_FEW_STATES = 40


def solve_to(problem: Problem[P], tolerance: float) -> Solution[P]:
    """Solve on the grids of the space."""
    origin, _ = problem.basis(jumps=0)
    restart = partial(solve_to, tolerance=tolerance)
    solution, _ = solve_from(problem, origin, tolerance, restart, FIRST_JUMPS, keeps_grids=False)
    return solution


def solve_from(
    problem: Problem[P],
    origin: Basis[P],
    tolerance: float,
    restart: Solver[P],
    jumps: int,
    *,
    keeps_grids: bool = True,
) -> tuple[Solution[P], int]:
    """Add to a basis the atoms of so many `jumps`, or more, that further ones do not matter.

    Return the solution there, and that number of jumps.
    """
    terms = terms_of(problem.intensity)
    reaches = growing_bases(
        terms, origin, problem.span, problem.limits, [jumps], keeps_grids=keeps_grids
    )
    reach = next(reaches)
    solution = _solve_on(Discretization(problem, reach.basis, tolerance), restart, None)
    while not reach.is_last and _flow_from_rim(solution, reach) >= tolerance / 100:
        reach = next(reaches)
        solution = _solve_on(Discretization(problem, reach.basis, tolerance), restart, solution)
    return solution, reach.jumps


def _solve_on(
    discretization: Discretization[P], restart: Solver[P], earlier: Solution[P] | None
) -> MarkovSolution[P] | RenewalSolution[P]:
    _ = discretization.fine  # so that a kernel that is too large for it is refused before the work
    strips = ThinStrips(discretization)
    if _suits_markov_solver(discretization):
        known = earlier.panels if isinstance(earlier, MarkovSolution) else None
        panels = solve_on_panels(discretization, strips.target, known)
        if panels is not None:
            return MarkovSolution(discretization, panels, strips, restart)
    return RenewalSolution(discretization, strips, restart)


def _flow_from_rim(solution: MarkovSolution[P] | RenewalSolution[P], reach: Reach[P]) -> float:
    """Return the flow, over the whole span, out of the elements that the last jump has added."""
    rim = new_elements(reach.one_jump_fewer, reach.basis)
    return float(solution.total_flows[np.isin(solution.discrete.sources, rim)].sum())


def _suits_markov_solver(discretization: Discretization[P]) -> bool:
    """Tell whether the Markov solver applies, and is likely to be the cheaper.

    It is linear in the number of breaks, which a mesh squares, and holds no mass by duration.
    """
    if not is_markov(discretization):
        return False
    if discretization.basis.size > _FEW_STATES or discretization.discrete.lost.any():
        return True
    return least_patches(discretization.span, discretization.breaks) > _MANY_PATCHES
