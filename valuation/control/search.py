"""A local search for the least of a costly function, which checks where it has stopped.

COBYQA stops when its steps are short beside the scales of the parameters, which a guess only hints
at. So a parabola is then fitted along each axis. If those promise a cost that is lower by more than
the tolerance allows, the search goes on with smaller scales.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from scipy import optimize

from statespaces.numerics.arrays import Array

_MOST_ROUNDS = 6
# Each round has scales that are smaller by this factor.
_SHRINK = 1e-2
# In units of the scales.
_FIRST_STEP = 0.5
# In units of the tolerance: the decrease that may be left, and the noise in a cost.
_ACCEPTED_DECREASE = 10
_NOISE = 1e-2


@final
@dataclass(frozen=True)
class Outcome:
    """Where a search has stopped, and why."""

    parameters: Array
    cost: float
    converged: bool
    message: str


@final
class Search:
    """One search within a `box` (parameter, 2), which may give COBYQA so many `evaluations`."""

    def __init__(
        self, cost: Callable[[Array], float], box: Array, tol: float, evaluations: int
    ) -> None:
        self._cost = cost
        self._box = box
        self._tol = tol
        self._evaluations_left = evaluations
        # Near a minimum, the cost changes by the square of a step.
        self._last_step = math.sqrt(tol) / 10

    def run(self, guess: Array) -> Outcome:
        scales = self._first_scales(guess)
        size = abs(self._cost(guess)) or 1.0
        start = guess
        for _ in range(_MOST_ROUNDS):
            outcome = self._descend(start, scales, size)
            if not outcome.converged:
                return outcome
            accepted = _ACCEPTED_DECREASE * self._tol * max(abs(outcome.cost), self._tol * size)
            if self._promised_decrease(outcome.parameters, scales) <= accepted:
                return outcome
            start = outcome.parameters
            scales = scales * _SHRINK
        message = "the cost still falls close to the best parameters"
        return replace(outcome, converged=False, message=message)

    def _first_scales(self, guess: Array) -> Array:
        """Go by the guess, unless that is too near 0 to tell the size of a parameter."""
        low, high = self._box.T
        widths = np.where(high > low, high - low, 1)
        least = np.minimum(widths, 1) / np.where(guess, 100, 1)
        return np.asarray(np.minimum(np.maximum(np.abs(guess), least), widths))

    def _descend(self, start: Array, scales: Array, size: float) -> Outcome:
        """Run COBYQA, on steps in units of the `scales` and a cost in units of its `size`."""

        def parameters(steps: Array) -> Array:
            return np.asarray(np.clip(start + steps * scales, *self._box.T))

        def objective(steps: Array) -> float:
            return self._cost(parameters(steps)) / size

        if self._evaluations_left <= 0:
            return Outcome(start, math.nan, False, "the evaluations are spent")
        bounds = (self._box - start[:, None]) / scales[:, None]
        found = optimize.minimize(
            objective,
            np.zeros_like(start),
            method="COBYQA",
            bounds=[(low, high) for low, high in bounds.tolist()],
            options={
                "maxfev": self._evaluations_left,
                "initial_tr_radius": _FIRST_STEP,
                "final_tr_radius": min(self._last_step, _FIRST_STEP),
            },
        )
        self._evaluations_left -= found.nfev
        cost = size * float(found.fun)
        return Outcome(parameters(found.x), cost, bool(found.success), str(found.message))

    def _promised_decrease(self, parameters: Array, scales: Array) -> float:
        """Add up what a parabola along each axis promises. Without a minimum that is infinite."""
        here = self._cost(parameters)
        directions = np.eye(len(parameters))
        total = 0.0
        for axis, (low, high) in enumerate(self._box - parameters[:, None]):
            if low == high:
                continue
            offsets = _two_offsets(self._last_step * scales[axis], low, high)
            costs = [self._cost(parameters + offset * directions[axis]) for offset in offsets]
            rises = np.array(costs) - here
            if np.abs(rises).max() > _NOISE * self._tol * abs(here):
                slope, bend = np.linalg.solve(np.column_stack([offsets, offsets**2]), rises)
                total += _decrease(float(slope), float(bend), low, high)
        return total


def _two_offsets(step: float, low: float, high: float) -> Array:
    """Return two offsets in [low, high]: one to each side of 0, if there is room."""
    step = min(step, (high - low) / 4)
    if -step < low:
        return np.array([step, 2 * step])
    if step > high:
        return np.array([-step, -2 * step])
    return np.array([-step, step])


def _decrease(slope: float, bend: float, low: float, high: float) -> float:
    """Return how far slope·x + bend·x² falls below 0, going downhill from 0 within [low, high]."""
    distance = high if slope < 0 else -low
    if bend > 0:
        distance = min(distance, abs(slope) / (2 * bend))
    if not math.isfinite(distance):
        return math.inf
    return distance * (abs(slope) - bend * distance)
