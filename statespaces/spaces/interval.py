"""Intervals of the real line, with piecewise polynomial densities."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Hashable, Sequence
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from statespaces.bases.basis import Guide
from statespaces.numerics.arrays import Array, Indices, Sparse
from statespaces.numerics.matrices import from_entries
from statespaces.numerics.polynomials import gauss
from statespaces.points import Points
from statespaces.sets import Between, MeasurableSet
from statespaces.spaces.cells import Cells, Chart
from statespaces.spaces.grid import Densities, GridSpace, Projection

_MAX_DEGREE = 20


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
        degree: int = 3,
        *,
        edges: ArrayLike | None = None,
        scale: float = 1.0,
        truncate: tuple[float, float] | None = None,
    ) -> None:
        self.low, self.high = float(low), float(high)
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
        self._edges = self._chart.coordinate(window)
        self._edges = self._even_edges(cells) if edges is None else self._own(edges, cells, window)

    def _window(self, truncate: tuple[float, float] | None) -> Array:
        if truncate is None:
            return np.array([self.low, self.high])
        first, last = truncate
        if not (self.low <= first < last <= self.high and math.isfinite(last - first)):
            raise ValueError(
                f"truncate={truncate!r} is not a finite range within [{self.low}, {self.high}]; "
                "give the range that the cells are to cover."
            )
        return np.array([first, last], dtype=float)

    def _even_edges(self, cells: int | None) -> Array:
        count = 16 if cells is None else cells
        if not isinstance(count, numbers.Integral) or count < 1:
            raise ValueError(f"cells={cells!r} is not usable; give a positive integer.")
        return np.linspace(self._edges[0], self._edges[1], count + 1)

    def _own(self, edges: ArrayLike, cells: int | None, window: Array) -> Array:
        if cells is not None:
            raise ValueError("both cells and edges were given; give one of them.")
        given = np.array(edges, dtype=float)
        if given.ndim != 1 or len(given) < 2 or not (np.diff(given) > 0).all():
            raise ValueError(f"the edges {given} do not increase; give them in order, each once.")
        if not np.allclose(given[[0, -1]], window, rtol=1e-14, atol=0):
            raise ValueError(
                f"the edges run from {given[0]} to {given[-1]}, not from {window[0]} to "
                f"{window[1]}; extend them, or pass truncate=({given[0]}, {given[-1]})."
            )
        given[[0, -1]] = window
        return self._chart.coordinate(given)

    @property
    def edges(self) -> Array:
        """The ends of the cells."""
        return self._chart.point(self._edges.copy())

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

    def has_same_points(self, other: object) -> bool:
        return isinstance(other, Interval) and (self.low, self.high) == (other.low, other.high)

    def nodes(self) -> Array:
        return self._chart.point(self._cells.composite()[0])

    def volumes(self) -> Array:
        return self._cells.composite()[1]

    def shapes(self, points: Points[float]) -> Sparse:
        z, edges, order = self._chart.coordinate(np.asarray(points)), self._edges, self.degree + 1
        rows = np.flatnonzero((edges[0] <= z) & (z <= edges[-1]))
        cells = np.minimum(np.searchsorted(edges, z[rows], side="right"), self.cells) - 1
        values = gauss(order).shapes((z[rows] - edges[cells]) / np.diff(edges)[cells])
        columns = cells[:, None] * order + np.arange(order)
        shape = (len(z), self.cells * order)
        return from_entries(values.ravel(), np.repeat(rows, order), columns.ravel(), shape)

    def masses(self, subset: MeasurableSet) -> Array:
        if not isinstance(subset, Between):
            return self.basis.masses_by_quadrature([subset])
        rule = gauss(self.degree + 1)
        ends = self._chart.coordinate(np.array([[subset.low], [subset.high]], dtype=float))
        first, last = np.clip((ends - self._edges[:-1]) / np.diff(self._edges), 0, 1)[..., None]
        shapes = rule.shapes(first + (last - first) * rule.nodes)
        masses = (last - first) * (rule.weights @ shapes) / rule.weights
        return np.where(last - first == 1, 1.0, masses).ravel()

    def refined(self) -> Interval:
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        return self._regridded(np.union1d(self._edges, middles), self.degree + 2)

    def _regridded(self, edges: Array, degree: int) -> Interval:
        twin = copy.copy(self)
        vars(twin).pop("basis", None)
        twin._edges, twin.degree = edges, degree
        return twin

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, Between):
            if description.high < self.low or description.low > self.high:
                raise self._foreign(description)
        elif isinstance(description, tuple):
            raise ValueError(f"{description!r} is not a set of {self!r}; use Between(low, high).")
        return super().parse_set(description)

    def is_covered(self) -> bool:
        return math.isfinite(self.high - self.low) and not self._tails()

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        return [(self.low, self.high)]

    def _stretch(self, points: Points[float]) -> Array:
        return self._chart.stretch(self._chart.coordinate(np.asarray(points)))

    def _common_refinement(self, other: GridSpace[float]) -> GridSpace[float]:
        if not isinstance(other, Interval) or other._chart != self._chart:
            raise ValueError(f"{self!r} and {other!r} are mapped differently; use one map.")
        edges = np.union1d(self._edges, other._edges)
        return self._regridded(_distinct(edges), max(self.degree, other.degree))

    def _cut_along(self, sets: Sequence[MeasurableSet]) -> Interval:
        ends = np.array([end for s in sets if isinstance(s, Between) for end in (s.low, s.high)])
        ends = ends[(self.edges[0] < ends) & (ends < self.edges[-1])]
        edges = _distinct(np.union1d(self._edges, self._chart.coordinate(ends)))
        return self if len(edges) == len(self._edges) else self._regridded(edges, self.degree)

    def _on_edges(self) -> list[float]:
        # A user means the short decimal, which an edge can miss by rounding.
        points = np.unique([self.edges, *(self.edges.round(digits) for digits in (12, 15))])
        return [x for x in points.tolist() if x in self]

    def _split_at_roots(self, weights: Array) -> GridSpace[float]:
        rule = gauss(self.degree + 1)
        heights = weights.reshape(self.cells, rule.count, -1) / rule.weights[:, None]
        roots = [
            start + width * rule.roots(column)
            for start, width, cell in zip(self._edges, np.diff(self._edges), heights, strict=False)
            for column in cell.T
        ]
        return self._regridded(_distinct(np.sort(np.hstack([self._edges, *roots]))), self.degree)

    def _probes(self, margin: float) -> Points[float]:
        gaps = margin * np.diff(self._edges)
        z = np.concatenate([self._edges[:-1] + gaps, self._edges[1:] - gaps])
        finite = np.isfinite(self.edges)
        return Points.of(self._chart.point(z[np.concatenate([finite[:-1], finite[1:]])]))

    @property
    def _cells(self) -> Cells:
        return Cells(self._chart, self._edges, self.degree)

    def _rule(self, guide: Guide[float] | None) -> tuple[Points[float], Array]:
        return self._cells.rule(guide)

    def _project(self, densities: Densities[float], count: int) -> Projection:
        return self._cells.project(densities, count, [tail._cells for tail in self._tails()])

    def _draw(
        self, densities: Densities[float], members: Indices, rng: np.random.Generator
    ) -> tuple[Points[float], Array, Array]:
        """Draw by inversion, over the whole interval: the true process is not truncated."""
        edges = np.union1d(self.edges, [self.low, self.high])
        whole = Interval(self.low, self.high, edges=edges, scale=self._chart.scale or 1.0)
        return whole._cells.quantiles(densities, members, rng.random(len(members)))

    def _tails(self) -> list[Interval]:
        """Return what a truncation leaves out."""
        first, last = self.edges[[0, -1]]
        ends = [(self.low, first), (last, self.high)]
        return [Interval(a, b, cells=8, degree=0, scale=last - first) for a, b in ends if a < b]


def _distinct(edges: Array) -> Array:
    """Drop the sorted edges that only rounding tells from the next."""
    return np.asarray(edges[np.append(np.diff(edges) > 1e-13 * (edges[-1] - edges[0]), True)])
