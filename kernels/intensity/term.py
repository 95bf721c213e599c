"""The normal form of a jump: a rate times a kernel."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, final

import numpy as np

from kernels.intensity.channels import Channels, Rates
from kernels.intensity.embedding import Embedding, Whole, elementwise_within, outer_within
from kernels.intensity.graphs import RateGroup
from kernels.intensity.landing import Landing
from kernels.intensity.rate import JumpRate, not_exact
from kernels.intensity.scaling import Factor, LiftedFactor
from statespaces import Basis, MeasurableSet, Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import distinct_pairs

if TYPE_CHECKING:
    import sympy


@final
@dataclass(frozen=True, eq=False)
class Term(Composite):
    """One summand of an intensity: g(t, u, x) · λ(t, u, x) · k(t, u, x, dy).

    λ is the `rate` and k the `landing`. Both are written on an inner space, which the `embedding`
    places in the whole one. g is the product of the `factors`, such as the effort of a control.
    """

    rate: JumpRate
    landing: Landing
    resets: bool
    embedding: Embedding = field(default_factory=Whole)
    factors: tuple[Factor, ...] = ()

    @property
    def functions(self) -> Sequence[Expression]:
        """The rates, and whatever else is read as a function of the time and the duration."""
        return [*self.rate.functions, *self.landing.functions]

    @property
    def has_moving_target(self) -> bool:
        return self.landing.varies

    @property
    def hides_duration(self) -> bool:
        """Whether the rates read the duration through more than their `functions`."""
        return any(factor.uses_duration for factor in self.factors)

    @property
    def is_constant(self) -> bool:
        return not self.hides_duration and all(x.constant is not None for x in self.functions)

    def with_rates(self, change: Callable[[Expression], Expression]) -> Term | None:
        """Return these jumps with each rate changed, unless the rates are no separate functions."""
        rate = self.rate.changed(change)
        return None if rate is None else replace(self, rate=rate)

    def scaled(self, factor: Factor) -> Term:
        return replace(self, factors=(*self.factors, factor))

    def lifted(self, around: Callable[[Embedding], Embedding], resets: bool) -> Term:
        """Return these jumps on a larger space. `around` puts the way there before an embedding."""
        factors = tuple(LiftedFactor(factor, around(Whole())) for factor in self.factors)
        embedding = around(self.embedding)
        return Term(self.rate, self.landing, self.resets and resets, embedding, factors)

    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        """Return a basis with the atoms that one jump reaches from some elements of a basis."""
        inner = self._inner(points)
        inner_neighbours = self._inner(neighbours)
        if inner is not points:  # many elements of a product share one of a factor
            inner, inner_neighbours = distinct_pairs(inner, inner_neighbours)
        active = self.rate.active(inner)
        reached = self.landing.support(inner.take(active), inner_neighbours.take(active), span)
        return self.embedding.lift_basis(reached)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        """Return the jumps on a basis."""
        channels = self.embedding.lift_channels(self._inner_channels, basis)
        if not self.factors:
            return channels
        sources, positions = np.unique(channels.departures.sources, return_inverse=True)
        rates = partial(
            self._scaled_rates, channels.departures.rates, basis.nodes.take(sources), positions
        )
        departures = replace(channels.departures, rates=rates, broadcasts=False)
        return replace(channels, departures=departures)

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate as (point, place), for places (t, u)."""
        rates = outer_within(self.embedding, self.rate.outer, t, u, points)
        for factor in self.factors:
            rates = rates * factor.outer(t, u, points)
        return rates

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate for times, durations and points that stand side by side."""
        rates = elementwise_within(self.embedding, self.rate.elementwise, t, u, points)
        for factor in self.factors:
            rates = rates * factor.elementwise(t, u, points)
        return rates

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        """Return where a jump of this kind lands from each point."""

        def move(inner: Points[Hashable]) -> Points[Hashable]:
            return self.landing.sample(t, u, self.rate.marks(t, u, inner, rng), rng)

        return self.embedding.lift_move(move, points)

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        """Return the rates that vary, each at those of some points where it acts."""
        return self.rate.restrictions(self._inner(points))

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        """Return sets that end where these jumps break in the point, for points like these."""
        inner = self._inner(points)
        cuts = self.rate.cuts(inner) + self.landing.cuts(self._active(points))
        return [self.embedding.lift_set(cut) for cut in cuts]

    def cuts_after(self, points: Points[Hashable]) -> list[MeasurableSet]:
        """Return sets that end where the law of a jump from one of these points breaks."""
        cuts = self.landing.cuts_after(self._active(points))
        return [self.embedding.lift_set(cut) for cut in cuts]

    def cuts_before(
        self, points: Points[Hashable], sources: Points[Hashable]
    ) -> list[MeasurableSet]:
        """Return sets that end at the sources whose jumps break at one of these points."""
        cuts = self.landing.cuts_before(self._inner(points), self._active(sources))
        return [self.embedding.lift_set(cut) for cut in cuts]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        """Return groups of rates, one of which acts at each point, if graphs tell everything."""
        if self.factors or self.landing.varies:
            return None
        return self.rate.rate_groups(self._inner(points))

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        """Return (source, target, rate) for each transition, in SymPy's arithmetic."""
        if self.factors or not isinstance(self.embedding, Whole):
            raise not_exact()
        return self.rate.exact_rates(t, u)

    def _inner(self, points: Points[Hashable]) -> Points[Hashable]:
        _, inner = self.embedding.restrict(points)
        return inner

    def _active(self, points: Points[Hashable]) -> Points[Hashable]:
        inner = self._inner(points)
        return inner.take(self.rate.active(inner))

    def _inner_channels(self, basis: Basis[Hashable]) -> Channels:
        return self.landing.channels(basis, self.rate.departures(basis))

    def _scaled_rates(
        self, unscaled: Rates, nodes: Points[Hashable], positions: Indices, t: Array, u: Array
    ) -> Array:
        rates = unscaled(t, u)
        for factor in self.factors:
            rates = rates * factor.outer(t, u, nodes)[positions]
        return rates
