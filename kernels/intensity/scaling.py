"""Functions by which the rate of a jump can be multiplied."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol, final

from kernels.intensity.embedding import Embedding, elementwise_within, outer_within
from statespaces import MeasurableSet, Points
from statespaces.expressions.composite import Composite
from statespaces.numerics.arrays import Array


class Factor(Protocol):
    """A non-negative function, evaluated as an `Expression` is.

    One that was computed is smooth only to within its tolerance, so none is searched for breaks.
    """

    @property
    def uses_duration(self) -> bool: ...
    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...
    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...


@final
@dataclass(frozen=True)
class Indicator(Composite):
    """1 on a set, and 0 elsewhere."""

    subset: MeasurableSet
    uses_duration = False

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.elementwise(t, u, points)[:, None]

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.subset.indicator(points).astype(float)


@final
@dataclass(frozen=True)
class LiftedFactor(Composite):
    """A factor on an inner space, as one on the whole."""

    inner: Factor
    embedding: Embedding

    @property
    def uses_duration(self) -> bool:
        return self.inner.uses_duration

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return outer_within(self.embedding, self.inner.outer, t, u, points)

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return elementwise_within(self.embedding, self.inner.elementwise, t, u, points)
