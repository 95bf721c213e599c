"""Dense, sparse and matrix-free linear maps, behind one set of functions.

Throughout the library the first axis of an array runs over the elements of a basis, and a matrix
has the shape (target, source), so that it acts on weights from the left.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from statespaces.numerics.arrays import Array, Indices, Sparse, expand

Matrix: TypeAlias = "Array | Sparse | Operator"

# Up to this many entries, one dense product beats any structure.
_SMALL = 20_000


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

    @abstractmethod
    def sparse_part(self) -> Sparse:
        """Return the entries of those of its terms that are sparse."""


def apply(matrix: Matrix, array: Array) -> Array:
    """Multiply along the first axis of an array of any shape."""
    if array.ndim <= 2 and isinstance(matrix, np.ndarray):
        return matrix @ array
    columns = array.reshape(len(array), math.prod(array.shape[1:]))
    return np.asarray(matrix @ columns).reshape(matrix.shape[0], *array.shape[1:])


def dense(matrix: Matrix) -> Array:
    """Return all the entries, in a new array."""
    if isinstance(matrix, Operator):
        height, width = matrix.shape
        return apply(matrix.T, np.eye(height)).T if height < width else apply(matrix, np.eye(width))
    return matrix.copy() if isinstance(matrix, np.ndarray) else matrix.toarray()


def as_sparse(matrix: Matrix) -> Sparse:
    return sparse.csr_array(dense(matrix)) if isinstance(matrix, Operator | np.ndarray) else matrix


def sparse_part(matrix: Matrix) -> Sparse:
    """Return the entries of a matrix, but for its terms that are large and dense."""
    if isinstance(matrix, Operator):
        return matrix.sparse_part()
    if isinstance(matrix, np.ndarray):
        return sparse.csr_array(matrix if matrix.size <= _SMALL else matrix.shape)
    return matrix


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


def from_dense(entries: Array) -> Sparse:
    """Convert a matrix that is mostly not 0, several times quicker than SciPy's constructor."""
    height, width = entries.shape
    columns = np.tile(np.arange(width, dtype=np.int32), height)
    values = np.array(entries, dtype=np.float64, order="C").ravel()
    matrix = sparse.csr_array((values, columns, width * np.arange(height + 1)), entries.shape)
    matrix.eliminate_zeros()
    return matrix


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


def mixture(rows: Matrix) -> Array:
    """Add up rows with unequal weights, so that the sum breaks wherever a row does."""
    return apply(transpose(rows), 1.5 + np.cos(np.arange(rows.shape[0]) ** 2.0))


def absolute(matrix: Matrix) -> Matrix:
    """Return a matrix that is entry by entry at least |matrix|."""
    return matrix.mapped(absolute) if isinstance(matrix, Operator) else magnitudes(matrix)


def khatri_rao(left: Sparse, right: Sparse) -> Sparse:
    """Take the Kronecker product column by column, which SciPy does only for dense arrays."""
    a = sparse.csc_array(left)
    b = sparse.csc_array(right)
    counts_in_b = np.diff(b.indptr).astype(np.intp)
    # Each column has an entry for each pair of an entry of a and an entry of b.
    columns, pairs = expand(np.diff(a.indptr) * counts_in_b)
    in_a = a.indptr[columns] + pairs // counts_in_b[columns]
    in_b = b.indptr[columns] + pairs % counts_in_b[columns]
    rows = a.indices[in_a].astype(np.intp) * b.shape[0] + b.indices[in_b]
    shape = (a.shape[0] * b.shape[0], a.shape[1])
    return from_entries(a.data[in_a] * b.data[in_b], rows, columns, shape)
