"""The rows of a backward equation at one start."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.solvers.backward.piece import Piece
from approximations.solvers.backward.surface import Surface
from statespaces import Measure
from statespaces.measure import on_basis
from statespaces.numerics.arrays import EPSILON, Array
from valuation.backward.survey import OLDER_SHARE
from valuation.backward.task import BackwardProblem, DiscreteProblem
from valuation.backward.thiele import Thiele

# From the unit of money and the largest |value| of each row, to the error that each row may have.
Allowed: TypeAlias = Callable[[float, Array], Array]


@final
@dataclass(frozen=True)
class AtStart:
    """For each row: its value with what is due at the start, its largest size, its residuals."""

    values: Array
    sizes: Array
    time: Array
    space: Array
    lost: float  # the probability of leaving the basis
    unit: float
    beyond: float  # what the first row is at most outside the basis


def at_start(task: BackwardProblem, start: Measure[Hashable], allowed: Allowed) -> AtStart:
    schedule = task.schedule
    basis, span = task.fitted(start.basis), schedule.span
    for setup in task.setups(basis, span.duration):
        if setup.survey.older(np.zeros(1), np.array([span.duration])).any():
            older = replace(span, duration=span.duration + OLDER_SHARE * span.length)
            setup = DiscreteProblem(task, setup.basis, older)
        result = _solve(setup, on_basis(start, setup.basis), allowed)
        if setup.holds_enough(result.lost, result.sizes[0]):
            break
    return result


def _solve(setup: DiscreteProblem, start: Measure[Hashable], allowed: Allowed) -> AtStart:
    equation, finer, schedule = setup.equation, setup.finer(), setup.task.schedule
    pieces: list[Piece] = []
    sizes, time, space = np.zeros((3, equation.rows))
    for stage in setup.stages(lambda _, own: allowed(setup.unit(own[0]), own), finer):
        pieces, sizes = [stage.piece], stage.sizes
        time, space = stage.time_error, stage.space_error
    now, u = np.zeros(1), np.array([schedule.span.duration])
    shape = (equation.rows, setup.basis.size)
    values = Surface(pieces).everywhere(shape, now, u, setup.survey.older(now, u))
    sums = _due_at_start(equation)
    if finer is not None and isinstance(finer.equation, Thiele):
        space = space + finer.step_gap(equation, values, sums, _due_at_start(finer.equation))[:, 0]
    values = (values + equation.steps(values, sums))[..., 0]
    sizes, weight = np.maximum(sizes, np.abs(values).max(axis=1)), np.abs(start.weights).sum()
    time = time + (schedule.discount.error + 8 * EPSILON * weight) * sizes
    means, own = values @ start.weights, slice(equation.rows - equation.loses)
    lost = float(abs(means[-1]) + time[-1] + space[-1]) if equation.loses else 0.0
    space = space + start.error * sizes
    unit, beyond = setup.unit(sizes[0]), setup.beyond(sizes[0])
    return AtStart(means[own], sizes[own], time[own], space[own], lost, unit, beyond)


def _due_at_start(equation: Thiele) -> Array:
    schedule = equation.payouts.schedule
    span = schedule.span
    sums = equation.due(span.first, np.array([span.duration]))
    return sums + equation.payouts.on_reaching(np.array([span.first]), span.duration, True)
