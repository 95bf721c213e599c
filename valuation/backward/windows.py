"""Values that are resolved only where the paths from some points go.

Cells that reach to infinity hold a value that has a limit there. Any other value, such as that of
the amount x² or cos x, is solved on a *window* of bounded cells. A path that leaves it escapes, so
the error is *local*: it holds for the points that were asked for, and the window grows around them.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from approximations.laws.amounts import nodes_in
from approximations.laws.tails import has_limits
from approximations.solvers.pilot import pilot_points
from kernels.intensity.reachable import reachable_basis
from statespaces import Points
from statespaces.bases.adaptation import around, stretched, windowed
from statespaces.bases.basis import Basis
from statespaces.expressions.graph.node import TIME
from statespaces.numerics.arrays import spread_evenly
from statespaces.points import side_by_side
from statespaces.spaces.space import is_covered
from valuation.backward.problem import BackwardProblem
from valuation.backward.thiele import E_co
from valuation.contracts.legs import Leg

# So much escape makes a window as wide as one step can.
_ALL_THE_WAY = 1e16
# So many points stand for all those of the cells.
_SOME = 8


def localized_if_needed(
    problem: BackwardProblem[E_co], basis: Basis[Hashable]
) -> BackwardProblem[E_co]:
    """Make a problem local, if no cells could hold its value all over the space."""
    if not problem.refine or is_covered(problem.schedule.space):
        return problem
    if not all(_has_limits(problem, leg, basis) for leg in problem.schedule.legs):
        return replace(problem, is_local=True, unit=1.0)
    far = widened(_closed(basis), _ALL_THE_WAY)
    is_truncated = widened(basis, np.inf).locate(far.nodes).sum(axis=0).min() < 0.5
    return replace(problem, is_local=bool(is_truncated))


def has_room_for_a_window(problem: BackwardProblem[E_co], basis: Basis[Hashable]) -> bool:
    """Tell whether cells may be refined and laid elsewhere."""
    return problem.refine and not basis.atomic.all() and not is_covered(problem.schedule.space)


def leads_to_atoms(problem: BackwardProblem[E_co], basis: Basis[Hashable]) -> bool:
    """Tell whether a jump leads from a point of the cells to an atom, as a map does."""
    if not problem.refine or basis.atomic.all():
        return False
    span = (problem.span.first, problem.span.last)
    points = basis.with_atoms(basis.nodes.take(spread_evenly(basis.size, _SOME)))
    _, has_grown = reachable_basis(problem.terms, points, span, jumps=1, atoms=0)
    return has_grown


def laid_around(
    problem: BackwardProblem[E_co], basis: Basis[Hashable], points: Points[Hashable]
) -> Basis[Hashable]:
    """Lay bounded cells where the first jumps from some points land."""
    if not has_room_for_a_window(problem, basis):
        return basis
    return _closed(around(basis, pilot_points(problem.terms, points, problem.span)))


def reaching(
    problem: BackwardProblem[E_co], basis: Basis[Hashable], starts: Points[Hashable]
) -> Basis[Hashable]:
    """Divide an unbounded cell as far as some paths go, or no residual would be sampled there."""
    if basis.atomic.all() or is_covered(problem.schedule.space):
        return basis
    whole = widened(basis, np.inf) if problem.refine else basis
    return stretched(whole, pilot_points(problem.terms, starts, problem.span))


def some_nodes(basis: Basis[Hashable]) -> Points[Hashable]:
    """Return some atoms and some nodes of the cells."""
    kinds = (np.flatnonzero(basis.atomic), np.flatnonzero(~basis.atomic))
    return basis.nodes.take(np.concatenate([x[spread_evenly(len(x), 3 * _SOME)] for x in kinds]))


def widened(basis: Basis[Hashable], escaping: float) -> Basis[Hashable]:
    """Make room on all sides, for an escape that is so many times too likely."""
    return windowed(basis, np.full(basis.size, np.inf), escaping)


def _closed(basis: Basis[Hashable]) -> Basis[Hashable]:
    return widened(basis, escaping=0)


def _has_limits(problem: BackwardProblem[E_co], leg: Leg, basis: Basis[Hashable]) -> bool:
    source, target = leg.sets
    points = nodes_in(basis, source)
    if leg.reads_target:
        points = side_by_side(points, nodes_in(basis, target))
    places = leg.timing.domain(problem.span).across(TIME, 3)
    return has_limits(leg.amount, points, problem.schedule.space, leg.sets, places)
