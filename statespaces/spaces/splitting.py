"""Adapting the cells of an interval, and their degree, to an error.

A smooth function wants a high degree, a break wants an edge, and a pole or a sharp rise at an edge
wants cells that shrink geometrically towards it. The error on the two halves of a cell tells which.
All of this only steers the work: the next residual judges it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import gauss
from statespaces.spaces.cells import Cells

_HIGHEST_DEGREE = 11
# One more degree is expected to divide the error on a smooth cell by this.
_GAIN_PER_DEGREE = 6
_MOST_PARTS = 4
# The error is taken to come from an edge if it is so many times larger on that half of the cell,
_LOPSIDED = 2.0
# and largest at one of so many outermost nodes.
_OUTER_NODES = 2
# Towards such an edge, each cell has this share of the width of the last.
_GRADING = 0.25
_FIRST_LEVELS = 3
# Later generations of breaks are so smooth that an edge at one may not be enough.
_SHARP_GENERATIONS = 3
_MOST_CUTS = 8
# Breaks cause a cell's error if it is largest within this share of the cell from one.
_NEAR = 0.15
# Those that do not are still taken if they are so few.
_FEW_CUTS = 2
# A carried break within this share of a cell from its edge waits until the cell is narrower.
_RIM = 1e-3
# A cell keeps this share of the size of its points, or rounding would move its nodes too far.
_NARROWEST = 1e-11
_SMALLEST_POINT = 1e-100


def adapted_cells(cells: Cells, excess: Array, cuts: Sequence[Array], tol: float) -> Cells:
    """Adapt to the `excess` (cell, node) of the error at the nodes of both halves of each cell.

    `cuts` are generations of places at which the function may break.
    """
    degree = _next_degree(cells.degree, float(excess.max()), tol)
    gain = float(_GAIN_PER_DEGREE) ** (degree - cells.degree)
    edges = [cells.edges]
    for cell in np.flatnonzero(excess.max(axis=1) > 1).tolist():
        at_breaks, is_sharp = _breaks_within(cells, cell, cuts)
        is_cause = _is_largest_near(cells, cell, excess[cell], at_breaks)
        if is_cause or len(at_breaks) <= _FEW_CUTS:
            edges.append(at_breaks)
        if not (is_cause and is_sharp):
            shares = _shares(cells, cell, excess[cell], gain, degree)
            edges.append(_resolved(cells, cell, cells.points(np.array([cell]), shares)[0]))
    return Cells(cells.chart, np.unique(np.concatenate(edges)), degree)


def _next_degree(degree: int, excess: float, tol: float) -> int:
    """On a geometric mesh, the best degree grows like the number of digits that are wanted."""
    best = min(round(-math.log10(tol)) + 1, _HIGHEST_DEGREE)
    enough = degree + math.ceil(math.log(excess, _GAIN_PER_DEGREE))
    return max(degree, min(best, enough))


def _breaks_within(cells: Cells, cell: int, cuts: Sequence[Array]) -> tuple[Array, bool]:
    """Return the earliest breaks within a cell, and whether an edge at them may be enough."""
    found = np.zeros(0)
    is_sharp = False
    low, high = cells.points(np.array([cell]), np.array([_RIM, 1 - _RIM]))[0]
    for generation, places in enumerate(cuts):
        inside = np.setdiff1d(_resolved(cells, cell, places), found)
        inside = inside[(low <= inside) & (inside <= high)] if generation else inside
        stride = math.ceil(len(inside) / _MOST_CUTS) or 1
        if len(found) and len(found) + len(inside) > _MOST_CUTS:
            break
        found = np.append(found, inside[stride // 2 :: stride])
        is_sharp |= bool(len(inside)) and generation < _SHARP_GENERATIONS
    return found, is_sharp


def _is_largest_near(cells: Cells, cell: int, excess: Array, places: Array) -> bool:
    nodes = gauss(len(excess) // 2).nodes
    worst = np.append(nodes, 1 + nodes)[np.argmax(excess)] / 2
    shares = cells.shares(np.full(len(places), cell), places)
    return bool((np.abs(shares - worst) <= _NEAR).any())


def _shares(cells: Cells, cell: int, excess: Array, gain: float, degree: int) -> Array:
    """Return how far across a cell to split it. The rise in degree divides its error by `gain`."""
    for side, from_edge in ((-1, excess), (1, excess[::-1])):
        near, far = np.split(from_edge, 2)
        if near.sum() > _LOPSIDED * far.sum() and np.argmax(from_edge) < _OUTER_NODES:
            graded = _towards_edge(cells, cell, side, float(excess.max()), gain)
            # Where steps are short, a cell that is too wide also shows its error at an edge.
            even = _even_shares(float(far.max()) / gain, degree)
            distances = np.append(graded, even[even > graded.max(initial=0)])
            return distances if side < 0 else 1 - distances
    return _even_shares(float(excess.max()) / gain, degree)


def _even_shares(excess: float, degree: int) -> Array:
    parts = min(math.ceil(excess ** (1 / (degree + 1))), _MOST_PARTS)
    return np.arange(1, parts) / parts


def _towards_edge(cells: Cells, cell: int, side: int, excess: float, gain: float) -> Array:
    """Return the distances from one edge at which to split a cell whose error comes from there."""
    widths = np.concatenate([[np.inf], cells.widths, [np.inf]])
    width = widths[cell + 1]
    outer = widths[cell + 1 + side]
    inner = widths[cell + 1 - side]
    if _GRADING**2 < outer / width < 2 * _GRADING:  # the cause lies beyond the next cell
        return np.array([1 / 3] if excess > gain else [])
    # A pole's error falls about as the width does. One that has outlasted a grading gets more.
    is_graded = np.isfinite(inner) and inner > 1.2 * width
    depth = math.log(width / cells.widths.max(), _GRADING) if is_graded else 0
    levels = min(math.ceil(-math.log(excess, _GRADING)), _FIRST_LEVELS + round(depth))
    return np.cumprod(np.full(levels, _GRADING))


def _resolved(cells: Cells, cell: int, places: Array) -> Array:
    """Keep the places that floats tell well enough from both edges of a cell."""
    lower, upper = cells.edges[cell : cell + 2]
    places = places[np.isfinite(places)]
    sizes = np.maximum(np.abs(places), max(abs(cells.chart.centre), _SMALLEST_POINT))
    is_apart = np.minimum(places - lower, upper - places) > _NARROWEST * sizes
    return np.asarray(places[is_apart & (sizes < 1 / _SMALLEST_POINT)])
