"""Products of spaces."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import TypeAlias, final

import numpy as np
from scipy import sparse

from statespaces.bases.basis import Basis, Guide, same_kind
from statespaces.measure import Measure, draw
from statespaces.numerics.arrays import Array, Mask, Sparse, expand
from statespaces.numerics.matrices import Matrix, diagonal, from_entries
from statespaces.numerics.operators import Kronecker
from statespaces.points import Points
from statespaces.sets import Between, Intersection, MeasurableSet, PointSet, Rectangle
from statespaces.spaces.space import MeasurableSpace, has_point

Tuple: TypeAlias = tuple[Hashable, ...]

_MAX_ADAPTED_POINTS = 2_000_000


@final
class ProductSpace(MeasurableSpace[Tuple]):
    """The tuples with one point of each factor.

    A tuple of sets is a rectangle, with `...` for a whole factor. A product whose basis has more
    than `max_points` elements is refused.
    """

    def __init__(self, *factors: MeasurableSpace[Hashable], max_points: int = 10**6) -> None:
        if not factors or not all(isinstance(factor, MeasurableSpace) for factor in factors):
            raise TypeError(f"ProductSpace was given {factors!r}; pass each space as an argument.")
        size = math.prod(max(factor.basis.size, 1) for factor in factors)
        if size > max_points:
            raise ValueError(
                f"the product has {size:,} points, past max_points={max_points:,}; "
                "use coarser factors or raise max_points."
            )
        self.factors = factors

    def __contains__(self, point: object) -> bool:
        if not isinstance(point, tuple) or len(point) != len(self.factors):
            return False
        return all(has_point(factor, x) for factor, x in zip(self.factors, point, strict=True))

    def __repr__(self) -> str:
        return f"ProductSpace({', '.join(map(repr, self.factors))})"

    @property
    def is_finite(self) -> bool:
        return all(factor.is_finite for factor in self.factors)

    @cached_property
    def basis(self) -> ProductBasis:
        return ProductBasis([factor.basis for factor in self.factors])

    def has_same_points(self, other: MeasurableSpace[Hashable]) -> bool:
        if not isinstance(other, ProductSpace) or len(other.factors) != len(self.factors):
            return False
        return all(a.has_same_points(b) for a, b in zip(self.factors, other.factors, strict=True))

    def marginal(self, measure: Measure[Tuple], factor: int) -> Measure[Hashable]:
        """Return the image of a measure under the coordinate numbered `factor`."""
        self._require_part(measure.space)
        axis = self._axis(factor)
        bases = factor_bases(measure.basis)
        tensor = measure.weights.reshape([basis.size for basis in bases])
        weights = np.moveaxis(tensor, axis, 0).reshape(bases[axis].size, -1).sum(axis=1)
        return Measure(self.factors[axis], bases[axis], weights, measure.error)

    def tensor(self, *measures: Measure[Hashable]) -> Measure[Tuple]:
        """Return the product of one measure on each factor."""
        if len(measures) != len(self.factors):
            raise ValueError(f"{len(measures)} measures were given; give one for each factor.")
        parts = [m.within(factor) for m, factor in zip(measures, self.factors, strict=True)]
        sizes = [float(part.basis.variation_bound(part.weights)) for part in parts]
        padded = [size + part.error for size, part in zip(sizes, parts, strict=True)]
        basis = ProductBasis([part.basis for part in parts])
        weights = outer(part.weights for part in parts)
        error = math.prod(padded) - math.prod(sizes)
        return Measure(
            self, basis, weights, error, None if basis.atomic.all() else partial(_draw_each, parts)
        )

    def _axis(self, factor: int) -> int:
        """Check the number of a factor, and return it counted from the left."""
        count = len(self.factors)
        if not isinstance(factor, int) or not -count <= factor < count:
            raise ValueError(f"{self!r} has no factor {factor!r}; use 0 to {count - 1}.")
        return factor % count

    def is_covered(self) -> bool:
        return all(factor.is_covered() for factor in self.factors)

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        pairs = zip(self.factors, point if isinstance(point, tuple) else (), strict=True)
        return [ends for factor, own in pairs for ends in factor.coordinate_ranges(own)]

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, tuple) and len(description) == len(self.factors):
            pairs = zip(self.factors, description, strict=True)
            return Rectangle(tuple(factor.subset(side) for factor, side in pairs))
        if isinstance(description, MeasurableSet) and not isinstance(description, Between):
            return description
        raise ValueError(
            f"{description!r} is neither a point nor a set of {self!r}; "
            f"give a tuple of {len(self.factors)} sets, with ... for a whole factor."
        )


@final
class ProductBasis(Basis[Tuple]):
    """The products of one element of each factor, the last factor changing fastest."""

    def __init__(self, factors: Iterable[Basis[Hashable]]) -> None:
        self.factors = tuple(factors)

    @property
    def size(self) -> int:
        return math.prod(factor.size for factor in self.factors)

    @cached_property
    def nodes(self) -> Points[Tuple]:
        return Points.product([factor.nodes for factor in self.factors])

    @cached_property
    def neighbours(self) -> Points[Tuple]:
        return Points.product([factor.neighbours for factor in self.factors])

    @property
    def atomic(self) -> Mask:
        return outer(factor.atomic.astype(float) for factor in self.factors) > 0

    @cached_property
    def norms(self) -> Array:
        return outer(factor.norms for factor in self.factors)

    def with_atoms(self, points: Sequence[Tuple]) -> Basis[Tuple]:
        return self._with(
            factor.with_atoms([point[axis] for point in points])
            for axis, factor in enumerate(self.factors)
        )

    def join(self, other: Basis[Hashable]) -> Basis[Tuple]:
        return self._with(a.join(b) for a, b in self._beside(other))

    def meet(self, other: Basis[Tuple]) -> Basis[Tuple]:
        return self._with(a.meet(b) for a, b in self._beside(other))

    def refined(self) -> Basis[Tuple]:
        return self._with(factor.refined() for factor in self.factors)

    def fitted(self, sets: Sequence[MeasurableSet]) -> Basis[Tuple]:
        sides = [subset.sides for subset in sets if isinstance(subset, Rectangle)]
        singles = (x for subset in sets if isinstance(subset, PointSet) for x in subset.points)
        sides += [
            tuple(PointSet(frozenset([c])) for c in x) for x in singles if isinstance(x, tuple)
        ]
        return self._with(
            factor.fitted_to(*(own[axis] for own in sides if len(own) == len(self.factors)))
            for axis, factor in enumerate(self.factors)
        )

    def with_edges(self) -> Basis[Tuple]:
        return self._with(factor.with_edges() for factor in self.factors)

    def split_at_roots(self, weights: Array) -> Basis[Tuple]:
        signed = [(factor.norms > 1).any() for factor in self.factors]
        if sum(signed) > 1:  # the roots are curves, which no grid follows
            return self.refined()
        tensor = weights.reshape(*(factor.size for factor in self.factors), weights.shape[1])
        return self._with(
            factor.split_at_roots(np.moveaxis(tensor, axis, 0).reshape(factor.size, -1))
            if signed[axis]
            else factor
            for axis, factor in enumerate(self.factors)
        )

    def transfer(self, other: Basis[Tuple]) -> Matrix:
        return Kronecker([a.transfer(b) for a, b in self._beside(other)])

    def locate(self, points: Points[Tuple]) -> Sparse:
        return self._columnwise(lambda factor: factor.locate, points)

    def densities(self, points: Points[Tuple]) -> Sparse:
        return self._columnwise(lambda factor: factor.densities, points)

    def quadrature(self, guide: Guide[Tuple] | None = None) -> tuple[Points[Tuple], Matrix]:
        rules = [
            factor.quadrature(guide and partial(self._along, axis, guide))
            for axis, factor in enumerate(self.factors)
        ]
        if guide and math.prod(len(rule[0]) for rule in rules) > _MAX_ADAPTED_POINTS:
            return self.quadrature()  # the guide breaks along a curve, which no such rule follows
        return Points.product([rule[0] for rule in rules]), Kronecker([rule[1] for rule in rules])

    def probes(self, margin: float = 1e-9) -> list[tuple[Points[Tuple], Matrix]]:
        identities: list[Matrix] = [diagonal(np.ones(factor.size)) for factor in self.factors]
        return [
            (
                self._nodes_except(axis, points),
                Kronecker([*identities[:axis], matrix, *identities[axis + 1 :]]),
            )
            for axis, factor in enumerate(self.factors)
            for points, matrix in factor.probes(margin)
        ]

    def intersection_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        rectangles = [subset for subset in sets if isinstance(subset, Rectangle)]
        if len(rectangles) == len(sets):
            return outer(
                factor.masses(*(rectangle.sides[axis] for rectangle in rectangles))
                for axis, factor in enumerate(self.factors)
            )
        if any(isinstance(subset, PointSet) for subset in sets):
            return (self.atomic & Intersection(tuple(sets)).indicator(self.nodes)).astype(float)
        return self.masses_by_quadrature(sets)

    def _with(self, factors: Iterable[Basis[Hashable]]) -> Basis[Tuple]:
        new = ProductBasis(factors)
        return self if all(a is b for a, b in self._beside(new)) else new

    def _beside(self, other: Basis[Hashable]) -> Iterable[tuple[Basis[Hashable], Basis[Hashable]]]:
        return zip(self.factors, factor_bases(other), strict=True)

    def _nodes_except(self, axis: int, points: Points[Hashable]) -> Points[Tuple]:
        nodes = [factor.nodes for factor in self.factors]
        return Points.product([*nodes[:axis], points, *nodes[axis + 1 :]])

    def _along(self, axis: int, guide: Guide[Tuple], points: Points[Hashable]) -> Array:
        """See a function along one factor, with a component for each node of the others."""
        sizes = [len(points) if i == axis else f.size for i, f in enumerate(self.factors)]
        values = guide(self._nodes_except(axis, points)).reshape(-1, *sizes)
        return np.moveaxis(values, axis + 1, -1).reshape(-1, len(points))

    def _columnwise(
        self,
        method: Callable[[Basis[Hashable]], Callable[[Points[Hashable]], Sparse]],
        points: Points[Tuple],
    ) -> Sparse:
        matrices = [method(f)(points.coordinate(axis)) for axis, f in enumerate(self.factors)]
        return reduce(_khatri_rao, matrices)


def _draw_each(
    parts: Sequence[Measure[Hashable]], rng: np.random.Generator, count: int
) -> Points[Tuple]:
    return Points.zipped([draw(part, rng, count) for part in parts])


def factor_bases(basis: Basis[Hashable]) -> tuple[Basis[Hashable], ...]:
    return same_kind(ProductBasis, basis).factors


def outer(vectors: Iterable[Array]) -> Array:
    """Return the outer product, flattened in the order of a product basis."""
    return reduce(lambda a, b: np.outer(a, b).ravel(), vectors)


def _khatri_rao(left: Sparse, right: Sparse) -> Sparse:
    """Take the Kronecker product column by column, which SciPy does only for dense arrays."""
    a, b = sparse.csc_array(left), sparse.csc_array(right)
    heights = np.diff(b.indptr).astype(np.intp)
    columns, ranks = expand(np.diff(a.indptr) * heights)
    in_a = a.indptr[columns] + ranks // heights[columns]
    in_b = b.indptr[columns] + ranks % heights[columns]
    rows = a.indices[in_a].astype(np.intp) * b.shape[0] + b.indices[in_b]
    shape = (a.shape[0] * b.shape[0], a.shape[1])
    return from_entries(a.data[in_a] * b.data[in_b], rows, columns, shape)
