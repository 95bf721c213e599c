"""Kernels that move each point to one point."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import TypeGuard, TypeVar, final

import numpy as np

from kernels.integration import integrate_columns
from kernels.kernel import Kernel, require_same
from kernels.kernel_matrix import KernelMatrix, spread_atoms
from kernels.library.matrix import MatrixKernel
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import axes_of
from statespaces.expressions.composite import read_functions
from statespaces.expressions.point_map import PointMap
from statespaces.expressions.preimages import preimages
from statespaces.numerics.arrays import Array, Mask
from statespaces.numerics.matrices import diagonal
from statespaces.points import arrays_in, extremes, narrowed
from statespaces.sets import cuts_at, cuts_of, ending_at
from statespaces.spaces.interval import cells_of
from statespaces.spaces.space import has_point, require_point

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)


@final
class MapKernel(Kernel[P, Q]):
    """The kernel k(x, ·) = δ_f(x) of a deterministic map. The target is the source unless given.

    Atoms move exactly, and a stretch on which the map is constant becomes an atom.
    """

    def __init__(
        self,
        source: MeasurableSpace[P],
        function: Callable[[P], Q],
        target: MeasurableSpace[Q] | None = None,
    ) -> None:
        super().__init__(source, target)
        self._map = PointMap(function, "the map")

    def at(self, point: P) -> Measure[Q]:
        require_point(self.source, point, "the point")
        return Measure.dirac(self.target, self._images(Points.of([point]))[0])

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        plain = self.target.basis
        if self.target.is_finite:
            return plain
        pairs = dict.fromkeys(zip(self._images(points), self._images(neighbours), strict=True))
        basis = plain.with_atoms([image for image, other in pairs if image == other])
        for image, other in pairs:
            if image != other:  # some coordinates may still stay put
                basis = basis.join(plain.with_atoms([image]).meet(plain.with_atoms([other])))
        return basis

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        matrix = target.locate(Points.of(self._images(points)))
        return spread_atoms(matrix, target, np.ones(len(points), dtype=bool))

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        if source.atomic.all():
            return self.columns(source.nodes, target)
        # A column breaks where its image crosses the edge of a cell.
        kernel = read_functions(self)
        edges = _edges_of(target)
        cuts = kernel._preimages(edges, source.quadrature()[0]) if len(edges) else []
        return integrate_columns(
            partial(kernel.columns, target=target),
            source,
            in_cells=partial(kernel._columns_in_cells, target),
            cuts=cuts,
        )

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        return Points.of(self._images(points))

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_of(self._map.expression, self._map.indexed(points), half=0)

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_at(Points.of(self._images(points)))

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        arrays = (x for _, batch in points.blocks for x in arrays_in(batch) if x.dtype.kind == "f")
        return read_functions(self)._preimages(np.concatenate([np.zeros(0), *arrays]), sources)

    def _preimages(self, levels: Array, sources: Points[P]) -> list[MeasurableSet]:
        cuts = preimages(self._map.spread_images, levels, sources)
        return [cut for places in cuts for cut in ending_at(places)]

    def _images(self, points: Points[P]) -> list[Q]:
        images = []
        for point, image in zip(points, self._map.images(points), strict=True):
            if not self._is_in_target(image):
                raise ValueError(
                    f"the map sends {point!r} to {image!r}, which is not in {self.target!r}; "
                    "keep its values in the space, or widen the space."
                )
            images.append(image)
        return images

    def _is_in_target(self, image: object) -> TypeGuard[Q]:
        return has_point(self.target, image)

    def _columns_in_cells(self, target: Basis[Q], points: Points[P]) -> KernelMatrix:
        """Only the extreme images, and those that the basis lacks, can lie outside the space."""
        images: Points[Q] = narrowed(self._map.spread_images(points))
        self._images(points.take(extremes(images)))
        columns = spread_atoms(target.locate(images), target, _is_on_plateau(points, images))
        self._images(points.take(np.flatnonzero(columns.lost)))
        return columns


def _edges_of(basis: Basis[Hashable]) -> Array:
    """Return the finite edges of the cells along all axes."""
    grids = (axis.shapes.grid for axis in axes_of(form_of(basis)) if axis.shapes)
    edges = np.concatenate([np.zeros(0), *(x.edges for grid in grids for x in cells_of(grid)[:1])])
    return np.asarray(edges[np.isfinite(edges)])


def _is_on_plateau(points: Points[Hashable], images: Points[Hashable]) -> Mask:
    """Tell which numbers have the image of the next or the last one, so that it is an atom."""
    x = np.full(len(points), np.nan)
    for positions, batch in points.blocks:
        if isinstance(batch, np.ndarray) and batch.dtype.kind == "f":
            x[positions] = batch
    is_same = np.zeros(len(points) + 1, dtype=bool)  # for each point and the one before it
    for positions, batch in images.blocks:
        agrees = (np.diff(positions) == 1) & (np.abs(np.diff(x[positions])) > 0)
        for numbers in arrays_in(batch):
            agrees &= np.diff(numbers) == 0
        is_same[positions[1:]] = agrees
    return is_same[:-1] | is_same[1:]


def identity(space: MeasurableSpace[P]) -> Kernel[P, P]:
    """Return the kernel δ_x(dy)."""
    if space.is_finite:
        return MatrixKernel(space, diagonal(np.ones(space.basis.size)), space)
    return _Identity(space, space)


def is_identity(kernel: object) -> bool:
    return isinstance(kernel, _Identity)


@final
class _Identity(Kernel[P, P]):
    def at(self, point: P) -> Measure[P]:
        return Measure.dirac(self.source, point)

    def push(self, measure: Measure[P]) -> Measure[P]:
        require_same(measure.space, self.source)
        return measure

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[P]:
        return self._as_map().support(points, neighbours)

    def columns(self, points: Points[P], target: Basis[P]) -> KernelMatrix:
        return self._as_map().columns(points, target)

    def assemble(self, source: Basis[P], target: Basis[P]) -> KernelMatrix:
        with suppress(ValueError):  # a source that lacks a grid joins no basis
            if target.join(source) is target:
                return KernelMatrix.exact(source.transfer(target))
        return self._as_map().assemble(source, target)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[P]:
        return points

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_at(points)

    def cuts_before(self, points: Points[P], sources: Points[P]) -> list[MeasurableSet]:
        return cuts_at(points)

    def _as_map(self) -> MapKernel[P, P]:
        return MapKernel(self.source, lambda x: x, self.source)
