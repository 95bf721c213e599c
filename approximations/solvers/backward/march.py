"""Marching slabs back from the horizon, each within its share of a tolerance.

for each interval between two anchors, from the last:
    until its start is reached:
        propose a slab
        solve it and bound its error; while that exceeds the budget, refine and try again
        hand the values at its start to the next slab
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.error import ToleranceError
from approximations.limits import Limits
from approximations.solvers.backward.budget import Allowance, Budget, Unresolved
from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.layout import Layout
from approximations.solvers.backward.partition import Partition
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.refinement import refined
from approximations.solvers.backward.region import Region
from approximations.solvers.backward.slab import Slab
from approximations.solvers.backward.slab_solution import SlabSolution, SlabSolver
from approximations.solvers.backward.step_control import StepControl
from approximations.solvers.backward.time_error import TimeError, time_error
from approximations.solvers.collocation import collocation
from statespaces.numerics.arrays import Array

# Collocation nodes in each direction. Many anchors make the slabs narrow, and then fewer will do.
_NODES = 12
_NODES_IF_NARROW = 8
_MANY_ANCHORS = 60
_MOST_ATTEMPTS = 60
# A slab is stuck if so many attempts have not halved its error.
_ATTEMPTS_TO_HALVE = 3
# After so many slabs between two anchors, their pace tells whether the march will end.
_SLABS_TO_JUDGE_PACE = 200
# About so many arrays with a number for each node, row, element and channel are held at once.
_WORKING_ARRAYS = 8


@final
@dataclass(frozen=True)
class Stage:
    """One slab, with bounds (row,) that hold from its start up to the horizon."""

    solution: SlabSolution
    later: Profile  # the values from which it was solved
    sizes: Array  # the largest |value|
    time_error: Array
    patches: int  # that have been solved on, in failed attempts too


@final
@dataclass(frozen=True)
class _Attempt:
    """A slab that has been solved, with what it is judged by. Arrays are (row,)."""

    layout: Layout
    solution: SlabSolution
    error: TimeError
    sizes: Array
    share: Array  # of the allowance, plus rounding noise
    budget: Array  # the share, plus the blur next to a break

    @property
    def used(self) -> float:
        """The error as a multiple of the budget, in the worst row."""
        return float((self.error.total / self.budget).max())


@final
class BackwardMarch:
    """Iterate over it once for the stages, from the latest on."""

    def __init__(
        self,
        equation: Equation,
        region: Region,
        allowance: Allowance,
        unresolved: Unresolved,
        limits: Limits,
    ) -> None:
        self._equation = equation
        self._region = region
        self._limits = limits
        self._budget = Budget(region, allowance, unresolved, equation.rows)
        self._control = StepControl(region, equation.rows)
        self._rule = collocation(
            _NODES if len(region.anchors) < _MANY_ANCHORS else _NODES_IF_NARROW
        )

        # What each slab hands to the next. After the horizon all values are 0.
        durations = Partition.of(np.array([0, region.span.length + region.span.duration]))
        zeros = np.zeros((equation.rows, equation.discrete.basis.size, 1, self._rule.count))
        self._later = Profile(self._rule, durations, zeros)
        self._lines = region.breaks.durations
        self._sizes = np.zeros(equation.rows)
        self._patches = 0

    def __iter__(self) -> Iterator[Stage]:
        for last, first in itertools.pairwise(reversed(self._region.anchors.tolist())):
            yield from self._between(first, last)

    def _between(self, first: float, last: float) -> Iterator[Stage]:
        """March from one anchor back to the one before."""
        self._control.leave_anchor(last)
        end = last
        date = self._date_at(last)
        generation = 0.0  # of the break at `end`
        slabs = 0
        while end > first:
            gap = end - first
            proposed = self._layout(end, self._control.width(first, gap), generation)
            attempt = self._refine_until_accepted(proposed, date)
            layout = attempt.layout
            is_last = layout.width == gap
            tail_error = self._control.tail_error(first) if is_last else 0.0
            self._accept(proposed, attempt)
            errors = self._budget.spent + tail_error
            stage = Stage(attempt.solution, self._later, self._sizes, errors, self._patches)
            self._hand_on(attempt)
            yield stage

            end = first if is_last else end - layout.width
            date = None
            generation = layout.start_generation
            slabs += 1
            self._require_pace(slabs, first, end, last)

    def _date_at(self, elapsed: float) -> float | None:
        dates = self._equation.dates
        due = dates[np.abs(dates - self._region.span.first - elapsed) <= self._region.slack]
        return float(due[0]) if len(due) else None

    def _layout(self, end: float, width: float, generation: float) -> Layout:
        """Plan a slab, at whose end the values have a break of some generation in time."""
        breaks = self._region.breaks
        slack = self._region.slack
        propagated = Partition.of(breaks.durations, generation + 1)
        of_entry_times = Partition.of(end - breaks.entries, 0)
        inherited = self._later.partition.joined(propagated, slack).joined(of_entry_times, slack)
        layout = Layout(self._region, end, width, inherited, self._lines)
        return layout.up_to_break(self._control.expected_generation)

    def _refine_until_accepted(self, layout: Layout, date: float | None) -> _Attempt:
        history = [np.inf] * _ATTEMPTS_TO_HALVE
        for _ in range(_MOST_ATTEMPTS):
            attempt = self._attempt(layout, date)
            has_stalled = attempt.used > history[-_ATTEMPTS_TO_HALVE] / 2
            history.append(attempt.used)
            acceptable = attempt.budget
            if has_stalled or self._control.is_thin(layout.width):
                acceptable = acceptable + self._budget.excuse_if_stuck(attempt.sizes)
            if (attempt.error.total <= acceptable).all():
                return attempt
            layout = refined(layout, attempt.error, attempt.budget)
        raise self._failure(layout.end, "refining no longer helps")

    def _attempt(self, layout: Layout, date: float | None) -> _Attempt:
        slab = layout.slab
        self._require_room(slab)
        self._patches += len(slab)
        with np.errstate(over="ignore", invalid="ignore"):  # a narrower slab may mend that
            solver = SlabSolver(self._equation, slab, self._rule, self._linear_tolerance(slab))
            solution = solver.solve(self._later, date)
            error = time_error(self._equation, solution, self._later)
        largest = np.abs(solution.values.at_nodes).max(axis=(1, 2, 3, 4))
        sizes = np.maximum(self._sizes, largest)
        share = self._budget.share(slab, sizes) + error.noise
        return _Attempt(layout, solution, error, sizes, share, share + self._budget.blur(sizes))

    def _linear_tolerance(self, slab: Slab) -> float:
        """Return a relative tolerance far below the slab's, but within the reach of floats."""
        relative_share = self._budget.share(slab, self._sizes) / np.maximum(self._sizes, 1e-300)
        return float(np.clip(relative_share.min() / 1e4, 4e-15, 1e-13))

    def _accept(self, proposed: Layout, attempt: _Attempt) -> None:
        """Count the errors of a slab, and learn from it for the next."""
        solution = attempt.solution
        slab = solution.slab
        self._sizes = attempt.sizes
        self._control.learn_width(proposed, attempt.layout, attempt.used)
        change = np.abs(solution.values.slopes).max(axis=(1, 2, 3, 4))
        self._control.learn_tail(change, attempt.budget)

        self._budget.spend_on_slab(attempt.error.total, attempt.share)
        if self._budget.is_overdrawn(slab, self._sizes):
            length = self._region.span.length
            times = length / (length - slab.end + slab.width)
            raise self._failure(slab.end, f"rounding would cost {times:.2g} times as much, or more")

    def _hand_on(self, attempt: _Attempt) -> None:
        """Make the lines of a slab, and the values at its start, those of the next slab's end."""
        slab = attempt.solution.slab
        self._lines = slab.lines
        if len(slab.old_edges) == 1:  # the start of a region in which every sojourn is young
            return
        values = attempt.solution.values.beginnings[:, :, slab.earliest[slab.young_count :]]
        profile = Profile(self._rule, attempt.layout.at_start, values)
        # Merging gets a small part of a slab's budget, but enough to smooth over its noise.
        allowed = (attempt.budget + 3 * attempt.error.noise) / 30
        self._later, merging_error = profile.coarsened(allowed)
        self._budget.spend_on_merging(merging_error, self._sizes)

    def _require_room(self, slab: Slab) -> None:
        limits = self._limits
        if len(slab) > limits.patches:
            why = f"a slab needs {len(slab):,} patches, past Limits(patches={limits.patches:,})"
            raise self._failure(slab.end, why)
        nodes = len(slab) * self._rule.count**2
        size = 8 * _WORKING_ARRAYS * nodes * self._equation.discrete.width * self._equation.rows
        if size > limits.memory:
            why = f"a slab needs {size:.2g} bytes, past Limits(memory={limits.memory:.2g})"
            raise self._failure(slab.end, why)

    def _require_pace(self, slabs: int, first: float, reached: float, last: float) -> None:
        """Raise if the slabs, at their pace from `last` so far, would be too many by `first`."""
        most = self._limits.patches
        if slabs % _SLABS_TO_JUDGE_PACE == 0 and slabs * (last - first) > most * (last - reached):
            raise self._failure(reached, f"it needs more than Limits(patches={most:,}) slabs")

    def _failure(self, elapsed: float, why: str) -> ToleranceError:
        return ToleranceError(
            f"the tolerance cannot be met back from t={self._region.span.first + elapsed:.6g}: "
            f"{why}. Ask for a larger tol, or look there for a rate or an amount that is noisy, "
            "not integrable, or broken along a curve."
        )
