"""More accurate laws of the same process, against which the values of a law are bounded."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from approximations import Error, Law
from approximations.laws.law import residuals_of, solution_of
from approximations.laws.solution import Solution
from approximations.solvers.adaptive import refined_law
from approximations.solvers.choice import solve_to
from valuation.contracts.legs import Leg
from valuation.tightening import Origin, Reference, Solves, limits_of_reference, tightened

P = TypeVar("P", bound=Hashable)

# Cells with more elements than this take many seconds to a smaller tolerance.
_MANY_ELEMENTS = 120

# The values of a law share its references, for as long as it lives.
_REFERENCES: WeakKeyDictionary[object, Solves[Law[Hashable]]] = WeakKeyDictionary()


def tightened_by_laws(
    first: Error,
    law: Law[P],
    legs: Sequence[Leg],
    compare: Callable[[Law[Hashable]], Reference],
) -> Error:
    """Return a tight bound on a value of some legs. `compare` values them under another law."""
    solution = solution_of(law)
    origin = Origin(
        solution.discrete, solution.span, law.space.is_finite, [solution.problem.start, list(legs)]
    )
    of_law = sum(accrual.total for accrual in residuals_of(law).law.values())
    return tightened(first, origin, min(of_law, 2.0), partial(_reference, law, compare))


def _reference(law: Law[P], compare: Callable[[Law[Hashable]], Reference], tol: float) -> Reference:
    other = _REFERENCES.setdefault(law, Solves()).get(tol, partial(_solved, law))
    basis = solution_of(other).basis
    is_last = basis.size > _MANY_ELEMENTS and not basis.atomic.all()
    distance, bound, _ = compare(other)
    return Reference(distance, bound, is_last)


def _solved(law: Law[P], tol: float) -> Law[Hashable]:
    solution: Solution[Hashable] = solution_of(law)
    limits = limits_of_reference(solution.problem.limits, solution.basis)
    problem = replace(solution.problem, limits=limits)
    if solution.basis.atomic.all():
        return Law(solve_to(problem, tol))
    return refined_law(problem, tol)
