"""Array types and matrix-free linear maps.

Throughout the library the first axis of an array runs over the elements of a basis, and a matrix
has the shape (target, source), so that it acts on weights from the left.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from statespaces.notices import warn

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = "sparse.csr_array[np.float64]"
Matrix: TypeAlias = "Array | Sparse | Operator"

EPSILON = float(np.finfo(np.float64).eps)

# Up to this many entries, one dense product beats any structure.
_SMALL = 20_000
# A stack of products is as quick as one large product once each has so many columns.
_WIDE = 16


def floats(given: object, name: str) -> Array:
    """Return a user's numbers. NumPy would take a timedelta for the count of its own unit."""
    array = np.asarray(given)
    if array.dtype.kind in "mM":
        warn(
            f"{name} is a {array.dtype}, which is read as a count of that unit, whatever the "
            "model's unit of time; give numbers, such as value / np.timedelta64(1, 'D') / 365.25."
        )
    elif array.dtype == object and any(isinstance(x, np.timedelta64) for x in array.flat):
        return np.array([floats(x, name) for x in array.flat]).reshape(array.shape)
    elif array.dtype == object and any(isinstance(x, timedelta | date) for x in array.flat):
        raise TypeError(
            f"{name} is a timedelta or a date, and a model has no unit of time; give numbers, "
            "such as value / timedelta(days=365.25)."
        )
    return array.astype(float, copy=False)


def apply(matrix: Matrix, array: Array) -> Array:
    """Multiply along the first axis of an array of any shape."""
    if array.ndim <= 2 and isinstance(matrix, np.ndarray):
        return matrix @ array
    columns = array.reshape(len(array), math.prod(array.shape[1:]))
    return np.asarray(matrix @ columns).reshape(matrix.shape[0], *array.shape[1:])


def dense(matrix: Matrix) -> Array:
    """Return all the entries, in a new array."""
    if isinstance(matrix, Operator):
        return apply(matrix, np.eye(matrix.shape[1]))
    return matrix.copy() if isinstance(matrix, np.ndarray) else matrix.toarray()


def explicit(matrix: object) -> Array | Sparse:
    """Copy any dense or sparse matrix into floats, a sparse one into the one format in use."""
    if sparse.issparse(matrix) and hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        return from_entries(entries.data.astype(float), entries.row, entries.col, entries.shape)
    return np.array(matrix, dtype=float)


def magnitudes(matrix: Array | Sparse) -> Array | Sparse:
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix)
    return abs(matrix)


def from_entries(values: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    """Build a sparse matrix; entries given twice add up."""
    if len(rows) > _SMALL or not (columns[1:] > columns[:-1]).all():
        return sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    # None is given twice. For so few, SciPy's checks and conversion cost more than sorting.
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    return sparse.csr_array((values[order], columns[order], starts), shape=shape)


def selection(indices: Indices, size: int) -> Sparse:
    """Return the matrix that picks these entries of a vector."""
    count = len(indices)
    return sparse.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, size))


def diagonal(values: Array) -> Sparse:
    steps = np.arange(len(values))
    return from_entries(values, steps, steps, (len(values), len(values)))


def transpose(matrix: Matrix) -> Matrix:
    if isinstance(matrix, Operator | np.ndarray):
        return matrix.T
    return matrix.T.tocsr()


def compact(matrix: Matrix) -> Matrix:
    """Return the same map in the form that is quickest to apply."""
    return dense(matrix) if max(matrix.shape[0], 16) * matrix.shape[1] <= _SMALL else matrix


def sum_by(groups: Indices, values: Array, count: int) -> Array:
    """Add up the entries of the last axis that belong to each of `count` groups."""
    matrix = gathering(groups, count)
    if isinstance(matrix, np.ndarray):
        return np.asarray(values @ matrix.T)
    return np.moveaxis(apply(matrix, np.moveaxis(values, -1, 0)), 0, -1)


def gathering(groups: Indices, count: int) -> Array | Sparse:
    """Return the matrix that adds up the entries of each group."""
    if len(groups) * max(count, 16) <= _SMALL:
        return np.asarray(np.arange(count)[:, None] == groups, dtype=float)
    return selection(groups, count).T.tocsr()


def expand(counts: Indices) -> tuple[Indices, Indices]:
    """List the pairs (i, j) with j < counts[i]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def mixture(rows: Matrix) -> Array:
    """Add up rows with unequal weights, so that the sum breaks wherever a row does."""
    return apply(transpose(rows), 1.5 + np.cos(np.arange(rows.shape[0]) ** 2.0))


def runs(keys: Indices) -> list[Indices]:
    """Group the positions that have the same key."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    cuts = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(order)]
    return [order[a:b] for a, b in itertools.pairwise(cuts)] if len(order) else []


def united(*lists: Iterable[float]) -> Array:
    """Return the distinct numbers of some short lists in order, quicker than `np.unique` does."""
    distinct = {x for own in lists for x in (own.tolist() if isinstance(own, np.ndarray) else own)}
    return np.array(sorted(distinct), dtype=float)


def batches(count: int, width: int) -> list[slice]:
    """Cut `count` items of `width` numbers each into runs that stay in the processor's cache."""
    step = max(1, 500_000 // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


class Operator(ABC):
    """A linear map that is applied without forming its matrix."""

    shape: tuple[int, int]

    @abstractmethod
    def __matmul__(self, columns: Array) -> Array: ...

    @property
    @abstractmethod
    def T(self) -> Operator: ...

    @abstractmethod
    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        """Return the same structure with each of its matrices changed."""


@final
class Kronecker(Operator):
    """The Kronecker product, applied factor by factor."""

    def __init__(self, factors: Sequence[Matrix]) -> None:
        self.factors = tuple(factors)
        self.shape = (
            math.prod(factor.shape[0] for factor in factors),
            math.prod(factor.shape[1] for factor in factors),
        )

    def __matmul__(self, columns: Array) -> Array:
        shape, tensor, done = (self.shape[0], columns.shape[1]), columns, 1
        if not math.prod(shape) * columns.size:
            return np.zeros(shape)
        for factor, is_identity in zip(self.factors, self._identities, strict=True):
            if not is_identity:
                tensor = tensor.reshape(done, factor.shape[1], -1)
                if isinstance(factor, np.ndarray) and tensor.shape[2] >= _WIDE:
                    tensor = factor @ tensor
                else:
                    tensor = apply(factor, tensor.swapaxes(0, 1)).swapaxes(0, 1)
            done *= factor.shape[0]
        return (columns.copy() if tensor is columns else tensor).reshape(shape)

    @cached_property
    def _identities(self) -> list[bool]:
        return [
            isinstance(factor, sparse.csr_array)
            and factor.shape[0] == factor.shape[1] == factor.nnz
            and bool((factor.diagonal() == 1).all())
            for factor in self.factors
        ]

    @property
    def T(self) -> Operator:
        return Kronecker([transpose(factor) for factor in self.factors])

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        return Kronecker([change(factor) for factor in self.factors])


@final
class Chain(Operator):
    """The product `left @ right`."""

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self.left, self.right = left, right
        self.shape = (left.shape[0], right.shape[1])

    def __matmul__(self, columns: Array) -> Array:
        return apply(self.left, apply(self.right, columns))

    @property
    def T(self) -> Operator:
        return Chain(transpose(self.right), transpose(self.left))

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        return Chain(change(self.left), change(self.right))


@final
class Blocks(Operator):
    """A sum of blocks, each given with the row and the column of its first entry."""

    def __init__(self, shape: tuple[int, int], blocks: Sequence[tuple[int, int, Matrix]]) -> None:
        self.shape = shape
        self.blocks = tuple(blocks)

    @staticmethod
    def along_diagonal(matrices: Sequence[Matrix]) -> Blocks:
        blocks: list[tuple[int, int, Matrix]] = []
        row = column = 0
        for matrix in matrices:
            blocks.append((row, column, matrix))
            row, column = row + matrix.shape[0], column + matrix.shape[1]
        return Blocks((row, column), blocks)

    def __matmul__(self, columns: Array) -> Array:
        result = np.zeros((self.shape[0], columns.shape[1]))
        for row, column, block in self.blocks:
            height, width = block.shape[0], block.shape[1]
            result[row : row + height] += apply(block, columns[column : column + width])
        return result

    @property
    def T(self) -> Operator:
        flipped = [(column, row, transpose(block)) for row, column, block in self.blocks]
        return Blocks((self.shape[1], self.shape[0]), flipped)

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        return Blocks(self.shape, [(i, j, change(block)) for i, j, block in self.blocks])
