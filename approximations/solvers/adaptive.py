"""Solving to a tolerance on the total error, by adapting the basis.

Each pass solves on one basis, and samples the residual that a finer basis shows. That says where to
split cells, the mass that escapes says how far they must reach, and the next pass begins.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

import numpy as np

from approximations.error import ToleranceError
from approximations.laws.law import Law, solution_of
from approximations.laws.solution import Solution
from approximations.laws.space_residual import ResidualSamples, sample_residual
from approximations.problem import Problem
from approximations.solvers.choice import FIRST_JUMPS, solve_from
from approximations.solvers.pilot import pilot_points, some_points_of
from approximations.solvers.refining import Progress, from_best_start
from approximations.solvers.singular import singularity
from kernels.intensity.intensity import terms_of
from kernels.intensity.reachable import carried_breaks, fitted_basis
from kernels.intensity.term import Term
from statespaces.bases.adaptation import Generations, adapted_to_masses, around, windowed
from statespaces.bases.basis import Basis
from statespaces.bases.growth import with_grids_of
from statespaces.expressions.composite import assumptions
from statespaces.measure import cuts_of_measure
from statespaces.numerics.matrices import apply
from statespaces.spaces.space import is_covered

P = TypeVar("P", bound=Hashable)

# The shares of the tolerance at which each part of the error aims.
_TIME = 0.2
_TIME_WITHOUT_CELLS = 0.9
_SPACE = 0.25
_TRUNCATION = 0.1
# While much mass escapes, the cells aim at no less than this share of it.
_BELOW_ESCAPE = 1e-3
# The first basis gets edges at the breaks of the first jump, if they are no more than so many.
_FEW_BREAKS = 32
_DRIFT_ADVICE = (
    " A kernel that moves with the time or the duration can make the law all but singular, while "
    "values stay smooth; try reserves or moments."
)


def refined_law(problem: Problem[P], tol: float) -> Law[P]:
    """Return a law whose whole error is within `tol`, or raise."""
    first, _ = problem.basis(jumps=0)
    is_sampled = bool(assumptions([problem.intensity, problem.start]))
    return from_best_start(partial(_refined_from, problem, tol), first, is_sampled=is_sampled)


def _refined_from(problem: Problem[P], tol: float, first: Basis[P]) -> Law[P]:
    drifts = any(term.has_moving_target for term in terms_of(problem.intensity))
    progress = Progress(tol, problem.limits, _DRIFT_ADVICE if drifts else "")
    restart = partial(_restarted, tol=tol)
    first = fitted_basis(terms_of(problem.intensity), first)
    cuts = _breaks(problem, first)
    origin = _first_basis(problem, first, cuts)
    time_tolerance = _time_tolerance(problem, origin, tol)
    jumps = FIRST_JUMPS
    while True:
        with progress.telling_what_was_reached():
            solution, jumps = solve_from(problem, origin, time_tolerance, restart, jumps)
            if reason := singularity(solution, tol):
                raise ToleranceError(f"tol={tol:g} cannot be met: {reason}.")
            samples = sample_residual(solution)
            law = Law(solution)
            parts = samples.parts
            if sum(parts.values()) <= tol:
                parts = dict(law.error(problem.span.last).parts)
        if sum(parts.values()) <= tol:
            return law
        progress.record(solution.basis, parts)
        adapted = _adapted(solution, samples, parts["space"], cuts, tol)
        adapted = fitted_basis(terms_of(problem.intensity), with_grids_of(origin, adapted))
        if adapted is origin:
            raise progress.failure("no finer basis would help")
        progress.require_room(adapted)
        origin = adapted


def _restarted(problem: Problem[P], tol: float) -> Solution[P]:
    return solution_of(refined_law(problem, tol))


def _time_tolerance(problem: Problem[P], basis: Basis[P], tol: float) -> float:
    if not basis.atomic.all():
        return _TIME * tol
    left = tol - problem.start.error
    if left < tol / 100:
        raise ToleranceError(
            f"tol={tol:g} cannot be met: the start itself has the error {problem.start.error:.2g}; "
            "compute it more closely, or ask for a larger tol."
        )
    return left if problem.intensity.space.is_finite else _TIME_WITHOUT_CELLS * left


def _breaks(problem: Problem[P], basis: Basis[P]) -> Generations:
    """Return where the start and the rates break, and where each further jump carries that."""
    if basis.atomic.all():
        return []
    terms = terms_of(problem.intensity)
    sets = cuts_of_measure(problem.start)
    sets = sets + [cut for term in terms for cut in term.cuts(basis.nodes)]
    return carried_breaks(basis, sets, Term.cuts_after, terms)


def _first_basis(problem: Problem[P], basis: Basis[P], cuts: Generations) -> Basis[P]:
    """Lay bounded cells where the first jumps land, with edges at the sharpest breaks."""
    if not basis.atomic.all() and not is_covered(problem.intensity.space):
        terms = terms_of(problem.intensity)
        landed = pilot_points(terms, some_points_of(problem.start), problem.span)
        basis = fitted_basis(terms, around(basis, landed))
    closed = windowed(basis, np.full(basis.size, np.inf), escaping=0)
    sharpest = [cut for generation in cuts[:2] for cut in generation]
    return closed.fitted_to(*sharpest) if len(sharpest) <= _FEW_BREAKS else closed


def _adapted(
    solution: Solution[P], samples: ResidualSamples, error: float, cuts: Generations, tol: float
) -> Basis[P]:
    """Split the cells, so that the space `error` would fall to its share, and move their window."""
    basis = solution.basis
    fine = solution.fine.discrete.basis
    aim = max(_SPACE * tol, _BELOW_ESCAPE * samples.parts["truncation"])
    if error > aim:
        allowed = np.abs(samples.residuals).sum() * aim / error
        basis = adapted_to_masses(basis, fine, samples.residuals, allowed, cuts, tol)
    masses = apply(solution.basis.transfer(basis), samples.arrivals)
    negligible = _TRUNCATION * tol
    return windowed(basis, masses / negligible, samples.parts["truncation"] / negligible)
