"""One backward solve, kept for reading at any policy.

The values are discounted to the start of the span, and a reserve divides them by the discount
factor of its own time. So each error is divided by the least factor up to the end of its slab.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Generic, final

import numpy as np

from approximations import Error, Limits, ToleranceError
from approximations.solvers.backward.dense_output import DenseOutput
from approximations.solvers.backward.march import Stage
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
    """

    discrete: DiscreteProblem[E_co]
    wanted: Basis[Hashable]
    values: DenseOutput
    error: Error
    unit: float  # what the tolerance is relative to
    search: OrbitSearch | None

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
        for discrete in discretizations(working, basis, duration):
            attempt, has_enough_atoms = _solve(discrete, basis, unit)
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


def _solve(
    discrete: DiscreteProblem[E_co], wanted: Basis[Hashable], unit: float
) -> tuple[Pass[ValueFunction[E_co]], bool]:
    """Solve on one basis, and tell whether it has enough atoms."""
    problem = discrete.problem
    least_discount = _LeastDiscount(problem.schedule)

    def allowance(elapsed: float, sizes: Array) -> Array:
        tolerance = problem.tol / 2 * (unit or discrete.unit(sizes[0]))
        return np.array([tolerance * least_discount(elapsed)])

    solutions = []
    memory = 0
    size = 0.0
    time_error = 0.0
    in_cells = 0.0
    on_rims = 0.0
    escape = 0.0
    comparison = Comparison(discrete)
    for stage in discrete.march(allowance):
        comparison.add(stage)
        factor = least_discount(stage.solution.slab.end)
        size = float(stage.sizes[0])
        of_discounting = problem.schedule.discount.error * size
        time_error = max(time_error, (stage.time_error[0] + of_discounting) / factor)
        in_cells = max(in_cells, comparison.almost_everywhere[0] / factor)
        on_rims = max(on_rims, comparison.on_rims[0] / factor)
        escape = max(escape, _largest_escape(discrete, wanted, stage) / factor)
        solutions.append(stage.solution.first_row())
        memory += solutions[-1].values.slopes.nbytes
        _require_memory(problem.limits, memory)

    # The error is reported as at least a share of the tolerance, whatever was reached. So that of
    # a reserve stays the same when another value function is added to it.
    unit = unit or discrete.unit(size)
    tolerance = problem.tol * unit if solutions else 0.0
    truncation = escape * discrete.value_outside(size)
    if truncation:
        truncation = max(truncation, tolerance / 4)
    has_enough_atoms = discrete.has_enough_atoms(escape, size)
    search = None
    of_cells = in_cells + on_rims
    affordable = _SHARE_OF_RIMS * tolerance
    if on_rims > max(LIKE_THE_CELLS * in_cells, affordable):
        search = _search(discrete, comparison, affordable / on_rims)
        smeared = comparison.chance_of_a_smear(is_within(wanted, discrete.basis))
        on_rims = max(smeared * on_rims, affordable)
        of_cells = in_cells
        has_enough_atoms &= on_rims <= max(in_cells, affordable)
    error = problem.error(max(time_error, tolerance / 2), in_cells + on_rims, truncation)
    function = ValueFunction(discrete, wanted, DenseOutput(solutions), error, unit, search)
    parts = {name: part / unit for name, part in error.parts.items()}
    weights = np.zeros(discrete.equation.rows)
    weights[0] = 1 / unit
    return Pass(function, comparison, parts, of_cells / unit, weights), has_enough_atoms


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


def _largest_escape(
    discrete: DiscreteProblem[E_co], wanted: Basis[Hashable], stage: Stage
) -> float:
    """Bound the probability of leaving the basis, from its `wanted` part and within a slab."""
    if not discrete.equation.tracks_escape:
        return 0.0
    restriction = transpose(wanted.transfer(discrete.basis))
    probabilities = apply(restriction, stage.solution.values.at_nodes[-1])
    return float(margins.ESCAPE_BETWEEN_NODES * np.abs(probabilities).max() + stage.time_error[-1])


def _require_memory(limits: Limits, size: int) -> None:
    if size > limits.memory:
        raise ToleranceError(
            f"the values need more than Limits(memory={limits.memory:.2g}) bytes; "
            "use a larger tol, a smaller space, fewer dates or a higher limit."
        )
