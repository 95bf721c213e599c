"""The abstract measurable space."""

from __future__ import annotations

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Set
from functools import cached_property, reduce
from typing import Generic

import numpy as np

from statespaces.bases.atoms import AtomBasis
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Mask
from statespaces.points import P_co, Points, arrays_in
from statespaces.sets import EVERYTHING, Complement, Intersection, MeasurableSet, PointSet, Where


class MeasurableSpace(ABC, Generic[P_co]):
    """A set of hashable points in which each single point is measurable.

    A subclass need only say which points it has. Its measures are then finitely many atoms, which
    suits the integers, words or trees. For measures with densities, subclass `GridSpace`.
    """

    @abstractmethod
    def __contains__(self, point: object) -> bool: ...

    def __repr__(self) -> str:
        simple = (
            f"{k}={v!r}" for k, v in vars(self).items() if isinstance(v, int | str) and k[0] != "_"
        )
        return f"{type(self).__name__}({', '.join(simple)})"

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and _same_state(self, other))

    def __hash__(self) -> int:
        return hash(type(self))

    @property
    def is_finite(self) -> bool:
        """Whether the basis lists every point."""
        return False

    @cached_property
    def basis(self) -> Basis[P_co]:
        """The measures that every computation on this space starts with."""
        return AtomBasis(())

    def has_same_points(self, other: MeasurableSpace[Hashable]) -> bool:
        """Tell whether two spaces are one set, however each is discretized."""
        return self == other

    def subset(self, description: object) -> MeasurableSet:
        """Read a set.

        That is a point; a `MeasurableSet`; a predicate; `...` or the space, for all of it; or a
        collection of these, for their union.
        """
        if description is ... or (isinstance(description, MeasurableSpace) and description == self):
            return EVERYTHING
        if isinstance(description, Intersection):
            return Intersection(tuple(self.subset(part) for part in description.sets))
        if isinstance(description, Complement):
            return ~self.subset(description.inner)
        if isinstance(description, MeasurableSet):
            return self.parse_set(description)
        if has_point(self, description):
            return PointSet(frozenset([description]))
        if isinstance(description, Set | list | range | np.ndarray):
            return self._union(description)
        return Where(description) if callable(description) else self.parse_set(description)

    def _part_of(self, basis: Basis[P_co], part: MeasurableSpace[P_co]) -> tuple[int, Basis[P_co]]:
        """Return where the elements on a part of this space begin in a basis, and their basis."""
        self._require_part(part)
        return 0, basis

    def _extend(self, part: MeasurableSpace[P_co], basis: Basis[P_co]) -> Basis[P_co]:
        """Return a basis of this space that holds a basis of a part."""
        self._require_part(part)
        return basis

    def _has_part(self, part: MeasurableSpace[Hashable]) -> bool:
        """Tell whether a space is this one, or a part of it as a disjoint union."""
        return part == self

    def _require_part(self, part: MeasurableSpace[Hashable]) -> None:
        if not self._has_part(part):
            raise ValueError(
                f"{part!r} is neither {self!r} nor a part of it; build both on the same space."
            )

    def is_covered(self) -> bool:
        """Tell whether the basis comes near every point."""
        return self.is_finite

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        """Return a range for each number of a point, which holds it for all points like this."""
        return [(-np.inf, np.inf)] * len(arrays_in(Points.of([point]).blocks[0][1]))

    def parse_set(self, description: object) -> MeasurableSet:
        """Read the sets that are particular to a kind of space."""
        if isinstance(description, MeasurableSet):
            return description
        raise self._foreign(description)

    def _foreign(self, description: object) -> ValueError:
        return ValueError(
            f"{reprlib.repr(description)} is neither a point nor a set of {self!r}; "
            "use its points, a collection of them, or a set of its own kind."
        )

    def _union(self, members: Iterable[object]) -> MeasurableSet:
        sets = [self.subset(member) for member in members]
        points = frozenset(x for s in sets if isinstance(s, PointSet) for x in s.points)
        others = [subset for subset in sets if not isinstance(subset, PointSet)]
        return reduce(MeasurableSet.__or__, [PointSet(points), *others])


def _same_state(one: object, other: object) -> bool:
    """Compare attributes, leaving out the cached ones."""
    names = {
        name
        for name in vars(one).keys() | vars(other).keys()
        if not isinstance(getattr(type(one), name, None), cached_property)
    }
    if not names <= vars(one).keys() & vars(other).keys():
        return False
    pairs = ((vars(one)[name], vars(other)[name]) for name in names)
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)


def has_point(space: MeasurableSpace[Hashable], value: object) -> bool:
    """Tell whether any object, hashable or not, is a point of a space."""
    try:
        hash(value)
    except TypeError:
        return False
    return value in space


def has_points(space: MeasurableSpace[Hashable], points: Points[Hashable]) -> Mask:
    """Tell for each of some points whether it is in a space."""
    return points.where(space.__contains__)


def require_point(space: MeasurableSpace[Hashable], point: object, role: str) -> None:
    if has_point(space, point):
        return
    is_distribution = hasattr(point, "pdf")
    remedy = "Measure.from_density(space, its.pdf)" if is_distribution else "one of its points"
    raise ValueError(f"{role} {point!r} is not in {space!r}; use {remedy}.")
