"""Spaces whose measures have densities, held on a grid, beside exact atoms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeAlias, final

import numpy as np
from scipy import sparse

from statespaces.arrays import (
    Array,
    Indices,
    Mask,
    Matrix,
    Sparse,
    batches,
    diagonal,
    from_entries,
    transpose,
)
from statespaces.atoms import AtomBasis
from statespaces.basis import Basis, Guide, same_kind
from statespaces.points import P_co, Points
from statespaces.sets import Between, MeasurableSet, PointSet, Where
from statespaces.space import MeasurableSpace

# A family of densities: from the members' numbers and as many points, to as many values.
Densities: TypeAlias = Callable[[Indices, Points[P_co]], Array]

_RULE_POINTS_PER_NODE = 32


@dataclass(frozen=True)
class Samples(Generic[P_co]):
    """Quadrature points for a family of densities, each point for one member."""

    members: Indices
    points: Points[P_co]
    volumes: Array
    values: Array


@dataclass(frozen=True)
class Projection:
    """A family of densities on a grid, a column or an entry for each member."""

    weights: Array
    distance: Array  # from the density to its projection, within the grid
    outside: Array  # the mass beyond the grid
    uncertainty: Array  # the quadrature's error in the mass


class GridSpace(MeasurableSpace[P_co]):
    """A space with a volume measure and a grid, on which densities are held in arrays.

    The grid has nodes x_i and shape functions L_i with L_i(x_j) = δ_ij and Σ L_i = 1, orthogonal
    under the volume. Indicators of cells, Lagrange polynomials at Gauss nodes and trigonometric
    interpolants all qualify. The elementary measure φ_i has the density L_i / ∫L_i.
    """

    @abstractmethod
    def nodes(self) -> Iterable[P_co]:
        """Return the nodes x_i."""

    @abstractmethod
    def volumes(self) -> Array:
        """Return ∫ L_i."""

    @abstractmethod
    def shapes(self, points: Points[P_co]) -> Array | Sparse:
        """Return L_i at the points, with a row for each point and a column for each node."""

    @abstractmethod
    def masses(self, subset: MeasurableSet) -> Array:
        """Return φ_i(subset), for a `Between` or a set of your own class."""

    @abstractmethod
    def refined(self) -> GridSpace[P_co]:
        """Return the space on a grid at least twice as fine, whose shapes span these."""

    @cached_property
    def basis(self) -> GridBasis[P_co]:
        return GridBasis(self, AtomBasis(()))

    def has_points_of(self, other: object) -> bool:
        return isinstance(other, GridSpace) and self._finer_of(other) is not None

    def _stretch(self, points: Points[P_co]) -> Array:
        """Return the density, against the volume, of the measure that users' densities refer to."""
        return np.ones(len(points))

    def _rule(self, guide: Guide[P_co] | None) -> tuple[Points[P_co], Array]:
        """Return a quadrature rule for the volume, adapted to the guide if the grid can do so."""
        return Points.of(self._finest.nodes()), self._finest.volumes()

    def _probes(self) -> Points[P_co]:
        return self._rule(None)[0]

    def _split_at_roots(self, weights: Array) -> GridSpace[P_co]:
        return self._finest if (self.basis.norms > 1).any() else self

    def _common_refinement(self, other: GridSpace[P_co]) -> GridSpace[P_co]:
        finer = self._finer_of(other)
        if finer is None:
            raise ValueError(f"neither of {self!r} and {other!r} refines the other; use one grid.")
        return finer

    def _finer_of(self, other: GridSpace[P_co]) -> GridSpace[P_co] | None:
        coarse, fine = sorted((self, other), key=lambda grid: len(grid.volumes()))
        while len(coarse.volumes()) < len(fine.volumes()):
            coarse = coarse.refined()
        return fine if coarse == fine else None

    @cached_property
    def _finest(self) -> GridSpace[P_co]:
        grid = self
        while len(grid.volumes()) < _RULE_POINTS_PER_NODE * self.basis.size:
            finer = grid.refined()
            if len(finer.volumes()) <= len(grid.volumes()):
                raise ValueError(f"{grid!r}.refined() has no more nodes; return a finer grid.")
            grid = finer
        return grid

    def _project(self, densities: Densities[P_co], count: int) -> Projection:
        """Project densities; the change in mass on a finer rule stands for the rule's error."""
        rules = [
            (Points.of(g.nodes()), g.volumes()) for g in (self._finest, self._finest.refined())
        ]
        weights, distance = np.zeros((self.basis.size, count)), np.zeros(count)
        uncertainty = np.zeros(count)
        for batch in batches(count, len(rules[1][1])):
            members = np.arange(count)[batch]
            rough, fine = (_sample_all(densities, members, *rule) for rule in rules)
            weights[:, batch], distance[batch] = self._fit(fine, batch)
            mass = np.bincount(rough.members - batch.start, rough.volumes * rough.values)
            # A jump of the density between two points costs up to the mass of one.
            largest = (fine.volumes * np.abs(fine.values)).reshape(len(members), -1).max(axis=1)
            uncertainty[batch] = 2 * (np.abs(mass - weights[:, batch].sum(axis=0)) + largest)
        return Projection(weights, distance, np.zeros(count), uncertainty)

    def _fit(self, samples: Samples[P_co], batch: slice) -> tuple[Array, Array]:
        """Return the weights ∫ L_i f of a run of members, and their distances from f."""
        members, count = samples.members - batch.start, batch.stop - batch.start
        shapes = sparse.coo_array(self.shapes(samples.points))
        owners, masses = members[shapes.row], samples.volumes * samples.values
        flat = shapes.col.astype(np.intp) * count + owners
        size = self.basis.size * count
        weights = np.bincount(flat, shapes.data * masses[shapes.row], size).reshape(-1, count)
        heights = (weights / self.volumes()[:, None]).ravel()
        fitted = np.bincount(shapes.row, shapes.data * heights[flat], len(members))
        distance = np.bincount(members, samples.volumes * np.abs(samples.values - fitted), count)
        return np.asarray(weights, dtype=float), np.asarray(distance, dtype=float)


def _sample_all(
    densities: Densities[P_co], members: Indices, points: Points[P_co], volumes: Array
) -> Samples[P_co]:
    owners = np.repeat(members, len(points))
    repeated = points.take(np.tile(np.arange(len(points)), len(members)))
    return Samples(owners, repeated, np.tile(volumes, len(members)), densities(owners, repeated))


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
        heights = self._shapes(points)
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

    def split_at_roots(self, weights: Array) -> Basis[P_co]:
        return self._with(self.grid._split_at_roots(weights[: self._shape_count]), self.atoms)

    def transfer(self, other: Basis[P_co]) -> Matrix:
        like = same_kind(GridBasis, other)
        if like.grid == self.grid:
            shapes = diagonal(np.ones(self._shape_count))
        else:
            common = self._common_grid(like)
            nodes = Points.of(common.nodes())
            shapes = like._shapes(nodes) @ self._masses_at(nodes, common.volumes())
        return sparse.hstack([like._padded(shapes), like.locate(self.atoms.nodes)], format="csr")

    def locate(self, points: Points[P_co]) -> Sparse:
        held = self.atoms.locate(points)
        spread = self._shapes(points) @ diagonal(1.0 - np.ravel(held.sum(axis=0)))
        return sparse.vstack([spread, held], format="csr")

    def densities(self, points: Points[P_co]) -> Sparse:
        stretch = diagonal(1 / self.grid._stretch(points))
        return self._padded(diagonal(1 / self._volumes) @ self._shapes(points) @ stretch)

    def quadrature(self, guide: Guide[P_co] | None = None) -> tuple[Points[P_co], Sparse]:
        points, volumes = self.grid._rule(guide)
        blocks = [self._masses_at(points, volumes), diagonal(self.atoms.norms)]
        masses = sparse.block_diag(blocks, format="csr")
        return Points.concatenate([points, self.atoms.nodes]), masses

    def probes(self) -> list[tuple[Points[P_co], Matrix]]:
        points = self.grid._probes()
        return [(points, transpose(self._padded(self._shapes(points))))]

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

    def _shapes(self, points: Points[P_co]) -> Sparse:
        """Return L_i at the points, a column each."""
        if not len(points):
            return sparse.csr_array((self._shape_count, 0))
        shapes: Sparse = sparse.coo_array(self.grid.shapes(points)).T.tocsr().astype(np.float64)
        return shapes

    def _masses_at(self, points: Points[P_co], volumes: Array) -> Sparse:
        shapes = self._shapes(points).T.tocsr()
        return diagonal(volumes) @ shapes @ diagonal(1 / self._volumes)

    def _padded(self, matrix: Sparse) -> Sparse:
        """Add rows of zeros for the atoms."""
        entries = matrix.tocoo()
        rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
        return from_entries(entries.data, rows, columns, (self.size, matrix.shape[1]))
