"""The rows of a backward equation at one start. Of the march, only the last slab is kept."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations import Error, ToleranceError
from approximations.solvers.backward.dense_output import DenseOutput
from approximations.solvers.pilot import some_points_of
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Measure
from statespaces.bases.basis import Basis
from statespaces.measure import exact_form
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array
from valuation.backward.comparison import Comparison, SpaceBound
from valuation.backward.discrete_problem import DiscreteProblem, discretizations
from valuation.backward.problem import BackwardProblem
from valuation.backward.refining import Pass, within_tolerance
from valuation.backward.survey import OLDER_SHARE
from valuation.backward.thiele import Thiele
from valuation.backward.windows import (
    has_room_for_a_window,
    laid_around,
    localized_if_needed,
    reaching,
)

# From a tolerance, the unit of money and the largest |value| of each row, to the error that each
# row may have.
Tolerances: TypeAlias = Callable[[float, float, Array], Array]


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
    discrete: DiscreteIntensity  # the jumps, on the basis that was used
    was_costly: bool

    @property
    def upper_bounds(self) -> Array:
        return self.values + self.time_errors + self.space_errors


@final
@dataclass(frozen=True)
class Answers:
    """How some answers inherit the errors of the rows. Arrays are (answer, …)."""

    weights: Array  # (answer, row)
    outside: Array  # what the answer can gain from a unit of escape
    sizes: Array  # to which the tolerance is relative

    def errors(self, problem: BackwardProblem[Thiele], rows: AtStart) -> list[Error]:
        parts = self.parts(rows).values()
        return [problem.error(*of_answer) for of_answer in zip(*parts, strict=True)]

    def parts(self, rows: AtStart) -> dict[str, Array]:
        return {
            "time": self.weights @ rows.time_errors,
            "space": self.weights @ rows.space_errors,
            "truncation": self.outside * rows.escape,
        }


def at_start(
    problem: BackwardProblem[Thiele],
    start: Measure[Hashable],
    tolerances: Tolerances,
    answers: Callable[[AtStart], Answers],
) -> AtStart:
    """Take the mean over a start. If the problem is to `refine`, all answers meet its tolerance."""

    def solve(working: BackwardProblem[Thiele], basis: Basis[Hashable]) -> Pass[AtStart]:
        solved = _with_enough_atoms(working, basis, start, tolerances)
        return _judged(solved, answers(solved.rows))

    basis = problem.schedule.space.basis.join(start.basis)
    problem = localized_if_needed(problem, basis)
    if not problem.is_local:
        try:
            cells = reaching(problem, basis, some_points_of(start))
            return within_tolerance(problem, problem.fitted(cells), solve)
        except ToleranceError:
            if not has_room_for_a_window(problem, basis):
                raise
    problem = replace(problem, is_local=True)
    window = laid_around(problem, basis, some_points_of(start))
    return within_tolerance(problem, problem.fitted(window), solve)


@final
@dataclass(frozen=True)
class _Solved:
    rows: AtStart
    comparison: Comparison
    space: SpaceBound  # with the row of the escape
    escape: float  # as computed, without its errors


def _judged(solved: _Solved, answers: Answers) -> Pass[AtStart]:
    """Judge a pass by the answer with the largest relative error."""
    parts = answers.parts(solved.rows)
    worst = int(np.argmax(sum(parts.values()) / answers.sizes))
    relative = {name: float(part[worst] / answers.sizes[worst]) for name, part in parts.items()}
    removable = solved.space.of_cells
    weights = np.append(answers.weights[worst], answers.outside[worst])[: len(removable)]
    weights /= answers.sizes[worst]
    return Pass(
        result=solved.rows,
        comparison=solved.comparison,
        unit=solved.rows.unit,
        parts=relative,
        of_cells=float(weights @ removable),
        weights=weights,
        escape=solved.escape,
        of_escape=float(solved.escape * answers.outside[worst] / answers.sizes[worst]),
    )


def _with_enough_atoms(
    problem: BackwardProblem[Thiele],
    basis: Basis[Hashable],
    start: Measure[Hashable],
    tolerances: Tolerances,
) -> _Solved:
    span = problem.span
    for discrete in discretizations(problem, basis, span.duration):
        if discrete.survey.older(np.zeros(1), np.array([span.duration])).any():
            # The start's value is the limit from longer durations, so the region must hold some.
            longer = replace(span, duration=span.duration + OLDER_SHARE * span.length)
            discrete = DiscreteProblem(problem, discrete.basis, longer)
        solved = _solve(discrete, start, tolerances)
        rows = solved.rows
        allowed = tolerances(problem.tol, rows.unit, rows.sizes) / 4
        smears_little = solved.space.has_enough_atoms(allowed)
        if smears_little and discrete.has_enough_atoms(rows.escape, rows.sizes[0]):
            break
    return solved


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
) -> _Solved:
    equation = discrete.equation
    projected = exact_form(start).project(discrete.basis)
    weights = projected.weights
    # A value is a combination of shapes, so its mean loses nothing by a misfit.
    misplaced = projected.defect - projected.misfit
    solved = _on_elements(discrete, tolerances)
    means = solved.values @ weights
    sizes = solved.sizes
    rounding = margins.BACKWARD_START_ROUNDING * EPSILON * np.abs(weights).sum()
    time_errors = solved.time_errors + (discrete.problem.schedule.discount.error + rounding) * sizes
    space = solved.comparison.bound(weights != 0)
    space_errors = space.total + misplaced * sizes
    escape = projected.lost
    error_of_escape = 0.0
    if equation.tracks_escape:
        escape += float(abs(means[-1]))
        error_of_escape = float(time_errors[-1] + space.total[-1])
    rows = slice(equation.value_rows)
    result = AtStart(
        values=means[rows],
        sizes=sizes[rows],
        time_errors=time_errors[rows],
        space_errors=space_errors[rows],
        escape=escape + error_of_escape,
        unit=discrete.final_unit(sizes[0], means[0]),
        value_outside=discrete.value_outside(sizes[0]),
        discrete=discrete.all_jumps.discrete,
        was_costly=discrete.was_costly,
    )
    return _Solved(result, solved.comparison, space, escape)


def _on_elements(discrete: DiscreteProblem[Thiele], tolerances: Tolerances) -> _OnElements:
    equation = discrete.equation
    comparison = Comparison(discrete)

    def allowance(elapsed: float, sizes: Array) -> Array:
        return tolerances(discrete.problem.tol, discrete.unit(sizes[0]), sizes)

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
