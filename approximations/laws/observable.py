"""Quantities that are linear in a law: an amount while in a set, or on jumps between two sets."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, final

import numpy as np

from approximations.laws.amounts import (
    AmountQuadrature,
    Places,
    adapted_rule,
    mass_errors,
    nodes_in,
    representatives,
    trial_places,
)
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Between, MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import (
    Matrix,
    absolute,
    apply,
    dense,
    diagonal,
    from_entries,
    selection,
    transpose,
)
from statespaces.numerics.operators import product
from statespaces.sets import cuts_of

# From times and durations, each (place,), to values (row, place), or one column for all places.
Weight: TypeAlias = Callable[[Array, Array], Array]
# The set that a jump leaves, and the set that it lands in.
SetPair: TypeAlias = tuple[MeasurableSet, MeasurableSet]

ANY_DURATION = Between(0, np.inf)
ONE = Expression(1.0, "the set", "tu")


@final
@dataclass(frozen=True, kw_only=True)
class Observable:
    """Σ_c weight_c(t, u) · (readout of the masses, or of the flows)_c, for u in a window."""

    flows: bool
    readout: Matrix  # (row, element), or (row, channel) for flows
    weight: Weight
    amount: Restriction  # the amount, at the points that represent it
    window: Between
    uses_duration: bool
    width: int = 1  # about how many numbers the weight handles at each place
    errors: Callable[[], Array] | None = None  # of integrating over each element or channel
    scales_errors: bool = False  # whether those are for a unit of the amount

    @cached_property
    def cell_error(self) -> Observable | None:
        """What observes the error of integrating over cells, if there is any."""
        errors = np.zeros(0) if self.errors is None else self.errors()
        if not errors.any():
            return None
        if self.scales_errors:
            return replace(self, readout=errors[None], weight=self.largest_amount, errors=None)
        return _uniform(ONE, errors, None, self.window, flows=self.flows)

    def value(self, readings: Array, t: Array, u: Array) -> Array:
        """Return the sum at each place, from the readings (row, place) there."""
        return np.asarray((self.weight(t, u) * readings).sum(axis=0))

    def largest_amount(self, t: Array, u: Array) -> Array:
        """Return the largest |amount| over the points, as one row."""
        return np.asarray(np.abs(self.amount(t, u)).max(axis=0, keepdims=True, initial=0))

    def per_mass(self, discrete: DiscreteIntensity, t: Array, u: Array) -> Array:
        """For an observable of flows, return its rate (element, place) for a unit of mass."""
        per_flow = apply(transpose(self.readout), self.weight(t, u))
        return discrete.by_source(per_flow * discrete.rates(t, u))


def occupation(
    basis: Basis[Hashable],
    span: Span,
    subset: MeasurableSet,
    amount: Expression,
    window: Between,
) -> Observable:
    """Observe amount(t, u), or amount(t, u, x), while the state is in a set."""
    masses = basis.masses(subset)
    if amount.arity == 2:
        errors = partial(mass_errors, basis, subset, masses)
        return _uniform(amount, masses, errors, window, flows=False)
    rule = AmountQuadrature.on_set(basis, subset, amount, trial_places(span, window))
    support = np.flatnonzero(masses)
    readout = selection(support, basis.size)
    return _pointwise(
        replace(rule, weights=product(readout, rule.weights)), readout, window, flows=False
    )


def transition(
    discrete: DiscreteIntensity, span: Span, sets: SetPair, amount: Expression, window: Between
) -> Observable:
    """Observe an amount of (t, u), (t, u, x) or (t, u, x, y) on each jump between two sets."""
    leaving, landing = shares(discrete, sets)
    if amount.arity == 2:
        of_shares = partial(_share_errors, discrete, sets, leaving, landing)
        return _uniform(amount, leaving * landing, of_shares, window, flows=True)

    support = np.flatnonzero(leaving * landing)
    readout = selection(support, len(discrete.sources))
    places = trial_places(span, window)
    if amount.arity == 4:
        rule = _on_pairs(discrete, support, sets, amount, places[0])
        return _pointwise(rule, readout, window, flows=True)

    # A channel takes the integral over its source, times its share that lands in the second set.
    rule = AmountQuadrature.on_set(discrete.basis, sets[0], amount, places)
    of_sources = selection(discrete.sources[support], discrete.basis.size)
    weights = product(product(diagonal(landing[support]), of_sources), rule.weights)

    def errors() -> Array:
        return np.asarray(np.abs(landing) * rule.errors()[discrete.sources])

    return _pointwise(replace(rule, weights=weights, errors=errors), readout, window, flows=True)


def gap_to_finer(
    discrete: DiscreteIntensity,
    observable: Observable,
    finer: tuple[DiscreteIntensity, Matrix],
    counterpart: Observable,
) -> Observable:
    """Observe how much more the same masses give to an observable of flows on a finer basis.

    `finer` is the intensity on that basis with the embedding, and `counterpart` observes there.
    """
    fine, embedding = finer
    coarsening = transpose(embedding)

    def weight(t: Array, u: Array) -> Array:
        on_fine = apply(coarsening, counterpart.per_mass(fine, t, u))
        return on_fine - observable.per_mass(discrete, t, u)

    return Observable(
        flows=False,
        readout=diagonal(np.ones(discrete.basis.size)),
        weight=weight,
        amount=observable.amount,
        window=observable.window,
        uses_duration=True,
        width=fine.width + counterpart.width,
    )


def shares(discrete: DiscreteIntensity, sets: SetPair) -> tuple[Array, Array]:
    """Return for each channel how much of it leaves from the first set, and lands in the second."""
    source, target = sets
    leaving = discrete.basis.masses(source)[discrete.sources]
    landing = apply(transpose(discrete.arriving), discrete.basis.masses(target))
    return leaving, landing


def _share_errors(
    discrete: DiscreteIntensity, sets: SetPair, leaving: Array, landing: Array
) -> Array:
    """Estimate the error of leaving × landing for each channel, by the product rule."""
    basis = discrete.basis
    source, target = sets
    source_errors = mass_errors(basis, source, basis.masses(source))
    target_errors = mass_errors(basis, target, basis.masses(target))
    leaving_errors = source_errors[discrete.sources]
    landing_errors = apply(transpose(absolute(discrete.arriving)), target_errors)
    return np.asarray(leaving_errors * np.abs(landing) + np.abs(leaving) * landing_errors)


def _uniform(
    amount: Expression,
    readout: Array,
    errors: Callable[[], Array] | None,
    window: Between,
    *,
    flows: bool,
) -> Observable:
    """Observe an amount that ignores the point, times one reading whose entries have `errors`."""

    def weight(t: Array, u: Array) -> Array:
        return amount(t, u).reshape(1, -1)

    everywhere = Restriction(amount, Points([]))
    return Observable(
        flows=flows,
        readout=readout[None],
        weight=weight,
        amount=everywhere,
        window=window,
        uses_duration=everywhere.uses_duration,
        errors=errors,
        scales_errors=True,
    )


def _pointwise(
    rule: AmountQuadrature, readout: Matrix, window: Between, *, flows: bool
) -> Observable:
    """Observe a rule that has weights for the elements or channels read out, and errors for all."""
    amount = Restriction(rule.amount, rule.representatives)
    return Observable(
        flows=flows,
        readout=readout,
        weight=rule.integrals,
        amount=amount,
        window=window,
        uses_duration=amount.uses_duration,
        width=len(rule.points),
        errors=rule.errors,
    )


def _on_pairs(
    discrete: DiscreteIntensity, support: Indices, sets: SetPair, amount: Expression, places: Places
) -> AmountQuadrature:
    """Take x at the node of each channel's source, and integrate y over where the channel lands."""
    basis = discrete.basis
    sources = discrete.sources[support]
    origins = basis.nodes.take(sources)
    targets, target_weights = _rule_for_targets(basis, origins, sets[1], amount, places)

    in_support = transpose(selection(support, len(discrete.sources)))
    arrivals = product(discrete.arriving, in_support)  # (element, channel)
    masses = dense(product(transpose(target_weights), arrivals))  # (target, channel)
    masses = masses * basis.masses(sets[0])[sources]

    # Only pairs with mass are listed: an amount need suit only the jumps that exist.
    target, channel = np.nonzero(masses)
    pairs = Points.zipped([origins.take(channel), targets.take(target)])
    shape = (len(support), len(pairs))
    weights = from_entries(masses[target, channel], channel, np.arange(len(pairs)), shape)
    errors = partial(np.zeros, len(discrete.sources))
    return AmountQuadrature(amount, pairs, weights, errors, representatives(amount, pairs, places))


def _rule_for_targets(
    basis: Basis[Hashable],
    origins: Points[Hashable],
    target: MeasurableSet,
    amount: Expression,
    places: Places,
) -> tuple[Points[Hashable], Matrix]:
    """Adapt a rule in y to the amount from the middle one of the origins. Atoms need no rule."""
    if basis.atomic.all() or not len(origins):
        return adapted_rule(basis, target, lambda y: np.ones((len(y), 1)), [])
    origin = origins.take(np.array([len(origins) // 2]))

    def from_origin(targets: Points[Hashable]) -> Array:
        return amount.outer(*places, Points.product([origin, targets]))

    cuts = cuts_of(amount, Points.product([origin, nodes_in(basis, target)]), half=1)
    return adapted_rule(basis, target, from_origin, cuts)
