"""A kernel between two bases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import (
    Matrix,
    absolute,
    apply,
    compact,
    diagonal,
    selection,
    transpose,
)
from statespaces.numerics.operators import Blocks, product


@dataclass(frozen=True)
class KernelMatrix:
    """The images φ_i K of the elements of one basis in another, a column each.

    For each column, `lost` is the variation that falls outside the target basis, and `defect`
    bounds what else the column is known to get wrong. `signed` tells that the kernel itself, not
    just its projection, may be negative somewhere.
    """

    matrix: Matrix
    defect: Array
    lost: Array
    signed: bool = False

    @staticmethod
    def exact(matrix: Matrix, signed: bool = False) -> KernelMatrix:
        return KernelMatrix(matrix, np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1]), signed)

    @property
    def masses(self) -> Array:
        return apply(transpose(self.matrix), np.ones(self.matrix.shape[0]))

    def columns(self, indices: Indices) -> KernelMatrix:
        if len(indices) == self.matrix.shape[1]:
            return self
        matrix = product(self.matrix, transpose(selection(indices, self.matrix.shape[1])))
        return KernelMatrix(matrix, self.defect[indices], self.lost[indices], self.signed)

    def placed(self, offset: int, size: int) -> KernelMatrix:
        """Return the table into a larger basis, in which the target begins at `offset`."""
        if size == self.matrix.shape[0]:
            return self
        matrix = Blocks((size, self.matrix.shape[1]), [(offset, 0, self.matrix)])
        return KernelMatrix(matrix, self.defect, self.lost, self.signed)

    def then(self, other: KernelMatrix) -> KernelMatrix:
        """Compose with a second table, whose kernel is taken to have a norm of at most 1."""
        sizes = transpose(absolute(self.matrix))
        defect = self.defect + apply(sizes, other.defect)
        lost = self.lost + apply(sizes, other.lost)
        return KernelMatrix(
            product(other.matrix, self.matrix), defect, lost, self.signed or other.signed
        )

    def scaled(self, factor: float) -> KernelMatrix:
        matrix = product(self.matrix, diagonal(np.full(self.matrix.shape[1], factor)))
        size = abs(factor)
        return KernelMatrix(matrix, size * self.defect, size * self.lost, self.signed or factor < 0)

    def __add__(self, other: KernelMatrix) -> KernelMatrix:
        shape = (self.matrix.shape[0], self.matrix.shape[1])
        matrix = compact(Blocks(shape, [(0, 0, self.matrix), (0, 0, other.matrix)]))
        signed = self.signed or other.signed
        return KernelMatrix(matrix, self.defect + other.defect, self.lost + other.lost, signed)
