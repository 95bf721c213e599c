"""A term of a factor or of a part, as a term of the whole space."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import final

import numpy as np

from kernels.intensity.term import Channels, Rates, Term, Wrapped
from kernels.kernel_matrix import KernelMatrix
from kernels.library.tensor import along, tensor_table
from statespaces import MeasurableSet, MeasurableSpace, Points, ProductSpace
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import diagonal
from statespaces.sets import Rectangle
from statespaces.spaces.product import ProductBasis, factor_bases
from statespaces.spaces.space import has_points


@final
class OnFactor(Wrapped):
    """Moves one coordinate of a product, at rates that ignore the others."""

    def __init__(self, inner: Term, resets: bool, space: ProductSpace, axis: int) -> None:
        super().__init__(inner, resets)
        self.space, self.axis = space, axis

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        bases = list(self.space.basis.factors)
        bases[self.axis] = self.inner.reach(*along(self.axis, points, neighbours), span)
        return ProductBasis(bases)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        bases = factor_bases(basis)
        inner = self.inner.channels(bases[self.axis])
        tables = [KernelMatrix.exact(diagonal(np.ones(factor.size))) for factor in bases]
        tables[self.axis] = inner.table
        elements = np.arange(basis.size).reshape([factor.size for factor in bases])
        sources = elements.take(inner.sources, axis=self.axis)
        origins = np.indices(sources.shape)[self.axis].ravel()
        rates = partial(_repeated, inner.rates, origins)
        return Channels(sources.ravel(), tensor_table(tables, bases), rates, inner.functions)

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        inner = super().cuts(points)
        return [Rectangle.along(self.axis, len(self.space.factors), cut) for cut in inner]

    def inner_points(self, points: Points[Hashable]) -> Points[Hashable]:
        return points.coordinate(self.axis)

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.inner.exit_rates(t, u, points.coordinate(self.axis))

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.inner.elementwise_exit_rates(t, u, points.coordinate(self.axis))

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        coordinates = [points.coordinate(axis) for axis in range(len(self.space.factors))]
        coordinates[self.axis] = self.inner.draw(t, u, coordinates[self.axis], rng)
        return Points.zipped(coordinates)


def _repeated(rates: Rates, origins: Indices, t: Array, u: Array) -> Array:
    values = rates(t, u)
    return values if len(values) == 1 else values[origins]


@final
class OnPart(Wrapped):
    """Moves within one part of a disjoint union."""

    def __init__(
        self,
        inner: Term,
        resets: bool,
        space: MeasurableSpace[Hashable],
        part: MeasurableSpace[Hashable],
    ) -> None:
        super().__init__(inner, resets)
        self.space, self.part = space, part

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        inside = self._inside(points)
        reached = self.inner.reach(points.take(inside), neighbours.take(inside), span)
        return self.space._extend(self.part, reached)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        offset, own = self.space._part_of(basis, self.part)
        inner = self.inner.channels(own)
        table = inner.table.placed(offset, basis.size)
        return replace(inner, sources=inner.sources + offset, table=table)

    def inner_points(self, points: Points[Hashable]) -> Points[Hashable]:
        return points.take(self._inside(points))

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        rates, inside = np.zeros((len(points), max(t.size, u.size))), self._inside(points)
        rates[inside] = self.inner.exit_rates(t, u, points.take(inside))
        return rates

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        rates, inside = np.zeros(len(points)), self._inside(points)
        rates[inside] = self.inner.elementwise_exit_rates(t[inside], u[inside], points.take(inside))
        return rates

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.inner.draw(t, u, points, rng)

    def _inside(self, points: Points[Hashable]) -> Indices:
        return np.flatnonzero(has_points(self.part, points))
