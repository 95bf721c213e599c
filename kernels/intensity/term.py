"""The terms whose sum is an intensity, and their form on a basis."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from kernels.kernel_matrix import KernelMatrix
from statespaces import MeasurableSet, MeasurableSpace, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.call import numbers_in
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import Node, constant, substituted, variable
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    import sympy

# From times and durations, each of shape () or (N,), to an array that broadcasts to (rows, N).
Rates: TypeAlias = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Channels:
    """A term on a basis: channel e takes mass from element `sources[e]` at its rate.

    The mass arrives as column e of the table. The rates break only where the `functions` do.
    """

    sources: Indices
    table: KernelMatrix
    rates: Rates
    functions: Sequence[Restriction]
    broadcasts: bool = False  # whether `rates` also takes times (B, 1) with durations (N,)


@dataclass(frozen=True)
class RateGroup:
    """The graphs of rates that act together, and a box that holds the numbers of their points."""

    rates: list[Node]
    box: Box


def graphs_of(
    rate: Expression, points: Points[Hashable], space: MeasurableSpace[Hashable] | None
) -> list[RateGroup] | None:
    """Return a rate's graph for each layout of some points, unless it is a black box.

    The numbers range over a `space`. Without one, they are those of the first point.
    """
    if rate.constant is not None:
        return [RateGroup([constant(rate.constant)], {})]
    groups = []
    for positions, batch, reading in rate.readings(points):
        numbers = numbers_in(batch)
        ranges = [(float(x[0]), float(x[0])) for x in numbers.values()]
        if space is not None and batch is not None:
            ranges = space.coordinate_ranges(points[positions[0]])
            if not (np.isfinite(ranges).all() and (ranges or space.is_covered())):
                return None  # there may be points of other layouts
        if reading.obstacle is not None:
            return None
        box = dict(zip(numbers, ranges, strict=True))
        single = {variable(name): constant(low) for name, (low, high) in box.items() if low == high}
        groups.append(RateGroup([substituted(reading.root, single)], box))
    return groups


class Term(Composite, ABC):
    """One kind of jump, on a whole space."""

    resets: bool
    # Whether the law of the target changes with the time or the duration.
    has_moving_target = False
    # Whether the rates read the duration through more than their functions.
    hides_duration = False

    @property
    @abstractmethod
    def functions(self) -> Sequence[Expression]:
        """The rates, and whatever else reads the time and the duration."""

    @property
    def is_constant(self) -> bool:
        return not self.hides_duration and all(x.constant is not None for x in self.functions)

    def with_rates(self, change: Callable[[Expression], Expression]) -> Term | None:
        """Return these jumps with each rate changed, if they have rates of their own."""
        return None

    @abstractmethod
    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        """Return a basis with the atoms that one jump reaches from some elements of a basis."""

    @abstractmethod
    def channels(self, basis: Basis[Hashable]) -> Channels: ...

    @abstractmethod
    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate from each point, a row each."""

    @abstractmethod
    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate for times, durations and points that stand side by side."""

    @abstractmethod
    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        """Return where a jump of this kind lands from each."""

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        """Return the rates that vary, each at those of some points where it acts."""
        return []

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        """Return sets that end where these jumps break in the point, for points like these."""
        return []

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        """Return groups of rates, one of which acts at each point, if all have graphs."""
        return None

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        """Return (source, target, rate) for each transition, in SymPy's arithmetic."""
        raise TypeError("exact kernels need an intensity from `from_rates` or a constant matrix.")


class Wrapped(Term):
    """A term that is made from another."""

    def __init__(self, inner: Term, resets: bool = True) -> None:
        self.inner, self.resets = inner, inner.resets and resets
        self.has_moving_target = inner.has_moving_target
        self.hides_duration = inner.hides_duration

    @property
    def functions(self) -> Sequence[Expression]:
        return self.inner.functions

    def inner_points(self, points: Points[Hashable]) -> Points[Hashable]:
        """Return what the inner term sees of some points."""
        return points

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return self.inner.restrictions(self.inner_points(points))

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return self.inner.cuts(self.inner_points(points))

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        return self.inner.rate_groups(self.inner_points(points))

    def with_rates(self, change: Callable[[Expression], Expression]) -> Term | None:
        inner, twin = self.inner.with_rates(change), copy.copy(self)
        if inner is None:
            return None
        twin.inner = inner
        return twin


def choose(chances: Array, rng: np.random.Generator) -> Indices:
    """Pick a row for each column, in proportion to the entries."""
    reached = np.cumsum(chances, axis=0)
    return np.asarray((reached[:-1] <= rng.random(chances.shape[1]) * reached[-1]).sum(axis=0))
