"""Covering some elements of a basis by boxes: bases with only some of its cells and atoms."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import Form, axes_of, combined_vector
from statespaces.bases.sections import section
from statespaces.bases.shapes import Shapes
from statespaces.numerics.arrays import Indices, Mask
from statespaces.points import P_co
from statespaces.spaces.interval import cells_of, with_cells


def boxes(basis: Basis[P_co], wanted: Mask) -> Iterator[tuple[Indices, Basis[P_co]]]:
    """Yield disjoint boxes that hold the wanted elements, each with the numbers of its own.

    A cell is taken whole, and a grid that is no interval counts as one cell.
    """
    form = form_of(basis)
    remaining = _whole_cells(form, wanted)
    while remaining.any():
        sides = _grown(form, int(np.argmax(remaining)), remaining)
        inside = _inside(form, sides)
        yield np.flatnonzero(inside), with_axes(basis, map(_restricted, axes_of(form), sides))
        remaining &= ~inside


def _whole_cells(form: Form, wanted: Mask) -> Mask:
    whole = wanted.copy()
    for number, axis in enumerate(axes_of(form)):
        if axis.shapes is not None:
            elements = section(form, number).elements[:, : axis.shapes.size]
            earlier, size, later = elements.shape
            order = _shapes_per_cell(axis.shapes)
            by_cell = elements.reshape(earlier, size // order, order, later)
            whole[by_cell] = whole[by_cell].any(axis=2, keepdims=True)
    return whole


def _grown(form: Form, seed: int, allowed: Mask) -> list[Mask]:
    """Return the sides of a box that grows from one element, along each axis in turn."""
    axes = axes_of(form)
    sections = [section(form, number).elements for number in range(len(axes))]
    sides = [np.any(elements == seed, axis=(0, 2)) for elements in sections]
    for number, (axis, elements) in enumerate(zip(axes, sections, strict=True)):
        if sides[number].any():  # or else the seed lies in another part of a sum
            sides[number] = np.ones(axis.size, dtype=bool)
            is_barred = _inside(form, sides) & ~allowed
            is_free = np.asarray(~is_barred[elements].any(axis=(0, 2)))
            sides[number] = _adjacent(axis, is_free)
    return sides


def _adjacent(axis: Axis, side: Mask) -> Mask:
    """Keep the atoms of a side, and its first run of shapes."""
    is_shape = axis.atomic == 0
    has_begun = np.logical_or.accumulate(side)
    has_ended = np.logical_or.accumulate(has_begun & ~side)
    return np.asarray(side & ~(is_shape & has_ended))


def _inside(form: Form, sides: list[Mask]) -> Mask:
    return combined_vector(form, (side.astype(float) for side in sides)) > 0


def _restricted(axis: Axis, side: Mask) -> Axis:
    if side.all():
        return axis
    on_shapes, on_atoms = np.split(side, [axis.size - axis.atoms.size])
    kept: list[Hashable] = [x for x, is_kept in zip(axis.atoms, on_atoms, strict=True) if is_kept]
    if axis.shapes is None or not on_shapes.any():
        return Axis(None, Atoms(kept))
    first, last = np.flatnonzero(on_shapes)[[0, -1]] // _shapes_per_cell(axis.shapes)
    return Axis(axis.shapes.on(with_cells(axis.shapes.grid, first, last)), Atoms(kept))


def _shapes_per_cell(shapes: Shapes) -> int:
    cells = cells_of(shapes.grid)
    return cells[0].degree + 1 if cells else shapes.size
