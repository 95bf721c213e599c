"""A local search for the least of a costly function, which checks where it has stopped."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np
from scipy import optimize

from statespaces.numerics.arrays import Array

# A search that stopped short goes on with steps that are shorter by this factor.
_SHRINK = 1e-2
_MOST_ROUNDS = 6


@final
class Search:
    """COBYQA stops when its steps are short beside the `scales`, which the guess only hints at."""

    def __init__(
        self, cost: Callable[[Array], float], limits: Array, tol: float, evaluations: int
    ) -> None:
        self._cost = cost
        self._limits = limits  # (parameter, end)
        self._tol = tol
        self._evaluations = evaluations
        self._scales = np.ones(len(limits))

    def run(self, guess: Array) -> tuple[Array, bool, str]:
        """Return the best parameters, whether the search converged, and why it stopped."""
        widths = np.diff(self._limits)[:, 0]
        widths = np.where(widths > 0, widths, 1)
        # Steps go by the guess, unless that is too near 0 to tell the size of a parameter.
        least = np.minimum(widths, 1) / np.where(guess, 100, 1)
        self._scales = np.minimum(np.maximum(np.abs(guess), least), widths)
        size = abs(self._cost(guess)) or 1.0
        best = guess
        for _ in range(_MOST_ROUNDS):
            best, cost, succeeded, message = self._descend(best, size)
            if not succeeded:
                return best, False, message
            if self._gain(best, self._last_step) <= 10 * self._tol * max(
                abs(cost), self._tol * size
            ):
                return best, True, message
            self._scales = self._scales * _SHRINK
        return best, False, "the cost still falls close to the best parameters"

    @property
    def _last_step(self) -> float:
        return math.sqrt(self._tol) / 10

    def _descend(self, start: Array, size: float) -> tuple[Array, float, bool, str]:
        def parameters(steps: Array) -> Array:
            return np.asarray(np.clip(start + steps * self._scales, *self._limits.T))

        def objective(steps: Array) -> float:
            return self._cost(parameters(steps)) / size

        if self._evaluations <= 0:
            return start, math.nan, False, "the evaluations are spent"
        bounds = (self._limits - start[:, None]) / self._scales[:, None]
        found = optimize.minimize(
            objective,
            np.zeros_like(start),
            method="COBYQA",
            bounds=[(low, high) for low, high in bounds.tolist()],
            options={
                "maxfev": self._evaluations,
                "initial_tr_radius": 0.5,
                "final_tr_radius": min(self._last_step, 0.5),
            },
        )
        self._evaluations -= found.nfev
        return parameters(found.x), size * float(found.fun), bool(found.success), str(found.message)

    def _gain(self, parameters: Array, step: float) -> float:
        """Add up what a parabola along each axis promises. Without a minimum that is infinite."""
        here = self._cost(parameters)
        total = 0.0
        for axis, (low, high) in enumerate(self._limits - parameters[:, None]):
            if low == high:
                continue
            length = min(step * self._scales[axis], (high - low) / 4)
            offsets = length * np.array(
                [1, 2] if -length < low else [-1, -2] if length > high else [-1, 1]
            )
            moved = parameters + offsets[:, None] * (np.arange(len(parameters)) == axis)
            rises = np.array([self._cost(own) for own in moved]) - here
            slope, bend = np.linalg.solve(np.column_stack([offsets, offsets**2]), rises)
            if np.abs(rises).max() > 1e-2 * self._tol * abs(here):  # more than the solver's noise
                total += _drop(float(slope), float(bend), low, high)
        return total


def _drop(slope: float, bend: float, low: float, high: float) -> float:
    """Return how far slope·x + bend·x² falls below 0, going downhill from 0 towards a limit."""
    room = high if slope < 0 else -low
    if bend > 0:
        room = min(room, abs(slope) / (2 * bend))
    return room * (abs(slope) - bend * room) if math.isfinite(room) else math.inf
