"""Densities on a product with some coordinates held fixed.

With one coordinate free, a slice is a line, which its grid integrates between the known breaks.
With more, the marginal density of the first is the mass of a smaller slice. So the grids' own
methods give masses and draws in any dimension, though at a cost that multiplies with each.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from statespaces.bases.densities import Densities, Projection, masses_of
from statespaces.bases.projection.components import Component
from statespaces.bases.projection.family import Family
from statespaces.expressions.cuts import breaks_in_target
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import Points


class TooCostlyError(ValueError):
    """Nested rules have used up their budget."""


@final
@dataclass
class Budget:
    """How many more values of the density may be computed."""

    values: float = math.inf

    def spend(self, count: int) -> None:
        self.values -= count
        if self.values < 0:
            raise TooCostlyError(
                "this joint density has poles, narrow peaks or too many coordinates for so many "
                "exact draws; draw one coordinate at a time, with tensor or on_factor."
            )


@final
@dataclass(frozen=True)
class Slices:
    """For each slice, its member of the family and the `fixed` coordinates, by their axes."""

    family: Family
    component: Component
    members: Indices
    fixed: dict[int, Points[Hashable]]
    budget: Budget = field(default_factory=Budget)

    @staticmethod
    def by_labels(family: Family, component: Component, budget: Budget | None = None) -> Slices:
        """Return a slice for each member and each tuple of labels, which changes fastest."""
        slices = Slices(family, component, np.arange(len(family)), {}, budget or Budget())
        for axis, labels in component.labels.items():
            rows, picks = np.divmod(np.arange(len(slices) * len(labels)), len(labels))
            slices = slices.take(rows).fixing(axis, labels.take(picks))
        return slices

    def __len__(self) -> int:
        return len(self.members)

    def take(self, rows: Indices) -> Slices:
        fixed = {axis: values.take(rows) for axis, values in self.fixed.items()}
        return replace(self, members=self.members[rows], fixed=fixed)

    def fixing(self, axis: int, values: Points[Hashable]) -> Slices:
        return replace(self, fixed={**self.fixed, axis: values})

    def project(self, masses: Array | float = math.nan) -> Projection:
        """Project onto the first free axis, given the masses if they are known.

        With no free axis, the one weight is the value.
        """
        if not self._free:
            zeros = np.zeros(len(self))
            return Projection(self._values()[None], zeros, zeros, zeros)
        grid = self.component.grids[self._free[0]].grid
        return grid.project(self._marginals(np.ones(len(self)), masses))

    def draw(self, rows: Indices, masses: Array, rng: np.random.Generator) -> Points[Hashable]:
        """Draw a point from each listed slice, one coordinate after the other."""
        if not self._free:
            return self.component.embed(self.take(rows).fixed)
        axis = self._free[0]
        used, ranks = np.unique(rows, return_inverse=True)
        marginals = self.take(used)._marginals(1 / masses[used], 1.0)
        values = self.component.grids[axis].grid.sample(marginals, ranks, rng)
        rest = self.take(rows).fixing(axis, Points.of(values))
        if not rest._free:
            return self.component.embed(rest.fixed)
        return rest.draw(np.arange(len(rows)), masses_of(rest.project()), rng)

    @property
    def _free(self) -> list[int]:
        return [axis for axis in self.component.axes if axis not in self.fixed]

    def _values(self) -> Array:
        """Return the density, integrated over the free coordinates."""
        if self._free:
            return masses_of(self.project())
        self.budget.spend(len(self))
        return self.family(self.members, self.component.embed(self.fixed))

    def _marginals(self, factors: Array, masses: Array | float) -> Densities[Hashable]:
        """Return multiples of the densities of the first free coordinate."""
        axis = self._free[0]
        shapes = self.component.grids[axis]

        def values(rows: Indices, points: Points[Hashable]) -> Array:
            return factors[rows] * self.take(rows).fixing(axis, points)._values()

        def name(row: int) -> str:
            return self.family.name(self.members[row])

        if len(self._free) > 1 or not len(self):
            return Densities(values, len(self), name, shapes.grid, masses=masses)
        # With all the nodes, the density is read over the whole grid.
        turns = np.arange(max(len(self), shapes.size))
        spread = self.take(turns % len(self)).fixing(axis, shapes.nodes.take(turns % shapes.size))
        points = self.component.embed(spread.fixed)
        breaks = None
        if isinstance(shapes.nodes[0], float):
            arguments = self.family.arguments(spread.members, points)
            breaks = breaks_in_target(self.family.function, arguments, len(self))
        may_jump = self.family.take(spread.members).may_jump(points)
        return Densities(
            values, len(self), name, shapes.grid, breaks, masses=masses, may_jump=may_jump
        )
