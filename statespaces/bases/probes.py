"""What the nodes of a basis do not see: the rims of its cells, and changes of sign within them."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import axes_of, paired_axes
from statespaces.bases.sections import section
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix, diagonal, selection, transpose
from statespaces.numerics.operators import Kronecker, product
from statespaces.points import P_co, Points, narrowed


def probes_of(basis: Basis[P_co], margin: float = 1e-9) -> list[tuple[Points[P_co], Matrix]]:
    """Return for each grid points far from its nodes, and the matrix that interpolates there.

    They keep a `margin`, as a share of a cell, from its edges.
    """
    form = form_of(basis)
    probes: list[tuple[Points[P_co], Matrix]] = []
    for number, axis in enumerate(axes_of(form)):
        if axis.shapes is None:
            continue
        seen = section(form, number)
        values = axis.shapes.grid.probe_points(margin)
        matrix = transpose(axis.padded(axis.shapes.at(values)))  # (value, element of the axis)
        earlier, _, later = seen.elements.shape
        if earlier * later != 1:
            matrix = Kronecker([diagonal(np.ones(earlier)), matrix, diagonal(np.ones(later))])
        if seen.elements.size < basis.size:
            matrix = product(matrix, selection(seen.elements.ravel(), basis.size))
        probes.append((narrowed(seen.embed(values)), matrix))
    return probes


def with_probe_atoms(basis: Basis[P_co], margin: float) -> Basis[P_co]:
    """Return a basis with atoms at the probes of each grid, but no more than it has nodes."""
    axes = axes_of(form_of(basis))
    for number, axis in enumerate(axes):
        if axis.shapes is not None:
            probes = axis.shapes.grid.probe_points(margin)
            chosen = np.random.default_rng(0).permutation(len(probes))[: axis.shapes.size]
            axes[number] = axis.with_atoms(probes.take(np.sort(chosen)))
    return with_axes(basis, axes)


def with_atoms_beside_edges(fine: Basis[P_co], basis: Basis[Hashable]) -> Basis[P_co]:
    """Return a finer basis with atoms on both sides of each edge of a basis."""
    axes = (
        finer.with_atoms(axis.shapes.grid.points_beside_edges()) if axis.shapes else finer
        for axis, finer in paired_axes(form_of(basis), form_of(fine))
    )
    return with_axes(fine, axes)


def with_edge_atoms(basis: Basis[P_co]) -> Basis[P_co]:
    """Return a basis with an atom on each edge of a cell, where a function can jump."""
    axes = axes_of(form_of(basis))
    edges = (axis.shapes.grid.points_on_edges() if axis.shapes else () for axis in axes)
    return with_axes(basis, map(Axis.with_atoms, axes, edges))


def split_at_roots(basis: Basis[P_co], weights: Array) -> Basis[P_co]:
    """Return a basis under whose elements a measure does not change sign."""
    form = form_of(basis)
    axes = axes_of(form)
    for number, axis in enumerate(axes):
        if axis.shapes is None or not _changes_sign(axis):
            continue
        seen = section(form, number)
        if any(map(_changes_sign, seen.crossing)):  # the roots are curves, which no grid follows
            axes[number] = axis.refined()
        elif seen.elements.size:
            on_shapes = weights[seen.elements[:, : axis.shapes.size]]
            columns = on_shapes.swapaxes(0, 1).reshape(axis.shapes.size, -1)
            axes[number] = axis.on_grid(axis.shapes.grid.split_at_roots(columns))
    return with_axes(basis, axes)


def _changes_sign(axis: Axis) -> bool:
    return bool((axis.norms > 1).any())
