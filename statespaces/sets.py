"""Measurable sets and their algebra."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, Protocol, final

import numpy as np

from statespaces.expressions.composite import Composite
from statespaces.expressions.cuts import check_bands, cuts_in
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Mask
from statespaces.points import Points
from statespaces.seams import seam


class MeasurableSet(Composite, ABC):
    """A set of points. `a | b`, `a & b` and `~a` are the union, intersection and complement."""

    @abstractmethod
    def __contains__(self, point: object) -> bool: ...

    def indicator(self, points: Points[Hashable]) -> Mask:
        """Tell for each point whether it is in the set."""
        return points.where(self.__contains__)

    def __or__(self, other: MeasurableSet) -> MeasurableSet:
        return ~(~self & ~other)

    def __and__(self, other: MeasurableSet) -> MeasurableSet:
        return Intersection((self, other))

    def __invert__(self) -> MeasurableSet:
        return Complement(self)


@final
@dataclass(frozen=True, repr=False)
class Between(MeasurableSet):
    """The numbers from `low` to `high`; `closed` tells which ends belong to the set."""

    low: float
    high: float
    closed: Literal["both", "left", "right", "neither"] = "both"

    def __post_init__(self) -> None:
        if not self.low <= self.high:
            raise ValueError(f"Between({self.low}, {self.high}) is reversed; give low <= high.")
        if self.closed not in ("both", "left", "right", "neither"):
            raise ValueError(
                f"closed={self.closed!r} is unknown; use 'both', 'left', 'right' or 'neither'."
            )

    def __contains__(self, point: object) -> bool:
        if not isinstance(point, numbers.Real):
            return False
        x = float(point)
        above = self.low < x or (x == self.low and self.closed in ("both", "left"))
        return above and (x < self.high or (x == self.high and self.closed in ("both", "right")))

    def indicator(self, points: Points[Hashable]) -> Mask:
        if all(isinstance(batch, np.ndarray) for _, batch in points.blocks):
            return in_range(self, np.asarray(points))
        return super().indicator(points)

    def __repr__(self) -> str:
        closed = "" if self.closed == "both" else f", closed={self.closed!r}"
        return f"Between({self.low}, {self.high}{closed})"


def in_range(subset: Between, x: Array) -> Mask:
    """Tell for each of some numbers whether it is in a range."""
    above = subset.low <= x if subset.closed in ("both", "left") else subset.low < x
    below = x <= subset.high if subset.closed in ("both", "right") else x < subset.high
    return above & below


def ends_of(sets: Iterable[MeasurableSet]) -> Array:
    """Return the ends of the ranges among some sets."""
    ranges = [subset for subset in sets if isinstance(subset, Between)]
    return np.array([(subset.low, subset.high) for subset in ranges], dtype=float).ravel()


@final
@dataclass(frozen=True)
class Intersection(MeasurableSet):
    """The points that are in all of the sets: with no sets, every point."""

    sets: tuple[MeasurableSet, ...]

    def __contains__(self, point: object) -> bool:
        return all(point in subset for subset in self.sets)

    def indicator(self, points: Points[Hashable]) -> Mask:
        inside = np.ones(len(points), dtype=bool)
        for subset in self.sets:
            inside &= subset.indicator(points)
        return inside


EVERYTHING = Intersection(())


@final
@dataclass(frozen=True)
class Complement(MeasurableSet):
    """The points that are not in a set."""

    inner: MeasurableSet

    def __contains__(self, point: object) -> bool:
        return point not in self.inner

    def indicator(self, points: Points[Hashable]) -> Mask:
        return ~self.inner.indicator(points)

    def __invert__(self) -> MeasurableSet:
        return self.inner


@final
@dataclass(frozen=True)
class PointSet(MeasurableSet):
    """Finitely many points."""

    points: frozenset[Hashable]

    def __contains__(self, point: object) -> bool:
        return point in self.points


@final
class Where(MeasurableSet):
    """The points at which a predicate holds."""

    def __init__(self, predicate: Callable[..., object]) -> None:
        self._predicate = Expression(predicate, "the set's predicate", "p")

    def __contains__(self, point: object) -> bool:
        return isinstance(point, Hashable) and bool(self.indicator(Points.of([point]))[0])

    def indicator(self, points: Points[Hashable]) -> Mask:
        return self._predicate.at(points).astype(bool)

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        """Return ranges that end where this set does, for points like these."""
        return cuts_of(self._predicate, points)


def predicate_of(subset: Where) -> Expression:
    return subset._predicate


@final
@dataclass(frozen=True)
class Rectangle(MeasurableSet):
    """The tuples with each coordinate in its own set."""

    sides: tuple[MeasurableSet, ...]

    @staticmethod
    def along(axis: int, count: int, side: MeasurableSet) -> Rectangle:
        """Return the one that restricts only one of `count` coordinates."""
        return Rectangle(tuple(side if index == axis else EVERYTHING for index in range(count)))

    def __contains__(self, point: object) -> bool:
        if not isinstance(point, tuple) or len(point) != len(self.sides):
            return False
        return all(x in side for x, side in zip(point, self.sides, strict=True))


class Carrier(Protocol):
    """The points of a space."""

    def __contains__(self, point: object) -> bool: ...
    def has_same_points(self, other: object) -> bool: ...


@final
@dataclass(frozen=True)
class InPart(MeasurableSet):
    """A set of one part of a disjoint union."""

    part: Carrier
    inner: MeasurableSet

    def __contains__(self, point: object) -> bool:
        return isinstance(point, Hashable) and point in self.part and point in self.inner


def trace_on(part: Carrier, subset: MeasurableSet) -> MeasurableSet:
    """Return a simple set of a disjoint union as a set of one part."""
    if not isinstance(subset, InPart):
        return subset
    is_same = seam(subset.part, Carrier.has_same_points)(part)
    return subset.inner if is_same else ~EVERYTHING


def cuts_of(
    function: Expression, points: Points[Hashable], half: int | None = None
) -> list[MeasurableSet]:
    """Return sets that end where a function breaks in the point, or in one `half` of a pair."""
    if half is None:
        check_bands(function, points)
    sets = []
    for cuts in cuts_in(function, points):
        if half is not None and isinstance(cuts, tuple):
            cuts = cuts[half]
        sets += ending_at(cuts)
    return sets


def cuts_at(points: Points[Hashable]) -> list[MeasurableSet]:
    """Return sets that end at each number of some points."""
    return [cut for _, batch in points.blocks for cut in ending_at(batch)]


def ending_at(cuts: object) -> list[MeasurableSet]:
    """Turn a point that has an array of cuts in the place of each number into half-spaces."""
    if isinstance(cuts, np.ndarray):
        return [Between(cut, np.inf) for cut in cuts.tolist()]
    if not isinstance(cuts, tuple):
        return []
    return [
        Rectangle.along(index, len(cuts), side)
        for index, coordinate in enumerate(cuts)
        for side in ending_at(coordinate)
    ]


def simple_parts(subset: MeasurableSet) -> list[MeasurableSet]:
    """Return the sets from which intersections and complements build a set."""
    if isinstance(subset, Intersection):
        return [part for member in subset.sets for part in simple_parts(member)]
    return simple_parts(subset.inner) if isinstance(subset, Complement) else [subset]
