"""Comparing a basis with one that has grown from it by further atoms."""

from __future__ import annotations

import bisect
from collections.abc import Hashable

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import axes_of, combined_vector, paired_axes
from statespaces.numerics.arrays import Indices
from statespaces.points import P_co


def with_atoms_of(basis: Basis[P_co], other: Basis[Hashable]) -> Basis[P_co]:
    """Add the atoms of another basis, and leave its grids aside."""
    pairs = paired_axes(form_of(basis), form_of(other))
    return with_axes(basis, (axis.with_atoms(like.atoms) for axis, like in pairs))


def with_grids_of(basis: Basis[P_co], other: Basis[Hashable]) -> Basis[P_co]:
    """Put the grids of another basis beside these atoms."""
    pairs = paired_axes(form_of(basis), form_of(other))
    return with_axes(
        basis, (x.on_grid(like.shapes.grid) if like.shapes else x for x, like in pairs)
    )


def nodes_as_atoms(basis: Basis[P_co]) -> tuple[Basis[P_co], Indices]:
    """Return a basis of atoms alone, and which of them lies at each node of this one."""
    atoms = with_axes(basis, (Axis(None, Atoms(x.nodes)) for x in axes_of(form_of(basis))))
    return atoms, Atoms(atoms.nodes).positions(basis.nodes)


def new_elements(basis: Basis[P_co], grown: Basis[P_co]) -> Indices:
    """Return the numbers of the elements that the grown basis has gained."""
    is_old = []
    for axis, larger in paired_axes(form_of(basis), form_of(grown)):
        kept = axis.size if larger.shapes is axis.shapes else 0
        is_old.append((np.arange(larger.size) < kept).astype(float))
    return np.flatnonzero(combined_vector(form_of(grown), is_old) == 0)


def first_atoms(basis: Basis[P_co], grown: Basis[P_co], size: int) -> Basis[P_co]:
    """Add to each axis as many of its first new atoms as keep the basis within a size."""
    pairs = paired_axes(form_of(basis), form_of(grown))

    def with_first(count: int) -> Basis[P_co]:
        return with_axes(basis, (_with_first(axis, larger, count) for axis, larger in pairs))

    too_many = bisect.bisect_right(range(grown.size + 1), size, key=lambda n: with_first(n).size)
    return with_first(max(too_many - 1, 0))


def _with_first(axis: Axis, larger: Axis, count: int) -> Axis:
    return axis.with_atoms(list(larger.atoms)[: axis.atoms.size + count])
