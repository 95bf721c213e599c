"""One coordinate of a basis."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import final

import numpy as np
from scipy import sparse

from statespaces.bases.atoms import Atoms
from statespaces.bases.shapes import Grid, Guide, Shapes
from statespaces.numerics.arrays import Array, Sparse
from statespaces.numerics.matrices import diagonal, from_entries
from statespaces.points import Points
from statespaces.sets import MeasurableSet, PointSet


def different_spaces() -> ValueError:
    return ValueError("these measures live on different spaces; use one space for both.")


@final
class Axis:
    """The shapes of a grid, if the coordinate has one, followed by atoms.

    Each method does for one coordinate what its namesake in `Basis` does for all. One that changes
    nothing returns this very object.
    """

    def __init__(self, shapes: Shapes | None, atoms: Atoms) -> None:
        self.shapes = shapes
        self.atoms = atoms
        self.size = atoms.size + (shapes.size if shapes else 0)

    @cached_property
    def nodes(self) -> Points[Hashable]:
        if self.shapes is None:
            return self.atoms.points
        return Points.concatenate([self.shapes.nodes, self.atoms.points])

    @cached_property
    def neighbours(self) -> Points[Hashable]:
        if self.shapes is None:
            return self.atoms.points
        return Points.concatenate([self.shapes.neighbours, self.atoms.points])

    @property
    def atomic(self) -> Array:
        """1 for each atom, and 0 for each shape."""
        return (np.arange(self.size) >= self.size - self.atoms.size).astype(float)

    @property
    def norms(self) -> Array:
        ones = np.ones(self.atoms.size)
        return ones if self.shapes is None else np.concatenate([self.shapes.norms, ones])

    def with_atoms(self, points: Iterable[Hashable]) -> Axis:
        return self._with(self.shapes, self.atoms.extended(points))

    def on_grid(self, grid: Grid) -> Axis:
        """Return these atoms beside another grid."""
        shapes = self.shapes.on(grid) if self.shapes else Shapes(grid)
        return self._with(shapes, self.atoms)

    def join(self, other: Axis) -> Axis:
        self._require_like(other)
        shapes = self.shapes
        if shapes and other.shapes:
            shapes = shapes.on(shapes.common_grid(other.shapes.grid))
        return self._with(shapes, self.atoms.join(other.atoms))

    def meet(self, other: Axis) -> Axis:
        self._require_like(other)
        return self._with(self.shapes, self.atoms.meet(other.atoms))

    def refined(self) -> Axis:
        return self.on_grid(self.shapes.grid.refined()) if self.shapes else self

    def fitted(self, sets: Sequence[MeasurableSet]) -> Axis:
        """Put edges where some simple sets end, and atoms at their single points."""
        if self.shapes is None:
            return self
        grid = self.shapes.grid
        singles = (x for subset in sets if isinstance(subset, PointSet) for x in subset.points)
        atoms = sorted((x for x in singles if x in grid), key=repr)
        return self.on_grid(self.shapes.common_grid(grid.fitted(sets))).with_atoms(atoms)

    def transfer(self, other: Axis) -> Sparse:
        self._require_like(other)
        of_atoms = other.locate(self.atoms.points)
        if self.shapes is None or other.shapes is None:
            return of_atoms
        of_shapes = other.padded(self.shapes.transfer(other.shapes))
        return sparse.hstack([of_shapes, of_atoms], format="csr")

    def locate(self, points: Points[Hashable]) -> Sparse:
        """A point that is an atom stays one. Any other is spread: δ_x ≈ Σ L_i(x) φ_i."""
        on_atoms = self.atoms.locate(points)
        if self.shapes is None:
            return on_atoms
        is_no_atom = 1.0 - np.ravel(on_atoms.sum(axis=0))
        on_shapes = self.shapes.at(points) @ diagonal(is_no_atom)
        return sparse.vstack([on_shapes, on_atoms], format="csr")

    def densities(self, points: Points[Hashable]) -> Sparse:
        """Densities are against the grid's measure, or without a grid against counting."""
        if self.shapes is None:
            return self.atoms.locate(points)
        return self.padded(self.shapes.densities(points))

    def quadrature(self, guide: Guide[Hashable] | None) -> tuple[Points[Hashable], Sparse]:
        of_atoms = diagonal(np.ones(self.atoms.size))
        if self.shapes is None:
            return self.atoms.points, of_atoms
        points, of_shapes = self.shapes.quadrature(guide)
        masses = sparse.block_diag([of_shapes, of_atoms], format="csr")
        return Points.concatenate([points, self.atoms.points]), masses

    def padded(self, matrix: Sparse) -> Sparse:
        """Add a row of zeros for each atom to a matrix with a row for each shape."""
        entries = matrix.tocoo()
        rows = entries.row.astype(np.intp)
        columns = entries.col.astype(np.intp)
        return from_entries(entries.data, rows, columns, (self.size, matrix.shape[1]))

    def _with(self, shapes: Shapes | None, atoms: Atoms) -> Axis:
        return self if shapes is self.shapes and atoms is self.atoms else Axis(shapes, atoms)

    def _require_like(self, other: Axis) -> None:
        if (self.shapes is None) != (other.shapes is None):
            raise different_spaces()
