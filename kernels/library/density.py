"""Kernels with densities."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar, final, overload

import numpy as np

from kernels.integration import integrate_columns
from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from kernels.library import density_images
from kernels.library.discrete_family import DiscreteFamily
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis
from statespaces.exact_forms import Density
from statespaces.expressions.composite import computed_from
from statespaces.expressions.expression import Expression
from statespaces.expressions.signatures import parameter_counts
from statespaces.measure import from_form
from statespaces.numerics.matrices import dense
from statespaces.points import narrowed, side_by_side
from statespaces.sets import cuts_of
from statespaces.spaces.space import require_point

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)


class DensityKernel(Kernel[P, Q]):
    """The Markov kernel k(x, dy) = density(x, y) dy, into intervals, grids, labels or products.

    The target is the source unless given, and on labels dy counts. The density may have edges and
    integrable poles that move with x; it is checked to be non-negative with mass 1 wherever it is
    used. Its matrix is dense, and is refused beyond `max_entries`.
    """

    @overload
    def __init__(
        self: DensityKernel[P, P],
        source: MeasurableSpace[P],
        density: Callable[..., object],
        target: None = None,
        *,
        max_entries: int = ...,
    ) -> None: ...
    @overload
    def __init__(
        self,
        source: MeasurableSpace[P],
        density: Callable[..., object],
        target: MeasurableSpace[Q],
        *,
        max_entries: int = ...,
    ) -> None: ...
    def __init__(
        self,
        source: MeasurableSpace[P],
        density: Callable[..., object],
        target: MeasurableSpace[Q] | None = None,
        *,
        max_entries: int = 10**8,
    ) -> None:
        super().__init__(source, target)
        if not callable(density) or 2 not in parameter_counts(density):
            raise TypeError(
                f"the density {density!r} cannot be called as f(x, y); give one that can."
            )
        self._density = Expression(density, "the density", "xy")
        self._max_entries = max_entries

    @overload
    @staticmethod
    def from_distributions(
        source: MeasurableSpace[P], family: Callable[..., object]
    ) -> DensityKernel[P, P]: ...
    @overload
    @staticmethod
    def from_distributions(
        source: MeasurableSpace[P], family: Callable[..., object], target: MeasurableSpace[Q]
    ) -> DensityKernel[P, Q]: ...
    @staticmethod
    def from_distributions(
        source: MeasurableSpace[P],
        family: Callable[..., object],
        target: MeasurableSpace[Q] | None = None,
    ) -> DensityKernel[P, Q] | DensityKernel[P, P]:
        """Return the kernel for which k(x, ·) is the SciPy distribution `family(x)`.

        It must be discrete if the target has no grid, and continuous otherwise.
        """
        if (source if target is None else target).basis.atomic.all():
            return _CountingKernel(source, family, target)
        return DensityKernel(source, partial(_pdf, family), target)

    def at(self, point: P) -> Measure[Q]:
        require_point(self.source, point, "the point")
        basis = self.target.basis
        form = Density(self._density, basis, Points.of([point]))
        return computed_from(from_form(self.target, basis, form), form.function)

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        return self.target.basis

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        self._require_room(source.size * target.size)
        return density_images.assemble(self._density, self.columns, source, target)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        return self.target.basis.sample(self._density, points, rng)

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_of(self._density, side_by_side(points, self.target.basis.nodes), half=0)

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return density_images.cuts_after(self._density, points, self.target.basis)

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        return density_images.cuts_before(self._density, points, sources)

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        self._require_room(len(points) * target.size)
        projection = target.project(self._density, points)
        masses = projection.weights.sum(axis=0) + projection.outside
        of_quadrature = np.abs(masses - 1) + projection.mass_error
        misfit = np.maximum(projection.distance - of_quadrature, 0)
        return KernelMatrix(
            projection.weights, projection.distance, projection.outside, False, misfit
        )

    def _require_room(self, entries: int) -> None:
        if entries > self._max_entries:
            raise ValueError(
                f"the density's matrix would have {entries:,} entries, past "
                f"max_entries={self._max_entries:,}; use fewer cells or raise max_entries."
            )


@final
class _CountingKernel(DensityKernel[P, Q]):
    """Densities against counting. No grid tells where they lie, so the family must."""

    def __init__(
        self,
        source: MeasurableSpace[P],
        family: Callable[..., object],
        target: MeasurableSpace[Q] | None,
    ) -> None:
        Kernel.__init__(self, source, target)
        self._family = DiscreteFamily(family, self.target)

    def at(self, point: P) -> Measure[Q]:
        require_point(self.source, point, "the point")
        points = Points.of([point])
        basis = self.support(points, points)
        column = self.columns(points, basis)
        error = float(column.defect[0] + column.lost[0])
        return Measure(self.target, basis, dense(column.matrix)[:, 0], error)

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        reached: Points[Q] = narrowed(Points.of(self._family.reached(points)))
        return self.target.basis.with_atoms(reached)

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        return self._family.columns(points, target)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        return integrate_columns(partial(self.columns, target=target), source)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        return narrowed(self._family.sample(points, rng))

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return []

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return []

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        return []


def density_of(kernel: object) -> Expression | None:
    """Return the function f(x, y) of a kernel that is given by one, and is no user's subclass."""
    return kernel._density if type(kernel) is DensityKernel else None


def _pdf(family: Callable[..., object], x: object, y: object) -> object:
    distribution = family(x)
    if not hasattr(distribution, "pdf"):
        raise TypeError(
            f"the family gave {distribution!r}, which has no pdf; give a continuous "
            "distribution, such as lambda x: scipy.stats.norm(x, 0.1), or a space with no grid."
        )
    return distribution.pdf(y)
