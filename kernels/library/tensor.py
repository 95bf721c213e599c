"""Kernels on a product that draw each coordinate apart from the others."""

from __future__ import annotations

import sys
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol, TypeAlias, final

import numpy as np

from kernels.kernel import Kernel, draw_from, push_onto, require_same, unshadowed
from kernels.kernel_matrix import (
    KernelMatrix,
    along_axis,
    columnwise_kronecker,
    compose,
    kronecker,
    select_columns,
)
from kernels.library.maps import identity
from statespaces import Basis, MeasurableSet, MeasurableSpace, Measure, Points, ProductSpace
from statespaces.bases.basis import form_of
from statespaces.bases.growth import nodes_as_atoms
from statespaces.points import distinct_pairs
from statespaces.sets import Rectangle
from statespaces.spaces.product import Tuple, factor_number
from statespaces.spaces.space import require_point

_AnyKernel: TypeAlias = Kernel[Hashable, Hashable]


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


def on_factor(space: ProductSpace, index: int, kernel: _Factor) -> Kernel[Tuple, Tuple]:
    """Return the kernel that redraws the coordinate numbered `index`, and keeps the others.

    `kernel` goes into that factor: from the whole `space`, or from the factor itself. The matrix on
    the whole space is never formed.
    """
    if not isinstance(space, ProductSpace) or not isinstance(kernel, Kernel):
        raise TypeError(
            f"on_factor was given {space!r} and {kernel!r}; give a ProductSpace and a kernel."
        )
    index = factor_number(space, index)
    factor = space.factors[index]
    if kernel.target != factor or kernel.source not in (space, factor):
        raise ValueError(
            f"{kernel!r} cannot redraw the factor {index}; give a kernel with the target "
            f"{factor!r}, whose source is that too or the whole product."
        )
    factors = [identity(other) for other in space.factors]
    factors[index] = unshadowed(kernel)
    return _Tensor(factors) if kernel.source == factor else _OnFactor(space, factors, index)


class _Coordinatewise(Kernel[Tuple, Tuple]):
    """k(x, ·) is a product of measures, which the `factors` give for what each reads of x."""

    def __init__(self, source: ProductSpace, factors: Sequence[_AnyKernel]) -> None:
        self.factors = factors
        self._product = _product_of(kernel.target for kernel in factors)
        super().__init__(source, self._product)

    @abstractmethod
    def _inputs(self, points: Points[Tuple]) -> list[Points[Hashable]]:
        """Return what each factor reads of some points."""

    def at(self, point: Tuple) -> Measure[Tuple]:
        require_point(self.source, point, "the point")
        pairs = zip(self.factors, self._inputs(Points.of([point])), strict=True)
        return self._product.tensor(*(kernel.at(x) for kernel, (x,) in pairs))

    def push(self, measure: Measure[Tuple]) -> Measure[Tuple]:
        require_same(measure.space, self.source)
        if self.source.is_finite and self.target.is_finite:
            return push_onto(self, measure, self.target.basis)
        return super().push(measure)

    def support(self, points: Points[Tuple], neighbours: Points[Tuple]) -> Basis[Tuple]:
        triples = zip(self.factors, self._inputs(points), self._inputs(neighbours), strict=True)
        return Basis.product(kernel.support(*distinct_pairs(x, y)) for kernel, x, y in triples)

    def columns(self, points: Points[Tuple], target: Basis[Tuple]) -> KernelMatrix:
        triples = zip(self.factors, self._inputs(points), target.factors, strict=True)
        columns = [kernel.columns(x, basis) for kernel, x, basis in triples]
        return columnwise_kronecker(columns, target.factors)

    def sample(self, points: Points[Tuple], rng: np.random.Generator) -> Points[Tuple]:
        pairs = zip(self.factors, self._inputs(points), strict=True)
        return Points.zipped([draw_from(kernel, x, rng) for kernel, x in pairs])

    def cuts_after(self, points: Points[Tuple]) -> list[MeasurableSet]:
        pairs = zip(self.factors, self._inputs(points), strict=True)
        return _across([kernel.cuts_after(x) for kernel, x in pairs])


@final
class _Tensor(_Coordinatewise):
    """(a ⊗ b)((x, y), A × B) = a(x, A) b(y, B)."""

    def __init__(self, factors: Sequence[_AnyKernel]) -> None:
        super().__init__(_product_of(kernel.source for kernel in factors), factors)

    def _inputs(self, points: Points[Tuple]) -> list[Points[Hashable]]:
        return [points.coordinate(index) for index in range(len(self.factors))]

    def assemble(self, source: Basis[Tuple], target: Basis[Tuple]) -> KernelMatrix:
        triples = zip(self.factors, source.factors, target.factors, strict=True)
        return kronecker([kernel.assemble(a, b) for kernel, a, b in triples], target.factors)

    def cuts(self, points: Points[Tuple]) -> list[MeasurableSet]:
        pairs = zip(self.factors, self._inputs(points), strict=True)
        return _across([kernel.cuts(x) for kernel, x in pairs])

    def cuts_before(self, points: Points[Tuple], sources: Points[Tuple]) -> list[MeasurableSet]:
        triples = zip(self.factors, self._inputs(points), self._inputs(sources), strict=True)
        return _across([kernel.cuts_before(y, x) for kernel, y, x in triples])


@final
class _OnFactor(_Coordinatewise):
    """K((x, y), A × B) = δ_x(A) k((x, y), B), here for the index 1.

    The coordinates that stay are held at their nodes, as they are for a rate. So the matrix has one
    block for each of their elements.
    """

    def __init__(self, space: ProductSpace, factors: Sequence[_AnyKernel], index: int) -> None:
        super().__init__(space, factors)
        self._index = index

    def _inputs(self, points: Points[Tuple]) -> list[Points[Hashable]]:
        indices = range(len(self.factors))
        return [points if index == self._index else points.coordinate(index) for index in indices]

    def assemble(self, source: Basis[Tuple], target: Basis[Tuple]) -> KernelMatrix:
        redrawn = self._redrawn(source, target.factors[self._index])
        middle = list(source.factors)
        middle[self._index] = target.factors[self._index]
        if list(map(form_of, middle)) == list(map(form_of, target.factors)):
            return redrawn
        return compose(redrawn, identity(self.target).assemble(Basis.product(middle), target))

    def _redrawn(self, source: Basis[Tuple], factor: Basis[Hashable]) -> KernelMatrix:
        """Return the matrix into the source, with another basis of the `factor`."""
        held = list(map(nodes_as_atoms, source.factors))
        moving = source.factors[self._index]
        held[self._index] = (moving, np.arange(moving.size))
        bases, positions = zip(*held, strict=True)
        images = self.factors[self._index].assemble(Basis.product(bases), factor)
        columns = np.ravel_multi_index(np.ix_(*positions), [basis.size for basis in bases])
        return along_axis(select_columns(images, columns.ravel()), columns.shape, self._index)

    def cuts(self, points: Points[Tuple]) -> list[MeasurableSet]:
        return self.factors[self._index].cuts(points)

    def cuts_before(self, points: Points[Tuple], sources: Points[Tuple]) -> list[MeasurableSet]:
        return self.factors[self._index].cuts_before(points.coordinate(self._index), sources)


def tensor_factors(kernel: object) -> Sequence[_AnyKernel]:
    """Return the kernels of which one is the `tensor`, if it is."""
    return kernel.factors if isinstance(kernel, _Tensor) else ()


def redrawing(kernel: object) -> tuple[int, _AnyKernel] | None:
    """Return the coordinate that a kernel redraws given all of them, and how, if it does."""
    if not isinstance(kernel, _OnFactor):
        return None
    return kernel._index, kernel.factors[kernel._index]


def _product_of(spaces: Iterable[MeasurableSpace[Hashable]]) -> ProductSpace:
    return ProductSpace(*spaces, max_points=sys.maxsize)


def _across(sides: Sequence[list[MeasurableSet]]) -> list[MeasurableSet]:
    """Extend some sets of each factor across all the other factors."""
    return [
        Rectangle.along(index, len(sides), side)
        for index, sets in enumerate(sides)
        for side in sets
    ]
