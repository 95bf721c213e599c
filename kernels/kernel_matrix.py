"""A kernel between two bases, and the algebra of such matrices with their errors."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import final

import numpy as np

from statespaces import Basis
from statespaces.numerics.arrays import Array, Indices, Mask, Sparse, outer
from statespaces.numerics.matrices import (
    Matrix,
    absolute,
    apply,
    as_sparse,
    compact,
    diagonal,
    khatri_rao,
    selection,
    transpose,
)
from statespaces.numerics.operators import Blocks, Kronecker, blocks_along, product


@final
@dataclass(frozen=True)
class KernelMatrix:
    """The images φ_i k of the elements of one basis in another: `matrix` is (target, source).

    It is a NumPy array or a SciPy sparse array. For each column, `lost` is the variation that falls
    outside the target basis, and `defect` bounds what else the column is known to get wrong, in
    total variation. `signed` tells that the kernel itself, not just its projection, may be
    negative somewhere.

    Two further fields make bounds sharper. `misfit` is the part of each defect that comes from
    projecting a density, and so changes the integral of no shape of the target. `sampled` holds the
    same images by their densities at the target's nodes. Its gap to `matrix` stands for a misfit
    that `defect` leaves out, because it cancels between the columns.
    """

    matrix: Matrix
    defect: Array
    lost: Array
    signed: bool = False
    misfit: Array | None = None
    sampled: Matrix | None = None

    @staticmethod
    def exact(matrix: Matrix, signed: bool = False) -> KernelMatrix:
        """Return the one that loses nothing and has no defect."""
        count = matrix.shape[1]
        return KernelMatrix(matrix, np.zeros(count), np.zeros(count), signed)


def misfit_of(kernel: KernelMatrix) -> Array:
    return np.zeros_like(kernel.defect) if kernel.misfit is None else kernel.misfit


def sampled_of(kernel: KernelMatrix) -> Matrix:
    return kernel.matrix if kernel.sampled is None else kernel.sampled


def aliasing(kernel: KernelMatrix, weights: Array) -> Array:
    """Return by how much sampling the image of some weights differs from projecting it."""
    return apply(sampled_of(kernel), weights) - apply(kernel.matrix, weights)


def _combined(
    operation: Callable[[Sequence[Matrix]], Matrix], kernels: Sequence[KernelMatrix]
) -> tuple[Matrix, Matrix | None]:
    """Return the `matrix` and the `sampled` one that an operation makes of some kernels."""
    matrix = operation([kernel.matrix for kernel in kernels])
    if all(kernel.sampled is None for kernel in kernels):
        return matrix, None
    return matrix, operation([sampled_of(kernel) for kernel in kernels])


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
    picking = transpose(selection(indices, count))
    matrix, sampled = _combined(lambda only: product(only[0], picking), [kernel])
    return KernelMatrix(
        matrix=matrix,
        defect=kernel.defect[indices],
        lost=kernel.lost[indices],
        signed=kernel.signed,
        misfit=misfit_of(kernel)[indices],
        sampled=sampled,
    )


def gather_columns(
    parts: Sequence[tuple[Indices, KernelMatrix]], shape: tuple[int, int]
) -> KernelMatrix:
    """Put the columns of each part at some increasing numbers. The other columns are zeros."""
    height, width = shape
    if len(parts) == 1 and len(parts[0][0]) == width:
        return parts[0][1]
    numbers = np.concatenate([np.zeros(0, np.intp), *(indices for indices, _ in parts)])
    kernels = [kernel for _, kernel in parts]
    placing = selection(numbers, width)

    def placed(vectors: Iterable[Array]) -> Array:
        return apply(transpose(placing), np.concatenate([np.zeros(0), *vectors]))

    matrix, sampled = _combined(lambda each: product(_side_by_side(each, height), placing), kernels)
    return KernelMatrix(
        matrix=matrix,
        defect=placed(kernel.defect for kernel in kernels),
        lost=placed(kernel.lost for kernel in kernels),
        signed=any(kernel.signed for kernel in kernels),
        misfit=placed(map(misfit_of, kernels)),
        sampled=sampled,
    )


def _side_by_side(matrices: Sequence[Matrix], height: int) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    *starts, width = itertools.accumulate((matrix.shape[1] for matrix in matrices), initial=0)
    return Blocks((height, width), [(0, j, x) for j, x in zip(starts, matrices, strict=True)])


def embed_rows(kernel: KernelMatrix, offset: int, size: int) -> KernelMatrix:
    """Return the matrix into a larger basis, in which the target begins at `offset`."""
    height, width = kernel.matrix.shape
    if size == height:
        return kernel
    matrix, sampled = _combined(
        lambda only: Blocks((size, width), [(offset, 0, only[0])]), [kernel]
    )
    return replace(kernel, matrix=matrix, sampled=sampled)


def compose(first: KernelMatrix, second: KernelMatrix) -> KernelMatrix:
    """Apply one after the other. The second kernel is taken to have a norm of at most 1.

    With the true kernels a + e and b + f, the error is e(b + f) + af, of norm ≤ ‖e‖ + |a|‖f‖.
    """
    sizes = transpose(absolute(first.matrix))
    matrix, sampled = _combined(lambda pair: product(pair[1], pair[0]), [first, second])
    return KernelMatrix(
        matrix=matrix,
        defect=first.defect + apply(sizes, second.defect),
        lost=first.lost + apply(sizes, second.lost),
        signed=first.signed or second.signed,
        misfit=apply(sizes, misfit_of(second)),
        sampled=sampled,
    )


def scale(kernel: KernelMatrix, factors: Array) -> KernelMatrix:
    """Multiply each column by a factor."""
    matrix, sampled = _combined(lambda only: product(only[0], diagonal(factors)), [kernel])
    return KernelMatrix(
        matrix=matrix,
        defect=np.abs(factors) * kernel.defect,
        lost=np.abs(factors) * kernel.lost,
        signed=kernel.signed or bool((factors < 0).any()),
        misfit=np.abs(factors) * misfit_of(kernel),
        sampled=sampled,
    )


def add(one: KernelMatrix, other: KernelMatrix) -> KernelMatrix:
    height, width = one.matrix.shape

    def total(terms: Sequence[Matrix]) -> Matrix:
        return compact(Blocks((height, width), [(0, 0, term) for term in terms]))

    matrix, sampled = _combined(total, [one, other])
    return KernelMatrix(
        matrix=matrix,
        defect=one.defect + other.defect,
        lost=one.lost + other.lost,
        signed=one.signed or other.signed,
        misfit=misfit_of(one) + misfit_of(other),
        sampled=sampled,
    )


def along_axis(kernel: KernelMatrix, shape: Sequence[int], axis: int) -> KernelMatrix:
    """Given the images of the elements of a tensor in one axis, keep the other indices."""
    matrix, sampled = _combined(lambda only: blocks_along(only[0], shape, axis), [kernel])
    return replace(kernel, matrix=matrix, sampled=sampled)


def kronecker(factors: Sequence[KernelMatrix], targets: Sequence[Basis[Hashable]]) -> KernelMatrix:
    """Return the tensor products of one column of each factor, the last changing fastest."""
    return _tensor(factors, targets, Kronecker, outer)


def columnwise_kronecker(
    factors: Sequence[KernelMatrix], targets: Sequence[Basis[Hashable]]
) -> KernelMatrix:
    """Return the tensor products of the columns that stand side by side."""
    return _tensor(factors, targets, _khatri_rao, partial(reduce, np.multiply))


def _khatri_rao(matrices: Sequence[Matrix]) -> Matrix:
    return reduce(khatri_rao, map(as_sparse, matrices))


def _tensor(
    factors: Sequence[KernelMatrix],
    targets: Sequence[Basis[Hashable]],
    of_matrices: Callable[[Sequence[Matrix]], Matrix],
    times: Callable[[Sequence[Array]], Array],
) -> KernelMatrix:
    """Return tensor products of columns, whose error is ‖⊗(a + e) − ⊗a‖ ≤ Π(‖a‖ + ‖e‖) − Π‖a‖.

    Each term of that error with a misfit among its factors is a misfit.
    """
    norms = list(map(column_norms, factors, targets))
    with_defects = [norm + factor.defect for norm, factor in zip(norms, factors, strict=True)]
    but_misfits = [x - misfit_of(factor) for x, factor in zip(with_defects, factors, strict=True)]
    masses = [np.abs(column_masses(factor)) for factor in factors]
    with_losses = [mass + factor.lost for mass, factor in zip(masses, factors, strict=True)]
    matrix, sampled = _combined(of_matrices, factors)
    return KernelMatrix(
        matrix=matrix,
        defect=times(with_defects) - times(norms),
        lost=times(with_losses) - times(masses),
        signed=any(factor.signed for factor in factors),
        misfit=times(with_defects) - times(but_misfits),
        sampled=sampled,
    )


def spread_atoms(matrix: Sparse, target: Basis[Hashable], is_atom: Mask) -> KernelMatrix:
    """Add its errors to a matrix that locates some points, of which those with mass are atoms."""
    sizes = abs(matrix).T  # (point, element)
    lost = np.where(sizes @ np.ones(target.size) == 0, 1.0, 0.0)
    # An atom and its spread ν over cells are mutually singular: ‖δ − ν‖ = 1 + ‖ν‖.
    spread = sizes @ np.where(target.atomic, 0, target.norms)
    return KernelMatrix(matrix, np.where(is_atom & (spread > 0), 1 + spread, 0.0), lost)
