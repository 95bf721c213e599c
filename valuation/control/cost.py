"""The cost of an effort, and the effort that is best for a given gain.

The objective f(a) + a · gain is convex, so its slope rises with a. The best effort is the root of
that slope, or else a bound. The slope is taken along a short chord, since f is any function.
"""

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

# An objective that still falls at this effort is taken to have no minimum.
_HIGHEST_EFFORT = 1e9
# Half the length of a chord, relative to the effort: about ε^(1/3), as for a central difference.
_CHORD = 1e-5
_CONVEXITY_SAMPLES = 17


@final
class Cost(Composite):
    """A convex f(a) or f(t, u, a) within bounds. Its arguments are arrays of one shape.

    The private methods take many minimizations at once, as the columns (t, u, gain) of `cases`.
    """

    def __init__(self, function: Callable[..., object], bounds: tuple[float, float]) -> None:
        roles = "p" if 1 in parameter_counts(function) else "tup"  # the effort acts as the point
        self._function = Expression(function, "the cost of the control", roles)
        self._low = float(bounds[0])
        self._high = float(bounds[1])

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
        efforts = np.linspace(self._low, self._above_lowest(1), 3)
        return Restriction(self._function, Points.of(efforts))

    def size(self, t: Array, u: Array) -> float:
        """Return the largest cost, over some places, of a unit of effort above the lowest."""
        efforts = np.full(len(t), self._above_lowest(1))
        return float(np.abs(self(efforts, t, u)).max())

    def require_convex(self, t: Array, u: Array) -> None:
        """Raise if second differences show a cost that is concave somewhere, or only linear."""
        for reach in (1e-2, 1):
            efforts = np.linspace(self._low, self._above_lowest(reach), _CONVEXITY_SAMPLES)
            costs = self(*np.broadcast_arrays(efforts[:, None], t, u))  # (effort, place)
            bends = np.diff(costs, 2, axis=0)
            noise = 1e-12 * np.abs(costs).max(axis=0)
            is_concave = (bends < -noise).any()
            is_linear = reach == 1 and (bends <= noise).all()
            if is_concave or is_linear:
                raise ValueError(
                    "the cost of the control is not strictly convex in a, so the best effort is "
                    "not unique or jumps; give a convex cost, such as a + a**2."
                )

    def best(self, t: Array, u: Array, gains: Array) -> Array:
        """Return the efforts that minimize the objective, in the shape of the gains."""
        cases = np.array([array.ravel() for array in np.broadcast_arrays(t, u, gains)])
        efforts = np.full(gains.size, self._low)
        worthwhile = np.flatnonzero(self._slope(efforts, *cases) < 0)
        efforts[worthwhile] = self._upper_brackets(cases[:, worthwhile])
        # Where the objective does not rise even there, the upper bound is best.
        interior = worthwhile[self._slope(efforts[worthwhile], *cases[:, worthwhile]) > 0]
        if len(interior):
            bracket = (np.full(len(interior), self._low), efforts[interior])
            roots = elementwise.find_root(
                self._slope,
                bracket,
                args=tuple(cases[:, interior]),
                tolerances={"xatol": 1e-12, "xrtol": 1e-10},
            )
            efforts[interior] = self._onto_kinks(roots.x, cases[:, interior])
        return efforts.reshape(gains.shape)

    def _above_lowest(self, distance: float) -> float:
        return min(self._high, self._low + distance)

    def _upper_brackets(self, cases: Array) -> Array:
        """Double the efforts until the objective rises, or the upper bound is reached."""
        efforts = np.full(cases.shape[1], self._above_lowest(1))
        pending = np.flatnonzero(efforts < self._high)
        while True:
            pending = pending[self._slope(efforts[pending], *cases[:, pending]) < 0]
            if not len(pending):
                return efforts
            if efforts.max() > _HIGHEST_EFFORT:
                raise ValueError(
                    "more effort is always better; give a cost that grows faster, or bounds=."
                )
            efforts[pending] = np.minimum(2 * efforts[pending], self._high)
            pending = pending[efforts[pending] < self._high]

    def _onto_kinks(self, efforts: Array, cases: Array) -> Array:
        """Close in on the minima that lie on a kink, which a chord misses by its own length."""
        level = self._objective(efforts, *cases)

        def rise(left: Array, right: Array) -> Array:
            return (self._objective(left, *cases) - level) + (
                self._objective(right, *cases) - level
            )

        # Over 4 times the distance, a smooth objective rises 16 times as much, and a kink 4 times.
        left, right = self._chord(efforts, 2)
        near_rise = rise(left, right)
        far_rise = rise(*self._chord(efforts, 8))
        gains = cases[2]
        noise = 16 * EPSILON * (np.abs(level) + np.abs(efforts * gains))
        kinks = np.flatnonzero(near_rise > far_rise / 13 + noise)
        if len(kinks):
            found = elementwise.find_minimum(
                self._objective,
                (left[kinks], efforts[kinks], right[kinks]),
                args=tuple(cases[:, kinks]),
                tolerances={"xrtol": 4 * EPSILON},
            )
            efforts[kinks] = np.where(found.f_x < level[kinks], found.x, efforts[kinks])
        return efforts

    def _objective(self, effort: Array, t: Array, u: Array, gain: Array) -> Array:
        return np.asarray(self(effort, t, u) + effort * gain)

    def _slope(self, effort: Array, t: Array, u: Array, gain: Array) -> Array:
        # A chord's slope rises with the effort as the tangent's does, and errs by its length².
        left, right = self._chord(effort, 1)
        return np.asarray((self(right, t, u) - self(left, t, u)) / (right - left) + gain)

    def _chord(self, effort: Array, multiple: float) -> tuple[Array, Array]:
        """Return the ends of a chord around each effort, within the bounds."""
        scale = effort + 1e-2 * min(self._high, 1)  # which stays positive at the effort 0
        half = multiple * _CHORD * scale
        return np.maximum(effort - half, self._low), np.minimum(effort + half, self._high)
