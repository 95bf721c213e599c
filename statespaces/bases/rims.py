"""The single points at which a function on a basis can stand apart from those around them.

They are the atoms beside a grid, and the edges of its cells. Rounding moves a point that is meant
to be one of them, so all that lies in a thin *rim* around them counts too.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import axes_of
from statespaces.bases.sections import section
from statespaces.bases.shapes import Shapes
from statespaces.numerics.arrays import Array, Mask, Sparse
from statespaces.numerics.matrices import apply
from statespaces.points import Points

# The least step that rounding does not undo: as a share of the gap between nodes, and in floats.
_NUDGE = 1e-10
_FLOATS_IN_A_NUDGE = 64
# A rim reaches so many nudges to each side, which leaves room for a map to stretch one.
_NUDGES_IN_A_RIM = 1e4


def is_within(part: Basis[Hashable], basis: Basis[Hashable]) -> Mask:
    """Tell which elements of a basis have no atom, in any coordinate, that another lacks."""
    shared = basis.meet(part)
    return np.asarray(apply(shared.transfer(basis), np.ones(shared.size)) != 0)


def steps_at_edges(basis: Basis[Hashable]) -> list[Sparse]:
    """Return for each grid a matrix (place, element), from values to their steps across edges."""
    form = form_of(basis)
    matrices = []
    for number, axis in enumerate(axes_of(form)):
        if axis.shapes is None or not _is_line(axis.shapes):
            continue
        grid = axis.shapes.grid
        edges = np.array(list(grid.points_on_edges()), float)
        sides = edges + np.outer([-1, 1], _nudges(axis.shapes, edges))  # (side, edge)
        is_inner = [left in grid and right in grid for left, right in sides.T.tolist()]
        if any(is_inner):
            embed = section(form, number).embed
            left, right = (basis.locate(embed(Points.of(side[is_inner]))) for side in sides)
            matrices.append((right - left).T.tocsr())
    return matrices


def nudged(basis: Basis[Hashable], fixed: Basis[Hashable]) -> Basis[Hashable]:
    """Move each atom beside a grid on a line by next to nothing, unless it is among the `fixed`."""
    pairs = zip(axes_of(form_of(basis)), axes_of(form_of(fixed)), strict=True)
    axes = []
    for axis, of_fixed in pairs:
        atoms = axis.atoms
        if axis.shapes is not None and _is_line(axis.shapes):
            points = np.array(list(atoms.points), float)
            moves = of_fixed.atoms.positions(atoms.points) < 0
            atoms = Atoms(
                (points + moves * _nudges(of_fixed.shapes or axis.shapes, points)).tolist()
            )
        axes.append(Axis(axis.shapes, atoms))
    return with_axes(basis, axes)


def reaches_a_rim(other: Basis[Hashable], basis: Basis[Hashable]) -> bool:
    """Tell whether another basis has an atom that this one lacks, within one of this one's rims.

    On a grid that is no line nothing tells what is near, so there any such atom counts.
    """
    for visitor, axis in zip(axes_of(form_of(other)), axes_of(form_of(basis)), strict=True):
        points = visitor.atoms.points
        new = points.take(np.flatnonzero(axis.atoms.positions(points) < 0))
        if axis.shapes is None or not len(new):
            continue
        if not _is_line(axis.shapes):
            return True
        centres = np.sort(
            np.array([*axis.shapes.grid.points_on_edges(), *axis.atoms.points], float)
        )
        places = np.array(list(new), float)
        widths = _NUDGES_IN_A_RIM * _nudges(axis.shapes, places)
        if (centres.searchsorted(places - widths) < centres.searchsorted(places + widths)).any():
            return True
    return False


def _is_line(shapes: Shapes) -> bool:
    return isinstance(shapes.nodes[0], float)


def _nudges(shapes: Shapes, points: Array) -> Array:
    nodes = np.sort(np.asarray(shapes.nodes))
    gaps = np.interp(points, nodes, np.gradient(nodes)) if len(nodes) > 1 else abs(nodes[0])
    return np.asarray(np.maximum(_NUDGE * gaps, _FLOATS_IN_A_NUDGE * np.spacing(np.abs(points))))
