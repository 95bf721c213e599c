"""Solving to a tolerance on the total error, by adapting the basis.

Each pass solves on one basis. If the cells cost too much, the residual says where to split them. A
value breaks where the payments and the rates do, and then wherever a jump leads to such a break, so
those places are the first choice for an edge. If the rest of the error is too large, the next pass
works to a smaller tolerance.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, final

from approximations import ToleranceError
from approximations.solvers.refining import Progress
from approximations.tolerance import SMALLEST_TOLERANCE, THIN_STRIPS
from kernels.intensity.reachable import carried_breaks
from kernels.intensity.term import Term
from statespaces import MeasurableSet, Points
from statespaces.bases.adaptation import Generations, adapted_to_values
from statespaces.bases.basis import Basis
from statespaces.bases.growth import with_grids_of
from statespaces.numerics.arrays import Array
from valuation.backward.comparison import Comparison
from valuation.backward.problem import BackwardProblem
from valuation.backward.thiele import E_co

R = TypeVar("R")

# A pass works to this share of the tolerance, of which time and truncation take three quarters.
WORKING_SHARE = 0.5
# The share of the tolerance at which the cells aim.
_CELLS = 0.25
# The rest of the error may take this share, before the working tolerance is lowered,
_REST = 0.6
# by a factor of no more than this.
_MOST_TIGHTENING = 1e3


@final
@dataclass(frozen=True)
class Pass(Generic[R]):
    """A solve on one basis. Its errors are relative, as `tol` is."""

    result: R
    comparison: Comparison
    parts: Mapping[str, float]
    of_cells: float  # what finer cells could remove of their sum
    weights: Array  # (row,): what a unit of each row's error in the cells adds to that


def within_tolerance(
    problem: BackwardProblem[E_co],
    origin: Basis[Hashable],
    solve: Callable[[BackwardProblem[E_co], Basis[Hashable]], Pass[R]],
) -> R:
    """Return the result on a basis with the `origin`'s atoms. Raise if `refine` is in vain."""
    if not problem.refine:
        return solve(problem, origin).result
    tol = problem.tol
    progress = Progress(tol, problem.limits)
    working = replace(problem, tol=WORKING_SHARE * tol)
    earlier_rest = float("inf")
    while True:
        with progress.telling_what_was_reached():
            attempt = solve(working, origin)
        total = sum(attempt.parts.values())
        if total <= tol:
            return attempt.result
        progress.record(attempt.comparison.basis, attempt.parts)

        rest = total - attempt.of_cells
        if rest <= max(_REST * tol, attempt.of_cells):
            origin = _next_basis(problem, origin, attempt, progress)
        elif rest < earlier_rest / 2 and working.tol > SMALLEST_TOLERANCE:
            factor = min(2 * rest / (_REST * tol), _MOST_TIGHTENING)
            working = replace(working, tol=max(working.tol / factor, SMALLEST_TOLERANCE))
            earlier_rest = rest
        else:
            raise _beyond_the_cells(attempt, progress)


def _next_basis(
    problem: BackwardProblem[E_co], origin: Basis[Hashable], attempt: Pass[R], progress: Progress
) -> Basis[Hashable]:
    comparison = attempt.comparison
    basis = comparison.basis
    if comparison.on_finer is not None:
        fine = comparison.on_finer.fine_basis
        residuals = comparison.on_finer.residuals(attempt.weights)
        # The errors of the drift, of the steps and of all rows add up, so each must fall further.
        counted = float(attempt.weights @ comparison.on_finer.total)
        share = min(abs(residuals).max() / counted, 1) if counted else 1
        allowed = _CELLS * problem.tol * max(share * counted / attempt.of_cells, 0.1)
        cuts = _breaks(problem, basis)
        basis = adapted_to_values(basis, fine, residuals, allowed, cuts, problem.tol)
    adapted = problem.fitted(with_grids_of(origin, basis))
    if adapted.size == origin.size:
        raise progress.failure("no finer basis would help")
    progress.require_room(adapted)
    return adapted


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
        "truncation": (
            "a jump leaves the basis, whose window the backward equation cannot move; if the "
            "space has truncate=, widen it or leave it out"
        ),
    }
    return progress.failure(reasons[max(reasons, key=parts.__getitem__)])
