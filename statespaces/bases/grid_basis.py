"""The basis of a grid: its shapes, beside exact atoms."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, final

import numpy as np
from scipy import sparse

from statespaces.bases.atoms import AtomBasis
from statespaces.bases.basis import Basis, Guide, same_kind
from statespaces.numerics.arrays import Array, Mask, Sparse
from statespaces.numerics.matrices import Matrix, diagonal, from_entries, transpose
from statespaces.points import P_co, Points
from statespaces.sets import Between, MeasurableSet, PointSet, Where
from statespaces.spaces.space import has_point

if TYPE_CHECKING:
    from statespaces.spaces.grid import GridSpace


@final
class GridBasis(Basis[P_co]):
    """The elementary measures of a grid, followed by atoms."""

    def __init__(self, grid: GridSpace[P_co], atoms: AtomBasis[P_co]) -> None:
        self.grid = grid
        self.atoms = atoms
        self._volumes = np.asarray(grid.volumes(), dtype=float)
        self._shape_count = len(self._volumes)

    @property
    def size(self) -> int:
        return self._shape_count + self.atoms.size

    @cached_property
    def nodes(self) -> Points[P_co]:
        return Points.concatenate([Points.of(self.grid.nodes()), self.atoms.nodes])

    @cached_property
    def neighbours(self) -> Points[P_co]:
        points = self.grid._rule(None)[0]
        heights = self.shapes(points)
        on_node = AtomBasis(self.grid.nodes()).positions(points) >= 0
        best = (heights @ diagonal((~on_node).astype(float))).argmax(axis=1)
        return Points.concatenate([points.take(np.ravel(best)), self.atoms.nodes])

    @property
    def atomic(self) -> Mask:
        return np.arange(self.size) >= self._shape_count

    @cached_property
    def norms(self) -> Array:
        if self.atoms.size:
            return np.concatenate([self.grid.basis.norms, self.atoms.norms])
        masses = self.quadrature()[1]
        negative: Array = np.ravel((abs(masses) - masses).sum(axis=0))
        # The rule does not know where a shape has its roots, so leave it a margin.
        return np.asarray(1 + 1.25 * negative)

    def with_atoms(self, points: Sequence[P_co]) -> Basis[P_co]:
        return self._with(self.grid, self.atoms.with_atoms(points))

    def join(self, other: Basis[Hashable]) -> Basis[P_co]:
        like = same_kind(GridBasis, other)
        return self._with(self._common_grid(like), self.atoms.join(like.atoms))

    def meet(self, other: Basis[P_co]) -> Basis[P_co]:
        return self._with(self.grid, self.atoms.meet(same_kind(GridBasis, other).atoms))

    def refined(self) -> Basis[P_co]:
        return self._with(self.grid.refined(), self.atoms)

    def fitted(self, sets: Sequence[MeasurableSet]) -> Basis[P_co]:
        grid = self.grid._cut_along(sets)
        singles = [
            x for s in sets if isinstance(s, PointSet) for x in s.points if has_point(grid, x)
        ]
        like: Basis[Hashable] = GridBasis(grid, AtomBasis(sorted(singles, key=repr)))
        return self.join(like)

    def with_edges(self) -> Basis[P_co]:
        return self.with_atoms(self.grid._on_edges())

    def split_at_roots(self, weights: Array) -> Basis[P_co]:
        return self._with(self.grid._split_at_roots(weights[: self._shape_count]), self.atoms)

    def transfer(self, other: Basis[P_co]) -> Matrix:
        like = same_kind(GridBasis, other)
        if like.grid == self.grid:
            shapes = diagonal(np.ones(self._shape_count))
        else:
            common = self._common_grid(like)
            nodes = Points.of(common.nodes())
            shapes = like.shapes(nodes) @ self._masses_at(nodes, common.volumes())
        return sparse.hstack([like._padded(shapes), like.locate(self.atoms.nodes)], format="csr")

    def locate(self, points: Points[P_co]) -> Sparse:
        held = self.atoms.locate(points)
        spread = self.shapes(points) @ diagonal(1.0 - np.ravel(held.sum(axis=0)))
        return sparse.vstack([spread, held], format="csr")

    def densities(self, points: Points[P_co]) -> Sparse:
        stretch = diagonal(1 / self.grid._stretch(points))
        return self._padded(diagonal(1 / self._volumes) @ self.shapes(points) @ stretch)

    def quadrature(self, guide: Guide[P_co] | None = None) -> tuple[Points[P_co], Sparse]:
        points, volumes = self.grid._rule(guide)
        blocks = [self._masses_at(points, volumes), diagonal(self.atoms.norms)]
        masses = sparse.block_diag(blocks, format="csr")
        return Points.concatenate([points, self.atoms.nodes]), masses

    def probes(self, margin: float = 1e-9) -> list[tuple[Points[P_co], Matrix]]:
        points = self.grid._probes(margin)
        return [(points, transpose(self._padded(self.shapes(points))))]

    def intersection_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        return np.concatenate([self._cell_masses(sets), self.atoms.intersection_masses(sets)])

    def _cell_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        ranges = [subset for subset in sets if isinstance(subset, Between)]
        low = max((subset.low for subset in ranges), default=-np.inf)
        high = min((subset.high for subset in ranges), default=np.inf)
        if low >= high or any(isinstance(subset, PointSet) for subset in sets):
            return np.zeros(self._shape_count)
        if len(ranges) == len(sets):
            return self.grid.masses(Between(low, high))
        if len(sets) == 1 and not isinstance(sets[0], Where):
            return self.grid.masses(sets[0])
        return self.grid.basis.masses_by_quadrature(sets)

    def _with(self, grid: GridSpace[P_co], atoms: AtomBasis[P_co]) -> Basis[P_co]:
        return self if atoms is self.atoms and grid == self.grid else GridBasis(grid, atoms)

    def _common_grid(self, other: GridBasis[P_co]) -> GridSpace[P_co]:
        return self.grid if other.grid == self.grid else self.grid._common_refinement(other.grid)

    def shapes(self, points: Points[P_co]) -> Sparse:
        """Return L_i at the points, a column each."""
        if not len(points):
            return sparse.csr_array((self._shape_count, 0))
        shapes: Sparse = sparse.coo_array(self.grid.shapes(points)).T.tocsr().astype(np.float64)
        return shapes

    def _masses_at(self, points: Points[P_co], volumes: Array) -> Sparse:
        shapes = self.shapes(points).T.tocsr()
        return diagonal(volumes) @ shapes @ diagonal(1 / self._volumes)

    def _padded(self, matrix: Sparse) -> Sparse:
        """Add rows of zeros for the atoms."""
        entries = matrix.tocoo()
        rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
        return from_entries(entries.data, rows, columns, (self.size, matrix.shape[1]))
