"""Adaptive quadrature over the cells of an interval."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.bases.basis import Guide
from statespaces.numerics.arrays import EPSILON, Array, Indices, batches
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss
from statespaces.numerics.quadrature import Integrand, Leaves, Pieces, Quadrature, quantiles
from statespaces.points import Points
from statespaces.spaces.grid import Densities, Projection

# A density whose mass is off may have a peak between the points, so cells are cut ever finer.
_CUTS = (1, 16, 256)
# With so many pieces, no stretch of a thousandth of the interval is without a point.
_SEARCH_PIECES = 100


@dataclass(frozen=True)
class Chart:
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
@dataclass(frozen=True)
class Cells:
    """Cells between `edges` in the coordinate of a chart, with polynomials of one degree."""

    chart: Chart
    edges: Array
    degree: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    def composite(self) -> tuple[Array, Array]:
        """Return the nodes and the volumes."""
        return _composite(self.edges, self.degree + 1)

    def rule(self, guide: Guide[float] | None) -> tuple[Points[float], Array]:
        # A polynomial on an unbounded cell has no moments, so there the nodes are the rule.
        bounded = self.edges[np.isfinite(self.chart.point(self.edges))]
        own = self.composite()
        far = (own[0] < bounded.min(initial=np.inf)) | (own[0] > bounded.max(initial=-np.inf))
        rules = [(own[0][far], own[1][far])]
        if guide is None:
            rules.append(_composite(bounded, self._quadrature.order))
        else:

            def integrand(_: Indices, z: Array) -> Array:
                return guide(Points.of(self.chart.point(z.ravel()))).reshape(-1, *z.shape)

            leaves = _resolving(integrand, Pieces.between(bounded[None]), self._quadrature)
            rules += [(leaf.nodes.ravel(), leaf.weights.ravel()) for leaf in leaves]
        z, volumes = (np.concatenate(column) for column in zip(*rules, strict=True))
        return Points.of(self.chart.point(z)), volumes

    @property
    def _quadrature(self) -> Quadrature:
        return Quadrature(order=max(16, self.degree + 8))

    def project(self, densities: Densities[float], count: int, tails: list[Cells]) -> Projection:
        for cuts in _CUTS:
            own, *beyond = (cells._project(densities, count, cuts) for cells in (self, *tails))
            outside = sum((tail.weights.sum(axis=0) for tail in beyond), own.outside)
            uncertainty = sum((tail.uncertainty for tail in beyond), own.uncertainty)
            if _settled(own.weights.sum(axis=0) + outside, uncertainty, count * len(self) * cuts):
                break
        return replace(own, outside=outside, uncertainty=uncertainty)

    def quantiles(
        self, densities: Densities[float], members: Indices, levels: Array
    ) -> tuple[Points[float], Array, Array]:
        """Return a quantile for each listed member, and each member's mass with its error."""
        count = int(members.max(initial=-1)) + 1
        z, (mass, uncertainty) = np.empty(len(members)), np.empty((2, count))
        for cuts in _CUTS:
            for batch, leaves in self._leaves(densities, count, cuts):
                own = (batch.start <= members) & (members < batch.stop)
                z[own], mass[batch], uncertainty[batch] = quantiles(
                    leaves, members[own], levels[own]
                )
            if _settled(mass, uncertainty, count * len(self) * cuts):
                break
        return Points.of(self.chart.point(z)), mass, uncertainty

    def _project(self, densities: Densities[float], count: int, cuts: int) -> Projection:
        weights = np.zeros((len(self) * (self.degree + 1), count))
        distance, outside, uncertainty = np.zeros((3, count))
        for batch, leaves in self._leaves(densities, count, cuts):
            weights[:, batch], distance[batch] = self._fit(leaves, batch)
            for leaf in leaves:
                uncertainty += np.bincount(leaf.pieces.owners, leaf.errors, count)
        return Projection(weights, distance, outside, uncertainty)

    def _leaves(
        self, densities: Densities[float], count: int, cuts: int
    ) -> Iterator[tuple[slice, list[Leaves]]]:
        """Yield runs of members, with quadrature rules that resolve their densities."""

        def integrand(members: Indices, z: Array) -> Array:
            points = Points.of(self.chart.point(z.ravel()))
            values = densities(np.repeat(members, z.shape[1]), points)
            return (values.reshape(z.shape) * self.chart.stretch(z))[None]

        for batch in batches(count, len(self) * cuts * self._quadrature.order):
            pieces = self._between_breaks(densities, batch).split(cuts)
            yield batch, list(self._quadrature.leaves(integrand, pieces))

    def _between_breaks(self, densities: Densities[float], batch: slice) -> Pieces:
        """Cut the cells, for each of a run of members, where its density breaks."""
        members = np.arange(batch.start, batch.stop)
        breaks = self.chart.coordinate(densities.places)
        own = (batch.start <= densities.owners) & (densities.owners < batch.stop)
        own &= (self.edges[0] < breaks) & (breaks < self.edges[-1])
        # One that only rounding tells from an edge would leave a piece without a float inside.
        slack = 256 * EPSILON * np.abs(breaks)
        own &= self.edges.searchsorted(breaks - slack) == self.edges.searchsorted(breaks + slack)
        owners = np.append(np.repeat(members, len(self.edges)), densities.owners[own])
        z = np.append(np.tile(self.edges, len(members)), breaks[own])
        order = np.lexsort((z, owners))
        owners, z = owners[order], z[order]
        filled = (owners[1:] == owners[:-1]) & (z[1:] > z[:-1])
        return Pieces(owners[1:], z[:-1], z[1:])[filled]

    def _fit(self, leaves: list[Leaves], batch: slice) -> tuple[Array, Array]:
        """Return the weights ∫ L_i f of a run of members, and their distances from f."""
        members = np.concatenate([leaf.pieces.owners for leaf in leaves]) - batch.start
        z, volumes, values = (
            np.vstack(columns)
            for columns in zip(*((x.nodes, x.weights, x.values[0]) for x in leaves), strict=True)
        )
        count, rule, widths = batch.stop - batch.start, gauss(self.degree + 1), np.diff(self.edges)
        cells = np.searchsorted(self.edges[1:-1], z.mean(axis=1))
        shapes = rule.shapes((z - self.edges[cells, None]) / widths[cells, None])
        moments = ((volumes * values)[:, None] @ shapes)[:, 0]
        weights = sum_by(members * len(self) + cells, moments.T, count * len(self)).T
        heights = weights[members * len(self) + cells] / (widths[cells, None] * rule.weights)
        misfit = (volumes * np.abs(values - (shapes @ heights[..., None])[..., 0])).sum(axis=1)
        return weights.reshape(count, -1).T, sum_by(members, misfit, count)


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
