"""Disjoint unions of spaces."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Hashable
from functools import cached_property, reduce
from typing import final

from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import Sum
from statespaces.bases.probes import probes_of
from statespaces.sets import InPart, MeasurableSet
from statespaces.spaces.space import (
    MeasurableSpace,
    coordinate_ranges,
    foreign_set,
    has_point,
    has_points,
    have_same_points,
    is_covered,
)


@final
class SumSpace(MeasurableSpace[Hashable]):
    """The disjoint union of spaces that share no point, such as labels and an interval.

    Its points are those of the parts, and a part stands for the set of its points. To use one space
    twice, tag it: `ProductSpace(FiniteSpace(["sick"]), degree)` has the points ("sick", x).
    """

    def __init__(self, *parts: MeasurableSpace[Hashable]) -> None:
        if not parts or not all(isinstance(part, MeasurableSpace) for part in parts):
            raise TypeError(f"SumSpace was given {parts!r}; pass each space as an argument.")
        for one, other in itertools.permutations(parts, 2):
            if _reaches_into(one, other):
                raise ValueError(
                    f"{one!r} and {other!r} overlap; tag one of them, as in "
                    "ProductSpace(FiniteSpace(['name']), space)."
                )
        self.parts = parts

    def __contains__(self, point: object) -> bool:
        return any(has_point(part, point) for part in self.parts)

    def __repr__(self) -> str:
        return f"SumSpace({', '.join(map(repr, self.parts))})"

    @property
    def is_finite(self) -> bool:
        return all(part.is_finite for part in self.parts)

    @cached_property
    def basis(self) -> Basis[Hashable]:
        return Basis(Sum(tuple(form_of(part.basis) for part in self.parts), self.parts))

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, InPart):
            return description
        sets: list[MeasurableSet] = []
        for part in self.parts:
            with contextlib.suppress(ValueError):  # a set need only make sense in one part
                sets.append(InPart(part, part.subset(description)))
        if not sets:
            raise foreign_set(self, description)
        return reduce(MeasurableSet.__or__, sets)

    def has_same_points(self, other: object) -> bool:
        if not isinstance(other, SumSpace) or len(other.parts) != len(self.parts):
            return False
        return all(have_same_points(a, b) for a, b in zip(self.parts, other.parts, strict=True))

    def is_covered(self) -> bool:
        return all(is_covered(part) for part in self.parts)

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        part = next(part for part in self.parts if point in part)
        return coordinate_ranges(part, point)


def _reaches_into(one: MeasurableSpace[Hashable], other: MeasurableSpace[Hashable]) -> bool:
    """Tell whether a node of one space, or a point at the rim of a cell, lies in the other."""
    samples = [one.basis.nodes, *(points for points, _ in probes_of(one.basis))]
    return one == other or any(has_points(other, points).any() for points in samples)
