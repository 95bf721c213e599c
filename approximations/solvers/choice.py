"""Choosing the basis, and the cheaper of two solvers on it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

from approximations.laws.discretization import Discretization
from approximations.laws.solution import Solution, Solver
from approximations.problem import Problem
from approximations.solvers.atoms import growing_bases
from approximations.solvers.markov.panels import is_markov, solve_on_panels
from approximations.solvers.markov.solution import MarkovSolution
from approximations.solvers.renewal.progress import least_patches
from approximations.solvers.renewal.solution import RenewalSolution
from approximations.solvers.thin_strips import ThinStrips
from kernels.intensity.intensity import terms_of
from statespaces import Basis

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
    for reach in reaches:
        discretization = Discretization(problem, reach.basis, tolerance)
        strips = ThinStrips(discretization)
        if _suits_markov_solver(discretization):
            panels = solve_on_panels(discretization, strips.target)
            if panels is not None:
                return MarkovSolution(discretization, panels, strips, restart), reach.jumps

        solution = RenewalSolution(discretization, strips, restart)
        if reach.is_last or solution.flow_from_outside(reach.one_jump_fewer) < tolerance / 100:
            break
    return solution, reach.jumps


def _suits_markov_solver(discretization: Discretization[P]) -> bool:
    """Tell whether the Markov solver applies, and is likely to be the cheaper.

    It is linear in the number of breaks, which a mesh squares, but cubic in that of the states.
    """
    return (
        is_markov(discretization)
        and discretization.basis.size <= _FEW_STATES
        and least_patches(discretization.span, discretization.breaks) > _MANY_PATCHES
    )
