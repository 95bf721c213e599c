"""One backward solve, kept for reading at any policy.

The values are discounted to the start of the span, and a reserve divides them by the discount
factor of its own time. So each error is divided by the least factor up to the end of its slab.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, final

import numpy as np

from approximations import Error, Limits, ToleranceError
from approximations.solvers.backward.dense_output import DenseOutput
from statespaces import Points
from statespaces.bases.basis import Basis
from statespaces.bases.rims import is_within
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, expand
from statespaces.numerics.matrices import apply, transpose
from valuation.backward.comparison import LIKE_THE_CELLS, Comparison
from valuation.backward.discrete_problem import DiscreteProblem, discretizations
from valuation.backward.orbits import OrbitSearch
from valuation.backward.problem import BackwardProblem
from valuation.backward.refining import WORKING_SHARE, Pass, within_tolerance
from valuation.backward.schedule import Schedule
from valuation.backward.thiele import E_co

_DISCOUNT_SAMPLES = 1025
# Orbits are followed until the error on the rims is at most this share of the tolerance.
_SHARE_OF_RIMS = 1 / 16


@final
@dataclass(frozen=True)
class ValueFunction(Generic[E_co]):
    """The first row of an equation, with an error that holds on the basis `wanted`.

    The basis of the `discrete` problem also has the atoms that jumps reach from that one. If
    there is a `search`, the error holds only at the points that it clears, and at wanted atoms.
    If the problem is local, it holds at wanted atoms, and where the `excess` is at most 1.
    """

    discrete: DiscreteProblem[E_co]
    wanted: Basis[Hashable]
    values: DenseOutput
    error: Error
    unit: float  # what the tolerance is relative to
    search: OrbitSearch | None = None
    excess: Array | None = None  # (wanted element,): its own error, as a multiple of that one

    @property
    def duration(self) -> float:
        """The longest duration at the start of the span for which there are values."""
        return self.discrete.span.duration

    def suspects(self, points: Points[Hashable]) -> list[Hashable]:
        """Return those of some points at which the error does not hold until they are wanted."""
        if self.search is None:
            return []
        is_held = self.wanted.locate(points).T @ self.wanted.atomic.astype(float) > 0.5
        return self.search.suspects(list(points.take(np.flatnonzero(~is_held))))

    def strangers(self, points: Points[Hashable]) -> Points[Hashable]:
        """Return those of some points that a local error does not hold for."""
        if self.excess is None:
            return Points([])
        weights = transpose(abs(self.wanted.locate(points)))  # (point, element)
        is_outside = apply(weights, np.ones(self.wanted.size)) < 0.5
        return points.take(np.flatnonzero(is_outside | (apply(weights, self.excess) > 1)))

    def at(self, points: Points[Hashable], states: Indices, elapsed: Array, u: Array) -> Array:
        """Return the discounted values of policies, whose `states` index the points."""
        # V(x) = Σ weight · V(element), over the entries of the point's column.
        weights = self.discrete.basis.locate(points).tocsc()  # (element, point)
        policies, offsets = expand(np.diff(weights.indptr).astype(np.intp)[states])
        entries = weights.indptr[states[policies]] + offsets
        elements = weights.indices[entries].astype(np.intp)
        from_above = self.discrete.survey.older(elapsed, u)
        values = self.values.elementwise(
            elements, elapsed[policies], u[policies], from_above[policies]
        )
        return np.bincount(policies, weights.data[entries] * values, len(states)).astype(float)


def value_function(
    problem: BackwardProblem[E_co], wanted: Basis[Hashable], duration: float, unit: float
) -> ValueFunction[E_co]:
    """Solve for the policies that entered up to `duration` before the span, with enough atoms.

    The tolerance is relative to the `unit`. If that is 0, the solve finds one.
    """

    def solve(working: BackwardProblem[E_co], basis: Basis[Hashable]) -> Pass[ValueFunction[E_co]]:
        judge = _at_wanted_atoms if working.is_local else partial(_everywhere, unit=unit)
        for discrete in discretizations(working, basis, duration):
            attempt, has_enough_atoms = judge(_march(discrete, basis, unit))
            if has_enough_atoms:
                break
        # A reserve reports the largest of each part, so room is left for other value functions.
        truncation = max(attempt.parts["truncation"], WORKING_SHARE * problem.tol / 4)
        return replace(attempt, parts={**attempt.parts, "truncation": truncation})

    return within_tolerance(problem, wanted, solve)


@final
class _LeastDiscount:
    """The least discount factor from the start of the span up to an elapsed time."""

    def __init__(self, schedule: Schedule) -> None:
        self._times = np.linspace(0, schedule.span.length, _DISCOUNT_SAMPLES)
        self._least = np.minimum.accumulate(schedule.discount(self._times))

    def __call__(self, elapsed: float) -> float:
        index = min(int(np.searchsorted(self._times, elapsed)), _DISCOUNT_SAMPLES - 1)
        return float(self._least[index])


@final
@dataclass(frozen=True)
class _Marched(Generic[E_co]):
    """The values on one basis. Each error is the largest over the span."""

    discrete: DiscreteProblem[E_co]
    wanted: Basis[Hashable]
    values: DenseOutput
    comparison: Comparison
    size: float
    asked: float  # the largest |value| at a wanted atom
    time_error: float
    in_cells: float
    on_rims: float
    escapes: Array  # (wanted element,): the probabilities of leaving the basis
    error_of_escapes: float  # in time
    least_discount: float


def _march(discrete: DiscreteProblem[E_co], wanted: Basis[Hashable], unit: float) -> _Marched[E_co]:
    problem = discrete.problem
    least_discount = _LeastDiscount(problem.schedule)
    to_wanted = transpose(wanted.transfer(discrete.basis))

    def allowance(elapsed: float, sizes: Array) -> Array:
        tolerance = problem.tol / 2 * (unit or discrete.unit(sizes[0]))
        return np.array([tolerance * least_discount(elapsed)])

    def largest(row: Array) -> Array:
        return np.asarray(np.abs(apply(to_wanted, row)).max(axis=(1, 2, 3)))

    solutions = []
    memory = 0
    size = 0.0
    asked = 0.0
    time_error = 0.0
    in_cells = 0.0
    on_rims = 0.0
    error_of_escapes = 0.0
    escapes = np.zeros(wanted.size)
    comparison = Comparison(discrete)
    for stage in discrete.march(allowance):
        comparison.add(stage)
        factor = least_discount(stage.solution.slab.end)
        rows = stage.solution.values.at_nodes
        size = float(stage.sizes[0])
        of_discounting = problem.schedule.discount.error * size
        time_error = max(time_error, (stage.time_error[0] + of_discounting) / factor)
        in_cells = max(in_cells, comparison.almost_everywhere[0] / factor)
        on_rims = max(on_rims, comparison.on_rims[0] / factor)
        if problem.is_local:
            asked = max(asked, largest(rows[0])[wanted.atomic].max(initial=0))
        if discrete.equation.tracks_escape:
            escapes = np.maximum(escapes, margins.ESCAPE_BETWEEN_NODES * largest(rows[-1]) / factor)
            error_of_escapes = max(error_of_escapes, stage.time_error[-1] / factor)
        solutions.append(stage.solution.first_row())
        memory += solutions[-1].values.slopes.nbytes
        _require_memory(problem.limits, memory)
    return _Marched(
        discrete=discrete,
        wanted=wanted,
        values=DenseOutput(solutions),
        comparison=comparison,
        size=size,
        asked=asked,
        time_error=time_error,
        in_cells=in_cells,
        on_rims=on_rims,
        escapes=escapes,
        error_of_escapes=error_of_escapes,
        least_discount=least_discount(problem.span.length),
    )


def _everywhere(marched: _Marched[E_co], unit: float) -> tuple[Pass[ValueFunction[E_co]], bool]:
    """Bound the error on all of the wanted basis, and tell whether there are enough atoms."""
    discrete = marched.discrete
    comparison = marched.comparison
    unit = unit or discrete.unit(marched.size)
    escape = float(marched.escapes.max(initial=0)) + marched.error_of_escapes
    has_enough_atoms = discrete.has_enough_atoms(escape, marched.size)

    search = None
    in_cells = marched.in_cells
    on_rims = marched.on_rims
    of_cells = in_cells + on_rims
    affordable = _SHARE_OF_RIMS * discrete.problem.tol * unit
    if on_rims > max(LIKE_THE_CELLS * in_cells, affordable):
        search = _search(discrete, comparison, affordable / on_rims)
        smeared = comparison.chance_of_a_smear(is_within(marched.wanted, discrete.basis))
        on_rims = max(smeared * on_rims, affordable)
        of_cells = in_cells
        has_enough_atoms &= on_rims <= max(in_cells, affordable)

    error = _error(marched, unit, in_cells + on_rims, escape)
    function = ValueFunction(discrete, marched.wanted, marched.values, error, unit, search)
    weights = np.eye(discrete.equation.rows)[0]
    return _as_pass(function, marched, of_cells, weights, escape=0.0), has_enough_atoms


def _at_wanted_atoms(marched: _Marched[E_co]) -> tuple[Pass[ValueFunction[E_co]], bool]:
    """Bound the error of the paths from the wanted atoms, and tell whether there are enough."""
    discrete = marched.discrete
    comparison = marched.comparison
    wanted = marched.wanted
    unit = discrete.final_unit(marched.size, marched.asked)
    tolerance = discrete.problem.tol * unit
    outside = discrete.value_outside(marched.size)
    escape = float(marched.escapes[wanted.atomic].max(initial=0))

    # An error in the probability of escape costs what lies outside.
    weights = np.array([1.0, outside])[: discrete.equation.rows] / marched.least_discount
    bound = comparison.bound(is_within(wanted, discrete.basis) & discrete.basis.atomic)
    anywhere = float(weights @ (comparison.almost_everywhere + comparison.on_rims))
    holds_anywhere = anywhere <= tolerance
    space = anywhere if holds_anywhere else float(weights @ bound.total)
    error = _error(marched, unit, space, escape + marched.error_of_escapes)

    costs = (marched.escapes + marched.error_of_escapes) * outside
    excess = costs / (error.parts["truncation"] or 1) if holds_anywhere else np.inf
    excess = np.where(wanted.atomic, 0.0, excess)
    function = ValueFunction(discrete, wanted, marched.values, error, unit, excess=excess)
    attempt = _as_pass(function, marched, float(weights @ bound.of_cells), weights, escape)
    smears_little = bound.has_enough_atoms(np.array([_SHARE_OF_RIMS * tolerance]))
    return attempt, smears_little and discrete.has_enough_atoms(escape, marched.size)


def _error(marched: _Marched[E_co], unit: float, space: float, escape: float) -> Error:
    """Report each part that `tol` governs as at least its share, whatever was reached.

    So the error of a reserve stays the same when another value function is added to it.
    """
    problem = marched.discrete.problem
    tolerance = problem.tol * unit if problem.span.length else 0.0
    truncation = escape * marched.discrete.value_outside(marched.size)
    if truncation:
        truncation = max(truncation, tolerance / 4)
    return problem.error(max(marched.time_error, tolerance / 2), space, truncation)


def _as_pass(
    function: ValueFunction[E_co],
    marched: _Marched[E_co],
    of_cells: float,
    weights: Array,
    escape: float,
) -> Pass[ValueFunction[E_co]]:
    unit = function.unit
    return Pass(
        result=function,
        comparison=marched.comparison,
        unit=unit,
        parts={name: part / unit for name, part in function.error.parts.items()},
        of_cells=of_cells / unit,
        weights=weights / unit,
        escape=escape,
        of_escape=escape * marched.discrete.value_outside(marched.size) / unit,
    )


def _search(discrete: DiscreteProblem[E_co], comparison: Comparison, risk: float) -> OrbitSearch:
    """Return a search over so many jumps, that a path has more with no more than some `risk`."""
    problem = discrete.problem
    return OrbitSearch(
        terms=problem.terms,
        plain=problem.schedule.space.basis,
        basis=discrete.basis,
        span=(problem.span.first, problem.span.last),
        jumps=next(n for n in itertools.count() if comparison.chance_of(n + 1) <= risk),
    )


def _require_memory(limits: Limits, size: int) -> None:
    if size > limits.memory:
        raise ToleranceError(
            f"the values need more than Limits(memory={limits.memory:.2g}) bytes; "
            "use a larger tol, a smaller space, fewer dates or a higher limit."
        )
