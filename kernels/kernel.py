"""The abstract signed kernel, and the kernels that its algebra builds."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import Generic, TypeVar, final

import numpy as np
from scipy import sparse

from kernels.kernel_matrix import KernelMatrix
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import Composite, computed_from
from statespaces.measure import draw, on_basis, require_probability
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.matrices import absolute, apply, dense, mixture, transpose
from statespaces.numerics.operators import product

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)
R = TypeVar("R", bound=Hashable)


class Kernel(Composite, ABC, Generic[P, Q]):
    """A signed kernel k(x, dy): a measure on `target` for each point of `source`.

    The target is the source unless given. A subclass need only implement `at`. Kernels add,
    subtract and scale; `a @ b` applies `a` first, as matrices do; `measure @ kernel` is `push`.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to `__rmul__`

    source: MeasurableSpace[P]
    target: MeasurableSpace[Q]

    def __init__(
        self, source: MeasurableSpace[P], target: MeasurableSpace[Q] | None = None
    ) -> None:
        spaces = {"source": source, "target": source if target is None else target}
        for role, space in spaces.items():
            if not isinstance(space, MeasurableSpace):
                raise TypeError(f"the {role} of a kernel is {space!r}; give a MeasurableSpace.")
            setattr(self, role, space)

    @abstractmethod
    def at(self, point: P) -> Measure[Q]:
        """Return the measure k(x, ·)."""

    def push(self, measure: Measure[P]) -> Measure[Q]:
        """Return (μk)(A) = ∫ μ(dx) k(x, A)."""
        require_same(measure.space, self.source)
        basis, weights = measure.basis, measure.weights
        if not measure.error and not weights[~basis.atomic].any():
            images = (mass * self.at(point) for point, mass in measure.atoms().items())
            return reduce(operator.add, images, Measure.from_masses(self.target, {}))
        target = self._reach(basis.nodes, basis.neighbours)
        rough, fine = (
            self._push_on(on_basis(measure, source), image)
            for source, image in ((basis, target), (basis.refined(), target.refined()))
        )
        gap = float(fine.basis.variation_bound(fine.weights - on_basis(rough, fine.basis).weights))
        return computed_from(
            Measure(self.target, target, rough.weights, 2 * gap + fine.error), measure, self
        )

    def pull(self, function: Callable[..., object]) -> Callable[[P], float]:
        """Return the function (kf)(x) = ∫ k(x, dy) f(y)."""
        return lambda point: self.at(point).integrate(function)

    def jordan(self) -> tuple[Kernel[P, Q], Kernel[P, Q]]:
        """Return the Hahn–Jordan parts (k⁺, k⁻), taken at each point; |k| is their sum."""
        return _JordanPart(self, 0), _JordanPart(self, 1)

    def norm(self, points: Iterable[P] | None = None) -> float:
        """Return sup_x |k|(x, J), over the given points or else the nodes of the source."""
        sample = list(self.source.basis.nodes if points is None else points)
        if not sample:
            raise ValueError(
                f"{self.source!r} has no nodes to take the supremum over; give points."
            )
        return max(self.at(point).total_variation() for point in sample)

    def to_matrix(self) -> Array:
        """Return the matrix between the spaces' bases: on finite spaces, k(x, {y}) in row x."""
        return dense(self._tabulate(self.source.basis, self.target.basis).matrix).T

    def __matmul__(self, other: Kernel[Q, R]) -> Kernel[P, R]:
        """Return (ab)(x, A) = ∫ a(x, dy) b(y, A)."""
        return _Composition(self, other) if isinstance(other, Kernel) else NotImplemented

    def __rmatmul__(self, measure: Measure[P]) -> Measure[Q]:
        return self.push(measure) if isinstance(measure, Measure) else NotImplemented

    def __add__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        if not isinstance(other, Kernel):
            return NotImplemented
        return _Combination([(1.0, self), (1.0, other)])

    def __mul__(self, factor: float) -> Kernel[P, Q]:
        return _Combination([(finite_factor(factor), self)])

    def __rmul__(self, factor: float) -> Kernel[P, Q]:
        return self * factor

    def __neg__(self) -> Kernel[P, Q]:
        return self * -1

    def __sub__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        return self + -other

    def __repr__(self) -> str:
        return f"<{type(self).__name__.strip('_')} from {self.source!r} to {self.target!r}>"

    def _reach(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        """Return a basis that holds the atoms of the images of some elements of a basis.

        From a cell, only an atom that stays put as x moves to its neighbour is one of the image.
        """
        basis = self.target.basis
        if self.target.is_finite:
            return basis
        for point, neighbour in zip(points, neighbours, strict=True):
            image = self._checked_at(point).basis
            basis = basis.join(
                image if point == neighbour else image.meet(self.at(neighbour).basis)
            )
        return basis

    def _cuts(self, points: Points[P]) -> list[MeasurableSet]:
        """Return sets that end where k(x, ·) breaks in x, for points like these."""
        return []

    def _tabulate(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        """Integrate k(x, ·) over each element of a basis."""
        if source.atomic.all():
            return self._columns(source.nodes, target, atoms=True)
        points, masses = source.quadrature(
            lambda x: mixture(self._columns(x, target, atoms=False).matrix)[None]
        )
        columns, sizes = self._columns(points, target, atoms=False), transpose(absolute(masses))
        defect, atoms = apply(sizes, columns.defect), np.flatnonzero(source.atomic)
        defect[atoms] = self._columns(source.nodes.take(atoms), target, atoms=True).defect
        matrix = product(columns.matrix, masses)
        return KernelMatrix(matrix, defect, apply(sizes, columns.lost), columns.signed)

    def _columns(self, points: Points[P], target: Basis[Q], atoms: bool) -> KernelMatrix:
        """Project k(x, ·) for each point.

        Spreading an atom of k(x, ·) over a cell is a defect if the points are `atoms`. If they are
        quadrature points, it is how the integral over x is taken.
        """
        columns = [sparse.csr_array((target.size, 0))]
        defect, lost = np.zeros((2, len(points)))
        signed = False
        for index, point in enumerate(points):
            image = self._checked_at(point)
            projected = on_basis(image, target)
            columns.append(sparse.csr_array(projected.weights[:, None]))
            lost[index] = abs(image.weights.sum() - projected.weights.sum())
            defect[index] = max(projected.error - lost[index], 0) if atoms else image.error
            if not signed and (image.weights < 0).any():
                signed = image.jordan()[1].mass() > 1e-12 + image.error
        return KernelMatrix(sparse.hstack(columns, format="csr"), defect, lost, signed)

    def _draw(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        """Draw from k(x, ·) for each point, which must be a probability."""
        distinct, inverse = points.distinct()
        parts = []
        for run in runs(inverse):
            point = distinct[inverse[run[0]]]
            image = self._checked_at(point)
            require_probability(image, f"the kernel of a jump from {point!r}")
            parts.append((run, draw(image, rng, len(run))))
        return Points.gathered(parts)

    def _checked_at(self, point: P) -> Measure[Q]:
        image = self.at(point)
        if not isinstance(image, Measure):
            raise TypeError(f"{self!r} gave {image!r} at {point!r}; `at` must return a Measure.")
        require_same(image.space, self.target)
        return image

    def _push_on(self, measure: Measure[P], target: Basis[Q]) -> Measure[Q]:
        table = self._tabulate(measure.basis, target)
        error = float(np.abs(measure.weights) @ (table.defect + table.lost))
        if measure.error:
            error += measure.error * float(
                apply(transpose(absolute(table.matrix)), target.norms).max()
            )
        return Measure(self.target, target, apply(table.matrix, measure.weights), error)


def require_same(one: MeasurableSpace[Hashable], other: MeasurableSpace[Hashable]) -> None:
    if one != other:
        raise ValueError(f"the spaces {one!r} and {other!r} do not match; use one space for both.")


def finite_factor(factor: float) -> float:
    if not math.isfinite(factor):
        raise ValueError(f"a kernel was scaled by {factor}; use a finite factor.")
    return float(factor)


@final
class _Composition(Kernel[P, R], Generic[P, Q, R]):
    def __init__(self, first: Kernel[P, Q], second: Kernel[Q, R]) -> None:
        require_same(first.target, second.source)
        super().__init__(first.source, second.target)
        self.first, self.second = first, second

    def at(self, point: P) -> Measure[R]:
        return self.second.push(self.first.at(point))

    def push(self, measure: Measure[P]) -> Measure[R]:
        return self.second.push(self.first.push(measure))

    def _draw(self, points: Points[P], rng: np.random.Generator) -> Points[R]:
        return self.second._draw(self.first._draw(points, rng), rng)

    def _reach(self, points: Points[P], neighbours: Points[P]) -> Basis[R]:
        middle = self.first._reach(points, neighbours)
        return self.second._reach(middle.nodes, middle.neighbours)

    def _cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return self.first._cuts(points)

    def _tabulate(self, source: Basis[P], target: Basis[R]) -> KernelMatrix:
        middle = self.first._reach(source.nodes, source.neighbours)
        middle = middle.fitted_to(*self.second._cuts(middle.nodes))
        if _is_refined(source, self.source) or _is_refined(target, self.target):
            middle = middle.refined()  # or comparing two resolutions would miss this one's error
        return self.first._tabulate(source, middle).then(self.second._tabulate(middle, target))


def _is_refined(basis: Basis[P], space: MeasurableSpace[P]) -> bool:
    return basis.meet(space.basis).size > space.basis.size


@final
class _Combination(Kernel[P, Q]):
    def __init__(self, terms: list[tuple[float, Kernel[P, Q]]]) -> None:
        super().__init__(terms[0][1].source, terms[0][1].target)
        for _, kernel in terms:
            require_same(self.source, kernel.source)
            require_same(self.target, kernel.target)
        self.terms: list[tuple[float, Kernel[P, Q]]] = []
        for factor, kernel in terms:
            inner = kernel.terms if isinstance(kernel, _Combination) else [(1.0, kernel)]
            self.terms += [(factor * share, part) for share, part in inner]

    def _draw(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        factors = np.array([factor for factor, _ in self.terms])
        if factors.min() < 0 or abs(factors.sum() - 1) > 1e-12:  # not a mixture
            return super()._draw(points, rng)
        choices = rng.choice(len(factors), len(points), p=factors)
        return Points.gathered(
            (run, self.terms[choices[run[0]]][1]._draw(points.take(run), rng))
            for run in runs(choices)
        )

    def at(self, point: P) -> Measure[Q]:
        return reduce(operator.add, (factor * kernel.at(point) for factor, kernel in self.terms))

    def push(self, measure: Measure[P]) -> Measure[Q]:
        return reduce(
            operator.add, (factor * kernel.push(measure) for factor, kernel in self.terms)
        )

    def _reach(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        bases = (kernel._reach(points, neighbours) for _, kernel in self.terms)
        return reduce(lambda a, b: a.join(b), bases)

    def _cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return [cut for _, kernel in self.terms for cut in kernel._cuts(points)]

    def _tabulate(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        tables = (kernel._tabulate(source, target).scaled(factor) for factor, kernel in self.terms)
        return reduce(operator.add, tables)


@final
class _JordanPart(Kernel[P, Q]):
    def __init__(self, whole: Kernel[P, Q], part: int) -> None:
        super().__init__(whole.source, whole.target)
        self.whole, self.part = whole, part

    def at(self, point: P) -> Measure[Q]:
        return self.whole.at(point).jordan()[self.part]
