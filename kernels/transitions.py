"""Jumps between given pairs of points."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias, final

import numpy as np

from kernels.coefficient import Coefficient
from kernels.table import Table
from kernels.term import Channels, SymbolicRates, Term, choose
from statespaces import MeasurableSpace, Points
from statespaces.arrays import Array, Indices, Sparse, apply, runs
from statespaces.atoms import AtomBasis
from statespaces.basis import Basis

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
                space._require(point, f"in the transition {pair!r}, the state")
        self._sources = Points.of([source for (source, _), _ in rates])
        self._targets = Points.of([target for (_, target), _ in rates])
        self._set_rates(
            Coefficient(rate, f"the rate {source!r} -> {target!r}", rate=True)
            for (source, target), rate in rates
        )

    def _set_rates(self, rates: Iterable[Coefficient]) -> None:
        self._rates = list(rates)
        self._constants = np.array([rate.constant or 0.0 for rate in self._rates])
        self._varying = [i for i, rate in enumerate(self._rates) if rate.constant is None]

    def with_rates(self, change: Callable[[Coefficient], Coefficient]) -> Term:
        twin = copy.copy(self)
        twin._set_rates(map(change, self._rates))
        return twin

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        return self._rates

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        # The sources too must be atoms, or a channel would drain the cell around one.
        return self.space.basis.with_atoms([*self._sources, *self._targets])

    def channels(self, basis: Basis[Hashable]) -> Channels:
        sources = _heaviest(basis.locate(self._sources))
        plain = all(rate.arity == 2 for rate in self._rates)
        signatures = (
            partial(self._some, [i for i in self._varying if self._rates[i].uses_duration == kind])
            for kind in (True, False)
        )
        return Channels(
            sources,
            Table.exact(basis.locate(self._targets)),
            self._all,
            next(signatures),
            next(signatures),
            plain,
        )

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        distinct = AtomBasis(self._sources)
        totals = apply(distinct.locate(self._sources), self._all(t, u))
        return apply(distinct.locate(points).T.tocsr(), totals)

    def rates_beside(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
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

    def symbolic_rates(self) -> list[SymbolicRates] | None:
        groups = []
        for source, transitions in self._by_source.items():
            rates = [rate for i in transitions if (rate := self._rates[i].symbolic()) is not None]
            if len(rates) < len(transitions):
                return None
            x = float(source) if isinstance(source, numbers.Real) else np.nan
            groups.append(SymbolicRates(rates, (x, x)))
        return groups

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
                yield where, np.array(own), np.array([self._rates[i].beside(*place) for i in own])

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        triples = zip(self._sources, self._targets, self._rates, strict=True)
        return [(source, target, rate.exact(t, u, source)) for source, target, rate in triples]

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

    def _some(self, indices: list[int], t: Array, u: Array) -> Array:
        rates = np.empty((len(indices), max(t.size, u.size)))
        for row, index in enumerate(indices):
            rates[row] = self._one(index, t, u)
        return rates

    def _one(self, index: int, t: Array, u: Array) -> Array:
        rate = self._rates[index]
        return rate(t, u) if rate.arity == 2 else rate.over(t, u, Points.of([self._sources[index]]))


def _heaviest(atoms: Sparse) -> Indices:
    """Return the element that holds each of some atoms."""
    rows = np.repeat(np.arange(atoms.shape[0]), np.diff(atoms.indptr))
    elements, order = np.zeros(atoms.shape[1], np.intp), np.argsort(atoms.data)
    elements[atoms.indices[order]] = rows[order]
    return elements
