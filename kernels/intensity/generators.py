"""Generator matrices, constant or not."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import final

import numpy as np
from scipy import sparse

from kernels.intensity.term import Channels, RateGroup, Term, choose
from kernels.intensity.transitions import Pair
from kernels.kernel_matrix import KernelMatrix
from kernels.library.matrix import MatrixLike, finite_size, read_matrix
from statespaces import MeasurableSpace, Points
from statespaces.bases.atoms import AtomBasis
from statespaces.bases.basis import Basis
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import constant, substituted, variable
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.signatures import warn_of_optional_duration
from statespaces.expressions.single_points import plain, strictly
from statespaces.expressions.tracing.indexing import entry
from statespaces.expressions.tracing.stand_in import first_stand_in
from statespaces.numerics.arrays import Array, Indices, Sparse, runs
from statespaces.numerics.matrices import apply, dense, from_entries, sum_by

# Rounding to the digits of a printed table leaves row sums of up to about this.
_PRINTED_ROW_SUM = 1e-3


@final
class GeneratorFunction(Term):
    """The off-diagonal entries of a generator matrix f(t, u).

    It is read as a function of the number of an entry too, which takes the place of the point.
    """

    def __init__(
        self,
        space: MeasurableSpace[Hashable],
        function: Callable[[float, float], MatrixLike],
        resets: bool,
    ) -> None:
        self.space, self.resets, self._function = space, resets, function
        self._sources, self._targets = np.nonzero(~np.eye(finite_size(space), dtype=bool))
        self._warned = False
        warn_of_optional_duration(function, "the generator", "t")
        finish = partial(_entry, space)
        self._entries = Expression(function, "the generator", "tu", finish=finish)
        self._numbers: Points[Hashable] = Points.of(np.arange(space.basis.size**2))

    @property
    def functions(self) -> Sequence[Expression]:
        return [self._entries]

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        return self.space.basis

    def channels(self, basis: Basis[Hashable]) -> Channels:
        count = len(self._sources)
        matrix = from_entries(np.ones(count), self._targets, np.arange(count), (basis.size, count))
        functions = self.restrictions(basis.nodes)
        return Channels(self._sources, KernelMatrix.exact(matrix), self._rates, functions)

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self._entries, self._numbers, self._rates)]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        ((_, _, reading),) = self._entries.readings(self._numbers)
        if reading.obstacle is not None:
            return None
        numbers = (self._sources * self.space.basis.size + self._targets).tolist()
        rates = [substituted(reading.root, {variable("x0"): constant(k)}) for k in numbers]
        return [RateGroup([rates[i] for i in own], {}) for own in runs(self._sources)]

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        totals = sum_by(self._sources, self._rates(t, u).T, self.space.basis.size).T
        return apply(self.space.basis.locate(points).T.tocsr(), totals)

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return np.asarray(self._options(t, u, points).sum(axis=0))

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.space.basis.nodes.take(self._targets[choose(self._options(t, u, points), rng)])

    def _options(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        states = AtomBasis(self.space.basis.nodes).positions(points)
        return np.asarray(self._rates(t, u) * (self._sources[:, None] == states))

    def _rates(self, t: Array, u: Array) -> Array:
        times, durations = np.broadcast_arrays(np.atleast_1d(t), u)
        matrices = self._matrices(times, durations)
        rates = matrices[:, self._sources, self._targets]
        off = np.abs(matrices.sum(axis=2)) / np.maximum(1, np.abs(matrices).max(axis=2))
        faults = np.nan_to_num(off.max(axis=1), nan=np.inf) + (rates < 0).any(axis=1)
        if faults.max(initial=0) > (_PRINTED_ROW_SUM if self._warned else 1e-12):
            worst = int(np.argmax(faults))
            self._warned = True
            place = (times[worst], durations[worst])
            _check_generator(self.space, self._read(matrices[worst], place), _name(place))
        return rates.T

    def _matrices(self, t: Array, u: Array) -> Array:
        """Return (place, source, target). A black box is called once for all entries of a place."""
        size = self.space.basis.size
        ((_, _, reading),) = self._entries.readings(self._numbers)
        if reading.obstacle is None:
            return self._entries.outer(t, u, self._numbers).T.reshape(len(t), size, size)
        reading.require_unchanged()
        matrices = np.empty((len(t), size, size))
        for index, place in enumerate(zip(t.tolist(), u.tolist(), strict=True)):
            matrix = strictly(self._function, *place)
            if isinstance(matrix, np.ndarray) and matrix.shape == (size, size):
                matrices[index] = matrix
            else:
                matrices[index] = dense(self._read(matrix, place))
        return matrices

    def _read(self, matrix: MatrixLike, place: tuple[float, ...]) -> Array | Sparse:
        return read_matrix(matrix, self.space, self.space, _name(place))


def _entry(space: MeasurableSpace[Hashable], matrix: object, number: object) -> object:
    """Return an entry of a matrix, counted along the rows. Either may hold stand-ins."""
    size = space.basis.size
    holds_objects = isinstance(matrix, np.ndarray) and matrix.dtype == object
    if not holds_objects and first_stand_in([matrix]) is None:
        matrix = dense(read_matrix(matrix, space, space, "the generator"))
    entries = np.asarray(matrix).reshape(size, size).ravel()
    return entry(entries, plain(number))


def _name(place: tuple[float, ...]) -> str:
    return f"the generator at t={place[0]:.6g}, u={place[1]:.6g}"


def generator_rates(space: MeasurableSpace[Hashable], matrix: MatrixLike) -> dict[Pair, float]:
    """Return the rates of a constant generator matrix."""
    entries = read_matrix(matrix, space, space, "the generator")
    rows, columns, rates = _check_generator(space, entries, "the generator")
    nodes = space.basis.nodes
    pairs = zip(nodes.take(rows), nodes.take(columns), strict=True)
    return dict(zip(pairs, rates.tolist(), strict=True))


def _check_generator(
    space: MeasurableSpace[Hashable], matrix: Array | Sparse, name: str
) -> tuple[Indices, Indices, Array]:
    """Return the rows, columns and values of the off-diagonal entries of a valid generator."""
    entries, nodes = sparse.coo_array(matrix), space.basis.nodes
    moves = entries.row != entries.col
    rows, columns = entries.row[moves].astype(np.intp), entries.col[moves].astype(np.intp)
    rates: Array = entries.data[moves]
    if (rates < 0).any():
        worst = int(np.argmin(rates))
        raise ValueError(
            f"in {name}, the rate {nodes[rows[worst]]!r} -> {nodes[columns[worst]]!r} is "
            f"{rates[worst]:.6g}; rates must not be negative."
        )
    sums: Array = np.ravel(matrix.sum(axis=1))
    off = np.abs(sums) / np.maximum(1, np.bincount(rows, rates, len(sums)))
    worst = int(np.argmax(off))
    fault = f"in {name}, the row of {nodes[worst]!r} sums to {sums[worst]:.6g}, not to 0"
    if np.allclose(sums, 1, atol=_PRINTED_ROW_SUM):
        raise ValueError(
            f"{fault}: it looks like a probability matrix; give rates, such as its logarithm."
        )
    if off[worst] > _PRINTED_ROW_SUM:
        raise ValueError(f"{fault}; a row holds the rates out of a state, and minus their sum.")
    if off[worst] > 1e-12:
        warnings.warn(f"{fault}; the diagonal was rebuilt from the other entries.", stacklevel=4)
    return rows, columns, rates
