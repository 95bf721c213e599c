"""A kernel between two bases, and the algebra of such matrices with their errors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces import Basis
from statespaces.numerics.arrays import Array, Indices, outer
from statespaces.numerics.matrices import (
    Matrix,
    absolute,
    apply,
    compact,
    diagonal,
    selection,
    transpose,
)
from statespaces.numerics.operators import Blocks, Kronecker, product


@final
@dataclass(frozen=True)
class KernelMatrix:
    """The images φ_i k of the elements of one basis in another: `matrix` is (target, source).

    It is a NumPy array or a SciPy sparse array. For each column, `lost` is the variation that falls
    outside the target basis, and `defect` bounds what else the column is known to get wrong, in
    total variation. `signed` tells that the kernel itself, not just its projection, may be
    negative somewhere.
    """

    matrix: Matrix
    defect: Array
    lost: Array
    signed: bool = False

    @staticmethod
    def exact(matrix: Matrix, signed: bool = False) -> KernelMatrix:
        """Return the one that loses nothing and has no defect."""
        count = matrix.shape[1]
        return KernelMatrix(matrix, np.zeros(count), np.zeros(count), signed)


def column_masses(kernel: KernelMatrix) -> Array:
    return apply(transpose(kernel.matrix), np.ones(kernel.matrix.shape[0]))


def column_norms(kernel: KernelMatrix, target: Basis[Hashable]) -> Array:
    """Bound the total variation of each column."""
    return apply(transpose(absolute(kernel.matrix)), target.norms)


def select_columns(kernel: KernelMatrix, indices: Indices) -> KernelMatrix:
    """Keep the columns with some increasing numbers."""
    count = kernel.matrix.shape[1]
    if len(indices) == count:
        return kernel
    matrix = product(kernel.matrix, transpose(selection(indices, count)))
    return KernelMatrix(matrix, kernel.defect[indices], kernel.lost[indices], kernel.signed)


def embed_rows(kernel: KernelMatrix, offset: int, size: int) -> KernelMatrix:
    """Return the matrix into a larger basis, in which the target begins at `offset`."""
    height, width = kernel.matrix.shape
    if size == height:
        return kernel
    return replace(kernel, matrix=Blocks((size, width), [(offset, 0, kernel.matrix)]))


def compose(first: KernelMatrix, second: KernelMatrix) -> KernelMatrix:
    """Apply one after the other. The second kernel is taken to have a norm of at most 1.

    With the true kernels a + e and b + f, the error is e(b + f) + af, of norm ≤ ‖e‖ + |a|‖f‖.
    """
    sizes = transpose(absolute(first.matrix))
    return KernelMatrix(
        matrix=product(second.matrix, first.matrix),
        defect=first.defect + apply(sizes, second.defect),
        lost=first.lost + apply(sizes, second.lost),
        signed=first.signed or second.signed,
    )


def scale(kernel: KernelMatrix, factor: float) -> KernelMatrix:
    factors = diagonal(np.full(kernel.matrix.shape[1], factor))
    return KernelMatrix(
        matrix=product(kernel.matrix, factors),
        defect=abs(factor) * kernel.defect,
        lost=abs(factor) * kernel.lost,
        signed=kernel.signed or factor < 0,
    )


def add(one: KernelMatrix, other: KernelMatrix) -> KernelMatrix:
    height, width = one.matrix.shape
    total = Blocks((height, width), [(0, 0, one.matrix), (0, 0, other.matrix)])
    return KernelMatrix(
        matrix=compact(total),
        defect=one.defect + other.defect,
        lost=one.lost + other.lost,
        signed=one.signed or other.signed,
    )


def kronecker(factors: Sequence[KernelMatrix], targets: Sequence[Basis[Hashable]]) -> KernelMatrix:
    """Return the tensor product, whose error is ‖⊗(a + e) − ⊗a‖ ≤ Π(‖a‖ + ‖e‖) − Π‖a‖."""
    norms = list(map(column_norms, factors, targets))
    with_defects = [norm + factor.defect for norm, factor in zip(norms, factors, strict=True)]
    masses = [np.abs(column_masses(factor)) for factor in factors]
    with_losses = [mass + factor.lost for mass, factor in zip(masses, factors, strict=True)]
    return KernelMatrix(
        matrix=Kronecker([factor.matrix for factor in factors]),
        defect=outer(with_defects) - outer(norms),
        lost=outer(with_losses) - outer(masses),
        signed=any(factor.signed for factor in factors),
    )
