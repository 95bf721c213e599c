"""A user's density f(x, ·) for each of some sources x, or one density f(·)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.bases.densities import require_density
from statespaces.bases.projection.components import Component, filled
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.steps import Step
from statespaces.expressions.sampling.places import numbers_in
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import Points, arrays_in, map_arrays, regrouped, side_by_side
from statespaces.sets import MeasurableSet, cuts_of


@final
@dataclass(frozen=True)
class Family:
    """The densities are its *members*, numbered like the `sources`."""

    function: Expression
    sources: Points[Hashable] | None

    @staticmethod
    def of(density: Callable[..., object], sources: Points[Hashable] | None) -> Family:
        if not isinstance(density, Expression):
            density = Expression(density, "the density", "p" if sources is None else "xy")
        return Family(density.read(), None if sources is None else regrouped(sources))

    def __len__(self) -> int:
        return 1 if self.sources is None else len(self.sources)

    def take(self, members: Indices) -> Family:
        return self if self.sources is None else replace(self, sources=self.sources.take(members))

    def name(self, member: int) -> str:
        if self.sources is None:
            return "the density"
        return f"the density from x={self.sources[member]!r}"

    def arguments(self, members: Indices, points: Points[Hashable]) -> Points[Hashable]:
        """Return what the function takes, for members and points that stand side by side."""
        if self.sources is None:
            return points
        return Points.zipped([self.sources.take(members), points])

    def __call__(self, members: Indices, points: Points[Hashable]) -> Array:
        values = self.function.at(self.arguments(members, points))
        require_density(values, lambda worst: (self.name(members[worst]), points[worst]))
        return values

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        """Return sets that end where all members break, among points like these."""
        half = None if self.sources is None else 1
        return cuts_of(self.function, self._in_rounds(points), half)

    def may_jump(self, points: Points[Hashable]) -> bool:
        """Tell whether a member may be discontinuous, among points like these."""
        for _, batch, reading in self.function.readings(self._in_rounds(points)):
            is_pair = self.sources is not None and isinstance(batch, tuple)
            skipped = len(arrays_in(batch[0])) if is_pair and isinstance(batch, tuple) else 0
            numbers = list(numbers_in(batch).items())[skipped:]
            floats = {name for name, values in numbers if values.dtype.kind == "f"}
            nodes = [node for node in reading.features.nodes if node.axes & floats]
            if reading.obstacle or any(x.is_opaque or isinstance(x.operation, Step) for x in nodes):
                return True
        return False

    def on_tensor(self, component: Component, coordinates: dict[int, Points[Hashable]]) -> Array:
        """Return the values at all tuples of some coordinates: (member, an index for each).

        The arrays are broadcast, so each part of the formula is computed only along its own axes.
        """
        sources = Points.of([None]) if self.sources is None else self.sources
        factors = [sources, *coordinates.values()]
        shape = [len(factor) for factor in factors]

        def argument(batches: Sequence[object]) -> object:
            parts = dict(zip(coordinates, batches[1:], strict=True))
            point = filled(component.template, parts, tuple)
            return point if self.sources is None else (batches[0], point)

        def place(position: int) -> tuple[str, object]:
            member, *indices = map(int, np.unravel_index(position, shape))
            parts: dict[int, object] = {
                number: points[index]
                for (number, points), index in zip(coordinates.items(), indices, strict=True)
            }
            return self.name(member), filled(component.template, parts, tuple)

        values = np.empty(shape)
        for blocks in itertools.product(*(factor.blocks for factor in factors)):
            positions, batches = zip(*blocks, strict=True)
            where = np.ix_(*positions)
            is_all = math.prod(map(len, positions)) == values.size and all(map(_rises, positions))
            values[... if is_all else where] = self._on_block(argument, batches, where)
        require_density(values, place)
        return values

    def _on_block(
        self,
        argument: Callable[[Sequence[object]], object],
        batches: Sequence[object],
        where: Sequence[Indices],
    ) -> Array:
        """Evaluate with the arrays of each batch laid out like its positions."""
        count = max(positions.size for positions in where)
        flat = argument([map_arrays(batch, lambda x: np.resize(x, count)) for batch in batches])
        points: Points[Hashable] = Points([(np.arange(count), flat)])
        if not arrays_in(flat):
            return self.function.at(points)[:1]
        ((_, _, reading),) = self.function.readings(points)
        return reading(numbers_in(argument(list(map(_laid_out, batches, where)))))

    def _in_rounds(self, points: Points[Hashable]) -> Points[Hashable]:
        return points if self.sources is None else side_by_side(self.sources, points)


def _laid_out(batch: object, like: Indices) -> object:
    return map_arrays(batch, lambda numbers: numbers.reshape(like.shape))


def _rises(positions: Indices) -> bool:
    return bool((np.diff(positions) > 0).all())
