"""The elementary measures of a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Protocol, Self, TypeAlias, final

import numpy as np
from scipy import sparse

from statespaces.bases.atoms import Atoms
from statespaces.bases.densities import Densities, Projection
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, Sparse
from statespaces.numerics.matrices import diagonal, from_dense
from statespaces.points import P_co, Points
from statespaces.sets import MeasurableSet

# From points to the values (component, point) of functions that a quadrature rule must resolve.
Guide: TypeAlias = Callable[[Points[P_co]], Array]

# From this share of entries on, a dense product is the quicker.
_FULL = 0.5


class Grid(Protocol):
    """What a basis asks of a `GridSpace`, where each method is described."""

    def __contains__(self, point: object) -> bool: ...
    def nodes(self) -> Iterable[Hashable]: ...
    def volumes(self) -> Array: ...
    def shapes(self, points: Points[Hashable]) -> Array | Sparse: ...
    def masses(self, subset: MeasurableSet) -> Array: ...
    def refined(self) -> Self: ...
    def uniform(self, rng: np.random.Generator, count: int) -> Iterable[Hashable]: ...
    def reference_density(self, points: Points[Hashable]) -> Array: ...
    def quadrature(self, guide: Guide[Hashable] | None) -> tuple[Points[Hashable], Array]: ...
    def project(self, densities: Densities[Hashable]) -> Projection: ...
    def sample(
        self, densities: Densities[Hashable], members: Indices, rng: np.random.Generator
    ) -> Points[Hashable]: ...
    def fitted(self, sets: Sequence[MeasurableSet]) -> Self: ...
    def join(self, other: Self) -> Self: ...
    def adapted(
        self, excess: Array, cuts: Sequence[Sequence[MeasurableSet]], tol: float
    ) -> Self: ...
    def around(self, sets: Sequence[MeasurableSet]) -> Self: ...
    def windowed(self, masses: Array, escaping: float) -> Self: ...
    def split_at_roots(self, weights: Array) -> Self: ...
    def probe_points(self, margin: float) -> Points[Hashable]: ...
    def points_on_edges(self) -> Iterable[Hashable]: ...
    def points_beside_edges(self) -> Iterable[Hashable]: ...


def shape_matrix(grid: Grid, points: Points[Hashable]) -> Sparse:
    """Return L_i(x) as a sparse matrix (shape, point)."""
    if not len(points):
        return sparse.csr_array((len(grid.volumes()), 0))
    values = grid.shapes(points)
    if isinstance(values, np.ndarray):
        return from_dense(values.T)
    matrix: Sparse = sparse.coo_array(values).T.tocsr().astype(np.float64)
    return matrix


@final
class Shapes:
    """The measures φ_i with the densities L_i / v_i, for a grid's shapes L_i and volumes v_i."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.volumes = np.asarray(grid.volumes(), dtype=float)
        self.size = len(self.volumes)

    @cached_property
    def nodes(self) -> Points[Hashable]:
        return Points.of(self.grid.nodes())

    @cached_property
    def neighbours(self) -> Points[Hashable]:
        """For each shape, the quadrature point at which it is highest, other than a node."""
        points, _ = self.grid.quadrature(None)
        is_no_node = Atoms(self.grid.nodes()).positions(points) < 0
        heights = self.at(points) @ diagonal(is_no_node.astype(float))
        return points.take(np.ravel(heights.argmax(axis=1)))

    @cached_property
    def norms(self) -> Array:
        """Bounds on |φ|(J) = 1 + 2φ⁻(J)."""
        _, masses = self.quadrature(None)
        twice_negative: Array = np.ravel((abs(masses) - masses).sum(axis=0))
        return np.asarray(1 + margins.NEGATIVE_PART_OF_SHAPE * twice_negative)

    def at(self, points: Points[Hashable]) -> Sparse:
        return shape_matrix(self.grid, points)

    def densities(self, points: Points[Hashable]) -> Sparse:
        """Return (shape, point), against the measure that users' densities refer to."""
        reference_density = self.grid.reference_density(points)
        return diagonal(1 / self.volumes) @ self.at(points) @ diagonal(1 / reference_density)

    def quadrature(self, guide: Guide[Hashable] | None) -> tuple[Points[Hashable], Sparse]:
        points, volumes = self.grid.quadrature(guide)
        return points, self._masses_at(points, volumes)

    def on(self, grid: Grid) -> Shapes:
        """Return the shapes of another grid: this object, if the grids are equal."""
        return self if grid == self.grid else Shapes(grid)

    def common_grid(self, grid: Grid) -> Grid:
        return self.grid if grid == self.grid else self.grid.join(grid)

    def transfer(self, other: Shapes) -> Sparse:
        """Return ∫ M_j dφ_i for the other's shapes M_j, which the nodes of a common grid give."""
        if other.grid == self.grid:
            return diagonal(np.ones(self.size))
        common = self.common_grid(other.grid)
        nodes = Points.of(common.nodes())
        in_own_volume = common.reference_density(nodes) / self.grid.reference_density(nodes)
        heights = other.at(nodes)
        masses = self._masses_at(nodes, common.volumes() * in_own_volume)
        if heights.nnz > _FULL * math.prod(heights.shape):
            return from_dense(heights.toarray() @ masses.toarray())
        return heights @ masses

    def _masses_at(self, points: Points[Hashable], volumes: Array) -> Sparse:
        """Return the mass w_q L_i(x_q) / v_i that a rule gives each point: (point, shape)."""
        masses = self.at(points).T.tocsr()
        masses.data *= np.repeat(volumes, np.diff(masses.indptr))
        masses.data /= self.volumes[masses.indices]
        return masses
