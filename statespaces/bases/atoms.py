"""A basis of finitely many atoms."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import final

import numpy as np

from statespaces.bases.basis import Basis, Guide, same_kind
from statespaces.numerics.arrays import Array, Indices, Mask, Sparse
from statespaces.numerics.matrices import Matrix, diagonal, from_entries
from statespaces.points import P_co, Points
from statespaces.sets import Intersection, MeasurableSet


@final
class AtomBasis(Basis[P_co]):
    """Unit masses at distinct points. Densities are taken against the counting measure."""

    def __init__(self, points: Iterable[P_co]) -> None:
        self.index = {point: position for position, point in enumerate(dict.fromkeys(points))}

    @property
    def size(self) -> int:
        return len(self.index)

    @cached_property
    def nodes(self) -> Points[P_co]:
        return Points.of(self.index)

    @property
    def neighbours(self) -> Points[P_co]:
        return self.nodes

    @property
    def atomic(self) -> Mask:
        return np.ones(self.size, dtype=bool)

    @property
    def norms(self) -> Array:
        return np.ones(self.size)

    def with_atoms(self, points: Sequence[P_co]) -> AtomBasis[P_co]:
        new = [point for point in points if point not in self.index]
        return AtomBasis([*self.index, *new]) if new else self

    def join(self, other: Basis[Hashable]) -> AtomBasis[P_co]:
        return self if other is self else self.with_atoms(list(same_kind(AtomBasis, other).index))

    def meet(self, other: Basis[P_co]) -> AtomBasis[P_co]:
        index = same_kind(AtomBasis, other).index
        return self if other is self else AtomBasis(x for x in self.index if x in index)

    def refined(self) -> Basis[P_co]:
        return self

    def fitted(self, sets: Sequence[MeasurableSet]) -> Basis[P_co]:
        return self

    def with_edges(self) -> Basis[P_co]:
        return self

    def split_at_roots(self, weights: Array) -> Basis[P_co]:
        return self

    def transfer(self, other: Basis[P_co]) -> Matrix:
        return other.locate(self.nodes)

    def positions(self, points: Points[P_co]) -> Indices:
        """Return the index of each point's atom, or −1."""
        if not self.index:
            return np.full(len(points), -1)
        distinct, inverse = points.distinct()
        return np.array([self.index.get(point, -1) for point in distinct], dtype=np.intp)[inverse]

    def locate(self, points: Points[P_co]) -> Sparse:
        rows = self.positions(points)
        held = np.flatnonzero(rows >= 0)
        return from_entries(np.ones(len(held)), rows[held], held, (self.size, len(points)))

    def densities(self, points: Points[P_co]) -> Sparse:
        return self.locate(points)

    def quadrature(self, guide: Guide[P_co] | None = None) -> tuple[Points[P_co], Matrix]:
        return self.nodes, diagonal(self.norms)

    def probes(self, margin: float = 1e-9) -> list[tuple[Points[P_co], Matrix]]:
        return []

    def intersection_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        return Intersection(tuple(sets)).indicator(self.nodes).astype(float)
