"""Tensor products of kernels."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from typing import Protocol, final

import numpy as np

from kernels.kernel import Kernel, draw_from, push_onto, require_same, unshadowed
from kernels.kernel_matrix import KernelMatrix, kronecker
from statespaces import Basis, MeasurableSet, MeasurableSpace, Measure, Points, ProductSpace
from statespaces.points import distinct_pairs
from statespaces.sets import Rectangle
from statespaces.spaces.product import Tuple
from statespaces.spaces.space import require_point


class _Factor(Protocol):
    """A kernel between spaces of any types of point."""

    @property
    def source(self) -> MeasurableSpace[Hashable]: ...
    @property
    def target(self) -> MeasurableSpace[Hashable]: ...


def tensor(*kernels: _Factor) -> Kernel[Tuple, Tuple]:
    """Return the kernel between product spaces that moves each coordinate by its own kernel.

    It is applied factor by factor; its matrix is never formed.
    """
    factors = [unshadowed(kernel) for kernel in kernels if isinstance(kernel, Kernel)]
    if not kernels or len(factors) < len(kernels):
        raise TypeError(f"tensor was given {kernels!r}; pass each kernel as an argument.")
    return _Tensor(factors)


@final
class _Tensor(Kernel[Tuple, Tuple]):
    """(a ⊗ b)((x, y), A × B) = a(x, A) b(y, B)."""

    def __init__(self, factors: Sequence[Kernel[Hashable, Hashable]]) -> None:
        self.factors = factors
        self._product = ProductSpace(*(k.target for k in factors), max_points=sys.maxsize)
        source = ProductSpace(*(k.source for k in factors), max_points=sys.maxsize)
        super().__init__(source, self._product)

    def at(self, point: Tuple) -> Measure[Tuple]:
        require_point(self.source, point, "the point")
        return self._product.tensor(*(k.at(x) for k, x in zip(self.factors, point, strict=True)))

    def push(self, measure: Measure[Tuple]) -> Measure[Tuple]:
        require_same(measure.space, self.source)
        if self.source.is_finite and self.target.is_finite:
            return push_onto(self, measure, self.target.basis)
        return super().push(measure)

    def support(self, points: Points[Tuple], neighbours: Points[Tuple]) -> Basis[Tuple]:
        return Basis.product(
            kernel.support(*distinct_pairs(points.coordinate(index), neighbours.coordinate(index)))
            for index, kernel in enumerate(self.factors)
        )

    def assemble(self, source: Basis[Tuple], target: Basis[Tuple]) -> KernelMatrix:
        triples = zip(self.factors, source.factors, target.factors, strict=True)
        return kronecker([kernel.assemble(a, b) for kernel, a, b in triples], target.factors)

    def sample(self, points: Points[Tuple], rng: np.random.Generator) -> Points[Tuple]:
        draws = [draw_from(k, points.coordinate(i), rng) for i, k in enumerate(self.factors)]
        return Points.zipped(draws)

    def cuts(self, points: Points[Tuple]) -> list[MeasurableSet]:
        return [
            Rectangle.along(index, len(self.factors), cut)
            for index, kernel in enumerate(self.factors)
            for cut in kernel.cuts(points.coordinate(index))
        ]
