"""Integrating the columns k(x, ·) of a kernel over the elements of a basis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from kernels.kernel_matrix import KernelMatrix, misfit_of
from statespaces import Basis, MeasurableSet, Points
from statespaces.bases.integration import quadrature_between
from statespaces.numerics.matrices import absolute, apply, mixture, transpose
from statespaces.numerics.operators import product

P = TypeVar("P", bound=Hashable)

_ROUNDING = 1e-12

# Projects k(x, ·) onto one target basis for each of some points, as `Kernel.columns` does.
Columns: TypeAlias = Callable[[Points[P]], KernelMatrix]


def integrate_columns(
    columns: Columns[P],
    source: Basis[P],
    *,
    in_cells: Columns[P] | None = None,
    cuts: Sequence[MeasurableSet] = (),
) -> KernelMatrix:
    """Return φ_i k = ∫ φ_i(dx) k(x, ·), by a rule that adapts to how the columns change with x.

    Its pieces end at the `cuts`. Where x has a density, an atom that moves with x has one too, so
    spreading it over a cell is no defect: `in_cells`, if given, are the columns for such x.
    """
    if source.atomic.all():
        return columns(source.nodes)
    integrand = in_cells or columns
    points, masses = quadrature_between(source, cuts, lambda x: mixture(integrand(x).matrix)[None])
    at_points = integrand(points)
    sizes = transpose(absolute(masses))  # (element, point)
    # Floats place the points of a very narrow cell so roughly that their masses do not sum to 1.
    off_mass = np.abs(apply(transpose(masses), np.ones(len(points))) - 1)
    defect = apply(sizes, at_points.defect) + np.where(off_mass > _ROUNDING, off_mass, 0)
    misfit = apply(sizes, misfit_of(at_points))
    atoms = np.flatnonzero(source.atomic)
    at_atoms = columns(source.nodes.take(atoms))
    defect[atoms] = at_atoms.defect
    misfit[atoms] = misfit_of(at_atoms)
    lost = apply(sizes, at_points.lost)
    return KernelMatrix(product(at_points.matrix, masses), defect, lost, at_points.signed, misfit)
