"""Generator matrices, constant or not."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import final

import numpy as np
from scipy import sparse

from kernels.intensity.channels import Outflow
from kernels.intensity.graphs import RateGroup
from kernels.intensity.pairs import Pair, PairRates, Pairs
from kernels.library.matrix import MatrixLike, finite_size, read_matrix
from statespaces import MeasurableSpace, Points
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import constant, substituted, variable
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.sampling.strict_numbers import plain, strictly
from statespaces.expressions.signatures import warn_of_optional_duration
from statespaces.expressions.tracing.indexing import entry
from statespaces.expressions.tracing.stand_in import first_stand_in
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, Indices, Sparse
from statespaces.numerics.matrices import dense

# Rounding to the digits of a printed table leaves row sums of up to about this.
_PRINTED_ROW_SUM = 1e-3
_ROUNDED_ROW_SUM = 1e-12


@final
class GeneratorRates(PairRates):
    """The off-diagonal entries of a generator matrix f(t, u).

    It is read as a function of the number of an entry too, which takes the place of the point.
    """

    def __init__(
        self, space: MeasurableSpace[Hashable], function: Callable[[float, float], MatrixLike]
    ) -> None:
        self._space = space
        self._function = function
        self._size = finite_size(space)
        self._rows, self._columns = np.nonzero(~np.eye(self._size, dtype=bool))
        nodes = space.basis.nodes
        self.pairs = Pairs(space, nodes.take(self._rows), nodes.take(self._columns))
        warn_of_optional_duration(function, "the generator", "t")
        self._entries = Expression(function, "the generator", "tu", finish=partial(_entry, space))
        self._numbers: Points[Hashable] = Points.of(np.arange(self._size**2))
        self._has_warned = False

    @property
    def functions(self) -> Sequence[Expression]:
        return [self._entries]

    @property
    def outflows(self) -> Sequence[Outflow]:
        entries = enumerate((self._rows * self._size + self._columns).tolist())
        return [Outflow(self._entries, channel=c, point=k, selects=True) for c, k in entries]

    def of_all(self, t: Array, u: Array) -> Array:
        times, durations = np.broadcast_arrays(np.atleast_1d(t), u)
        matrices = self._matrices(times, durations)
        rates = matrices[:, self._rows, self._columns]
        # Only the worst of the matrices goes through the full check.
        row_sums = np.abs(matrices.sum(axis=2)) / np.maximum(1, np.abs(matrices).max(axis=2))
        faults = np.nan_to_num(row_sums.max(axis=1), nan=np.inf) + (rates < 0).any(axis=1)
        if faults.max(initial=0) > (_PRINTED_ROW_SUM if self._has_warned else _ROUNDED_ROW_SUM):
            self._has_warned = True
            worst = int(np.argmax(faults))
            place = (times[worst], durations[worst])
            _check_generator(self._space, self._read(matrices[worst], place), _name(place))
        return rates.T

    def of_some(self, numbers: Indices, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return self.of_all(t, u)[numbers]

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self._entries, self._numbers, self.of_all)]

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        ((_, _, reading),) = self._entries.readings(self._numbers)
        if reading.obstacle is not None:
            return None
        entries = (self._rows * self._size + self._columns).tolist()
        rates = [substituted(reading.root, {variable("x0"): constant(k)}) for k in entries]
        return [RateGroup([rates[i] for i in numbers], {}) for numbers in self.pairs.by_origin]

    def _matrices(self, t: Array, u: Array) -> Array:
        """Return (place, source, target). A black box is called once for all entries of a place."""
        shape = (self._size, self._size)
        ((_, _, reading),) = self._entries.readings(self._numbers)
        if reading.obstacle is None:
            return self._entries.outer(t, u, self._numbers).T.reshape(len(t), *shape)
        reading.require_unchanged()
        matrices = np.empty((len(t), *shape))
        for index, place in enumerate(zip(t.tolist(), u.tolist(), strict=True)):
            matrix = strictly(self._function, *place)
            if isinstance(matrix, np.ndarray) and matrix.shape == shape:
                matrices[index] = matrix
            else:
                matrices[index] = dense(self._read(matrix, place))
        return matrices

    def _read(self, matrix: MatrixLike, place: tuple[float, ...]) -> Array | Sparse:
        return read_matrix(matrix, self._space, self._space, _name(place))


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
    nodes = space.basis.nodes
    entries = sparse.coo_array(matrix)
    is_move = entries.row != entries.col
    rows = entries.row[is_move].astype(np.intp)
    columns = entries.col[is_move].astype(np.intp)
    rates: Array = entries.data[is_move]
    if (rates < 0).any():
        worst = int(np.argmin(rates))
        raise ValueError(
            f"in {name}, the rate {nodes[rows[worst]]!r} -> {nodes[columns[worst]]!r} is "
            f"{rates[worst]:.6g}; rates must not be negative."
        )
    sums: Array = np.ravel(matrix.sum(axis=1))
    relative_sums = np.abs(sums) / np.maximum(1, np.bincount(rows, rates, len(sums)))
    worst = int(np.argmax(relative_sums))
    fault = f"in {name}, the row of {nodes[worst]!r} sums to {sums[worst]:.6g}, not to 0"
    if np.allclose(sums, 1, atol=_PRINTED_ROW_SUM):
        raise ValueError(
            f"{fault}: it looks like a probability matrix; give rates, such as its logarithm."
        )
    if relative_sums[worst] > _PRINTED_ROW_SUM:
        raise ValueError(f"{fault}; a row holds the rates out of a state, and minus their sum.")
    if relative_sums[worst] > _ROUNDED_ROW_SUM:
        warn(f"{fault}; the diagonal was rebuilt from the other entries.")
    return rows, columns, rates
