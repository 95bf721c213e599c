"""The images of the elements of a basis under a kernel with a density k(x, y).

The nodes of a cell are a Gauss rule for the integral over x. It is of the first order only where an
edge, a pole or a narrow peak moves with x, so there the integral is taken between those landmarks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from kernels.kernel_matrix import KernelMatrix, misfit_of
from statespaces import Basis, MeasurableSet, Points
from statespaces.bases.basis import form_of
from statespaces.bases.form import axes_of
from statespaces.bases.projection.components import components_of
from statespaces.bases.sections import section
from statespaces.expressions.cuts import cuts_given
from statespaces.expressions.expression import Expression
from statespaces.expressions.surface import Surface
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.numerics.matrices import dense
from statespaces.sets import ending_at
from statespaces.spaces.cell_pairs import images
from statespaces.spaces.cells import Cells
from statespaces.spaces.interval import cells_of

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)

# A density is read up to this share of a cell from its ends.
_RIMS = np.array([1e-9, 0.5, 1 - 1e-9])
# An image with a larger error has hidden features, or the density is invalid. Single points tell.
_MOST_ERROR = 1e-7


def assemble(
    density: Expression,
    columns: Callable[[Points[P], Basis[Q]], KernelMatrix],
    source: Basis[P],
    target: Basis[Q],
) -> KernelMatrix:
    """Return the images ∫ φ_i(dx) k(x, ·), given the projections of k(x, ·) for single points."""
    targets = _target_lines(target)
    lines = list(_lines(density.read(), source, targets)) if targets else []
    if not lines:
        return columns(source.nodes, target)
    matrix = np.zeros((target.size, source.size))
    sampled = np.zeros_like(matrix)
    defect, lost, misfit = np.zeros((3, source.size))
    is_left = np.ones(source.size, dtype=bool)
    rows = np.concatenate([line.elements for line in targets])
    for elements, surfaces, cells in lines:
        weights, at_nodes, errors, outside = _integrated(surfaces, cells, targets)
        matrix[np.ix_(rows, elements)] = weights
        sampled[np.ix_(rows, elements)] = at_nodes
        defect[elements] = margins.INTEGRAL_OVER_PAIRS * errors * source.norms[elements]
        lost[elements] = outside
        is_left[elements] = np.repeat(_has_failed(errors, cells), cells.degree + 1)
    left = np.flatnonzero(is_left)
    if len(left):
        by_nodes = columns(source.nodes.take(left), target)
        matrix[:, left] = sampled[:, left] = dense(by_nodes.matrix)
        defect[left] = by_nodes.defect
        lost[left] = by_nodes.lost
        misfit[left] = misfit_of(by_nodes)
    return KernelMatrix(matrix, defect, lost, misfit=misfit, sampled=sampled)


class _TargetLine(NamedTuple):
    """The shapes of an interval, for one tuple of labels."""

    elements: Indices
    cells: Sequence[Cells]  # the interval's, and then those that it leaves out
    points: Points[Hashable]  # all along it


def _target_lines(basis: Basis[Hashable]) -> list[_TargetLine]:
    """Return the lines that hold a density, or none if they do not hold all of it."""
    lines = []
    for component in components_of(form_of(basis)):
        if len(component.grids) != 1:
            return []
        ((number, shapes),) = component.grids.items()
        cells = cells_of(shapes.grid)
        if not cells:
            return []
        y = Points.of(np.concatenate(list(map(_rims, cells))))
        tuples = itertools.product(*component.labels.values())
        for elements, labels in zip(component.elements_by_line.T, tuples, strict=True):
            fixed = (Points.of([label] * len(y)) for label in labels)
            coordinates = dict(zip(component.labels, fixed, strict=True)) | {number: y}
            lines.append(_TargetLine(elements, cells, component.embed(coordinates)))
    return lines


def _lines(
    density: Expression, source: Basis[Hashable], targets: Sequence[_TargetLine]
) -> Iterator[tuple[Indices, Sequence[Surface], Cells]]:
    """Yield the elements of each line of bounded cells along which a landmark moves."""
    form = form_of(source)
    is_taken = np.zeros(source.size, dtype=bool)
    for number, axis in enumerate(axes_of(form)):
        for whole in cells_of(axis.shapes.grid)[:1] if axis.shapes else []:
            cells = Cells(whole.chart, whole.edges[np.isfinite(whole.edges)], whole.degree)
            if len(cells.edges) < 2:
                continue
            count = cells.degree + 1
            shapes = whole.bounded[0] * count + np.arange(len(cells) * count)
            along = section(form, number)
            lines = along.elements[:, shapes].swapaxes(1, 2).reshape(-1, len(shapes))
            x = _rims(cells)
            points = along.embed(Points.of(x))
            earlier, _, later = along.elements.shape
            positions = np.arange(len(points)).reshape(earlier, len(x), later).swapaxes(1, 2)
            # Beside other grids there are many lines, which only an edge is worth.
            follows_peaks = all(other.shapes is None for other in along.crossing)
            by_line = positions.reshape(-1, len(x))
            by_target = (Surface.along_lines(density, points, by_line, y.points) for y in targets)
            for elements, *surfaces in zip(lines, *by_target, strict=True):
                moves = any(_moves(surface, follows_peaks) for surface in surfaces)
                if moves and not is_taken[elements].any():
                    is_taken[elements] = True
                    yield elements, surfaces, cells


def _moves(surface: Surface, follows_peaks: bool) -> bool:
    return surface.has_moving_break or (follows_peaks and surface.has_moving_peak)


def _rims(cells: Cells) -> Array:
    return cells.points(np.arange(len(cells)), _RIMS).ravel()


def _integrated(
    surfaces: Sequence[Surface], source: Cells, targets: Sequence[_TargetLine]
) -> tuple[Array, Array, Array, Array]:
    """Return the images, of mass 1 with what is lost, their samples, errors and losses."""
    inside = []
    tails = []
    for surface, line in zip(surfaces, targets, strict=True):
        inside.append(images(surface, source, line.cells[0]))
        tails += [images(surface, source, cells) for cells in line.cells[1:]]
    masses = sum(part.weights.sum(axis=0) for part in inside + tails)
    errors = sum(part.errors for part in inside + tails) + np.abs(masses - 1)
    lost = sum((np.abs(tail.weights).sum(axis=0) for tail in tails), np.zeros(len(errors)))
    factors = 1 / np.where(errors <= _MOST_ERROR, masses, 1)
    weights = np.vstack([part.weights for part in inside])
    sampled = np.vstack([part.sampled for part in inside])
    return factors * weights, factors * sampled, errors, lost


def _has_failed(errors: Array, cells: Cells) -> Mask:
    return np.asarray(~(errors.reshape(len(cells), -1) <= _MOST_ERROR).all(axis=1))


def cuts_after(density: Expression, points: Points[P], target: Basis[Q]) -> list[MeasurableSet]:
    """Return sets of the target that end where k(x, ·) breaks, for these x."""
    cuts = cuts_given(density.read(), points, target.nodes, half=1)
    return [cut for places in cuts for cut in ending_at(places)]


def cuts_before(density: Expression, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
    """Return sets of the source that end at the x for which k(x, ·) breaks at these points."""
    cuts = cuts_given(density.read(), points, sources, half=0)
    return [cut for places in cuts for cut in ending_at(places)]
