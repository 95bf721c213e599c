"""The abstract measurable space."""

from __future__ import annotations

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Set
from functools import cached_property, reduce
from typing import Generic

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Mask
from statespaces.points import P_co, Points, arrays_in, batch_of
from statespaces.seams import seam
from statespaces.sets import EVERYTHING, Complement, Intersection, MeasurableSet, PointSet, Where


class MeasurableSpace(ABC, Generic[P_co]):
    """A set of hashable points in which each single point is measurable.

    A subclass need only say which points it has. Its measures are then finitely many atoms, which
    suits the integers, words or trees. For measures with densities, subclass `GridSpace`.

    Optional are `parse_set`, `has_same_points`, `is_covered` and `coordinate_ranges`.
    """

    @abstractmethod
    def __contains__(self, point: object) -> bool: ...

    def __repr__(self) -> str:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        shown = (f"{name}={x!r}" for name, x in public.items() if isinstance(x, int | str))
        return f"{type(self).__name__}({', '.join(shown)})"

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
        return Basis(Axis(None, Atoms()))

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
            return seam(self, MeasurableSpace[P_co].parse_set)(description)
        if has_point(self, description):
            return PointSet(frozenset([description]))
        if isinstance(description, Set | list | range | np.ndarray):
            return _union([self.subset(member) for member in description])
        if callable(description):
            return Where(description)
        return seam(self, MeasurableSpace[P_co].parse_set)(description)

    def parse_set(self, description: object) -> MeasurableSet:
        """Read a set that is particular to this kind of space, or raise a `ValueError`.

        By default any `MeasurableSet` is taken as it is, and nothing else is.
        """
        if isinstance(description, MeasurableSet):
            return description
        raise foreign_set(self, description)

    def has_same_points(self, other: object) -> bool:
        """Tell whether two spaces are one set, however each is discretized. By default, if equal.

        Measures on such spaces can be added and compared.
        """
        return self == other

    def is_covered(self) -> bool:
        """Tell whether the basis comes near every point. By default, if the space is finite.

        If not, a bound on an amount that reads the point must assume its size beyond the basis.
        """
        return self.is_finite

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        """Return a range for each number in a point, which holds for all points of that layout.

        By default each is the whole line. Constants of a rate are proved only over finite ranges.
        """
        return [(-np.inf, np.inf)] * len(arrays_in(batch_of(point)))


def have_same_points(one: MeasurableSpace[Hashable], other: MeasurableSpace[Hashable]) -> bool:
    return seam(one, MeasurableSpace[Hashable].has_same_points)(other)


def is_covered(space: MeasurableSpace[Hashable]) -> bool:
    return seam(space, MeasurableSpace[Hashable].is_covered)()


def coordinate_ranges(
    space: MeasurableSpace[Hashable], point: Hashable
) -> list[tuple[float, float]]:
    return seam(space, MeasurableSpace[Hashable].coordinate_ranges)(point)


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


def foreign_set(space: MeasurableSpace[Hashable], description: object) -> ValueError:
    return ValueError(
        f"{reprlib.repr(description)} is neither a point nor a set of {space!r}; "
        "use its points, a collection of them, or a set of its own kind."
    )


def _union(sets: Iterable[MeasurableSet]) -> MeasurableSet:
    """Unite sets, with all their single points in one set."""
    points: set[Hashable] = set()
    others = []
    for subset in sets:
        if isinstance(subset, PointSet):
            points |= subset.points
        else:
            others.append(subset)
    return reduce(MeasurableSet.__or__, [PointSet(frozenset(points)), *others])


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
