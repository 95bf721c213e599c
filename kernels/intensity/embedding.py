"""How a jump that is written on a factor or on a part acts on the whole space."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, final

import numpy as np

from kernels.intensity.channels import Channels, Departures, Rates
from kernels.kernel_matrix import KernelMatrix, embed_rows, kronecker
from statespaces import Basis, MeasurableSet, MeasurableSpace, Points, ProductSpace
from statespaces.numerics.arrays import Array, Indices, outer
from statespaces.numerics.matrices import diagonal
from statespaces.sets import Rectangle
from statespaces.spaces.parts import basis_holding, basis_of_part
from statespaces.spaces.space import has_points

Discretize: TypeAlias = Callable[[Basis[Hashable]], Channels]
Move: TypeAlias = Callable[[Points[Hashable]], Points[Hashable]]


class Embedding(ABC):
    """The way from a whole space down to an inner one."""

    @abstractmethod
    def restrict(self, points: Points[Hashable]) -> tuple[Indices, Points[Hashable]]:
        """Return the positions of the points that the inner space sees, and what it sees."""

    @abstractmethod
    def inner_basis(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        """Return what stands for the inner space in a basis of the whole."""

    @abstractmethod
    def lift_basis(self, inner: Basis[Hashable]) -> Basis[Hashable]:
        """Return the whole space's basis, with a given one in the place of the inner space's."""

    @abstractmethod
    def lift_set(self, inner: MeasurableSet) -> MeasurableSet: ...

    @abstractmethod
    def lift_channels(self, discretize: Discretize, basis: Basis[Hashable]) -> Channels:
        """Return a jump's channels on a basis, given how to get them on an inner one."""

    @abstractmethod
    def lift_move(self, move: Move, points: Points[Hashable]) -> Points[Hashable]:
        """Move what the inner space sees of some points, all of which it sees."""


@final
class Whole(Embedding):
    """The inner space is the whole."""

    def restrict(self, points: Points[Hashable]) -> tuple[Indices, Points[Hashable]]:
        return np.arange(len(points)), points

    def inner_basis(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        return basis

    def lift_basis(self, inner: Basis[Hashable]) -> Basis[Hashable]:
        return inner

    def lift_set(self, inner: MeasurableSet) -> MeasurableSet:
        return inner

    def lift_channels(self, discretize: Discretize, basis: Basis[Hashable]) -> Channels:
        return discretize(basis)

    def lift_move(self, move: Move, points: Points[Hashable]) -> Points[Hashable]:
        return move(points)


@final
@dataclass(frozen=True, eq=False)
class OnFactor(Embedding):
    """Into one factor of a product, and from there on by the `rest`: k becomes I ⊗ k ⊗ I."""

    space: ProductSpace
    index: int
    rest: Embedding

    def restrict(self, points: Points[Hashable]) -> tuple[Indices, Points[Hashable]]:
        return self.rest.restrict(points.coordinate(self.index))

    def inner_basis(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        return self.rest.inner_basis(basis.factors[self.index])

    def lift_basis(self, inner: Basis[Hashable]) -> Basis[Hashable]:
        factors = list(self.space.basis.factors)
        factors[self.index] = self.rest.lift_basis(inner)
        return Basis.product(factors)

    def lift_set(self, inner: MeasurableSet) -> MeasurableSet:
        return Rectangle.along(self.index, len(self.space.factors), self.rest.lift_set(inner))

    def lift_channels(self, discretize: Discretize, basis: Basis[Hashable]) -> Channels:
        """Repeat each inner channel for every element of the other factors."""
        factors = basis.factors
        inner = self.rest.lift_channels(discretize, factors[self.index])
        elements = np.arange(basis.size).reshape([factor.size for factor in factors])
        sources = elements.take(inner.departures.sources, axis=self.index)
        originals = np.indices(sources.shape)[self.index].ravel()
        rates = partial(_repeated, inner.departures.rates, originals)
        deeper = inner.departures.originals
        innermost = originals if deeper is None else deeper[originals]
        departures = Departures(
            sources.ravel(), rates, inner.departures.functions, False, innermost
        )

        matrices = [KernelMatrix.exact(diagonal(np.ones(factor.size))) for factor in factors]
        matrices[self.index] = inner.arrivals
        arrivals = kronecker(matrices, factors)
        drift = None if inner.drift is None else inner.drift[originals]
        if inner.varying_defects is None:
            return Channels(departures, arrivals, drift=drift)

        norms = [factor.norms for factor in factors]  # ‖φ ⊗ e‖ = ‖φ‖ ‖e‖
        norms[self.index] = np.ones(len(inner.departures.sources))
        defects = partial(_repeated, inner.varying_defects, originals)
        return Channels(departures, arrivals, partial(_weighted, defects, outer(norms)), drift)

    def lift_move(self, move: Move, points: Points[Hashable]) -> Points[Hashable]:
        coordinates = [points.coordinate(index) for index in range(len(self.space.factors))]
        coordinates[self.index] = self.rest.lift_move(move, coordinates[self.index])
        return Points.zipped(coordinates)


def _repeated(rates: Rates, originals: Indices, t: Array, u: Array) -> Array:
    values = rates(t, u)
    return values if len(values) == 1 else values[originals]


def _weighted(rates: Rates, weights: Array, t: Array, u: Array) -> Array:
    return weights[:, None] * rates(t, u)


@final
@dataclass(frozen=True, eq=False)
class OnPart(Embedding):
    """Into one part of a disjoint union, and from there on by the `rest`."""

    space: MeasurableSpace[Hashable]
    part: MeasurableSpace[Hashable]
    rest: Embedding

    def restrict(self, points: Points[Hashable]) -> tuple[Indices, Points[Hashable]]:
        inside = np.flatnonzero(has_points(self.part, points))
        positions, seen = self.rest.restrict(points.take(inside))
        return inside[positions], seen

    def inner_basis(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        return self.rest.inner_basis(basis_of_part(self.space, self.part, basis)[1])

    def lift_basis(self, inner: Basis[Hashable]) -> Basis[Hashable]:
        return basis_holding(self.space, self.part, self.rest.lift_basis(inner))

    def lift_set(self, inner: MeasurableSet) -> MeasurableSet:
        return self.rest.lift_set(inner)

    def lift_channels(self, discretize: Discretize, basis: Basis[Hashable]) -> Channels:
        offset, on_part = basis_of_part(self.space, self.part, basis)
        inner = self.rest.lift_channels(discretize, on_part)
        departures = replace(inner.departures, sources=inner.departures.sources + offset)
        arrivals = embed_rows(inner.arrivals, offset, basis.size)
        return replace(inner, departures=departures, arrivals=arrivals)

    def lift_move(self, move: Move, points: Points[Hashable]) -> Points[Hashable]:
        return self.rest.lift_move(move, points)


def outer_within(
    embedding: Embedding,
    function: Callable[[Array, Array, Points[Hashable]], Array],
    t: Array,
    u: Array,
    points: Points[Hashable],
) -> Array:
    """Return (point, place) for a function on the inner space, which is 0 elsewhere."""
    positions, seen = embedding.restrict(points)
    if len(positions) == len(points):
        return function(t, u, seen)
    values = np.zeros((len(points), max(t.size, u.size)))
    values[positions] = function(t, u, seen)
    return values


def elementwise_within(
    embedding: Embedding,
    function: Callable[[Array, Array, Points[Hashable]], Array],
    t: Array,
    u: Array,
    points: Points[Hashable],
) -> Array:
    """Return the same for times, durations and points that stand side by side."""
    positions, seen = embedding.restrict(points)
    if len(positions) == len(points):
        return function(t, u, seen)
    values = np.zeros(len(points))
    values[positions] = function(t[positions], u[positions], seen)
    return values
