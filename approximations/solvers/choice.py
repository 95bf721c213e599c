"""Choosing the basis, and the cheaper of two solvers on it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple, TypeVar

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
# Past so many jumps, a process explodes if twice as many raise its rate by this factor.
_MANY_JUMPS = 1024
_SUPERLINEAR = 2.5
_SOME_SHARE = 0.618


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
    rim = _Rim.of(solution, reach)
    while not reach.is_last and rim.flow >= tolerance / 100:
        reach = next(reaches)
        solution = _solve_on(Discretization(problem, reach.basis, tolerance), restart, solution)
        earlier = rim
        rim = _Rim.of(solution, reach)
        if reach.jumps > _MANY_JUMPS and rim.explodes_after(earlier):
            break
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


class _Rim(NamedTuple):
    """The elements that the last jump has added: their flow over the span, and their top rate."""

    flow: float
    rate: float

    @staticmethod
    def of(solution: MarkovSolution[P] | RenewalSolution[P], reach: Reach[P]) -> _Rim:
        discrete = solution.discrete
        leaves = np.isin(discrete.sources, new_elements(reach.one_jump_fewer, reach.basis))
        flow = float(solution.total_flows[leaves].sum())
        if reach.jumps < _MANY_JUMPS / 2:
            return _Rim(flow, np.nan)
        elapsed = np.array([_SOME_SHARE * solution.span.length])
        rates = discrete.rates(solution.span.time(elapsed), _SOME_SHARE * elapsed)
        return _Rim(flow, float(rates[leaves].max(initial=0)))

    def explodes_after(self, earlier: _Rim) -> bool:
        """Tell whether twice the jumps take so much less time that the same mass gets through."""
        return self.flow > 0.99 * earlier.flow and self.rate > _SUPERLINEAR * earlier.rate


def _suits_markov_solver(discretization: Discretization[P]) -> bool:
    """Tell whether the Markov solver applies, and is likely to be the cheaper.

    It is linear in the number of breaks, which a mesh squares, and holds no mass by duration.
    """
    if not is_markov(discretization):
        return False
    if discretization.basis.size > _FEW_STATES or discretization.discrete.lost.any():
        return True
    return least_patches(discretization.span, discretization.breaks) > _MANY_PATCHES
