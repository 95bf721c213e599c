"""Intervals of the real line, with piecewise polynomial densities."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from statespaces.bases.basis import form_of
from statespaces.bases.densities import Densities, Projection
from statespaces.bases.shapes import Grid, Guide
from statespaces.bases.subsets import masses_by_quadrature
from statespaces.numerics.arrays import Array, Indices, Sparse
from statespaces.numerics.matrices import from_entries
from statespaces.numerics.polynomials import gauss
from statespaces.points import Points
from statespaces.sets import Between, MeasurableSet, ends_of
from statespaces.spaces.cell_quadrature import project_onto, quantiles_on, rule_on
from statespaces.spaces.cells import Cells, distinct_edges, spanning_cells
from statespaces.spaces.chart import Chart
from statespaces.spaces.grid import GridSpace
from statespaces.spaces.space import foreign_set
from statespaces.spaces.splitting import adapted_cells
from statespaces.spaces.window import FARTHEST, edges_around, windowed_edges

_DEFAULT_DEGREE = 3
_DEGREE_OF_FEW_CELLS = 5
_MAX_DEGREE = 20
# A window over which the slope of the chart varies by this factor does better without the chart.
_MOST_DISTORTION = 1000
# A point is told from an edge at this share of its size.
_BESIDE = 1e-12


@final
class Interval(GridSpace[float]):
    """The numbers from `low` to `high`. A measure is a polynomial on each cell, plus exact atoms.

    Give the number of even `cells` (16 if neither is given) or their `edges`. `degree=0` is a
    histogram. An infinite end is mapped to a finite one, so that most cells lie within a few
    times `scale` of the finite end, or of 0. Alternatively `truncate=(a, b)` lays the cells over
    [a, b] only; mass that leaves them is lost, and reported in every error.
    """

    degree: int
    _chart: Chart
    _edges: Array

    def __init__(
        self,
        low: float,
        high: float,
        cells: int | None = None,
        degree: int = _DEFAULT_DEGREE,
        *,
        edges: ArrayLike | None = None,
        scale: float = 1.0,
        truncate: tuple[float, float] | None = None,
    ) -> None:
        self.low = float(low)
        self.high = float(high)
        if not self.low < self.high:
            raise ValueError(f"Interval({low}, {high}) is empty; give low < high.")
        if not isinstance(degree, numbers.Integral) or not 0 <= degree <= _MAX_DEGREE:
            raise ValueError(f"degree={degree!r} is not usable; give an integer from 0 to 20.")
        if not 0 < scale < math.inf:
            raise ValueError(f"scale={scale!r} is not usable; give a positive number.")
        self.degree = int(degree)
        window = self._window(truncate)
        ends = window[np.isfinite(window)]
        self._chart = Chart() if len(ends) == 2 else Chart(float(ends.sum()), float(scale))
        if edges is None:
            self._edges = _even_edges(self._chart, window, cells)
        elif cells is None:
            self._edges = _checked_edges(edges, window)
        else:
            raise ValueError("both cells and edges were given; give one of them.")

    def _window(self, truncate: tuple[float, float] | None) -> Array:
        """Return the ends of what the cells cover."""
        if truncate is None:
            return np.array([self.low, self.high])
        first, last = truncate
        if not (self.low <= first < last <= self.high and math.isfinite(last - first)):
            raise ValueError(
                f"truncate={truncate!r} is not a finite range within [{self.low}, {self.high}]; "
                "give the range that the cells are to cover."
            )
        return np.array([first, last], dtype=float)

    @property
    def edges(self) -> Array:
        """The ends of the cells."""
        return self._edges.copy()

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self._edges) - 1

    def __contains__(self, point: object) -> bool:
        if isinstance(point, bool) or not isinstance(point, numbers.Real):
            return False
        return math.isfinite(point) and self.low <= float(point) <= self.high

    def __repr__(self) -> str:
        first, last = self.edges[[0, -1]]
        cut = "" if (first, last) == (self.low, self.high) else f", truncate=({first:g}, {last:g})"
        return (
            f"Interval({self.low:g}, {self.high:g}, cells={self.cells}, degree={self.degree}{cut})"
        )

    def nodes(self) -> Array:
        nodes, _ = self._cells.gauss_rule(np.arange(self.cells), self.degree + 1)
        return nodes

    def volumes(self) -> Array:
        return np.outer(self._cells.widths, gauss(self.degree + 1).weights).ravel()

    def shapes(self, points: Points[float]) -> Sparse:
        order = self.degree + 1
        x = np.asarray(points)
        rows = np.flatnonzero((self._edges[0] <= x) & (x <= self._edges[-1]))
        cells = self._cells.containing(x[rows])
        values = gauss(order).shapes(self._cells.shares(cells, x[rows]))
        columns = cells[:, None] * order + np.arange(order)
        shape = (len(x), self.cells * order)
        return from_entries(values.ravel(), np.repeat(rows, order), columns.ravel(), shape)

    def masses(self, subset: MeasurableSet) -> Array:
        if not isinstance(subset, Between):
            return masses_by_quadrature(form_of(self.basis), [subset])
        rule = gauss(self.degree + 1)
        ends = np.clip([[subset.low], [subset.high]], self._edges[:-1], self._edges[1:])
        # The part [first, last] of each cell that the set covers, with the cell scaled to [0, 1].
        first, last = self._cells.shares(np.arange(self.cells), ends)[..., None]
        shapes = rule.shapes(first + (last - first) * rule.nodes)  # (cell, point, shape)
        masses = (last - first) * (rule.weights @ shapes) / rule.weights
        return np.where(last - first == 1, 1.0, masses).ravel()

    def refined(self) -> Interval:
        middles = self._cells.points(np.arange(self.cells), np.array([0.5]))
        return self._with_edges(middles.ravel(), self.degree + 2)

    def uniform(self, rng: np.random.Generator, count: int) -> Array:
        cells = self._cells
        homes = rng.choice(len(cells), count, p=cells.widths / cells.widths.sum())
        return cells.points(homes, rng.random((count, 1)))[:, 0]

    def quadrature(self, guide: Guide[float] | None) -> tuple[Points[float], Array]:
        return rule_on(self._cells, guide)

    def project(self, densities: Densities[float]) -> Projection:
        return project_onto(self._cells, densities, [tail._cells for tail in self._tails()])

    def sample(
        self, densities: Densities[float], members: Indices, rng: np.random.Generator
    ) -> Points[float]:
        """Draw by inversion, over the whole interval: the true process is not truncated."""
        edges = np.union1d(self._edges, [self.low, self.high])
        whole = Interval(self.low, self.high, edges=edges, scale=self._chart.scale or 1.0)
        return Points.of(quantiles_on(whole._cells, densities, members, rng.random(len(members))))

    def fitted(self, sets: Sequence[MeasurableSet]) -> Interval:
        ends = ends_of(sets)
        inside = ends[(self._edges[0] < ends) & (ends < self._edges[-1])]
        fitted = self._with_edges(inside, self.degree)
        return self if fitted.cells == self.cells else fitted

    def join(self, other: GridSpace[float]) -> Interval:
        if isinstance(other, Interval) and other._chart == self._chart:
            return self._with_edges(other._edges, max(self.degree, other.degree))
        if not isinstance(other, Interval) or Chart() not in (self._chart, other._chart):
            raise ValueError(f"{self!r} and {other!r} are mapped differently; use one map.")
        plain, mapped = (self, other) if self._chart == Chart() else (other, self)
        spanning = spanning_cells(mapped._chart, plain._cells)
        return mapped._with_edges(spanning.edges, max(mapped.degree, spanning.degree))

    def adapted(
        self, excess: Array, cuts: Sequence[Sequence[MeasurableSet]], tol: float
    ) -> Interval:
        # A cell that floats cannot halve has fewer finer nodes, and is left alone.
        finer = self.refined()
        homes = np.searchsorted(self._edges, finer._edges[:-1], side="right") - 1
        is_halved = np.bincount(homes, minlength=self.cells) == 2
        by_cell = np.zeros((self.cells, 2 * (finer.degree + 1)))
        halves = excess.reshape(finer.cells, -1)[is_halved[homes]]
        by_cell[is_halved] = halves.reshape(-1, by_cell.shape[1])
        cells = adapted_cells(self._cells, by_cell, list(map(ends_of, cuts)), tol)
        return self._regridded(cells.edges, cells.degree)

    def around(self, sets: Sequence[MeasurableSet]) -> Interval:
        if self.is_covered():
            return self
        places = ends_of(sets)
        places = places[np.abs(places) < FARTHEST]
        if len(places) < 2:
            return self
        ends = (self.low, self.high)
        edges = edges_around(self._edges, ends, places)
        if self._chart.distortion(*edges[[0, -1]]) < _MOST_DISTORTION:
            return self._regridded(edges, self.degree)
        plain = edges_around(np.zeros(0), ends, places)
        return self._regridded(plain, min(self.degree, _DEFAULT_DEGREE), Chart())

    def windowed(self, masses: Array, escaping: float) -> Interval:
        if escaping == math.inf:
            return self._untruncated()
        edges = windowed_edges(self._cells, (self.low, self.high), masses, escaping)
        return self._regridded(edges, self.degree)

    def split_at_roots(self, weights: Array) -> Interval:
        rule = gauss(self.degree + 1)
        # Up to each cell's width, the densities at the nodes: (cell, node, measure).
        heights = weights.reshape(self.cells, rule.count, -1) / rule.weights[:, None]
        roots = [np.zeros(0)]
        for cell, measures in enumerate(heights):
            shares = np.concatenate([np.zeros(0), *map(rule.roots, measures.T)])
            roots.append(self._cells.points(np.array([cell]), shares)[0])
        return self._with_edges(np.concatenate(roots), self.degree)

    def probe_points(self, margin: float) -> Points[float]:
        rims = self._cells.points(np.arange(self.cells), np.array([margin, 1 - margin]))
        is_finite = np.isfinite(self._edges)
        return Points.of(np.concatenate([rims[is_finite[:-1], 0], rims[is_finite[1:], 1]]))

    def points_on_edges(self) -> list[float]:
        # A user means the short decimal, which an edge can miss by rounding.
        points = np.unique([self._edges, self._edges.round(12), self._edges.round(15)])
        return [x for x in points.tolist() if x in self]

    def points_beside_edges(self) -> list[float]:
        inner = self._edges[1:-1]
        widths = np.diff(self._edges)
        narrower = np.minimum(widths[:-1], widths[1:])
        sizes = np.maximum(np.abs(inner), np.where(np.isfinite(narrower), narrower, 1))
        gaps = np.minimum(_BESIDE * sizes, narrower / 4)
        return [*(inner - gaps).tolist(), *(inner + gaps).tolist()]

    def reference_density(self, points: Points[float]) -> Array:
        x = np.asarray(points)
        origins = self._chart.origin(x, x)
        return self._chart.jacobian(self._chart.coordinate(x, origins), origins)

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, tuple):
            raise ValueError(f"{description!r} is not a set of {self!r}; use Between(low, high).")
        if isinstance(description, Between):
            misses = description.high < self.low or description.low > self.high
            if misses:
                raise foreign_set(self, description)
        return super().parse_set(description)

    def has_same_points(self, other: object) -> bool:
        return isinstance(other, Interval) and (self.low, self.high) == (other.low, other.high)

    def is_covered(self) -> bool:
        return math.isfinite(self.high - self.low) and not self._tails()

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        return [(self.low, self.high)]

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._chart, self._edges, self.degree)

    def _with_edges(self, edges: Array, degree: int) -> Interval:
        """Return the interval with further edges."""
        return self._regridded(np.union1d(self._edges, edges), degree)

    def _regridded(self, edges: Array, degree: int, chart: Chart | None = None) -> Interval:
        twin = copy.copy(self)
        for name in ("basis", "_cells"):  # cached for the old grid
            vars(twin).pop(name, None)
        twin._chart = chart or self._chart
        twin._edges = distinct_edges(twin._chart, edges)
        twin.degree = degree
        return twin

    def _untruncated(self) -> Interval:
        if not self._tails():
            return self
        first, last = self._edges[[0, -1]].tolist()
        needs_chart = self._chart == Chart() and math.isinf(self.high - self.low)
        chart = Chart((first + last) / 2, last - first) if needs_chart else None
        return self._regridded(np.union1d(self._edges, [self.low, self.high]), self.degree, chart)

    def _tails(self) -> list[Interval]:
        """Return what a truncation leaves out."""
        first, last = self.edges[[0, -1]]
        ends = [(self.low, first), (last, self.high)]
        return [Interval(a, b, cells=8, degree=0, scale=last - first) for a, b in ends if a < b]


def cells_of(grid: object) -> list[Cells]:
    """Return an interval's cells, and then those of what it leaves out. Other grids have none."""
    if not isinstance(grid, Interval):
        return []
    return [grid._cells, *(tail._cells for tail in grid._tails())]


def with_cells(grid: Grid, first: int, last: int) -> Grid:
    """Return an interval with only a run of its cells. Any other grid stays whole."""
    if not isinstance(grid, Interval) or last - first + 1 == grid.cells:
        return grid
    return grid._regridded(grid.edges[first : last + 2], grid.degree)


def with_fewest_cells(grid: Grid) -> Grid:
    """Return an interval with one cell, or two if it is unbounded. Any other grid stays."""
    if not isinstance(grid, Interval):
        return grid
    ends = grid.edges[[0, -1]]
    edges = _even_edges(grid._chart, ends, 1 if np.isfinite(ends).all() else 2)
    return grid._regridded(edges, _DEGREE_OF_FEW_CELLS)


def _even_edges(chart: Chart, window: Array, cells: int | None) -> Array:
    count = 16 if cells is None else cells
    if not isinstance(count, numbers.Integral) or count < 1:
        raise ValueError(f"cells={cells!r} is not usable; give a positive integer.")
    first, last = chart.coordinate(window)
    return chart.point(np.linspace(first, last, count + 1))


def _checked_edges(edges: ArrayLike, window: Array) -> Array:
    given = np.array(edges, dtype=float)
    if given.ndim != 1 or len(given) < 2 or not (np.diff(given) > 0).all():
        raise ValueError(f"the edges {given} do not increase; give them in order, each once.")
    if not np.allclose(given[[0, -1]], window, rtol=1e-14, atol=0):
        raise ValueError(
            f"the edges run from {given[0]} to {given[-1]}, not from {window[0]} to "
            f"{window[1]}; extend them, or pass truncate=({given[0]}, {given[-1]})."
        )
    given[[0, -1]] = window
    return given
