"""Choosing the basis, and the cheaper of two solvers on it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

from approximations.laws.discretization import Discretization
from approximations.laws.solution import Solution
from approximations.problem import Problem
from approximations.solvers.atoms import growing_bases
from approximations.solvers.markov.panels import is_markov, solve_on_panels
from approximations.solvers.markov.solution import MarkovSolution
from approximations.solvers.renewal.progress import least_patches
from approximations.solvers.renewal.solution import RenewalSolution
from approximations.solvers.thin_strips import ThinStrips
from kernels.intensity.intensity import terms_of

P = TypeVar("P", bound=Hashable)

_FIRST_JUMPS = 8
_MANY_PATCHES = 100
_FEW_STATES = 40


def solve_to(problem: Problem[P], tolerance: float) -> Solution[P]:
    """Solve on a basis with the atoms of so many jumps that further ones do not matter."""
    restart = partial(solve_to, tolerance=tolerance)
    terms = terms_of(problem.intensity)
    origin, _ = problem.basis(jumps=0)
    for reach in growing_bases(terms, origin, problem.span, problem.limits, [_FIRST_JUMPS]):
        discretization = Discretization(problem, reach.basis, tolerance)
        strips = ThinStrips(discretization)
        if _suits_markov_solver(discretization):
            panels = solve_on_panels(discretization, strips.target)
            if panels is not None:
                return MarkovSolution(discretization, panels, strips, restart)

        solution = RenewalSolution(discretization, strips, restart)
        if reach.is_last:
            break
        one_jump_fewer, _ = problem.basis(reach.jumps - 1)
        if solution.flow_from_outside(one_jump_fewer) < tolerance / 100:
            break
    return solution


def _suits_markov_solver(discretization: Discretization[P]) -> bool:
    """Tell whether the Markov solver applies, and is likely to be the cheaper.

    It is linear in the number of breaks, which a mesh squares, but cubic in that of the states.
    """
    return (
        is_markov(discretization)
        and discretization.basis.size <= _FEW_STATES
        and least_patches(discretization.span, discretization.breaks) > _MANY_PATCHES
    )
