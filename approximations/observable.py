"""Quantities that are linear in a law: an amount while in a set, or on jumps between two sets."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias, final

import numpy as np

from approximations.problem import Frame
from kernels.coefficient import Coefficient
from kernels.network import Network
from kernels.table import product
from statespaces import Between, MeasurableSet, Points
from statespaces.arrays import (
    Array,
    Indices,
    Matrix,
    apply,
    batches,
    dense,
    diagonal,
    from_entries,
    selection,
    transpose,
)
from statespaces.basis import Basis

# From times and durations (N,), to values (rows, N) or one column for all.
Weight: TypeAlias = Callable[[Array, Array], Array]

ANY_DURATION = Between(0, np.inf)


@final
@dataclass(frozen=True)
class Observable:
    """Σ_c weight_c(t, u) · (readout of the masses, or of the flows)_c, for u in a window.

    `size` is the largest |amount| over the points. `slack` estimates, for a unit of mass or flow,
    the error of integrating the amount over a cell.
    """

    flows: bool
    readout: Matrix
    weight: Weight
    size: Weight
    window: Between = ANY_DURATION
    uses_duration: bool = True
    slack: float = 0.0
    width: int = 1

    def of(self, readings: Array, t: Array, u: Array) -> Array:
        return np.asarray((self.weight(t, u) * readings).sum(axis=0))

    def mixed(self, t: Array, u: Array) -> Array:
        """Return one row that breaks wherever the weight does."""
        mixture = 1.5 + np.cos(np.arange(self.readout.shape[0]) ** 2.0)
        row = np.empty(len(t))
        for batch in batches(len(t), self.width):
            row[batch] = mixture @ self.weight(t[batch], u[batch])
        return row

    def per_mass(self, network: Network, t: Array, u: Array) -> Array:
        """For an observable of flows, return its rate for a unit of mass on each element."""
        return network.by_source(
            apply(transpose(self.readout), self.weight(t, u)) * network.rates(t, u)
        )


def occupation(
    basis: Basis[Hashable],
    frame: Frame,
    subset: MeasurableSet,
    amount: Coefficient,
    window: Between,
) -> Observable:
    """Observe amount(t, u, x) while the state is in a set."""
    masses = basis.masses(subset)
    if amount.arity == 2:
        return _uniform(False, masses, amount, window)
    support = np.flatnonzero(masses)
    rule = _Rule(basis, frame, subset, amount)
    integrals = product(selection(support, basis.size), rule.integrals)
    return _pointwise(False, support, basis.size, integrals, rule, window)


def transition(
    network: Network,
    frame: Frame,
    sets: tuple[MeasurableSet, MeasurableSet],
    amount: Coefficient,
    window: Between,
) -> Observable:
    """Observe amount(t, u, x, y) on each jump from the first set into the second."""
    basis, count = network.basis, len(network.sources)
    leaving, landing = shares(network, sets)
    if amount.arity == 2:
        return _uniform(True, leaving * landing, amount, window)
    support = np.flatnonzero(leaving * landing)
    if amount.arity == 3:
        rule = _Rule(basis, frame, sets[0], amount)
        spread = from_entries(
            landing[support],
            np.arange(len(support)),
            network.sources[support],
            (len(support), basis.size),
        )
        return _pointwise(True, support, count, product(spread, rule.integrals), rule, window)
    return _on_pairs(network, frame, support, leaving, sets, amount, window)


def gap_to_finer(
    network: Network, observable: Observable, finer: tuple[Network, Matrix], counterpart: Observable
) -> Observable:
    """Observe how much more the same masses give on a finer basis, for an observable of flows."""
    fine, restriction = finer[0], transpose(finer[1])

    def weight(t: Array, u: Array) -> Array:
        return apply(restriction, counterpart.per_mass(fine, t, u)) - observable.per_mass(
            network, t, u
        )

    everything, width = diagonal(np.ones(network.basis.size)), fine.width + counterpart.width
    return Observable(False, everything, weight, weight, observable.window, width=width)


def shares(network: Network, sets: tuple[MeasurableSet, MeasurableSet]) -> tuple[Array, Array]:
    """Return for each channel how much of it leaves from the first set, and lands in the second."""
    leaving, landing = (network.basis.masses(subset) for subset in sets)
    return leaving[network.sources], apply(transpose(network.arriving), landing)


def _uniform(flows: bool, readout: Array, amount: Coefficient, window: Between) -> Observable:
    def weight(t: Array, u: Array) -> Array:
        return amount(t, u).reshape(1, -1)

    def size(t: Array, u: Array) -> Array:
        return np.abs(weight(t, u))

    return Observable(flows, readout[None], weight, size, window, amount.uses_duration)


def _pointwise(
    flows: bool, support: Indices, count: int, integrals: Matrix, rule: _Sampled, window: Between
) -> Observable:
    def weight(t: Array, u: Array) -> Array:
        return apply(integrals, rule.values(t, u))

    def size(t: Array, u: Array) -> Array:
        parts = batches(len(t), len(rule.points))
        return np.hstack([np.abs(rule.values(t[i], u[i])).max(axis=0, initial=0) for i in parts])[
            None
        ]

    readout, uses = selection(support, count), rule.amount.uses_duration
    return Observable(flows, readout, weight, size, window, uses, rule.slack, len(rule.points))


class _Sampled:
    """An amount at fixed points."""

    def __init__(self, amount: Coefficient, points: Points[Hashable], slack: float = 0.0) -> None:
        self.amount, self.points, self.slack = amount, points, slack

    def values(self, t: Array, u: Array) -> Array:
        return self.amount.over(t, u, self.points)


@final
class _Rule(_Sampled):
    """A quadrature rule for an amount over a set, adapted to the amount at a few (t, u).

    A second rule, adapted at other (t, u), shows what the first misses: a kink that moves, say.
    """

    def __init__(
        self, basis: Basis[Hashable], frame: Frame, subset: MeasurableSet, amount: Coefficient
    ) -> None:
        first, second = _places(frame)
        points, self.integrals = _adapted(basis, subset, lambda x: amount.over(*first, x))
        super().__init__(amount, points)
        if not basis.atomic.all():
            others, integrals = _adapted(basis, subset, lambda x: amount.over(*second, x))
            checks = amount.over(*second, others)
            gaps = apply(self.integrals, self.values(*second)) - apply(integrals, checks)
            missed = apply(self.integrals, np.ones(len(points))) - basis.masses(subset)
            largest = np.abs(checks).max(initial=0)
            self.slack = float(4 * np.abs(gaps).max() + largest * np.abs(missed).max())


def _places(frame: Frame) -> list[tuple[Array, Array]]:
    """Return two small samples of times and durations."""
    shares = np.array([[0.23, 0.61, 0.97], [0.11, 0.47, 0.83]])
    durations = shares * np.array([0.9, 0.2, 1.0]) * frame.length + [0, 0, frame.duration]
    return list(zip(frame.time(shares * frame.length), durations, strict=True))


def _adapted(
    basis: Basis[Hashable], subset: MeasurableSet, function: Callable[[Points[Hashable]], Array]
) -> tuple[Points[Hashable], Matrix]:
    """Return points of a set, and the matrix from values there to the integrals ∫_set f dφ_i."""

    def guide(points: Points[Hashable]) -> Array:
        inside = np.flatnonzero(subset.indicator(points))
        own = function(points.take(inside))
        values = np.zeros((own.shape[1] + 1, len(points)))
        values[0, inside], values[1:, inside] = np.abs(own).max(initial=0) > 0, own.T
        return values

    points, masses = basis.quadrature(guide)
    inside = np.flatnonzero(subset.indicator(points))
    return points.take(inside), transpose(product(selection(inside, len(points)), masses))


def _on_pairs(
    network: Network,
    frame: Frame,
    support: Indices,
    leaving: Array,
    sets: tuple[MeasurableSet, MeasurableSet],
    amount: Coefficient,
    window: Between,
) -> Observable:
    """Take x at the node of each channel, and integrate over where that channel lands."""
    basis, place = network.basis, _places(frame)[0]
    origins = basis.nodes.take(network.sources[support])
    few = origins.take(
        np.unique(np.linspace(0, len(origins) - 1, min(len(origins), 3)).astype(np.intp))
    )

    def from_a_few(targets: Points[Hashable]) -> Array:
        values = amount.over(*place, Points.product([targets, few]))
        return values.reshape(len(targets), len(few) * len(place[0]))

    if basis.atomic.all():  # the amount need not be defined for pairs that no jump joins
        targets, integrals = _adapted(basis, sets[1], lambda y: np.ones((len(y), 1)))
    else:
        targets, integrals = _adapted(basis, sets[1], from_a_few)
    arrivals = product(network.arriving, transpose(selection(support, len(network.sources))))
    masses = dense(product(transpose(integrals), arrivals)) * leaving[support]
    target, channel = np.nonzero(masses)
    pairs = Points.of(list(zip(origins.take(channel), targets.take(target), strict=True)))
    shape = (len(support), len(pairs))
    matrix = from_entries(masses[target, channel], channel, np.arange(len(pairs)), shape)
    return _pointwise(True, support, len(network.sources), matrix, _Sampled(amount, pairs), window)
