"""Quadrature on any grid, from the nodes and volumes of its refinements."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Generic, final

import numpy as np

from statespaces.bases.densities import Densities, Projection
from statespaces.bases.projection.rules import Rule, distance_by, finer_grid, weights_by
from statespaces.bases.shapes import Grid, shape_matrix
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, batches
from statespaces.points import P_co, Points, narrowed

_POINTS_PER_NODE = 24
# Where many shapes overlap, a rule is costly, and there are no edges of cells for it to come near.
# So for the shapes alone a coarser one serves, once they have so many values on it.
_LEAST_POINTS_PER_NODE = 4
_MANY_VALUES = 200_000
# Two rules that agree so well on a continuous density have resolved it.
_SETTLED = 1e-12
# No further rule is tried on which the shapes take more values than this.
_COSTLY_VALUES = 1e7
# No rule may have more than this to integrate one function, or to project many.
_MOST_VALUES = 1.5e8
_MOST_TO_PROJECT = 6e7


@final
class FixedRules(Generic[P_co]):
    """Ever finer rules. Each judges the error of the next, and is built when first needed."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._size = len(grid.volumes())
        self._grids = [grid]
        while len(self._grids[-1].volumes()) < _POINTS_PER_NODE * self._size:
            self._grids.append(finer_grid(self._grids[-1]))
        self._points: dict[int, Points[P_co]] = {}
        self._rules: dict[int, Rule] = {}
        self._finest = len(self._grids) - 1

    def quadrature(self, is_guided: bool) -> tuple[Points[P_co], Array]:
        """Return the rule for some function, or else one that suffices for the shapes."""
        level = self._finest if is_guided else self._level_for_shapes
        if level not in self._points:
            self._require_room(level, _MOST_VALUES)
            self._points[level] = narrowed(Points.of(self._grids[level].nodes()))
        return self._points[level], self._grids[level].volumes()

    def project(self, densities: Densities[P_co]) -> Projection:
        first = self._finest if densities.may_jump else self._level_for_shapes
        previous = self._fit(densities, first - 1)
        for level in range(first, self._finest + 1):
            fit = self._fit(densities, level)
            change = np.abs(fit.weights - previous.weights).sum(axis=0)
            masses = fit.weights.sum(axis=0)
            if change.max(initial=0) <= _SETTLED and not densities.lacks_mass(masses, change).any():
                break
            if level < self._finest and self._values_on(level + 1) > _COSTLY_VALUES:
                break
            previous = fit
        mass_error = margins.CHANGE_BETWEEN_RULES * (change + fit.mass_error)
        return replace(fit, mass_error=mass_error)

    @cached_property
    def _level_for_shapes(self) -> int:
        wanted = max(_LEAST_POINTS_PER_NODE * self._size, _MANY_VALUES / self._overlap)
        sizes = [len(grid.volumes()) for grid in self._grids]
        return min(bisect.bisect_left(sizes, wanted), self._finest)

    @cached_property
    def _overlap(self) -> float:
        """How many shapes are not 0 at a point."""
        some = Points.of(itertools.islice(self._grids[1].nodes(), _POINTS_PER_NODE))
        return max(float(shape_matrix(self._grid, some).count_nonzero() / len(some)), 1)

    def _values_on(self, level: int) -> float:
        return self._overlap * len(self._grids[level].volumes())

    def _require_room(self, level: int, most: float) -> None:
        if self._values_on(level) > most:
            raise ValueError(
                f"integrating over {self._grid!r} would take {self._values_on(level):.2g} values "
                "of its shapes; use fewer nodes, or give its class `quadrature` and `project`."
            )

    def _rule(self, level: int) -> Rule:
        if level not in self._rules:
            self._require_room(level, _MOST_TO_PROJECT)
            self._rules[level] = Rule.of(self._grid, self._grids[level])
        return self._rules[level]

    def _fit(self, densities: Densities[P_co], level: int) -> Projection:
        """Project by one rule. The `mass_error` is what a jump between two points can cost."""
        rule = self._rule(level)
        count = len(densities)
        weights = np.zeros((self._size, count))
        distance = np.zeros(count)
        of_one_point = np.zeros(count)
        for batch in batches(count, len(rule.points)):
            values = _values(densities, np.arange(count)[batch], narrowed(rule.points))
            weights[:, batch] = weights_by([rule], values)
            distance[batch] = distance_by([rule], values, weights[:, batch])
            if densities.may_jump:
                of_one_point[batch] = (rule.reach[:, None] * values).max(axis=0)
        return Projection(weights, distance, np.zeros(count), of_one_point)

    def sample(
        self,
        densities: Densities[P_co],
        members: Indices,
        uniform: Callable[[np.random.Generator, int], Iterable[P_co]],
        rng: np.random.Generator,
    ) -> Points[P_co]:
        """Draw by rejection: accept a uniform point y with the probability f(y) / ceiling."""
        ceilings = self._ceilings(densities)[members]
        waiting = np.flatnonzero(ceilings > 0)
        drawn = []
        while len(waiting):
            proposals = Points.of(uniform(rng, len(waiting)))
            values = densities(members[waiting], proposals) * self._grid.reference_density(
                proposals
            )
            chances = values / ceilings[waiting]
            if chances.max() > 1:
                raise ValueError(
                    f"a density has a peak that {self._grid!r} does not see; refine the grid."
                )
            is_accepted = rng.random(len(waiting)) < chances
            drawn.append((waiting[is_accepted], proposals.take(np.flatnonzero(is_accepted))))
            waiting = waiting[~is_accepted]
        return Points.gathered(drawn)

    def _ceilings(self, densities: Densities[P_co]) -> Array:
        """Return a value that each density stays below, and check its mass on the way."""
        points, weights = self.quadrature(is_guided=densities.may_jump)
        reference = self._grid.reference_density(points)[:, None]
        count = len(densities)
        masses = np.empty(count)
        ceilings = np.empty(count)
        for batch in batches(count, len(points)):
            values = reference * _values(densities, np.arange(count)[batch], points)
            masses[batch] = weights @ values
            ceilings[batch] = margins.REJECTION_CEILING * values.max(axis=0)
        errors = margins.POINTS_AT_JUMPS_OF_DENSITY * ceilings * weights.max()
        densities.require_mass_one(masses, errors)
        return ceilings


def _values(densities: Densities[P_co], members: Indices, points: Points[P_co]) -> Array:
    """Return (point, member)."""
    repeated = points.take(np.repeat(np.arange(len(points)), len(members)))
    return densities(np.tile(members, len(points)), repeated).reshape(len(points), -1)
