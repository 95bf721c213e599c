"""Adaptive quadrature over the cells of an interval."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.bases.densities import Densities, Projection
from statespaces.bases.shapes import Guide
from statespaces.numerics.arrays import EPSILON, Array, Indices, batches
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss
from statespaces.numerics.quadrature import Integrand, Leaves, Pieces, Quadrature
from statespaces.numerics.quantiles import quantiles
from statespaces.points import Points
from statespaces.spaces.chart import Chart

# A density whose mass is off may have a peak between the points, so cells are cut ever finer.
_CUTS = (1, 16, 256)
_MAX_PIECES = 200_000
# With so many pieces, no stretch of a thousandth of the interval is without a point.
_SEARCH_PIECES = 100


@final
@dataclass(frozen=True)
class Cells:
    """Cells between `edges` in the coordinate z of a chart, with polynomials of one degree."""

    chart: Chart
    edges: Array
    degree: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    def gauss_rule(self) -> tuple[Array, Array]:
        """Return the nodes, in z, and the volumes."""
        return _composite(self.edges, self.degree + 1)

    def quadrature(self, guide: Guide[float] | None) -> tuple[Points[float], Array]:
        # A polynomial on an unbounded cell has no moments, so there the nodes are the rule.
        bounded = self.edges[np.isfinite(self.chart.point(self.edges))]
        nodes, volumes = self.gauss_rule()
        is_far = (nodes < bounded.min(initial=np.inf)) | (nodes > bounded.max(initial=-np.inf))
        rules = [(nodes[is_far], volumes[is_far])]
        if guide is None:
            rules.append(_composite(bounded, self._adaptive.order))
        else:
            rules += self._adapted_rules(guide, bounded)
        z = np.concatenate([places for places, _ in rules])
        weights = np.concatenate([weights for _, weights in rules])
        return Points.of(self.chart.point(z)), weights

    def project(self, densities: Densities[float], tails: Sequence[Cells]) -> Projection:
        """Project densities. The `tails` cover what these cells leave out of the interval."""
        for cuts in _CUTS:
            inside = self._project(densities, cuts)
            outside = np.zeros(len(densities))
            mass_error = inside.mass_error
            for tail in tails:
                beyond = tail._project(densities, cuts)
                outside += beyond.weights.sum(axis=0)
                mass_error = mass_error + beyond.mass_error
            if self._is_settled(inside.weights.sum(axis=0) + outside, mass_error, cuts):
                break
        return replace(inside, outside=outside, mass_error=mass_error)

    def quantiles(self, densities: Densities[float], members: Indices, levels: Array) -> Array:
        """Return where each listed member's distribution function reaches its level."""
        z = np.empty(len(members))
        masses = np.empty(len(densities))
        errors = np.empty(len(densities))
        for cuts in _CUTS:
            for batch, leaves in self._leaves(densities, cuts):
                chosen = (batch.start <= members) & (members < batch.stop)
                z[chosen], masses[batch], errors[batch] = quantiles(
                    leaves, members[chosen], levels[chosen]
                )
            if self._is_settled(masses, errors, cuts):
                break
        densities.require_mass_one(masses, errors)
        return self.chart.point(z)

    @property
    def _adaptive(self) -> Quadrature:
        return Quadrature(order=max(16, self.degree + 8))

    def _adapted_rules(self, guide: Guide[float], edges: Array) -> list[tuple[Array, Array]]:
        def integrand(_: Indices, z: Array) -> Array:
            return guide(Points.of(self.chart.point(z.ravel()))).reshape(-1, *z.shape)

        leaves = _resolving(integrand, Pieces.between(edges[None]), self._adaptive)
        return [(leaf.nodes.ravel(), leaf.weights.ravel()) for leaf in leaves]

    def _is_settled(self, masses: Array, errors: Array, cuts: int) -> bool:
        """Tell whether all the mass was found, or a finer search would cost too much."""
        if len(masses) * len(self) * cuts > _MAX_PIECES:
            return True
        return bool((np.abs(masses - 1) <= 1e-9 + errors).all())

    def _project(self, densities: Densities[float], cuts: int) -> Projection:
        count = len(densities)
        weights = np.zeros((len(self) * (self.degree + 1), count))
        distance = np.zeros(count)
        mass_error = np.zeros(count)
        for batch, leaves in self._leaves(densities, cuts):
            weights[:, batch], distance[batch] = self._fit(leaves, batch)
            for leaf in leaves:
                mass_error += np.bincount(leaf.pieces.owners, leaf.errors, count)
        return Projection(weights, distance, np.zeros(count), mass_error)

    def _leaves(
        self, densities: Densities[float], cuts: int
    ) -> Iterator[tuple[slice, list[Leaves]]]:
        """Yield runs of members, with quadrature rules that resolve f(x) dx/dz for each."""

        def integrand(members: Indices, z: Array) -> Array:
            points = Points.of(self.chart.point(z.ravel()))
            values = densities(np.repeat(members, z.shape[1]), points)
            return (values.reshape(z.shape) * self.chart.jacobian(z))[None]

        for batch in batches(len(densities), len(self) * cuts * self._adaptive.order):
            pieces = self._between_breaks(densities, batch).split(cuts)
            yield batch, list(self._adaptive.leaves(integrand, pieces))

    def _between_breaks(self, densities: Densities[float], batch: slice) -> Pieces:
        """Cut the cells, for each of a run of members, where its density breaks."""
        broken, places = densities.breaks
        breaks = self.chart.coordinate(places)
        is_used = (batch.start <= broken) & (broken < batch.stop)
        is_used &= (self.edges[0] < breaks) & (breaks < self.edges[-1])
        # One that only rounding tells from an edge would leave a piece without a float inside.
        slack = 256 * EPSILON * np.abs(breaks)
        is_used &= self.edges.searchsorted(breaks - slack) == self.edges.searchsorted(
            breaks + slack
        )

        members = np.arange(batch.start, batch.stop)
        owners = np.append(np.repeat(members, len(self.edges)), broken[is_used])
        z = np.append(np.tile(self.edges, len(members)), breaks[is_used])
        order = np.lexsort((z, owners))
        owners = owners[order]
        z = z[order]
        is_piece = (owners[1:] == owners[:-1]) & (z[1:] > z[:-1])
        return Pieces(owners[1:], z[:-1], z[1:])[is_piece]

    def _fit(self, leaves: list[Leaves], batch: slice) -> tuple[Array, Array]:
        """Return w_i = ∫ L_i f as (shape, member), and ∫ |f − Σ w_i L_i / v_i| for each member."""
        count = batch.stop - batch.start
        members = np.concatenate([leaf.pieces.owners for leaf in leaves]) - batch.start
        z = np.vstack([leaf.nodes for leaf in leaves])  # (piece, point)
        volumes = np.vstack([leaf.weights for leaf in leaves])
        values = np.vstack([leaf.values[0] for leaf in leaves])

        rule = gauss(self.degree + 1)
        cells = np.searchsorted(self.edges[1:-1], z.mean(axis=1))  # (piece,)
        widths = np.diff(self.edges)[cells, None]
        shapes = rule.shapes((z - self.edges[cells, None]) / widths)  # (piece, point, shape)
        moments = ((volumes * values)[:, None] @ shapes)[:, 0]  # (piece, shape)
        slots = members * len(self) + cells
        weights = sum_by(slots, moments.T, count * len(self)).T  # (member × cell, shape)

        heights = weights[slots] / (widths * rule.weights)
        projected = (shapes @ heights[..., None])[..., 0]
        misfits = (volumes * np.abs(values - projected)).sum(axis=1)
        return weights.reshape(count, -1).T, sum_by(members, misfits, count)


def _resolving(integrand: Integrand, cells: Pieces, quadrature: Quadrature) -> list[Leaves]:
    """Adapt a rule from the cells, or from smaller pieces if those find something more."""
    count = len(cells)
    cells = Pieces(np.arange(count), cells.lower, cells.upper)
    limited = replace(quadrature, atol=1e-15, spare=256)
    plain = list(limited.leaves(integrand, cells.split(1)))
    cuts = math.ceil(_SEARCH_PIECES / max(count, 1))
    if cuts == 1:
        return plain
    searched = list(limited.leaves(integrand, cells.split(cuts)))

    def by_cell(leaves: list[Leaves]) -> Array | int:
        return sum(sum_by(leaf.pieces.owners, leaf.integrals, count) for leaf in leaves)

    agree = np.allclose(by_cell(plain), by_cell(searched), rtol=1e-10, atol=1e-13)
    return plain if agree else searched


def _composite(edges: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of a Gauss rule on each cell."""
    rule = gauss(order)
    widths = np.diff(edges)[:, None]
    nodes = edges[:-1, None] + widths * rule.nodes
    return nodes.ravel(), (widths * rule.weights).ravel()
