"""Jumps whose rates are multiplied by a function of time, duration and point."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, final

import numpy as np

from kernels.intensity.term import Channels, Rates, Term, Wrapped
from statespaces import MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import Composite
from statespaces.numerics.arrays import Array, Indices


class Factor(Protocol):
    """A non-negative function, read as an `Expression` is."""

    @property
    def uses_duration(self) -> bool: ...

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array: ...


@final
@dataclass(frozen=True)
class Indicator(Composite):
    subset: MeasurableSet
    uses_duration = False

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.elementwise(t, u, points)[:, None]

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.subset.indicator(points).astype(float)


@final
class Scaled(Wrapped):
    def __init__(self, inner: Term, factor: Factor) -> None:
        super().__init__(inner)
        self.factor = factor
        self.hides_duration = inner.hides_duration or factor.uses_duration

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        return self.inner.reach(points, neighbours, span)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        inner = self.inner.channels(basis)
        sources, positions = np.unique(inner.sources, return_inverse=True)
        rates = partial(self._rates, inner.rates, basis.nodes.take(sources), positions)
        # A factor that was computed is smooth only to within its tolerance, so it is not searched.
        return replace(inner, rates=rates)

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.inner.exit_rates(t, u, points) * self.factor.outer(t, u, points)

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.inner.elementwise_exit_rates(t, u, points) * self.factor.elementwise(
            t, u, points
        )

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.inner.draw(t, u, points, rng)

    def rate_groups(self, points: Points[Hashable]) -> None:
        return None

    def _rates(
        self, rates: Rates, origins: Points[Hashable], positions: Indices, t: Array, u: Array
    ) -> Array:
        return np.asarray(rates(t, u) * self.factor.outer(t, u, origins)[positions])


def scaled(term: Term, factor: Factor) -> Term:
    """Return the jumps with their rates multiplied by a factor."""
    return Scaled(term, factor)
