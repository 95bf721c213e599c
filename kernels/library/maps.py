"""Kernels that move each point to one point."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeGuard, TypeVar, final

import numpy as np

from kernels.integration import integrate_columns
from kernels.kernel import Kernel, require_same
from kernels.kernel_matrix import KernelMatrix
from kernels.library.matrix import MatrixKernel
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.point_map import PointMap
from statespaces.numerics.arrays import Mask
from statespaces.numerics.matrices import diagonal
from statespaces.sets import cuts_of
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
        return self._columns(target, points, are_atoms=True)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        images = partial(self._columns, target)
        at_atoms = partial(images, are_atoms=True)
        return integrate_columns(at_atoms, source, in_cells=partial(images, are_atoms=False))

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        return Points.of(self._images(points))

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_of(self._map.expression, self._map.indexed(points), half=0)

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

    def _columns(self, target: Basis[Q], points: Points[P], *, are_atoms: bool) -> KernelMatrix:
        images = self._images(points)
        matrix = target.locate(Points.of(images))
        sizes = abs(matrix).T  # (point, element)
        lost = np.where(sizes @ np.ones(target.size) == 0, 1.0, 0.0)
        # An atom and its spread ν over cells are mutually singular: ‖δ − ν‖ = 1 + ‖ν‖.
        spread = sizes @ np.where(target.atomic, 0, target.norms)
        is_atom = are_atoms | _is_on_plateau(list(points), images)
        defect = np.where(is_atom & (spread > 0), 1 + spread, 0.0)
        return KernelMatrix(matrix, defect, lost)


def _is_on_plateau(points: Sequence[Hashable], images: Sequence[Hashable]) -> Mask:
    """Tell which numbers have the image of the next or the last one, so that it is an atom."""
    pairs = itertools.pairwise(zip(points, images, strict=True))
    same = [isinstance(x, float) and x != y and a == b for (x, a), (y, b) in pairs]
    as_previous = np.array([False, *same])
    as_next = np.array([*same, False])
    return np.asarray((as_previous | as_next)[: len(points)])


def identity(space: MeasurableSpace[P]) -> Kernel[P, P]:
    """Return the kernel δ_x(dy)."""
    if space.is_finite:
        return MatrixKernel(space, diagonal(np.ones(space.basis.size)), space)
    return _Identity(space, space)


@final
class _Identity(Kernel[P, P]):
    def at(self, point: P) -> Measure[P]:
        return Measure.dirac(self.source, point)

    def push(self, measure: Measure[P]) -> Measure[P]:
        require_same(measure.space, self.source)
        return measure

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[P]:
        return self._as_map().support(points, neighbours)

    def assemble(self, source: Basis[P], target: Basis[P]) -> KernelMatrix:
        if target.join(source) is target:
            return KernelMatrix.exact(source.transfer(target))
        return self._as_map().assemble(source, target)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[P]:
        return points

    def _as_map(self) -> MapKernel[P, P]:
        return MapKernel(self.source, lambda x: x, self.source)
