"""Jumps between given pairs of points. The mark of a jump is the number of its pair."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, final

import numpy as np

from kernels.intensity.channels import Channels, Departures, Outflow
from kernels.intensity.functions import exact_value
from kernels.intensity.graphs import RateGroup, graphs_of
from kernels.intensity.landing import Landing
from kernels.intensity.rate import JumpRate
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSpace, Points
from statespaces.bases.atoms import Atoms
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices, Sparse, choose, runs
from statespaces.numerics.matrices import apply, transpose

if TYPE_CHECKING:
    import sympy

Pair: TypeAlias = tuple[Hashable, Hashable]


@final
class Pairs(Landing):
    """The kernel that sends the mark e to the point `targets[e]`."""

    def __init__(
        self, space: MeasurableSpace[Hashable], sources: Points[Hashable], targets: Points[Hashable]
    ) -> None:
        self.space = space
        self.sources = sources
        self.targets = targets

    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        if self.space.is_finite:
            return self.space.basis
        # The sources too must be atoms, or a channel would drain the cell around one.
        return self.space.basis.with_atoms([*self.sources, *self.targets])

    def channels(self, basis: Basis[Hashable], departures: Departures) -> Channels:
        return Channels(departures, KernelMatrix.exact(basis.locate(self.targets)))

    def sample(
        self, t: Array, u: Array, marks: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.targets.take(np.asarray(marks).astype(np.intp))

    @cached_property
    def origins(self) -> Atoms:
        """The distinct sources."""
        return Atoms(self.sources)

    @cached_property
    def by_origin(self) -> list[Indices]:
        """The numbers of the pairs that leave each of the `origins`."""
        return runs(self.origins.positions(self.sources))


class PairRates(JumpRate):
    """A rate for each of some pairs."""

    pairs: Pairs

    @abstractmethod
    def of_all(self, t: Array, u: Array) -> Array:
        """Return (pair, place)."""

    @abstractmethod
    def of_some(self, numbers: Indices, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return (pair, place) for the pairs that leave one point, which `points` repeats."""

    @property
    def broadcasts(self) -> bool:
        return False

    def departures(self, basis: Basis[Hashable]) -> Departures:
        sources = _elements_of(basis.locate(self.pairs.sources))
        return Departures(sources, self.of_all, self.restrictions(basis.nodes), self.broadcasts)

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        origins = self.pairs.origins
        totals = apply(origins.locate(self.pairs.sources), self.of_all(t, u))
        return apply(transpose(origins.locate(points)), totals)

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        totals = np.zeros(len(points))
        for positions, _, rates in self._by_origin(t, u, points):
            totals[positions] = rates.sum(axis=0)
        return totals

    def marks(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        chosen = np.empty(len(points), np.intp)
        for positions, numbers, rates in self._by_origin(t, u, points):
            chosen[positions] = numbers[choose(rates, rng)]
        return Points.of(chosen)

    def _by_origin(
        self, t: Array, u: Array, points: Points[Hashable]
    ) -> Iterator[tuple[Indices, Indices, Array]]:
        """Yield for each source its positions among some points, its pairs, and their rates."""
        origins = self.pairs.origins.positions(points)
        for positions in runs(origins):
            origin = origins[positions[0]]
            if origin >= 0:
                numbers = self.pairs.by_origin[origin]
                rates = self.of_some(numbers, t[positions], u[positions], points.take(positions))
                yield positions, numbers, rates


@final
class ListedRates(PairRates):
    """A function or a number for each pair."""

    def __init__(self, pairs: Pairs, rates: Iterable[Expression]) -> None:
        self.pairs = pairs
        self._rates = list(rates)
        self._constants = np.array([rate.constant or 0.0 for rate in self._rates])
        self._varying = [number for number, x in enumerate(self._rates) if x.constant is None]

    @property
    def functions(self) -> Sequence[Expression]:
        return self._rates

    @property
    def outflows(self) -> Sequence[Outflow]:
        pairs = enumerate(zip(self._rates, self.pairs.sources, strict=True))
        return [Outflow(rate, channel=number, point=x) for number, (rate, x) in pairs]

    @property
    def broadcasts(self) -> bool:
        return not any(self._rates[number].reads_point for number in self._varying)

    def of_all(self, t: Array, u: Array) -> Array:
        if not self._varying and t.ndim < 2:
            return self._constants[:, None]
        places = max(t.shape[-1] if t.ndim else 1, u.size)
        rates = np.empty((len(self._rates), *t.shape[:-1], places))
        if len(self._varying) < len(self._rates):
            rates.T[:] = self._constants
        for number in self._varying:
            rate = self._rates[number]
            if rate.reads_point:
                rates[number] = rate.outer(t, u, self._source(number))
            else:
                rates[number] = rate(t, u)
        return rates

    def of_some(self, numbers: Indices, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return np.array([self._rates[number].elementwise(t, u, points) for number in numbers])

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self._rates[number], self._source(number)) for number in self._varying]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        groups = []
        for numbers in self.pairs.by_origin:
            nodes = []
            for number in numbers.tolist():
                graphs = graphs_of(self._rates[number], self._source(number), None)
                if graphs is None:
                    return None
                nodes += graphs[0].rates
            groups.append(RateGroup(nodes, {}))
        return groups

    def changed(self, change: Callable[[Expression], Expression]) -> JumpRate:
        return ListedRates(self.pairs, map(change, self._rates))

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        triples = zip(self.pairs.sources, self.pairs.targets, self._rates, strict=True)
        return [(x, y, exact_value(rate, t, u, x)) for x, y, rate in triples]

    def _source(self, number: int) -> Points[Hashable]:
        return Points.of([self.pairs.sources[number]])


def _elements_of(atoms: Sparse) -> Indices:
    """Return the row of the 1 in each column. The other entries, if stored, are 0."""
    rows = np.repeat(np.arange(atoms.shape[0]), np.diff(atoms.indptr))
    is_one = atoms.data > 0.5
    elements = np.zeros(atoms.shape[1], np.intp)
    elements[atoms.indices[is_one]] = rows[is_one]
    return elements
