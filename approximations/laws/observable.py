"""Quantities that are linear in a law: an amount while in a set, or on jumps between two sets."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.laws.amounts import Places, Rule, adapted, nodes_in, slack_of_set, trial_places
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

# From times and durations (N,), to values (rows, N) or one column for all.
Weight: TypeAlias = Callable[[Array, Array], Array]

ANY_DURATION = Between(0, np.inf)
ONE = Expression(1.0, "one", "tu")


@final
@dataclass(frozen=True)
class Observable:
    """Σ_c weight_c(t, u) · (readout of the masses, or of the flows)_c, for u in a window.

    `amount` is the amount at a few points. `slack` observes the error of integrating over
    cells, where there is one.
    """

    flows: bool
    readout: Matrix
    weight: Weight
    amount: Restriction
    window: Between = ANY_DURATION
    uses_duration: bool = True
    slack: Observable | None = None
    width: int = 1

    def size(self, t: Array, u: Array) -> Array:
        """Return the largest |amount| over the points."""
        return np.asarray(np.abs(self.amount(t, u)).max(axis=0, keepdims=True, initial=0))

    def of(self, readings: Array, t: Array, u: Array) -> Array:
        return np.asarray((self.weight(t, u) * readings).sum(axis=0))

    def per_mass(self, discrete: DiscreteIntensity, t: Array, u: Array) -> Array:
        """For an observable of flows, return its rate for a unit of mass on each element."""
        return discrete.by_source(
            apply(transpose(self.readout), self.weight(t, u)) * discrete.rates(t, u)
        )


def occupation(
    basis: Basis[Hashable],
    span: Span,
    subset: MeasurableSet,
    amount: Expression,
    window: Between,
) -> Observable:
    """Observe amount(t, u, x) while the state is in a set."""
    masses = basis.masses(subset)
    if amount.arity == 2:
        return _uniform(False, masses, slack_of_set(basis, subset, masses), amount, window)
    rule, support = (
        Rule.outer(basis, subset, amount, trial_places(span, window)),
        np.flatnonzero(masses),
    )
    integrals = product(selection(support, basis.size), rule.integrals)
    return _pointwise(False, support, replace(rule, integrals=integrals), window)


def transition(
    discrete: DiscreteIntensity,
    span: Span,
    sets: tuple[MeasurableSet, MeasurableSet],
    amount: Expression,
    window: Between,
) -> Observable:
    """Observe amount(t, u, x, y) on each jump from the first set into the second."""
    basis, places = discrete.basis, trial_places(span, window)
    leaving, landing = shares(discrete, sets)
    if amount.arity == 2:
        first, second = (slack_of_set(basis, subset, basis.masses(subset)) for subset in sets)
        arrivals = apply(transpose(absolute(discrete.arriving)), second)
        slack = first[discrete.sources] * np.abs(landing) + np.abs(leaving) * arrivals
        return _uniform(True, leaving * landing, slack, amount, window)
    support = np.flatnonzero(leaving * landing)
    if amount.arity == 4:
        return _pointwise(
            True, support, _on_pairs(discrete, support, sets, amount, places[0]), window
        )
    rule, sources = Rule.outer(basis, sets[0], amount, places), discrete.sources
    spread = product(diagonal(landing[support]), selection(sources[support], basis.size))
    integrals, slack = product(spread, rule.integrals), np.abs(landing) * rule.slack[sources]
    return _pointwise(True, support, replace(rule, integrals=integrals, slack=slack), window)


def gap_to_finer(
    discrete: DiscreteIntensity,
    observable: Observable,
    finer: tuple[DiscreteIntensity, Matrix],
    counterpart: Observable,
) -> Observable:
    """Observe how much more the same masses give on a finer basis, for an observable of flows."""
    fine, restriction = finer[0], transpose(finer[1])

    def weight(t: Array, u: Array) -> Array:
        return apply(restriction, counterpart.per_mass(fine, t, u)) - observable.per_mass(
            discrete, t, u
        )

    everything, width = diagonal(np.ones(discrete.basis.size)), fine.width + counterpart.width
    return Observable(False, everything, weight, observable.amount, observable.window, width=width)


def shares(
    discrete: DiscreteIntensity, sets: tuple[MeasurableSet, MeasurableSet]
) -> tuple[Array, Array]:
    """Return for each channel how much of it leaves from the first set, and lands in the second."""
    leaving, landing = (discrete.basis.masses(subset) for subset in sets)
    return leaving[discrete.sources], apply(transpose(discrete.arriving), landing)


def _uniform(
    flows: bool, readout: Array, slack: Array, amount: Expression, window: Between
) -> Observable:
    def weight(t: Array, u: Array) -> Array:
        return amount(t, u).reshape(1, -1)

    everywhere = Restriction(amount, Points([]))
    plain = Observable(flows, readout[None], weight, everywhere, window, everywhere.uses_duration)
    doubt = replace(plain, readout=slack[None], weight=plain.size) if slack.any() else None
    return replace(plain, slack=doubt)


def _pointwise(flows: bool, support: Indices, rule: Rule, window: Between) -> Observable:
    """Observe a rule with a row of integrals for each element or channel in the support."""
    amount = rule.amount

    def weight(t: Array, u: Array) -> Array:
        return apply(rule.integrals, amount.outer(t, u, rule.points))

    doubt = _uniform(flows, rule.slack, np.zeros(0), ONE, window) if rule.slack.any() else None
    readout, samples = selection(support, len(rule.slack)), Restriction(amount, rule.few)
    return Observable(
        flows,
        readout,
        weight,
        samples,
        window,
        samples.uses_duration,
        doubt,
        len(rule.points),
    )


def _on_pairs(
    discrete: DiscreteIntensity,
    support: Indices,
    sets: tuple[MeasurableSet, MeasurableSet],
    amount: Expression,
    places: Places,
) -> Rule:
    """Take x at the node of each channel, and integrate over where that channel lands."""
    basis, sources = discrete.basis, discrete.sources[support]
    origins = basis.nodes.take(sources)

    def from_one(targets: Points[Hashable]) -> Array:
        if basis.atomic.all() or not len(origins):  # an amount need only suit the jumps that exist
            return np.ones((len(targets), 1))
        return amount.outer(
            *places, Points.product([origins.take(np.array([len(origins) // 2])), targets])
        )

    cuts: list[MeasurableSet] = []
    if not basis.atomic.all() and len(origins):
        middle = origins.take(np.array([len(origins) // 2]))
        cuts = cuts_of(amount, Points.product([middle, nodes_in(basis, sets[1])]), half=1)
    targets, integrals = adapted(basis, sets[1], from_one, cuts)
    arrivals = product(discrete.arriving, transpose(selection(support, len(discrete.sources))))
    masses = dense(product(transpose(integrals), arrivals)) * basis.masses(sets[0])[sources]
    target, channel = np.nonzero(masses)
    pairs = Points.zipped([origins.take(channel), targets.take(target)])
    shape = (len(support), len(pairs))
    matrix = from_entries(masses[target, channel], channel, np.arange(len(pairs)), shape)
    return Rule.at(amount, pairs, matrix, np.zeros(len(discrete.sources)), places)
