"""The rows of a backward equation at one start. Of the march, only the last slab is kept."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.solvers.backward.dense_output import DenseOutput
from statespaces import Measure
from statespaces.measure import on_basis
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array
from valuation.backward.comparison import Comparison
from valuation.backward.discrete_problem import DiscreteProblem, discretizations
from valuation.backward.problem import BackwardProblem
from valuation.backward.survey import OLDER_SHARE
from valuation.backward.thiele import Thiele

# From the unit of money and the largest |value| of each row, to the error that each row may have.
Tolerances: TypeAlias = Callable[[float, Array], Array]


@final
@dataclass(frozen=True)
class AtStart:
    """Arrays have an entry for each row but the escape's.

    A row's errors are those of its own residual. They leave out what it inherits from the rows that
    it reads, which only the caller knows.
    """

    values: Array  # the means over the start, with what is due then
    sizes: Array  # the largest |value| anywhere
    time_errors: Array
    space_errors: Array
    escape: float  # a bound on the probability of leaving the basis
    unit: float  # what the tolerance is relative to
    value_outside: float  # what the first row is at most outside the basis
    has_enough_atoms: bool

    @property
    def upper_bounds(self) -> Array:
        return self.values + self.time_errors + self.space_errors


def at_start(
    problem: BackwardProblem[Thiele], start: Measure[Hashable], tolerances: Tolerances
) -> AtStart:
    """Solve on a basis with enough atoms, and take the mean over a start."""
    span = problem.span
    for discrete in discretizations(problem, problem.fitted(start.basis), span.duration):
        if discrete.survey.older(np.zeros(1), np.array([span.duration])).any():
            # The start's value is the limit from longer durations, so the region must hold some.
            longer = replace(span, duration=span.duration + OLDER_SHARE * span.length)
            discrete = DiscreteProblem(problem, discrete.basis, longer)
        result = _solve(discrete, on_basis(start, discrete.basis), tolerances)
        if result.has_enough_atoms:
            break
    return result


@final
@dataclass(frozen=True)
class _OnElements:
    """All rows at the first time and duration, with what is due then."""

    values: Array  # (row, element)
    sizes: Array  # (row,)
    time_errors: Array  # (row,)
    comparison: Comparison


def _solve(
    discrete: DiscreteProblem[Thiele], start: Measure[Hashable], tolerances: Tolerances
) -> AtStart:
    equation = discrete.equation
    solved = _on_elements(discrete, tolerances)
    means = solved.values @ start.weights
    sizes = solved.sizes
    rounding = margins.BACKWARD_START_ROUNDING * EPSILON * np.abs(start.weights).sum()
    time_errors = solved.time_errors + (discrete.problem.schedule.discount.error + rounding) * sizes
    space = solved.comparison.bound(start.weights != 0)
    space_errors = space.total + start.error * sizes
    escape = 0.0
    if equation.tracks_escape:
        escape = float(abs(means[-1]) + time_errors[-1] + space.total[-1])
    rows = slice(equation.value_rows)
    unit = discrete.unit(sizes[0])
    affordable = np.maximum(space.of_cells[rows], tolerances(unit, sizes[rows]) / 4)
    smears_little = bool((space.of_atoms[rows] <= affordable).all())
    return AtStart(
        values=means[rows],
        sizes=sizes[rows],
        time_errors=time_errors[rows],
        space_errors=space_errors[rows],
        escape=escape,
        unit=unit,
        value_outside=discrete.value_outside(sizes[0]),
        has_enough_atoms=smears_little and discrete.has_enough_atoms(escape, sizes[0]),
    )


def _on_elements(discrete: DiscreteProblem[Thiele], tolerances: Tolerances) -> _OnElements:
    equation = discrete.equation
    comparison = Comparison(discrete)

    def allowance(elapsed: float, sizes: Array) -> Array:
        return tolerances(discrete.unit(sizes[0]), sizes)

    last = []  # which stays empty if the span has no length
    for stage in discrete.march(allowance):
        comparison.add(stage)
        last = [stage]
    zeros = np.zeros(equation.rows)
    sizes = last[0].sizes if last else zeros
    time_errors = last[0].time_error if last else zeros

    elapsed = np.zeros(1)
    u = np.array([discrete.problem.span.duration])
    shape = (equation.rows, discrete.basis.size)
    output = DenseOutput([stage.solution for stage in last])
    just_after = output.outer(shape, elapsed, u, discrete.survey.older(elapsed, u))

    sums = equation.due_at_start()
    values = (just_after + equation.steps(just_after, sums))[..., 0]
    sizes = np.maximum(sizes, np.abs(values).max(axis=1))
    comparison.add_start(just_after, sums, sizes)
    return _OnElements(values, sizes, time_errors, comparison)
