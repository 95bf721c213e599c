"""Finite spaces."""

from __future__ import annotations

import numbers
import reprlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import final

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis
from statespaces.points import P_co, arrays_in, batch_of, layout_of
from statespaces.sets import Between, MeasurableSet
from statespaces.spaces.space import MeasurableSpace, foreign_set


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
        return point in self._members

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
    def basis(self) -> Basis[P_co]:
        return Basis(Axis(None, Atoms(self.labels)))

    def parse_set(self, description: object) -> MeasurableSet:
        is_range = isinstance(description, Between)
        if is_range and not any(isinstance(label, numbers.Real) for label in self.labels):
            raise foreign_set(self, description)
        return super().parse_set(description)

    def has_same_points(self, other: object) -> bool:
        return isinstance(other, FiniteSpace) and self._members == other._members

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        single = batch_of(point)
        batches = (batch for _, batch in self.basis.nodes.blocks)
        alike = next((batch for batch in batches if layout_of(batch) == layout_of(single)), single)
        return [(float(values.min()), float(values.max())) for values in arrays_in(alike)]

    @cached_property
    def _members(self) -> frozenset[Hashable]:
        return frozenset(self.labels)
