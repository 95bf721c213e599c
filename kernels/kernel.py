"""The abstract signed kernel, and the kernels that its operators build."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Generic, TypeVar, final

import numpy as np

from kernels import pointwise
from kernels.integration import integrate_columns
from kernels.interpolant import interpolated
from kernels.kernel_matrix import KernelMatrix, add, aliasing, column_norms, compose, scale
from kernels.partial import assemble_where, columns_where
from kernels.weight import Weight, are_chances, weighted
from statespaces import Basis, MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.adaptation import largest_grid, points_at_ends
from statespaces.bases.growth import with_grids_of
from statespaces.expressions.composite import Composite, computed_from
from statespaces.measure import on_basis
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, choose, runs
from statespaces.numerics.matrices import apply, dense
from statespaces.points import narrowed
from statespaces.seams import seam, shadows
from statespaces.spaces.space import require_point

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)
R = TypeVar("R", bound=Hashable)

OPTIONAL_METHODS = ("support", "columns", "assemble", "sample", "cuts", "cuts_after", "cuts_before")


class Kernel(Composite, ABC, Generic[P, Q]):
    """A signed kernel k(x, dy): a measure on `target` for each point of `source`.

    The target is the source unless given. A subclass need only implement `at`. Kernels add,
    subtract and scale, by a number or by a function of the point; `a @ b` applies `a` first, as
    matrices do; `measure @ kernel` is `push`.

    The solvers use only the methods from `support` to `cuts_before`, whose defaults call `at` point
    by point. Override them for speed, and keep the names of their parameters.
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

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        """Return a basis of the target with the atoms that some elements of a basis are sent to.

        Each element is given by its node and its neighbour, which for an atom are one point. The
        image of a cell has only those atoms that stay put as x moves from the one to the other.
        """
        if self.target.is_finite:
            return self.target.basis
        return pointwise.support(self._checked_at, self.target.basis, points, neighbours)

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        """Return the measures k(x, ·) in a basis, with a column for each point."""
        return pointwise.project_images(self._checked_at, target, points, are_atoms=True)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        """Return the images ∫ φ_i(dx) k(x, ·) of the elements of one basis, in another.

        The bases may be finer than the spaces' own, and have more atoms. The source may lack the
        cells and atoms on which the kernel does not act.
        """
        images = partial(pointwise.project_images, self._checked_at, target)
        at_atoms = partial(images, are_atoms=True)
        in_cells = interpolated(partial(images, are_atoms=False), source, target)
        return integrate_columns(at_atoms, source, in_cells=in_cells)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        """Draw from k(x, ·) for each point, which must be a probability."""
        return pointwise.sample(self._checked_at, points, rng)

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        """Return sets that end where k(x, ·) jumps or kinks in x, for points like these.

        The solvers put the edges of cells there. By default there are none.
        """
        return []

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        """Return sets of the target that end where k(x, ·) breaks or has an atom, for these x.

        A law that breaks at x does so there after a jump, so refining puts edges there.
        """
        return []

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        """Return sets of the source that end at the x whose `cuts_after` are at these points.

        They are sought among points like the `sources`. A value that breaks at one of the points
        does so there before a jump.
        """
        return []

    def push(self, measure: Measure[P]) -> Measure[Q]:
        """Return (μk)(A) = ∫ μ(dx) k(x, A)."""
        require_same(measure.space, self.source)
        basis = measure.basis
        is_atomic = not measure.weights[~basis.atomic].any()
        if is_atomic and not measure.error:
            images = (mass * self.at(point) for point, mass in measure.atoms().items())
            return reduce(operator.add, images, Measure.from_masses(self.target, {}))
        # The image on finer bases tells the error of the one on these.
        kernel = unshadowed(self)
        target = kernel.support(basis.nodes, basis.neighbours)
        image = push_onto(kernel, measure, target)
        fine = push_onto(kernel, on_basis(measure, basis.refined()), target.refined())
        gap = fine.basis.variation_bound(fine.weights - on_basis(image, fine.basis).weights)
        error = margins.GAP_BETWEEN_IMAGES * float(gap) + fine.error
        return computed_from(Measure(self.target, target, image.weights, error), measure, self)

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
        return dense(unshadowed(self).assemble(self.source.basis, self.target.basis).matrix).T

    def __matmul__(self, other: Kernel[Q, R]) -> Kernel[P, R]:
        """Return (ab)(x, A) = ∫ a(x, dy) b(y, A)."""
        return _Composition(self, other) if isinstance(other, Kernel) else NotImplemented

    def __rmatmul__(self, measure: Measure[P]) -> Measure[Q]:
        return self.push(measure) if isinstance(measure, Measure) else NotImplemented

    def __add__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        if not isinstance(other, Kernel):
            return NotImplemented
        return _Combination([(1.0, self), (1.0, other)])

    def __mul__(self, factor: float | Callable[..., object]) -> Kernel[P, Q]:
        """Return c k(x, A) for a number c, or w(x) k(x, A) for a function w."""
        if not callable(factor):
            return _Combination([(finite_factor(factor), self)])
        weight = Weight.of(factor)
        terms = _Combination([(1.0, self)]).terms
        return _Combination([(share, _Weighted(weight, part)) for share, part in terms])

    def __rmul__(self, factor: float | Callable[..., object]) -> Kernel[P, Q]:
        return self * factor

    def __neg__(self) -> Kernel[P, Q]:
        return self * -1

    def __sub__(self, other: Kernel[P, Q]) -> Kernel[P, Q]:
        return self + -other

    def __repr__(self) -> str:
        return f"<{type(self).__name__.strip('_')} from {self.source!r} to {self.target!r}>"

    def _checked_at(self, point: P) -> Measure[Q]:
        image = self.at(point)
        if not isinstance(image, Measure):
            raise TypeError(f"{self!r} gave {image!r} at {point!r}; `at` must return a Measure.")
        require_same(image.space, self.target)
        return image


def unshadowed(kernel: Kernel[P, Q]) -> Kernel[P, Q]:
    """Return a kernel whose optional methods can be called: this one, as a rule."""
    return _Unshadowed(kernel) if shadows(kernel, Kernel, OPTIONAL_METHODS) else kernel


def summands(kernel: Kernel[P, Q]) -> list[tuple[float, Weight | None, Kernel[P, Q]]]:
    """Write a kernel as Σ c·w(x)·k, where a weight of None is 1."""
    terms = kernel.terms if isinstance(kernel, _Combination) else [(1.0, kernel)]
    return [(c, k.weight, k.kernel) if isinstance(k, _Weighted) else (c, None, k) for c, k in terms]


def stages(kernel: Kernel[Hashable, Hashable]) -> list[Kernel[Hashable, Hashable]]:
    """Return the two kernels of which one is the composition, or the one that it is a part of."""
    if isinstance(kernel, _JordanPart):
        return [kernel.whole]
    return [kernel.first, kernel.second] if isinstance(kernel, _Composition) else []


def draw_from(kernel: Kernel[P, Q], points: Points[P], rng: np.random.Generator) -> Points[Q]:
    """Call a kernel's `sample`, which may give its points in a list or an array."""
    return Points.of(kernel.sample(points, rng))


def push_onto(kernel: Kernel[P, Q], measure: Measure[P], target: Basis[Q]) -> Measure[Q]:
    """Push a measure through the kernel's matrix, with the errors that both are known to have."""
    assembled = kernel.assemble(measure.basis, target)
    error = float(np.abs(measure.weights) @ (assembled.defect + assembled.lost))
    if assembled.sampled is not None:
        error += float(np.abs(aliasing(assembled, measure.weights)).sum())
    if measure.error:
        error += measure.error * float(column_norms(assembled, target).max())
    image = Measure(kernel.target, target, apply(assembled.matrix, measure.weights), error)
    return computed_from(image, measure, kernel)


def require_same(one: MeasurableSpace[Hashable], other: MeasurableSpace[Hashable]) -> None:
    if one != other:
        raise ValueError(f"the spaces {one!r} and {other!r} do not match; use one space for both.")


def finite_factor(factor: float) -> float:
    if not math.isfinite(factor):
        raise ValueError(f"a kernel was scaled by {factor}; use a finite factor.")
    return float(factor)


@final
class _Composition(Kernel[P, R], Generic[P, Q, R]):
    """(ab)(x, A) = ∫ a(x, dy) b(y, A)."""

    def __init__(self, first: Kernel[P, Q], second: Kernel[Q, R]) -> None:
        require_same(first.target, second.source)
        super().__init__(first.source, second.target)
        self.first = unshadowed(first)
        self.second = unshadowed(second)

    def at(self, point: P) -> Measure[R]:
        return self.second.push(self.first.at(point))

    def push(self, measure: Measure[P]) -> Measure[R]:
        return self.second.push(self.first.push(measure))

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[R]:
        middle = self.first.support(points, neighbours)
        return self.second.support(middle.nodes, middle.neighbours)

    def columns(self, points: Points[P], target: Basis[R]) -> KernelMatrix:
        middle = self._middle(points, points, [(self.target, target)])
        return self._through(partial(self.first.columns, points), middle, target)

    def assemble(self, source: Basis[P], target: Basis[R]) -> KernelMatrix:
        ends = [(self.target, target), (self.source, source)]
        middle = self._middle(source.nodes, source.neighbours, ends)
        return self._through(partial(self.first.assemble, source), middle, target)

    def _through(
        self, into: Callable[[Basis[Q]], KernelMatrix], middle: Basis[Q], target: Basis[R]
    ) -> KernelMatrix:
        """Compose the two matrices. Onto atoms no finer basis would show what the middle costs."""
        coarse = compose(into(middle), self.second.assemble(middle, target))
        if middle.atomic.all() or not target.atomic.all():
            return coarse
        finer = middle.refined()
        fine = compose(into(finer), self.second.assemble(finer, target))
        gaps = np.abs(dense(fine.matrix) - dense(coarse.matrix)).sum(axis=0)
        return replace(fine, defect=fine.defect + margins.GAP_BETWEEN_IMAGES * gaps)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[R]:
        return draw_from(self.second, draw_from(self.first, points, rng), rng)

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return self.first.cuts(points) + self._before_first(self.second.cuts, points)

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        middle = self.first.support(points, points)
        breaks: Points[Q] = narrowed(points_at_ends(middle, self.first.cuts_after(points)))
        atoms = middle.nodes.take(np.flatnonzero(middle.atomic))
        return self.second.cuts_after(Points.concatenate([atoms, breaks]))

    def cuts_before(self, points: Points[R], sources: Points[P]) -> list[MeasurableSet]:
        return self._before_first(partial(self.second.cuts_before, points), sources)

    def _before_first(
        self, cuts_among: Callable[[Points[Q]], list[MeasurableSet]], sources: Points[P]
    ) -> list[MeasurableSet]:
        """Carry cuts of the middle space back to the source."""
        middle = self.first.target.basis
        cuts = [] if middle.atomic.all() else cuts_among(middle.nodes)
        ends: Points[Q] = narrowed(points_at_ends(middle, cuts))
        return self.first.cuts_before(ends, sources) if cuts and len(ends) else []

    def _middle(
        self,
        points: Points[P],
        neighbours: Points[P],
        ends: Sequence[tuple[MeasurableSpace[Hashable], Basis[Hashable]]],
    ) -> Basis[Q]:
        """Return the basis between the two kernels, given those of the spaces at the `ends`.

        It must grow finer with those, or comparing two resolutions would miss its error.
        """
        middle = self.first.support(points, neighbours)
        middle = middle.fitted_to(*self.second.cuts(middle.nodes))
        for space, basis in ends:
            if space == self.first.target:
                return middle.join(with_grids_of(middle, basis))
        for _ in range(max(_doublings(*end) for end in ends)):
            middle = middle.refined()
        return middle


def _doublings(space: MeasurableSpace[P], basis: Basis[P]) -> int:
    """Return how often the nodes of a space's own grid double on the way to another basis."""
    growth = largest_grid(basis) // max(largest_grid(space.basis), 1)
    return max(growth.bit_length() - 1, 0)


@final
class _Weighted(Kernel[P, Q]):
    """w(x) k(x, ·). Where w is 0, k is not asked."""

    weight: Weight
    kernel: Kernel[P, Q]

    def __init__(self, weight: Weight, kernel: Kernel[P, Q]) -> None:
        super().__init__(kernel.source, kernel.target)
        self.weight = weight * kernel.weight if isinstance(kernel, _Weighted) else weight
        self.kernel = kernel.kernel if isinstance(kernel, _Weighted) else kernel

    def at(self, point: P) -> Measure[Q]:
        require_point(self.source, point, "the point")
        (weight,) = self.weight.at(Points.of([point])).tolist()
        return weight * self.kernel.at(point) if weight else Measure.from_masses(self.target, {})

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        acting = np.flatnonzero(np.logical_and(self.weight.at(points), self.weight.at(neighbours)))
        if not len(acting):
            return self.target.basis
        return self.kernel.support(points.take(acting), neighbours.take(acting))

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        weights = self.weight.at(points)
        return weighted(columns_where(self.kernel, points, target, weights != 0), weights)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        """Use w φ_i ≈ w(x_i) φ_i, as for a rate. So a mixture keeps its mass exactly."""
        weights = self.weight.at(source.nodes)
        images = assemble_where(self.kernel, source, target, weights != 0)
        return weighted(images, weights, self.weight.interpolation_errors(source))

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return self.weight.cuts(points) + self._where_it_acts(self.kernel.cuts, points)

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return self._where_it_acts(self.kernel.cuts_after, points)

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        return self._where_it_acts(partial(self.kernel.cuts_before, points), sources)

    def _where_it_acts(
        self, cuts: Callable[[Points[P]], list[MeasurableSet]], points: Points[P]
    ) -> list[MeasurableSet]:
        acting: Points[P] = narrowed(self.weight.acting(points))
        return cuts(acting) if len(acting) else []


@final
class _Combination(Kernel[P, Q]):
    """Σ c_j k_j."""

    def __init__(self, terms: list[tuple[float, Kernel[P, Q]]]) -> None:
        _, first = terms[0]
        super().__init__(first.source, first.target)
        self.terms: list[tuple[float, Kernel[P, Q]]] = []
        for factor, kernel in terms:
            require_same(self.source, kernel.source)
            require_same(self.target, kernel.target)
            if isinstance(kernel, _Combination):
                self.terms += [(factor * share, part) for share, part in kernel.terms]
            else:
                self.terms.append((factor, unshadowed(kernel)))

    def at(self, point: P) -> Measure[Q]:
        return reduce(operator.add, (factor * kernel.at(point) for factor, kernel in self.terms))

    def push(self, measure: Measure[P]) -> Measure[Q]:
        images = (factor * kernel.push(measure) for factor, kernel in self.terms)
        return reduce(operator.add, images)

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        return reduce(Basis.join, (kernel.support(points, neighbours) for _, kernel in self.terms))

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        ones = np.ones(len(points))
        matrices = (scale(kernel.columns(points, target), c * ones) for c, kernel in self.terms)
        return reduce(add, matrices)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        ones = np.ones(source.size)
        matrices = (scale(kernel.assemble(source, target), c * ones) for c, kernel in self.terms)
        return reduce(add, matrices)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        """Choose a term by its weight, and draw from that, if the sum is written as a mixture."""
        terms = [x if isinstance(x, _Weighted) else _Weighted(Weight(()), x) for _, x in self.terms]
        factors = np.array([factor for factor, _ in self.terms])
        chances = factors[:, None] * np.array([term.weight.at(points) for term in terms])
        if not are_chances(chances):
            return super().sample(points, rng)
        choices = choose(np.maximum(chances, 0), rng)
        return Points.gathered(
            (run, draw_from(terms[choices[run[0]]].kernel, points.take(run), rng))
            for run in runs(choices)
        )

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return [cut for _, kernel in self.terms for cut in kernel.cuts(points)]

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return [cut for _, kernel in self.terms for cut in kernel.cuts_after(points)]

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        return [cut for _, kernel in self.terms for cut in kernel.cuts_before(points, sources)]


@final
class _JordanPart(Kernel[P, Q]):
    """k⁺ for the part 0, and k⁻ for the part 1."""

    def __init__(self, whole: Kernel[P, Q], part: int) -> None:
        super().__init__(whole.source, whole.target)
        self.whole = whole
        self.part = part

    def at(self, point: P) -> Measure[Q]:
        return self.whole.at(point).jordan()[self.part]


@final
class _Unshadowed(Kernel[P, Q]):
    """The optional methods of a kernel that uses some of their names otherwise."""

    def __init__(self, kernel: Kernel[P, Q]) -> None:
        super().__init__(kernel.source, kernel.target)
        self.kernel = kernel

    def at(self, point: P) -> Measure[Q]:
        return self.kernel.at(point)

    def push(self, measure: Measure[P]) -> Measure[Q]:
        return self.kernel.push(measure)

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[Q]:
        return seam(self.kernel, Kernel[P, Q].support)(points, neighbours)

    def columns(self, points: Points[P], target: Basis[Q]) -> KernelMatrix:
        return seam(self.kernel, Kernel[P, Q].columns)(points, target)

    def assemble(self, source: Basis[P], target: Basis[Q]) -> KernelMatrix:
        return seam(self.kernel, Kernel[P, Q].assemble)(source, target)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[Q]:
        return seam(self.kernel, Kernel[P, Q].sample)(points, rng)

    def cuts(self, points: Points[P]) -> list[MeasurableSet]:
        return seam(self.kernel, Kernel[P, Q].cuts)(points)

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return seam(self.kernel, Kernel[P, Q].cuts_after)(points)

    def cuts_before(self, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
        return seam(self.kernel, Kernel[P, Q].cuts_before)(points, sources)

    def __repr__(self) -> str:
        return repr(self.kernel)
