"""The first half of a jump: how often it happens."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, final

import numpy as np

from kernels.intensity.channels import Departures, Outflow
from kernels.intensity.graphs import RateGroup, graphs_of
from statespaces import Basis, MeasurableSet, MeasurableSpace, Points
from statespaces.bases.probes import probes_of
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.vanishing import is_plainly_nonzero, vanishes
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.numerics.matrices import absolute, apply, transpose
from statespaces.sets import PointSet, cuts_of, simple_parts

if TYPE_CHECKING:
    import sympy


class JumpRate(Composite, ABC):
    """The rate at which jumps leave each point. Each jump carries a mark to its kernel.

    The mark is the point itself, or the number of one of several transitions out of it. The methods
    are described in `Term`.
    """

    @property
    @abstractmethod
    def functions(self) -> Sequence[Expression]: ...

    @property
    @abstractmethod
    def outflows(self) -> Sequence[Outflow]: ...

    @abstractmethod
    def departures(self, basis: Basis[Hashable]) -> Departures: ...

    @abstractmethod
    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...

    @abstractmethod
    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...

    @abstractmethod
    def marks(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        """Draw the mark of a jump from each point."""

    @abstractmethod
    def restrictions(self, points: Points[Hashable]) -> list[Restriction]: ...

    @abstractmethod
    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None: ...

    def active(self, points: Points[Hashable]) -> Indices:
        """Return the positions of the points from which there may be jumps."""
        return np.arange(len(points))

    def changed(self, change: Callable[[Expression], Expression]) -> JumpRate | None:
        return None

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return []

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        raise not_exact()


def not_exact() -> TypeError:
    return TypeError("exact kernels need an intensity from `from_rates` or a constant matrix.")


@final
@dataclass(frozen=True, eq=False)
class PointRate(JumpRate):
    """One function λ(t, u, x) on a set, which lies within the space `domain`."""

    function: Expression
    on: MeasurableSet
    domain: MeasurableSpace[Hashable]
    name: str

    @property
    def functions(self) -> Sequence[Expression]:
        return [self.function]

    @property
    def outflows(self) -> Sequence[Outflow]:
        return [Outflow(self.function, self.on)]

    def departures(self, basis: Basis[Hashable]) -> Departures:
        self._require_visible(basis)
        inside = self._inside(basis.nodes)
        rates = Restriction(self.function, basis.nodes.take(inside))
        is_idle = vanishes(self.function, rates.points)
        if not is_idle.any():
            return Departures(inside, rates, [rates])
        return Departures(inside[~is_idle], partial(_where_active, rates, is_idle), [rates])

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        inside = self._inside(points)
        rates = np.zeros((len(points), max(t.size, u.size)))
        rates[inside] = self.function.outer(t, u, points.take(inside))
        return rates

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        inside = self._inside(points)
        rates = np.zeros(len(points))
        rates[inside] = self.function.elementwise(t[inside], u[inside], points.take(inside))
        return rates

    def marks(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return points

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self.function, points.take(self._inside(points)))]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        active = points.take(self._inside(points))
        if self.function.reads_point and not len(active):  # later jumps may lead to where it acts
            return None
        return graphs_of(self.function, active, self.domain)

    def active(self, points: Points[Hashable]) -> Indices:
        inside = self._inside(points)
        if not self.function.reads_point or is_plainly_nonzero(self.function, points.take(inside)):
            return inside
        return inside[~vanishes(self.function, points.take(inside))]

    def changed(self, change: Callable[[Expression], Expression]) -> JumpRate:
        return replace(self, function=change(self.function))

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        ranges = [part for part in simple_parts(self.on) if not isinstance(part, PointSet)]
        return [*ranges, *cuts_of(self.function, points.take(self._inside(points)))]

    def _inside(self, points: Points[Hashable]) -> Indices:
        return np.flatnonzero(self.on.indicator(points))

    def _require_visible(self, basis: Basis[Hashable]) -> None:
        """Raise if the set has a piece that neither a node nor a probe of the finer basis meets.

        No error bound would see it.
        """
        if basis.atomic.all():
            return
        fine = basis.refined()
        at_nodes = self.on.indicator(fine.nodes).astype(float)
        is_hidden = np.abs(fine.masses(self.on) - at_nodes) > 1e-9
        if not is_hidden.any():
            return
        for points, interpolation in probes_of(fine):
            misfit = np.abs(self.on.indicator(points) - apply(interpolation, at_nodes))
            is_hidden &= apply(transpose(absolute(interpolation)), misfit) < 1e-9
        if is_hidden.any():
            raise ValueError(
                f"the set on= of {self.name} has a piece between the nodes, near "
                f"{fine.nodes[int(np.argmax(is_hidden))]!r}; put cell edges at its ends."
            )


def _where_active(rates: Restriction, is_idle: Mask, t: Array, u: Array) -> Array:
    """Leave out the points from which nothing jumps, and make sure of that."""
    values = rates(t, u)
    is_missed = is_idle & values.any(axis=1)
    if is_missed.any():
        raise ValueError(
            f"{rates.function.name} is positive at x={rates.points[int(np.argmax(is_missed))]!r}, "
            "but only where no sample met it; declare its time_breaks or duration_breaks."
        )
    return values[~is_idle]
