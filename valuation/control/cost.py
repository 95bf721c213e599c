"""The cost of an effort, and the effort that is best for a given gain."""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import numpy as np
from scipy.optimize import elementwise

from statespaces import Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.signatures import parameter_counts
from statespaces.numerics.arrays import EPSILON, Array

_HIGHEST = 1e9


@final
class Cost(Composite):
    """A convex f(a) or f(t, u, a) within bounds. Its arguments are arrays of one shape."""

    def __init__(self, function: Callable[..., object], bounds: tuple[float, float]) -> None:
        roles = "p" if 1 in parameter_counts(function) else "tup"
        self._function = Expression(function, "the cost of the control", roles)
        self._low, self._high = map(float, bounds)

    def __call__(self, effort: Array, t: Array, u: Array) -> Array:
        efforts = Points.of(np.asarray(effort, dtype=float).ravel())
        costs = self._function.elementwise(t.ravel(), u.ravel(), efforts).reshape(effort.shape)
        if not np.isfinite(costs).all():
            worst = np.unravel_index(np.argmin(np.isfinite(costs)), costs.shape)
            raise ValueError(
                f"the cost of the control is {costs[worst]} at a={effort[worst]:.6g}; it must be "
                "finite within bounds=, their ends included, so narrow those if need be."
            )
        return costs

    @property
    def restriction(self) -> Restriction:
        """The cost of a few efforts, which breaks in time and duration where the best one does."""
        efforts = np.linspace(self._low, min(self._high, self._low + 1), 3)
        return Restriction(self._function, Points.of(efforts))

    def checked_size(self, t: Array, u: Array) -> float:
        """Return the cost of a unit of effort, once the cost has been seen to be convex."""
        for reach in (1e-2, 1):
            efforts = np.linspace(self._low, min(self._high, self._low + reach), 17)[:, None]
            costs = self(*np.broadcast_arrays(efforts, t, u))
            bends, noise = np.diff(costs, 2, axis=0), 1e-12 * np.abs(costs).max(axis=0)
            if (bends < -noise).any() or (reach == 1 and (bends <= noise).all()):
                raise ValueError(
                    "the cost of the control is not strictly convex in a, so the best effort is "
                    "not unique or jumps; give a convex cost, such as a + a**2."
                )
        return float(np.abs(costs[-1]).max())

    def best(self, t: Array, u: Array, gains: Array) -> Array:
        """Return the effort that minimizes cost(a) + a · gain."""
        places = np.array([x.ravel() for x in np.broadcast_arrays(t, u, gains)])
        efforts = np.full(gains.size, self._low)
        moving = np.flatnonzero(self._slope(efforts, *places) < 0)
        efforts[moving] = self._beyond_best(places[:, moving])
        inner = moving[self._slope(efforts[moving], *places[:, moving]) > 0]
        if len(inner):
            bracket, own = (np.full(len(inner), self._low), efforts[inner]), tuple(places[:, inner])
            efforts[inner] = elementwise.find_root(
                self._slope, bracket, args=own, tolerances={"xatol": 1e-12, "xrtol": 1e-10}
            ).x
            efforts[inner] = self._onto_kinks(efforts[inner], places[:, inner])
        return efforts.reshape(gains.shape)

    def _beyond_best(self, places: Array) -> Array:
        """Return efforts at which the objective rises, or else the upper bound."""
        top = np.full(places.shape[1], min(self._high, self._low + 1))
        short = np.flatnonzero(top < self._high)
        while len(short := short[self._slope(top[short], *places[:, short]) < 0]):
            if top.max() > _HIGHEST:
                raise ValueError(
                    "more effort is always better; give a cost that grows faster, or bounds=."
                )
            top[short] = np.minimum(2 * top[short], self._high)
            short = short[top[short] < self._high]
        return top

    def _onto_kinks(self, efforts: Array, places: Array) -> Array:
        """Where the cost has a kink, a chord misses the minimum by its own length. Close in."""
        near, far = (self._chord(efforts, length) for length in (2, 8))
        level = self._objective(efforts, *places)
        small, large = (
            sum(self._objective(x, *places) - level for x in ends) for ends in (near, far)
        )
        # A smooth objective rises 16 times as much over 4 times the distance.
        noise = 16 * EPSILON * (np.abs(level) + np.abs(efforts * places[2]))
        at = np.flatnonzero(small > large / 13 + noise)
        if len(at):
            found = elementwise.find_minimum(
                self._objective,
                (near[0][at], efforts[at], near[1][at]),
                args=tuple(places[:, at]),
                tolerances={"xrtol": 4 * EPSILON},
            )
            efforts[at] = np.where(found.f_x < level[at], found.x, efforts[at])
        return efforts

    def _objective(self, effort: Array, t: Array, u: Array, gain: Array) -> Array:
        return np.asarray(self(effort, t, u) + effort * gain)

    def _slope(self, effort: Array, t: Array, u: Array, gain: Array) -> Array:
        # A chord's slope rises with the effort as the tangent's does, and errs by its square.
        left, right = self._chord(effort, 1)
        return np.asarray((self(right, t, u) - self(left, t, u)) / (right - left) + gain)

    def _chord(self, effort: Array, length: float) -> tuple[Array, Array]:
        step = length * 1e-5 * (effort + 1e-2 * min(self._high, 1))
        return np.maximum(effort - step, self._low), np.minimum(effort + step, self._high)
