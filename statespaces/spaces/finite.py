"""Finite spaces."""

from __future__ import annotations

import numbers
import reprlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import final

from statespaces.bases.atoms import AtomBasis
from statespaces.points import P_co, Points, arrays_in, layout_of
from statespaces.sets import Between, MeasurableSet
from statespaces.spaces.space import MeasurableSpace


@final
class FiniteSpace(MeasurableSpace[P_co]):
    """Finitely many hashable labels. Their order is that of the rows and columns of matrices."""

    def __init__(self, labels: Iterable[P_co]) -> None:
        if isinstance(labels, set | frozenset):
            raise TypeError("a set of labels has no order for matrices to follow; give a list.")
        self.labels = tuple(labels)
        if not self.labels:
            raise ValueError("a FiniteSpace has no labels; give at least one.")
        try:
            label, count = Counter(self.labels).most_common(1)[0]
        except TypeError as error:
            raise TypeError(f"a label has an {error}; use strings, numbers or tuples.") from None
        if count > 1:
            raise ValueError(f"the state {label!r} is repeated; give each state once.")

    def __contains__(self, point: object) -> bool:
        return point in self.basis.index

    def __iter__(self) -> Iterator[P_co]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"FiniteSpace({reprlib.repr(list(self.labels))})"

    @property
    def is_finite(self) -> bool:
        return True

    @cached_property
    def basis(self) -> AtomBasis[P_co]:
        return AtomBasis(self.labels)

    def has_same_points(self, other: MeasurableSpace[Hashable]) -> bool:
        return isinstance(other, FiniteSpace) and set(self.labels) == set(other.labels)

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        layout = layout_of(Points.of([point]).blocks[0][1])
        like = (own for _, own in self.basis.nodes.blocks if layout_of(own) == layout)
        batch = next(like, Points.of([point]).blocks[0][1])
        return [(float(x.min()), float(x.max())) for x in arrays_in(batch)]

    def parse_set(self, description: object) -> MeasurableSet:
        numeric = any(isinstance(label, numbers.Real) for label in self.labels)
        if isinstance(description, Between) and not numeric:
            raise self._foreign(description)
        return super().parse_set(description)
