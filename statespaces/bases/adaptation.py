"""Choosing the next basis from the residual that a finer one shows.

The residual is put down to the axes, and along each axis to the nodes of its finer grid. There it
becomes an *excess*: the factor by which it must still fall. Each grid then adapts itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import Form, axes_of, paired_axes
from statespaces.bases.sections import section
from statespaces.bases.shapes import Grid
from statespaces.bases.subsets import sets_by_axis
from statespaces.numerics.arrays import Array, Sparse
from statespaces.numerics.matrices import apply
from statespaces.points import P_co, Points, extremes
from statespaces.sets import MeasurableSet, cuts_at, ending_at, ends_of

# The nodes of a finer basis reach about so many times as far along an unbounded cell.
_SEEN_BEYOND_NODES = 3
# Further out, each cell reaches so many times as far as the last, for at most so many cells.
_STRETCH = 8.0
_MOST_STRETCHES = 30
# The nodes of crossing grids multiply. Told of this accuracy, a grid saves some by a high degree.
_FOR_HIGH_DEGREES = 1e-10

# Sets at whose ends a solution may break: those of the data, then what each jump makes of them.
Generations: TypeAlias = Sequence[Sequence[MeasurableSet]]


def adapted_to_masses(
    basis: Basis[P_co],
    fine: Basis[Hashable],
    residuals: Array,
    allowed: float,
    cuts: Generations,
    tol: float,
) -> Basis[P_co]:
    """Adapt to residuals (element of `fine`, sample) whose sizes should add up to `allowed`.

    `tol` is the relative accuracy that is wanted in the end.
    """
    by_axis = [x.sum(axis=1) for x in _by_axis(basis, fine, residuals, _projection)]
    level = _level(np.concatenate(by_axis), allowed)
    return _adapted(basis, fine, [errors / level for errors in by_axis], cuts, tol)


def adapted_to_values(
    basis: Basis[P_co],
    fine: Basis[Hashable],
    residuals: Array,
    allowed: float,
    cuts: Generations,
    tol: float,
) -> Basis[P_co]:
    """Adapt to residuals (element of `fine`, sample) of which each should be within `allowed`."""
    by_axis = _by_axis(basis, fine, residuals, lambda *axes: _projection(*axes).T.tocsr())
    excess = [errors.max(axis=1, initial=0) / allowed for errors in by_axis]
    return _adapted(basis, fine, excess, cuts, tol)


def around(basis: Basis[P_co], points: Points[Hashable]) -> Basis[P_co]:
    """Lay each grid around its coordinate of some points."""
    form = form_of(basis)
    pairs = zip(axes_of(form), sets_by_axis(form, cuts_at(points)), strict=True)
    axes = (x.on_grid(x.shapes.grid.around(sets)) if x.shapes else x for x, sets in pairs)
    return with_axes(basis, axes)


def stretched(basis: Basis[P_co], points: Points[Hashable]) -> Basis[P_co]:
    """Add edges out to those of some points that lie far beyond the nodes of an unbounded cell."""
    form = form_of(basis)
    cuts = cuts_at(points.take(extremes(points)))
    pairs = zip(axes_of(form), sets_by_axis(form, cuts), strict=True)
    return with_axes(basis, (_stretched(axis, _finite_ends(sets)) for axis, sets in pairs))


def windowed(basis: Basis[P_co], masses: Array, escaping: float) -> Basis[P_co]:
    """Lay each grid over its share of some `masses` (element,), with room for what is `escaping`.

    Both are in units of the mass that may be left out.
    """
    form = form_of(basis)
    axes = axes_of(form)
    for number, axis in enumerate(axes):
        if axis.shapes is not None:
            marginal = _along(form, number, masses).sum(axis=1)
            grid = axis.shapes.grid.windowed(marginal[: axis.shapes.size], escaping)
            axes[number] = axis.on_grid(grid)
    return with_axes(basis, axes)


def points_at_ends(basis: Basis[Hashable], sets: Sequence[MeasurableSet]) -> Points[Hashable]:
    """Return points with one coordinate at an end of a set or of the space, the others at nodes."""
    form = form_of(basis)
    sides = sets_by_axis(form, sets)
    points = []
    for number, axis in enumerate(axes_of(form)):
        if axis.shapes is not None:
            grid = axis.shapes.grid
            ends = np.union1d(ends_of(sides[number]), _ends_of_grid(grid)).tolist()
            points.append(section(form, number).embed(Points.of(x for x in ends if x in grid)))
    return Points.concatenate(points)


def _ends_of_grid(grid: Grid) -> list[float]:
    edges = [x for x in grid.points_on_edges() if isinstance(x, float)]
    sides = itertools.product(edges, (-math.inf, math.inf))
    return [x for x, side in sides if math.nextafter(x, side) not in grid]


def crosses_grids(basis: Basis[Hashable]) -> bool:
    """Tell whether some points have two coordinates on grids."""
    form = form_of(basis)
    on_grids = (number for number, axis in enumerate(axes_of(form)) if axis.shapes)
    return any(other.shapes for number in on_grids for other in section(form, number).crossing)


def largest_grid(basis: Basis[Hashable]) -> int:
    """Return the largest number of nodes of any one grid."""
    return max((axis.shapes.size for axis in axes_of(form_of(basis)) if axis.shapes), default=0)


def _stretched(axis: Axis, places: Array) -> Axis:
    if axis.shapes is None or not len(places):
        return axis
    nodes = _finite_ends(cuts_at(axis.shapes.nodes))
    if not len(nodes):
        return axis
    middle = np.median(nodes)
    edges = []
    for outermost, farthest in zip(nodes[[0, -1]], places[[0, -1]], strict=True):
        reach = outermost - middle
        if reach and (farthest - middle) / reach > _SEEN_BEYOND_NODES:
            count = math.ceil(math.log((farthest - middle) / reach, _STRETCH))
            edges += list(middle + reach * _STRETCH ** np.arange(min(count, _MOST_STRETCHES) + 1))
    if not edges:
        return axis
    return axis.on_grid(axis.shapes.grid.fitted(ending_at(np.array(edges))))


def _finite_ends(sets: Sequence[MeasurableSet]) -> Array:
    ends = np.unique(ends_of(sets))
    return ends[np.isfinite(ends)]


def _adapted(
    basis: Basis[P_co],
    fine: Basis[Hashable],
    excess: Sequence[Array],
    cuts: Generations,
    tol: float,
) -> Basis[P_co]:
    form = form_of(basis)
    generations = [sets_by_axis(form, sets) for sets in cuts]
    if crosses_grids(basis):
        tol = min(tol, _FOR_HIGH_DEGREES)
    axes = []
    for number, (axis, finer) in enumerate(paired_axes(form, form_of(fine))):
        at_nodes = _at_nodes(finer, excess[number])
        if axis.shapes is not None and at_nodes.max(initial=0) > 1:
            sides = [generation[number] for generation in generations]
            axis = axis.on_grid(axis.shapes.grid.adapted(at_nodes, sides, tol))
        axes.append(axis)
    return with_axes(basis, axes)


def _by_axis(
    basis: Basis[P_co],
    fine: Basis[Hashable],
    residuals: Array,
    projection: Callable[[Axis, Axis], Sparse],
) -> Iterator[Array]:
    """Yield for each axis its share of |residual|, as (element of the finer axis, anything else).

    That share goes by |(I − P) residual|, for the projection P onto the coarse axis alone.
    """
    form = form_of(fine)
    details = []
    for number, (axis, finer) in enumerate(paired_axes(form_of(basis), form)):
        detail = np.zeros(len(residuals))
        if finer.shapes is not None:
            elements = section(form, number).elements.swapaxes(0, 1)
            lines = residuals[elements]  # (element of the axis, earlier, later, sample)
            detail[elements] = np.abs(lines - apply(projection(axis, finer), lines)).sum(axis=-1)
        details.append(detail)
    total = np.maximum(np.sum(details, axis=0), np.finfo(float).tiny)
    for number, detail in enumerate(details):
        yield _along(form, number, np.abs(residuals) * (detail / total)[:, None])


def _projection(coarse: Axis, fine: Axis) -> Sparse:
    """Return the map of weights on the fine axis to the coarse one, and back."""
    return coarse.transfer(fine) @ fine.transfer(coarse)


def _along(form: Form, number: int, values: Array) -> Array:
    """Lay out values (element, …) as (element of one axis, anything else)."""
    lines = values[section(form, number).elements.swapaxes(0, 1)]
    return lines.reshape(len(lines), lines.size // max(len(lines), 1))


def _at_nodes(axis: Axis, excess: Array) -> Array:
    """Return the excess at the nodes of a grid. That of an atom goes to the nearest."""
    if axis.shapes is None:
        return np.zeros(0)
    at_nodes = excess[: axis.shapes.size].copy()
    heights = abs(axis.shapes.at(axis.atoms.points))  # (shape, atom)
    if heights.nnz:
        is_in_grid = np.ravel(heights.sum(axis=0)) > 0
        nearest = np.ravel(heights.argmax(axis=0))
        np.maximum.at(at_nodes, nearest, excess[axis.shapes.size :] * is_in_grid)
    return at_nodes


def _level(errors: Array, allowed: float) -> float:
    """Return the τ with Σ min(error, τ) = allowed. It is infinite if the errors add up to less."""
    rising = np.sort(errors)
    smaller = np.cumsum(rising) - rising
    levels = (allowed - smaller) / np.arange(len(rising), 0, -1)
    is_cut = levels < rising
    return float(levels[np.argmax(is_cut)]) if is_cut.any() else np.inf
