"""The cells of an interval, and the polynomials on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.polynomials import gauss
from statespaces.spaces.chart import Chart

# Edges that are closer than this share of their coordinate differ only by rounding.
_ROUNDING = 1e-13
# A polynomial in x is a rational function of z, with poles at ±1. On a cell whose width is the
# share w of its distance from them, each further degree divides the misfit by about 4/w.
_WIDTH_BY_DISTANCE = 0.15
_FURTHER_DEGREES = 12


@final
@dataclass(frozen=True)
class Cells:
    """Cells between `edges`, with polynomials of one degree in the coordinate z of a chart.

    Each cell has its own origin of z. A *share* ξ runs from 0 to 1 across a cell, evenly in z.
    """

    chart: Chart
    edges: Array
    degree: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def origins(self) -> Array:
        return self.chart.origin(self.edges[:-1], self.edges[1:])

    @cached_property
    def lower(self) -> Array:
        """Where each cell begins, in z."""
        return self.chart.coordinate(self.edges[:-1], self.origins)

    @cached_property
    def upper(self) -> Array:
        return self.chart.coordinate(self.edges[1:], self.origins)

    @cached_property
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    def bounded(self) -> Indices:
        """The numbers of the cells with two finite ends."""
        return np.flatnonzero(np.isfinite(np.diff(self.edges)))

    def containing(self, x: Array) -> Indices:
        """Return the cell of each point. An edge belongs to the cell above it, if there is one."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def shares(self, cells: Indices, x: Array) -> Array:
        z = self.chart.coordinate(x, self.origins[cells])
        return np.asarray((z - self.lower[cells]) / self.widths[cells])

    def points(self, cells: Indices, shares: Array) -> Array:
        """Return (cell, share) the points that lie so far across some cells."""
        z = self.lower[cells, None] + self.widths[cells, None] * shares
        return self.chart.point(z, self.origins[cells, None])

    def gauss_rule(self, cells: Indices, order: int) -> tuple[Array, Array]:
        """Return the points of a Gauss rule on each of some cells, and its weights in z."""
        rule = gauss(order)
        weights = self.widths[cells, None] * rule.weights
        return self.points(cells, rule.nodes).ravel(), weights.ravel()


def spanning_cells(chart: Chart, plain: Cells) -> Cells:
    """Return cells in a chart that hold the polynomials in x on some others, up to rounding."""
    scale = chart.scale or 1.0
    first, last = np.arcsinh(2 * (plain.edges[[0, -1]] - chart.centre) / scale)
    # The steps are multiples of one width, so that joining the same cells again adds nothing.
    steps = np.arange(np.ceil(first / _WIDTH_BY_DISTANCE), last / _WIDTH_BY_DISTANCE)
    graded = chart.centre + scale / 2 * np.sinh(_WIDTH_BY_DISTANCE * steps)
    inner = graded[(plain.edges[0] < graded) & (graded < plain.edges[-1])]
    return Cells(chart, np.union1d(plain.edges, inner), plain.degree + _FURTHER_DEGREES)


def distinct_edges(chart: Chart, edges: Array) -> Array:
    """Drop the sorted edges that only rounding tells from the next."""
    cells = Cells(chart, edges, 0)
    is_apart = cells.widths > _ROUNDING * np.maximum(np.abs(cells.lower), np.abs(cells.upper))
    is_apart &= np.diff(edges) >= _ROUNDING * np.minimum(np.abs(edges[:-1]), np.abs(edges[1:]))
    return np.asarray(edges[np.append(is_apart, True)])
