"""Unit masses at finitely many points."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import final

import numpy as np

from statespaces.numerics.arrays import Indices, Sparse
from statespaces.numerics.matrices import from_entries
from statespaces.points import Points, regrouped


@final
class Atoms:
    """Distinct points, numbered in the order in which they first came."""

    def __init__(self, points: Iterable[Hashable] = ()) -> None:
        self._numbers = {point: number for number, point in enumerate(dict.fromkeys(points))}
        self.size = len(self._numbers)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._numbers)

    @cached_property
    def points(self) -> Points[Hashable]:
        return Points.of(self._numbers)

    def extended(self, points: Iterable[Hashable]) -> Atoms:
        """Return these atoms followed by others: this object, if none is new."""
        new = [point for point in points if point not in self._numbers]
        if not new:
            return self
        extended = Atoms(new)
        # A walk adds one atom at a time, so the old ones are neither hashed nor grouped again.
        extended.points = regrouped(Points.concatenate([self.points, extended.points]))
        extended._numbers = self._numbers | {x: self.size + n for x, n in extended._numbers.items()}
        extended.size += self.size
        return extended

    def join(self, other: Atoms) -> Atoms:
        return self if other is self else self.extended(other._numbers)

    def meet(self, other: Atoms) -> Atoms:
        if other is self:
            return self
        return Atoms(point for point in self._numbers if point in other._numbers)

    def positions(self, points: Points[Hashable]) -> Indices:
        """Return the number of each point's atom, or −1."""
        if not self.size:
            return np.full(len(points), -1)
        distinct, inverse = points.distinct()
        numbers = [self._numbers.get(point, -1) for point in distinct]
        return np.array(numbers, dtype=np.intp)[inverse]

    def locate(self, points: Points[Hashable]) -> Sparse:
        """Return the matrix (atom, point) that is 1 where the two are equal."""
        rows = self.positions(points)
        columns = np.flatnonzero(rows >= 0)
        return from_entries(np.ones(len(columns)), rows[columns], columns, (self.size, len(points)))
