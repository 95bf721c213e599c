"""Densities of several continuous coordinates, on a product of rules.

The rules are cut where all the densities break. An edge that moves or slants is not followed, so
there the quadrature is taken to be as far off as the projection is, which is of first order.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import final

import numpy as np

from statespaces.bases.densities import Projection
from statespaces.bases.projection.components import Component
from statespaces.bases.projection.family import Family
from statespaces.bases.projection.rules import Rule, distance_by, finer_grid, weights_by
from statespaces.bases.shapes import Shapes
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, batches, outer
from statespaces.points import Points
from statespaces.sets import MeasurableSet

# Rules are refined further, until two agree so well or the next would take more values than this.
_SETTLED = 1e-10
_CHEAP_VALUES = 2_000_000
_MOST_REFINEMENTS = 3
_MOST_POINTS = 5 * 10**7
_MOST_VALUES = 3 * 10**9


@final
class JointRules:
    """Ever finer rules for a family on a component. `cuts` has sets for each axis of the form."""

    def __init__(
        self, family: Family, component: Component, cuts: Sequence[Sequence[MeasurableSet]]
    ) -> None:
        self._family = family
        self._component = component
        self._grids = [shapes.grid for shapes in component.grids.values()]
        self._cells = [shapes.grid.fitted(cuts[axis]) for axis, shapes in component.grids.items()]
        self._lines = component.elements_by_line.shape[1]

    def project(self, may_jump: bool) -> Projection:
        """Project each slice of `Slices.by_labels` onto the tuples of shapes."""
        previous = None
        for rules in self._ladder():
            weights, distance = self._fit(rules, wants_distance=previous is not None)
            change = np.inf + distance if previous is None else np.abs(weights - previous).sum(0)
            if change.max() <= _SETTLED:
                break
            previous = weights
        mass_error = margins.CHANGE_BETWEEN_RULES * change
        if may_jump:
            distance *= margins.DISTANCE_ACROSS_AN_EDGE
            mass_error += distance
        return Projection(weights, distance, np.zeros(len(distance)), mass_error)

    def heights(self) -> tuple[Array, Array]:
        """Return each slice's largest density against the volumes, on two successive rules."""
        coarse, fine, *_ = map(self._highest, self._ladder(refinements=1))
        return coarse, fine

    def _ladder(self, refinements: int = _MOST_REFINEMENTS) -> Iterator[list[Rule]]:
        finer = self._cells
        yield list(map(Rule.of, self._grids, finer))
        for step in range(refinements):
            finer = list(map(finer_grid, finer))
            count = self._lines * math.prod(len(grid.volumes()) for grid in finer)
            if step and len(self._family) * count > _CHEAP_VALUES:
                return
            if count > _MOST_POINTS or len(self._family) * count > _MOST_VALUES:
                raise _too_costly(len(self._family) * count)
            yield list(map(Rule.with_probes, self._grids, finer, self._cells))

    def _fit(self, rules: list[Rule], wants_distance: bool) -> tuple[Array, Array]:
        count = len(self._family) * self._lines
        weights = np.empty((len(self._component.elements_by_line), count))
        distance = np.zeros(count)
        for columns, values in self._values(rules):
            weights[:, columns] = weights_by(rules, values)
            if wants_distance:
                distance[columns] = distance_by(rules, values, weights[:, columns])
        return weights, distance

    def _highest(self, rules: list[Rule]) -> Array:
        pairs = zip(self._grids, rules, strict=True)
        reference = outer(grid.reference_density(rule.points) for grid, rule in pairs)[:, None]
        return np.concatenate([(reference * x).max(axis=0) for _, x in self._values(rules)])

    def _values(self, rules: list[Rule]) -> Iterator[tuple[slice, Array]]:
        """Yield runs of slices, with their values (tuple of points, slice)."""
        component = self._component
        points = (rule.points for rule in rules)
        coordinates = component.labels | dict(zip(component.grids, points, strict=True))
        size = math.prod(len(rule.points) for rule in rules)
        members = np.arange(len(self._family))
        _cover(self._family, component, coordinates)
        for run in batches(len(members), size * self._lines):
            values = self._family.take(members[run]).on_tensor(component, coordinates)
            columns = slice(run.start * self._lines, run.stop * self._lines)
            yield columns, np.ascontiguousarray(values.reshape(-1, size).T)


def _cover(family: Family, component: Component, coordinates: dict[int, Points[Hashable]]) -> None:
    """Read the density for all the members at once, and not anew for each run of them."""
    turns = np.arange(max(len(family), *map(len, coordinates.values())))
    spread = {axis: points.take(turns % len(points)) for axis, points in coordinates.items()}
    arguments = family.arguments(turns % len(family), component.embed(spread))
    list(family.function.readings(arguments))


def _too_costly(values: int) -> ValueError:
    return ValueError(
        f"projecting this joint density would take {values:.2g} of its values; use fewer cells "
        "in each factor, or build the kernel by tensor or on_factor."
    )


def is_truncated(shapes: Shapes) -> bool:
    """Tell whether a line goes on beyond its cells."""
    edges = [x for x in shapes.grid.points_on_edges() if isinstance(x, float)]
    if not edges:
        return False
    beyond = np.nextafter([min(edges), max(edges)], [-np.inf, np.inf]).tolist()
    return any(x in shapes.grid and not shapes.at(Points.of([x])).nnz for x in beyond)
