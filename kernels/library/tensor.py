"""Tensor products of kernels."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from typing import Protocol, final

import numpy as np

from kernels.kernel import Kernel, require_same
from kernels.kernel_matrix import KernelMatrix
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points, ProductSpace
from statespaces.bases.basis import Basis
from statespaces.numerics.matrices import absolute, apply, transpose
from statespaces.numerics.operators import Kronecker
from statespaces.sets import Rectangle
from statespaces.spaces.product import ProductBasis, Tuple, factor_bases, outer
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
    factors = [kernel for kernel in kernels if isinstance(kernel, Kernel)]
    if not kernels or len(factors) < len(kernels):
        raise TypeError(f"tensor was given {kernels!r}; pass each kernel as an argument.")
    return _Tensor(factors)


@final
class _Tensor(Kernel[Tuple, Tuple]):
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
            return self._push_on(measure, self.target.basis)
        return super().push(measure)

    def _draw(self, points: Points[Tuple], rng: np.random.Generator) -> Points[Tuple]:
        return Points.zipped(
            [k._draw(points.coordinate(i), rng) for i, k in enumerate(self.factors)]
        )

    def _reach(self, points: Points[Tuple], neighbours: Points[Tuple]) -> Basis[Tuple]:
        return ProductBasis(
            kernel._reach(*along(axis, points, neighbours))
            for axis, kernel in enumerate(self.factors)
        )

    def _cuts(self, points: Points[Tuple]) -> list[MeasurableSet]:
        return [
            Rectangle.along(axis, len(self.factors), cut)
            for axis, kernel in enumerate(self.factors)
            for cut in kernel._cuts(points.coordinate(axis))
        ]

    def _tabulate(self, source: Basis[Tuple], target: Basis[Tuple]) -> KernelMatrix:
        targets = factor_bases(target)
        triples = zip(self.factors, factor_bases(source), targets, strict=True)
        return tensor_table([kernel._tabulate(a, b) for kernel, a, b in triples], targets)


def along(
    axis: int, points: Points[Hashable], neighbours: Points[Hashable]
) -> tuple[Points[Hashable], Points[Hashable]]:
    """Return the distinct elements of one factor among some elements of a product basis."""
    pairs = dict.fromkeys(zip(points.coordinate(axis), neighbours.coordinate(axis), strict=True))
    return Points.of([pair[0] for pair in pairs]), Points.of([pair[1] for pair in pairs])


def tensor_table(
    tables: Sequence[KernelMatrix], targets: Sequence[Basis[Hashable]]
) -> KernelMatrix:
    """Return the table of a tensor product, with the errors of Π(a + e) − Πa."""
    pairs = zip(tables, targets, strict=True)
    sizes = [apply(transpose(absolute(table.matrix)), basis.norms) for table, basis in pairs]
    blurred = [size + table.defect for size, table in zip(sizes, tables, strict=True)]
    masses = [np.abs(table.masses) for table in tables]
    whole = [mass + table.lost for mass, table in zip(masses, tables, strict=True)]
    return KernelMatrix(
        Kronecker([table.matrix for table in tables]),
        outer(blurred) - outer(sizes),
        outer(whole) - outer(masses),
        any(table.signed for table in tables),
    )
