"""Intervals of the real line, with piecewise polynomial densities."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from statespaces.arrays import Array, Indices, Sparse, batches, from_entries, sum_by
from statespaces.basis import Guide
from statespaces.grid import Densities, GridSpace, Projection
from statespaces.points import Points
from statespaces.polynomials import gauss
from statespaces.quadrature import Integrand, Leaves, Pieces, Quadrature, quantiles
from statespaces.sets import Between, MeasurableSet

_MAX_DEGREE = 20
# A density whose mass is off may have a peak between the points, so cells are cut ever finer.
_CUTS = (1, 16, 256)
# With so many pieces, no stretch of a thousandth of the interval is without a point.
_SEARCH_PIECES = 100


@dataclass(frozen=True)
class _Chart:
    """The coordinate z in which cells are polynomial: x itself, or x = centre + scale·z/(1−z²)."""

    centre: float = 0.0
    scale: float | None = None

    def point(self, z: Array) -> Array:
        if self.scale is None:
            return z
        with np.errstate(divide="ignore"):
            return self.centre + self.scale * z / ((1 - z) * (1 + z))

    def coordinate(self, x: Array) -> Array:
        if self.scale is None:
            return x
        y = np.clip((x - self.centre) / self.scale, -1e300, 1e300)  # ±1 at infinity
        return np.asarray(2 * y / (1 + np.hypot(1, 2 * y)))

    def stretch(self, z: Array) -> Array:
        if self.scale is None:
            return np.ones_like(z)
        return self.scale * (1 + z * z) / ((1 - z) * (1 + z)) ** 2


@final
class Interval(GridSpace[float]):
    """The numbers from `low` to `high`. A measure is a polynomial on each cell, plus exact atoms.

    Give the number of even `cells` (16 if neither is given) or their `edges`. `degree=0` is a
    histogram. An infinite end is mapped to a finite one, so that most cells lie within a few
    times `scale` of the finite end, or of 0. Alternatively `truncate=(a, b)` lays the cells over
    [a, b] only; mass that leaves them is lost, and reported in every error.
    """

    degree: int
    _chart: _Chart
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
        self._chart = _Chart() if len(ends) == 2 else _Chart(float(ends.sum()), float(scale))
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

    def has_points_of(self, other: object) -> bool:
        return isinstance(other, Interval) and (self.low, self.high) == (other.low, other.high)

    def nodes(self) -> Array:
        return self._chart.point(_composite(self._edges, self.degree + 1)[0])

    def volumes(self) -> Array:
        return _composite(self._edges, self.degree + 1)[1]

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

    def _read_shape(self, description: object) -> MeasurableSet:
        if isinstance(description, Between):
            if description.high < self.low or description.low > self.high:
                raise self._foreign(description)
        elif isinstance(description, tuple):
            raise ValueError(f"{description!r} is not a set of {self!r}; use Between(low, high).")
        return super()._read_shape(description)

    def _is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low) and not self._tails()

    def _numbers(self) -> tuple[float, float]:
        return self.low, self.high

    def _stretch(self, points: Points[float]) -> Array:
        return self._chart.stretch(self._chart.coordinate(np.asarray(points)))

    def _common_refinement(self, other: GridSpace[float]) -> GridSpace[float]:
        if not isinstance(other, Interval) or other._chart != self._chart:
            raise ValueError(f"{self!r} and {other!r} are mapped differently; use one map.")
        edges = np.union1d(self._edges, other._edges)
        return self._regridded(_distinct(edges), max(self.degree, other.degree))

    def _split_at_roots(self, weights: Array) -> GridSpace[float]:
        rule = gauss(self.degree + 1)
        heights = weights.reshape(self.cells, rule.count, -1) / rule.weights[:, None]
        roots = [
            start + width * rule.roots(column)
            for start, width, cell in zip(self._edges, np.diff(self._edges), heights, strict=False)
            for column in cell.T
        ]
        return self._regridded(_distinct(np.sort(np.hstack([self._edges, *roots]))), self.degree)

    def _probes(self) -> Points[float]:
        margin = 1e-9 * np.diff(self._edges)
        z = np.concatenate([self._edges[:-1] + margin, self._edges[1:] - margin])
        finite = np.isfinite(self.edges)
        return Points.of(self._chart.point(z[np.concatenate([finite[:-1], finite[1:]])]))

    def _rule(self, guide: Guide[float] | None) -> tuple[Points[float], Array]:
        # A polynomial on an unbounded cell has no moments, so there the nodes are the rule.
        bounded = self._edges[np.isfinite(self.edges)]
        own = _composite(self._edges, self.degree + 1)
        far = (own[0] < bounded.min(initial=np.inf)) | (own[0] > bounded.max(initial=-np.inf))
        rules = [(own[0][far], own[1][far])]
        if guide is None:
            rules.append(_composite(bounded, self._quadrature.order))
        else:

            def integrand(_: Indices, z: Array) -> Array:
                return guide(Points.of(self._chart.point(z.ravel()))).reshape(-1, *z.shape)

            leaves = _resolving(integrand, Pieces.between(bounded[None]), self._quadrature)
            rules += [(leaf.nodes.ravel(), leaf.weights.ravel()) for leaf in leaves]
        z, volumes = (np.concatenate(column) for column in zip(*rules, strict=True))
        return Points.of(self._chart.point(z)), volumes

    @property
    def _quadrature(self) -> Quadrature:
        return Quadrature(order=max(16, self.degree + 8))

    def _project(self, densities: Densities[float], count: int) -> Projection:
        for cuts in _CUTS:
            projection = self._project_on_pieces(densities, count, cuts)
            mass = projection.weights.sum(axis=0) + projection.outside
            if _settled(mass, projection.uncertainty, count * self.cells * cuts):
                break
        return projection

    def _project_on_pieces(self, densities: Densities[float], count: int, cuts: int) -> Projection:
        weights = np.zeros((self.basis.size, count))
        distance, outside, uncertainty = np.zeros((3, count))
        for batch, leaves in self._leaves(densities, count, cuts):
            weights[:, batch], distance[batch] = self._fit(leaves, batch)
            for leaf in leaves:
                uncertainty += np.bincount(leaf.pieces.owners, leaf.errors, count)
        for tail in self._tails():
            beyond = tail._project_on_pieces(densities, count, cuts)
            outside += beyond.weights.sum(axis=0)
            uncertainty += beyond.uncertainty
        return Projection(weights, distance, outside, uncertainty)

    def _leaves(
        self, densities: Densities[float], count: int, cuts: int
    ) -> Iterator[tuple[slice, list[Leaves]]]:
        """Yield runs of members, with quadrature rules that resolve their densities."""

        def integrand(members: Indices, z: Array) -> Array:
            points = Points.of(self._chart.point(z.ravel()))
            values = densities(np.repeat(members, z.shape[1]), points)
            return (values.reshape(z.shape) * self._chart.stretch(z))[None]

        for batch in batches(count, self.cells * cuts * self._quadrature.order):
            cells = Pieces.between(np.tile(self._edges, (batch.stop - batch.start, 1)))
            pieces = Pieces(cells.owners + batch.start, cells.lower, cells.upper).split(cuts)
            yield batch, list(self._quadrature.leaves(integrand, pieces))

    def _draw(
        self, densities: Densities[float], members: Indices, rng: np.random.Generator
    ) -> tuple[Points[float], Array, Array]:
        """Draw by inversion, over the whole interval: the true process is not truncated."""
        edges = np.union1d(self.edges, [self.low, self.high])
        whole = Interval(self.low, self.high, edges=edges, scale=self._chart.scale or 1.0)
        count, levels = int(members.max(initial=-1)) + 1, rng.random(len(members))
        z, (mass, uncertainty) = np.empty(len(members)), np.empty((2, count))
        for cuts in _CUTS:
            for batch, leaves in whole._leaves(densities, count, cuts):
                own = (batch.start <= members) & (members < batch.stop)
                z[own], mass[batch], uncertainty[batch] = quantiles(
                    leaves, members[own], levels[own]
                )
            if _settled(mass, uncertainty, count * whole.cells * cuts):
                break
        return Points.of(whole._chart.point(z)), mass, uncertainty

    def _fit(self, leaves: list[Leaves], batch: slice) -> tuple[Array, Array]:
        """Return the weights ∫ L_i f of a run of members, and their distances from f."""
        members = np.concatenate([leaf.pieces.owners for leaf in leaves]) - batch.start
        z, volumes, values = (
            np.vstack(columns)
            for columns in zip(*((x.nodes, x.weights, x.values[0]) for x in leaves), strict=True)
        )
        count, rule, widths = batch.stop - batch.start, gauss(self.degree + 1), np.diff(self._edges)
        cells = np.searchsorted(self._edges[1:-1], z.mean(axis=1))
        shapes = rule.shapes((z - self._edges[cells, None]) / widths[cells, None])
        moments = ((volumes * values)[:, None] @ shapes)[:, 0]
        weights = sum_by(members * self.cells + cells, moments.T, count * self.cells).T
        heights = weights[members * self.cells + cells] / (widths[cells, None] * rule.weights)
        misfit = (volumes * np.abs(values - (shapes @ heights[..., None])[..., 0])).sum(axis=1)
        return weights.reshape(count, -1).T, sum_by(members, misfit, count)

    def _tails(self) -> list[Interval]:
        """Return what a truncation leaves out."""
        first, last = self.edges[[0, -1]]
        ends = [(self.low, first), (last, self.high)]
        return [Interval(a, b, cells=8, degree=0, scale=last - first) for a, b in ends if a < b]


def _resolving(integrand: Integrand, cells: Pieces, quadrature: Quadrature) -> list[Leaves]:
    """Adapt a rule from the cells, or from smaller pieces if those find something more."""
    cells = Pieces(np.arange(len(cells)), cells.lower, cells.upper)
    limited, cuts = (
        replace(quadrature, atol=1e-15, spare=256),
        -(-_SEARCH_PIECES // max(len(cells), 1)),
    )
    rules = [list(limited.leaves(integrand, cells.split(count))) for count in sorted({1, cuts})]
    sums = [sum(sum_by(x.pieces.owners, x.integrals, len(cells)) for x in rule) for rule in rules]
    return rules[0] if np.allclose(sums[0], sums[-1], rtol=1e-10, atol=1e-13) else rules[-1]


def _settled(mass: Array, uncertainty: Array, pieces: int) -> bool:
    return pieces > 200_000 or bool((np.abs(mass - 1) <= 1e-9 + uncertainty).all())


def _composite(edges: Array, order: int) -> tuple[Array, Array]:
    widths = np.diff(edges)[:, None]
    rule = gauss(order)
    return (edges[:-1, None] + widths * rule.nodes).ravel(), (widths * rule.weights).ravel()


def _distinct(edges: Array) -> Array:
    """Drop the sorted edges that only rounding tells from the next."""
    return np.asarray(edges[np.append(np.diff(edges) > 1e-13 * (edges[-1] - edges[0]), True)])
