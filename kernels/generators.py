"""Generator matrices, constant or not."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import final

import numpy as np
from scipy import sparse

from kernels.coefficient import Coefficient
from kernels.matrix import MatrixLike, finite_size, read_matrix
from kernels.table import Table
from kernels.term import Channels, Term, choose
from kernels.transitions import Pair
from statespaces import MeasurableSpace, Points
from statespaces.arrays import Array, Indices, Sparse, apply, dense, from_entries, sum_by
from statespaces.atoms import AtomBasis
from statespaces.basis import Basis
from statespaces.inspection import ignores

# Rounding to the digits of a printed table leaves row sums of up to about this.
_PRINTED_ROW_SUM = 1e-3


@final
class GeneratorFunction(Term):
    """The off-diagonal entries of a generator matrix f(t, u), which is called with numbers."""

    def __init__(
        self,
        space: MeasurableSpace[Hashable],
        function: Callable[[float, float], MatrixLike],
        resets: bool,
    ) -> None:
        self.space, self.resets, self._function = space, resets, function
        self._sources, self._targets = np.nonzero(~np.eye(finite_size(space), dtype=bool))
        self._warned = False

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        return ()

    @property
    def uses_duration(self) -> bool:
        return not ignores(self._function, 1)

    @property
    def is_constant(self) -> bool:
        return False

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        return self.space.basis

    def channels(self, basis: Basis[Hashable]) -> Channels:
        count = len(self._sources)
        matrix = from_entries(np.ones(count), self._targets, np.arange(count), (basis.size, count))
        return Channels(self._sources, Table.exact(matrix), self._rates, self._rates)

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        totals = sum_by(self._sources, self._rates(t, u).T, self.space.basis.size).T
        return apply(self.space.basis.locate(points).T.tocsr(), totals)

    def rates_beside(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        return np.asarray(self._options(t, u, points).sum(axis=0))

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.space.basis.nodes.take(self._targets[choose(self._options(t, u, points), rng)])

    def _options(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        states = AtomBasis(self.space.basis.nodes).positions(points)
        return np.asarray(self._rates(t, u) * (self._sources[:, None] == states))

    def _rates(self, t: Array, u: Array) -> Array:
        places = list(
            zip(*(x.tolist() for x in np.broadcast_arrays(np.atleast_1d(t), u)), strict=True)
        )
        size = self.space.basis.size
        matrices = np.empty((len(places), size, size))
        for index, place in enumerate(places):
            matrix = self._function(*place)
            if isinstance(matrix, np.ndarray) and matrix.shape == (size, size):
                matrices[index] = matrix
            else:
                matrices[index] = dense(self._read(matrix, place))
        rates = matrices[:, self._sources, self._targets]
        off = np.abs(matrices.sum(axis=2)) / np.maximum(1, np.abs(matrices).max(axis=2))
        faults = np.nan_to_num(off.max(axis=1), nan=np.inf) + (rates < 0).any(axis=1)
        if faults.max(initial=0) > (_PRINTED_ROW_SUM if self._warned else 1e-12):
            worst = int(np.argmax(faults))
            self._warned = True
            _check_generator(
                self.space, self._read(matrices[worst], places[worst]), _name(places[worst])
            )
        return rates.T

    def _read(self, matrix: MatrixLike, place: tuple[float, ...]) -> Array | Sparse:
        return read_matrix(matrix, self.space, self.space, _name(place))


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
