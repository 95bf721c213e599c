"""Solving to a tolerance on the total error, by adapting the basis.

Each pass solves on one basis. If the cells cost too much, the residual says where to split them. A
value breaks where the payments and the rates do, and then wherever a jump leads to such a break, so
those places are the first choice for an edge. If too many paths leave a window, it grows. If the
rest of the error is too large, the next pass works to a smaller tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, final

import numpy as np

from approximations import ToleranceError
from approximations.solvers.refining import Progress, from_best_start
from approximations.tolerance import SMALLEST_TOLERANCE, THIN_STRIPS
from kernels.intensity.reachable import carried_breaks
from kernels.intensity.term import Term
from statespaces import MeasurableSet, Points
from statespaces.bases.adaptation import Generations, adapted_to_values
from statespaces.bases.basis import Basis
from statespaces.bases.growth import with_grids_of
from statespaces.expressions.composite import assumptions
from statespaces.numerics.arrays import Array
from valuation.backward.comparison import Comparison
from valuation.backward.problem import BackwardProblem
from valuation.backward.thiele import E_co
from valuation.backward.windows import widened

R = TypeVar("R")

# A pass works to this share of the tolerance, of which time and truncation take three quarters.
WORKING_SHARE = 0.5
# The shares of the tolerance at which the cells and a window aim.
_CELLS = 0.25
_WINDOW = 0.125
# The rest of the error may take this share, before the working tolerance is lowered,
_REST = 0.6
# by a factor of no more than this.
_MOST_TIGHTENING = 1e3
# Cells are seldom wrong by more than this share of their bound, so an escape above it is real.
_TRUE_SHARE = 1e-3
# A window grows by leaps while a path is so likely to leave it, and otherwise by steps.
_LIKELY = 0.1
_LEAP = 1e4


@final
@dataclass(frozen=True)
class Pass(Generic[R]):
    """A solve on one basis. Its errors are relative, as `tol` is: for the value, to the `unit`."""

    result: R
    comparison: Comparison
    unit: float
    parts: Mapping[str, float]
    of_cells: float  # what finer cells could remove of their sum
    weights: Array  # (row,): what a unit of each row's error in the cells adds to that
    escape: float  # the probability of leaving the basis, as computed
    of_escape: float  # and what that costs


def within_tolerance(
    problem: BackwardProblem[E_co],
    origin: Basis[Hashable],
    solve: Callable[[BackwardProblem[E_co], Basis[Hashable]], Pass[R]],
) -> R:
    """Return the result on a basis with the `origin`'s atoms. Raise if `refine` is in vain."""
    if not problem.refine:
        return solve(problem, origin).result

    def from_cells(basis: Basis[Hashable]) -> R:
        return _refined(problem, problem.fitted(basis), solve)

    amounts = [leg.amount for leg in problem.schedule.legs]
    is_sampled = bool(assumptions([problem.terms, problem.costs, amounts]))
    return from_best_start(from_cells, origin, is_sampled=is_sampled)


def _refined(
    problem: BackwardProblem[E_co],
    origin: Basis[Hashable],
    solve: Callable[[BackwardProblem[E_co], Basis[Hashable]], Pass[R]],
) -> R:
    tol = problem.tol
    progress = Progress(tol, problem.limits)
    working = replace(problem, tol=WORKING_SHARE * tol)
    earlier_rest = math.inf
    while True:
        with progress.telling_what_was_reached():
            attempt = solve(working, origin)
        total = sum(attempt.parts.values())
        if total <= tol:
            return attempt.result
        progress.record(attempt.comparison.basis, attempt.parts)
        if problem.unit is not None:
            working = replace(working, unit=attempt.unit)

        rest = total - attempt.of_cells
        if _needs_room(problem, attempt) or rest <= max(_REST * tol, attempt.of_cells):
            origin = _next_basis(problem, origin, attempt, progress)
        elif rest < earlier_rest / 2 and working.tol > SMALLEST_TOLERANCE:
            factor = min(2 * rest / (_REST * tol), _MOST_TIGHTENING)
            working = replace(working, tol=max(working.tol / factor, SMALLEST_TOLERANCE))
            earlier_rest = rest
        else:
            raise _beyond_the_cells(attempt, progress)


def _needs_room(problem: BackwardProblem[E_co], attempt: Pass[R]) -> bool:
    has_window = problem.is_local and not attempt.comparison.basis.atomic.all()
    too_much = max(_WINDOW * problem.tol, _TRUE_SHARE * attempt.of_cells)
    return has_window and attempt.of_escape > too_much


def _next_basis(
    problem: BackwardProblem[E_co], origin: Basis[Hashable], attempt: Pass[R], progress: Progress
) -> Basis[Hashable]:
    # Until the window is wide enough, the cells need only tell that it is not.
    aim = max(_CELLS * problem.tol, attempt.of_escape)
    basis = attempt.comparison.basis
    if attempt.of_cells > aim:
        basis = _with_finer_cells(problem, attempt, aim)
    if _needs_room(problem, attempt):
        basis = widened(basis, _LEAP if attempt.escape > _LIKELY else 2)
    adapted = problem.fitted(with_grids_of(origin, basis))
    if adapted.size == origin.size:
        raise progress.failure("no finer basis would help")
    progress.require_room(adapted)
    return adapted


def _with_finer_cells(
    problem: BackwardProblem[E_co], attempt: Pass[R], aim: float
) -> Basis[Hashable]:
    basis = attempt.comparison.basis
    error = attempt.comparison.on_finer
    if error is None:
        return basis
    residuals = error.residuals(attempt.weights)
    largest = float(np.abs(residuals).max())
    # The errors of the drift, of the steps and of all rows add up, so each must fall further.
    allowed = aim * max(largest / attempt.of_cells, 0.1)
    if largest > allowed:
        cuts = _breaks(problem, basis)
        return adapted_to_values(basis, error.fine_basis, residuals, allowed, cuts, problem.tol)
    return basis.refined()  # no residual tells where a grid's quadrature falls short


def _breaks(problem: BackwardProblem[E_co], basis: Basis[Hashable]) -> Generations:
    """Return where the payments and the rates break, and what leads there in ever more jumps."""

    def before(term: Term, points: Points[Hashable]) -> list[MeasurableSet]:
        return term.cuts_before(points, basis.nodes)

    sets = [cut for term in problem.terms for cut in term.cuts(basis.nodes)]
    sets += problem.sets + problem.cuts_of_amounts(basis)
    return carried_breaks(basis, sets, before, problem.terms)


def _beyond_the_cells(attempt: Pass[R], progress: Progress) -> ToleranceError:
    """Word the failure of a part of the error that neither cells nor a smaller tolerance lower."""
    parts = attempt.parts
    reasons = {
        "time": THIN_STRIPS,
        "space": (
            "a map leads past the last atom to cells on which the value jumps, or the start has "
            "an error of its own"
        ),
        "truncation": "too many paths leave the basis",
    }
    return progress.failure(reasons[max(reasons, key=parts.__getitem__)])
