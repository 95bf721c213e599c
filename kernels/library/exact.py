"""Kernels with exact entries. SymPy is imported when the first one is built."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar, final, overload

import numpy as np

from kernels.kernel import Kernel, require_same
from kernels.library.matrix import MatrixKernel, finite_size
from statespaces import MeasurableSpace, Measure

if TYPE_CHECKING:
    import sympy

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)
R = TypeVar("R", bound=Hashable)


@final
class ExactKernel(Kernel[P, Q]):
    """A kernel between finite spaces whose entries are SymPy numbers or expressions.

    Composing, adding and scaling keep it exact, with entries expanded; read them from `matrix`.
    What needs floats works once no symbol is left.
    """

    @overload
    def __init__(
        self: ExactKernel[P, P], source: MeasurableSpace[P], matrix: object, target: None = None
    ) -> None: ...
    @overload
    def __init__(
        self, source: MeasurableSpace[P], matrix: object, target: MeasurableSpace[Q]
    ) -> None: ...
    def __init__(
        self, source: MeasurableSpace[P], matrix: object, target: MeasurableSpace[Q] | None = None
    ) -> None:
        import sympy

        super().__init__(source, target)
        self.matrix: sympy.ImmutableDenseMatrix = sympy.ImmutableDenseMatrix(matrix).expand()
        shape = (finite_size(self.source), finite_size(self.target))
        if self.matrix.shape != shape:
            raise ValueError(
                f"the matrix has the shape {self.matrix.shape}; "
                f"give a row and a column for each state, {shape}."
            )

    def at(self, point: P) -> Measure[Q]:
        if self.matrix.free_symbols:
            raise TypeError(
                f"the kernel has the symbols {self.matrix.free_symbols}; "
                "give them values with kernel.matrix.subs(...) first."
            )
        entries = np.array(self.matrix.tolist(), dtype=float)
        return MatrixKernel(self.source, entries, self.target).at(point)

    def jordan(self) -> tuple[Kernel[P, Q], Kernel[P, Q]]:
        size = self.matrix.applyfunc(abs)
        return self._like((size + self.matrix) / 2), self._like((size - self.matrix) / 2)

    def __matmul__(self, other: Kernel[Q, R]) -> Kernel[P, R]:
        if not isinstance(other, ExactKernel):
            return super().__matmul__(other)
        require_same(self.target, other.source)
        return ExactKernel(self.source, self.matrix * other.matrix, other.target)

    def __add__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        if not isinstance(other, ExactKernel):
            return super().__add__(other)
        require_same(self.source, other.source)
        require_same(self.target, other.target)
        return self._like(self.matrix + other.matrix)

    def __mul__(self, factor: float | sympy.Expr | Callable[..., object]) -> Kernel[P, Q]:
        if callable(factor):
            return super().__mul__(factor)
        return self._like(self.matrix * factor)

    def _like(self, matrix: object) -> ExactKernel[P, Q]:
        return ExactKernel(self.source, matrix, self.target)
