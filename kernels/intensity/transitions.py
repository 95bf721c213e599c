"""Jumps between given pairs of points."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, final

import numpy as np

from kernels.intensity.rates import as_rate, exact_value
from kernels.intensity.term import Channels, RateGroup, Term, choose, graphs_of
from kernels.kernel_matrix import KernelMatrix
from statespaces import MeasurableSpace, Points
from statespaces.bases.atoms import AtomBasis
from statespaces.bases.basis import Basis
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices, Sparse, runs
from statespaces.numerics.matrices import apply
from statespaces.spaces.space import require_point

if TYPE_CHECKING:
    import sympy

Pair: TypeAlias = tuple[Hashable, Hashable]


@final
class Transitions(Term):
    """A rate for each of some pairs (source, target)."""

    def __init__(
        self,
        space: MeasurableSpace[Hashable],
        rates: Collection[tuple[Pair, object]],
        resets: bool,
    ) -> None:
        self.space, self.resets = space, resets
        for pair, _ in rates:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise TypeError(f"the key {pair!r} is not a transition; use (source, target).")
            for point in pair:
                require_point(space, point, f"in the transition {pair!r}, the state")
        self._sources = Points.of([source for (source, _), _ in rates])
        self._targets = Points.of([target for (_, target), _ in rates])
        self._set_rates(
            as_rate(rate, f"the rate {source!r} -> {target!r}") for (source, target), rate in rates
        )

    def _set_rates(self, rates: Iterable[Expression]) -> None:
        self._rates = list(rates)
        self._constants = np.array([rate.constant or 0.0 for rate in self._rates])
        self._varying = [i for i, rate in enumerate(self._rates) if rate.constant is None]

    def with_rates(self, change: Callable[[Expression], Expression]) -> Term:
        twin = copy.copy(self)
        twin._set_rates(map(change, self._rates))
        return twin

    @property
    def functions(self) -> Sequence[Expression]:
        return self._rates

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        # The sources too must be atoms, or a channel would drain the cell around one.
        return self.space.basis.with_atoms([*self._sources, *self._targets])

    def channels(self, basis: Basis[Hashable]) -> Channels:
        sources = _heaviest(basis.locate(self._sources))
        functions = self.restrictions(basis.nodes)
        broadcasts = not any(own.function.reads_point for own in functions)
        table = KernelMatrix.exact(basis.locate(self._targets))
        return Channels(sources, table, self._all, functions, broadcasts)

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        distinct = AtomBasis(self._sources)
        totals = apply(distinct.locate(self._sources), self._all(t, u))
        return apply(distinct.locate(points).T.tocsr(), totals)

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        totals = np.zeros(len(points))
        for where, _, rates in self._options(t, u, points):
            totals[where] = rates.sum(axis=0)
        return totals

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        chosen = np.empty(len(points), np.intp)
        for where, transitions, rates in self._options(t, u, points):
            chosen[where] = transitions[choose(rates, rng)]
        return self._targets.take(chosen)

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self._rates[i], self._source(i)) for i in self._varying]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        groups = []
        for transitions in self._by_source.values():
            graphs = [graphs_of(self._rates[i], self._source(i), None) for i in transitions]
            if None in graphs:
                return None
            groups.append(RateGroup([own[0].rates[0] for own in graphs if own], {}))
        return groups

    def _source(self, index: int) -> Points[Hashable]:
        return Points.of([self._sources[index]])

    @cached_property
    def _by_source(self) -> dict[Hashable, list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for index, source in enumerate(self._sources):
            groups.setdefault(source, []).append(index)
        return groups

    def _options(
        self, t: Array, u: Array, points: Points[Hashable]
    ) -> Iterator[tuple[Indices, Indices, Array]]:
        """Yield for each source where it occurs, its transitions, and their rates there."""
        groups = list(self._by_source.values())
        sources = AtomBasis(self._by_source).positions(points)
        for where in runs(sources):
            if sources[where[0]] >= 0:
                own, place = groups[sources[where[0]]], (t[where], u[where], points.take(where))
                yield (
                    where,
                    np.array(own),
                    np.array([self._rates[i].elementwise(*place) for i in own]),
                )

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        triples = zip(self._sources, self._targets, self._rates, strict=True)
        return [
            (source, target, exact_value(rate, t, u, source)) for source, target, rate in triples
        ]

    def _all(self, t: Array, u: Array) -> Array:
        if not self._varying and t.ndim < 2:
            return self._constants[:, None]
        rates = np.empty(
            (len(self._rates), *t.shape[:-1], max(t.shape[-1] if t.ndim else 1, u.size))
        )
        if len(self._varying) < len(self._rates):
            rates.T[:] = self._constants
        for index in self._varying:
            rates[index] = self._one(index, t, u)
        return rates

    def _one(self, index: int, t: Array, u: Array) -> Array:
        rate = self._rates[index]
        return rate.outer(t, u, self._source(index)) if rate.reads_point else rate(t, u)


def _heaviest(atoms: Sparse) -> Indices:
    """Return the element that holds each of some atoms."""
    rows = np.repeat(np.arange(atoms.shape[0]), np.diff(atoms.indptr))
    elements, order = np.zeros(atoms.shape[1], np.intp), np.argsort(atoms.data)
    elements[atoms.indices[order]] = rows[order]
    return elements
