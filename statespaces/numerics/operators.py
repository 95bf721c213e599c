"""Linear maps that are applied through their structure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import final

import numpy as np
from scipy import sparse

from statespaces.numerics.arrays import Array, Sparse
from statespaces.numerics.matrices import (
    Matrix,
    Operator,
    apply,
    as_sparse,
    dense,
    explicit,
    from_entries,
    sparse_part,
    transpose,
)

# A stack of products is as quick as one large product once each has so many columns.
_WIDE = 16
# A product is sparse if its columns have no more than so many entries on average.
_SPARSE = 32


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
        shape = (self.shape[0], columns.shape[1])
        if not math.prod(shape) * columns.size:
            return np.zeros(shape)
        tensor = columns
        done = 1  # the size of the factors that have been applied
        for factor, is_identity in zip(self.factors, self._identities, strict=True):
            if not is_identity:
                tensor = tensor.reshape(done, factor.shape[1], -1)  # (earlier, this, the rest)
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

    def sparse_part(self) -> Sparse:
        parts = [sparse_part(factor) for factor in self.factors]
        if math.prod(part.nnz for part in parts) > _SPARSE * self.shape[1]:
            return sparse.csr_array(self.shape)
        return reduce(lambda a, b: sparse.csr_array(sparse.kron(a, b)), parts)


@final
class Chain(Operator):
    """The product `left @ right`."""

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self.left = left
        self.right = right
        self.shape = (left.shape[0], right.shape[1])

    def __matmul__(self, columns: Array) -> Array:
        return apply(self.left, apply(self.right, columns))

    @property
    def T(self) -> Operator:
        return Chain(transpose(self.right), transpose(self.left))

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        return Chain(change(self.left), change(self.right))

    def sparse_part(self) -> Sparse:
        left = sparse_part(self.left)
        right = sparse_part(self.right)
        products = np.diff(left.tocsc().indptr) @ np.diff(right.indptr).astype(float)
        return left @ right if products <= _SPARSE * self.shape[1] else sparse.csr_array(self.shape)


@final
class Blocks(Operator):
    """A sum of blocks, each given with the row and the column of its first entry."""

    def __init__(self, shape: tuple[int, int], blocks: Sequence[tuple[int, int, Matrix]]) -> None:
        self.shape = shape
        self.blocks = tuple(blocks)

    @staticmethod
    def along_diagonal(matrices: Sequence[Matrix]) -> Blocks:
        blocks: list[tuple[int, int, Matrix]] = []
        row = 0
        column = 0
        for matrix in matrices:
            blocks.append((row, column, matrix))
            row += matrix.shape[0]
            column += matrix.shape[1]
        return Blocks((row, column), blocks)

    def __matmul__(self, columns: Array) -> Array:
        result = np.zeros((self.shape[0], columns.shape[1]))
        for row, column, block in self.blocks:
            height, width = block.shape
            result[row : row + height] += apply(block, columns[column : column + width])
        return result

    @property
    def T(self) -> Operator:
        flipped = [(column, row, transpose(block)) for row, column, block in self.blocks]
        return Blocks((self.shape[1], self.shape[0]), flipped)

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        return Blocks(self.shape, [(i, j, change(block)) for i, j, block in self.blocks])

    def sparse_part(self) -> Sparse:
        total = sparse.csr_array(self.shape)
        for row, column, block in self.blocks:
            entries = sparse_part(block).tocoo()
            rows = row + entries.row.astype(np.intp)
            columns = column + entries.col.astype(np.intp)
            total = total + from_entries(entries.data, rows, columns, self.shape)
        return total


@final
class AlongAxis(Operator):
    """Maps each line of a tensor by its own block: `blocks` is (earlier, later, target, source)."""

    def __init__(self, blocks: Array) -> None:
        self.blocks = np.ascontiguousarray(blocks)
        earlier, later, height, width = blocks.shape
        self.shape = (earlier * height * later, earlier * width * later)

    def __matmul__(self, columns: Array) -> Array:
        earlier, later, _, width = self.blocks.shape
        lines = columns.reshape(earlier, width, later, columns.shape[1]).swapaxes(1, 2)
        return (self.blocks @ lines).swapaxes(1, 2).reshape(self.shape[0], columns.shape[1])

    @property
    def T(self) -> Operator:
        return AlongAxis(self.blocks.swapaxes(2, 3))

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Operator:
        rows = self.blocks.reshape(math.prod(self.blocks.shape[:3]), self.blocks.shape[3])
        return AlongAxis(dense(change(rows)).reshape(self.blocks.shape))

    def sparse_part(self) -> Sparse:
        earlier, later, height, width = self.blocks.shape
        if np.count_nonzero(self.blocks) > _SPARSE * self.shape[1]:
            return sparse.csr_array(self.shape)
        images = self.blocks.transpose(2, 0, 3, 1).reshape(height, self.shape[1])
        return _entries_along(as_sparse(images), (earlier, width, later))


def blocks_along(images: Matrix, shape: Sequence[int], axis: int) -> Matrix:
    """Return the map of tensors of a shape that changes only one index.

    `images` is (the new index, element of the tensor).
    """
    lines = (math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))
    if isinstance(images, Operator | np.ndarray):
        return AlongAxis(dense(images).reshape(images.shape[0], *lines).transpose(1, 3, 0, 2))
    return _entries_along(images, lines)


def _entries_along(images: Sparse, lines: tuple[int, int, int]) -> Sparse:
    entries = images.tocoo()
    columns = entries.col.astype(np.intp)
    earlier, _, later = np.unravel_index(columns, lines)
    target = (lines[0], images.shape[0], lines[2])
    rows = np.ravel_multi_index((earlier, entries.row, later), target)
    return from_entries(entries.data, rows, columns, (math.prod(target), images.shape[1]))


def product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply two matrices, without forming the entries of an operator."""
    if isinstance(left, Operator) or isinstance(right, Operator):
        return Chain(left, right)
    return explicit(left @ right)
