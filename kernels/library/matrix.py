"""Kernels between finite spaces."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar, final, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kernels.kernel import Kernel, finite_factor, require_same
from kernels.kernel_matrix import KernelMatrix, compose
from statespaces import MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import computed_from
from statespaces.numerics.arrays import Array, Sparse
from statespaces.numerics.matrices import apply, dense, explicit, magnitudes, transpose

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)
R = TypeVar("R", bound=Hashable)

MatrixLike: TypeAlias = "ArrayLike | sparse.sparray | sparse.spmatrix"


@final
class MatrixKernel(Kernel[P, Q]):
    """The kernel with k(x, {y}) in row x and column y of a dense or SciPy sparse matrix.

    The target is the source unless given. A data frame is read by its labels.
    """

    @overload
    def __init__(
        self: MatrixKernel[P, P],
        source: MeasurableSpace[P],
        matrix: MatrixLike,
        target: None = None,
    ) -> None: ...
    @overload
    def __init__(
        self, source: MeasurableSpace[P], matrix: MatrixLike, target: MeasurableSpace[Q]
    ) -> None: ...
    def __init__(
        self,
        source: MeasurableSpace[P],
        matrix: MatrixLike,
        target: MeasurableSpace[Q] | None = None,
    ) -> None:
        super().__init__(source, target)
        self._entries = read_matrix(matrix, self.source, self.target, "the matrix")
        self._rows: Sequence[Measure[Q]] = ()  # if they were computed, and so have errors

    def at(self, point: P) -> Measure[Q]:
        return self.push(Measure.dirac(self.source, point))

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        return compose(KernelMatrix.exact(self.source.basis.locate(points)), self._assembled())

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        is_whole = source.size == self.source.basis.size
        return self._assembled() if is_whole else self.columns(source.nodes, target)

    def _assembled(self) -> KernelMatrix:
        exact = KernelMatrix.exact(transpose(self._entries), signed=bool(self._entries.min() < 0))
        if not self._rows:
            return exact
        return replace(exact, defect=np.array([row.error for row in self._rows]))

    def push(self, measure: Measure[P]) -> Measure[Q]:
        require_same(measure.space, self.source)
        weights = apply(transpose(self._entries), measure.weights)
        # The errors of computed rows are costly, and may never be asked for.
        error = partial(self._error_of, measure) if self._rows else self._error_of(measure)
        return computed_from(Measure(self.target, self.target.basis, weights, error), measure, self)

    def _error_of(self, measure: Measure[P]) -> float:
        """Return Σ |μ(x)| · (the error of row x), plus the measure's error times ‖k‖."""
        pairs = zip(measure.weights.tolist(), self._rows, strict=False)
        of_rows = sum(abs(weight) * row.error for weight, row in pairs if weight)
        of_measure = measure.error * self.norm() if measure.error else 0.0
        return of_rows + of_measure

    def jordan(self) -> tuple[Kernel[P, Q], Kernel[P, Q]]:
        size = magnitudes(self._entries)
        return self._like(size + self._entries) * 0.5, self._like(size - self._entries) * 0.5

    def norm(self, points: Iterable[P] | None = None) -> float:
        if points is not None:
            return super().norm(points)
        return float(magnitudes(self._entries).sum(axis=1).max())

    def to_matrix(self) -> Array:
        return dense(self._entries)

    def __matmul__(self, other: Kernel[Q, R]) -> Kernel[P, R]:
        if not isinstance(other, MatrixKernel) or self._rows or other._rows:
            return super().__matmul__(other)
        require_same(self.target, other.source)
        return MatrixKernel(self.source, explicit(self._entries @ other._entries), other.target)

    def __add__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        if not isinstance(other, MatrixKernel) or self._rows or other._rows:
            return super().__add__(other)
        require_same(self.source, other.source)
        require_same(self.target, other.target)
        return self._like(self._entries + other._entries)

    def __mul__(self, factor: float | Callable[..., object]) -> Kernel[P, Q]:
        if self._rows or callable(factor):
            return super().__mul__(factor)
        return self._like(self._entries * finite_factor(factor))

    def _like(self, entries: object) -> MatrixKernel[P, Q]:
        return MatrixKernel(self.source, explicit(entries), self.target)


def approximate_matrix(space: MeasurableSpace[P], rows: Sequence[Measure[P]]) -> MatrixKernel[P, P]:
    """Return the kernel with these rows, whose errors go into whatever it pushes."""
    kernel = MatrixKernel(space, [row.weights for row in rows])
    kernel._rows = rows
    return kernel


def read_matrix(
    matrix: object,
    rows: MeasurableSpace[Hashable],
    columns: MeasurableSpace[Hashable],
    name: str,
) -> Array | Sparse:
    """Copy a user's matrix, and check it against two finite spaces."""
    shape = (finite_size(rows), finite_size(columns))
    entries = explicit(_in_order(matrix, rows, columns, name))
    if entries.shape != shape:
        raise ValueError(
            f"{name} has the shape {entries.shape}; give one row and column a state, {shape}."
        )
    if not np.isfinite(magnitudes(entries).max()):
        row, column = np.argwhere(~np.isfinite(dense(entries)))[0]
        raise ValueError(
            f"{name} is {dense(entries)[row, column]} for {rows.basis.nodes[row]!r} -> "
            f"{columns.basis.nodes[column]!r}; its entries must be finite."
        )
    return entries


def finite_size(space: MeasurableSpace[Hashable]) -> int:
    if not space.is_finite:
        raise TypeError(f"a matrix needs a finite space, not {space!r}; use a Jump with a kernel.")
    return space.basis.size


def _in_order(
    matrix: object, rows: MeasurableSpace[Hashable], columns: MeasurableSpace[Hashable], name: str
) -> object:
    """Order a data frame like the spaces. One with default labels is read by position."""
    if not (hasattr(matrix, "loc") and hasattr(matrix, "index") and hasattr(matrix, "columns")):
        return matrix
    given = list(matrix.index), list(matrix.columns)
    wanted = list(rows.basis.nodes), list(columns.basis.nodes)
    if all(set(a) == set(b) for a, b in zip(given, wanted, strict=True)):
        return matrix.loc[wanted]
    if all(labels == list(range(len(labels))) for labels in given):
        return matrix
    raise ValueError(f"{name} has the labels {given}, not the states {wanted}; relabel it.")
