"""Integrating a density k(x, y) against the polynomials of two intervals' cells.

A product of Gauss rules does for most pairs of cells. On a pair through which a landmark of k
passes, the integral over y is cut at the landmarks for each x, and that over x is cut where a
landmark enters or leaves the cell of y. Between those cuts, both integrands are smooth.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, final

import numpy as np

from statespaces.expressions.landmarks import Marks
from statespaces.expressions.surface import Surface
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, batches
from statespaces.numerics.graded import gauss_errors, graded_leaves, is_negligible
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss
from statespaces.numerics.quadrature import Pieces
from statespaces.spaces.cells import Cells

# The rules have so many more points than the polynomials have degrees.
_EXTRA_POINTS = 8
# A rule sees for itself a peak that is wider than this share of its cell.
_NARROW = 0.25
# Cuts that are closer than so many units of rounding count as one.
_LEAST_GAP = 4096
# An integral over a cell takes about so many values, if it has a pole.
_VALUES_PER_INTEGRAL = 100


class Images(NamedTuple):
    """The measures ∫ φ_i(dx) k(x, ·), for the shapes φ_i of the bounded cells of a source."""

    weights: Array  # (target shape, source shape)
    sampled: Array  # likewise: the density at each node, times its volume
    errors: Array  # (source shape,): of the quadrature


def images(surface: Surface, source: Cells, target: Cells) -> Images:
    """Return the images of the source's shapes. All the cells of the source must be bounded."""
    order = max(source.degree, target.degree) + _EXTRA_POINTS
    pairs = _Pairs(surface, source, target, order + order % 2)
    blocks = _Blocks.empty(source, target)
    is_hard, crossings = pairs.landmarks()
    for rows in batches(len(source), len(target) * pairs.order**2):
        is_hard[rows] |= ~pairs.by_products(rows, blocks)
    hard = np.flatnonzero(is_hard)
    for batch in batches(len(hard), _VALUES_PER_INTEGRAL * pairs.order):
        pairs.by_pieces(hard[batch], crossings, blocks)
    return blocks.flattened()


class _Blocks(NamedTuple):
    """The parts of `Images`, by the pair (source cell, target cell) that they come from."""

    weights: Array  # (pair, source shape, target shape)
    sampled: Array
    errors: Array  # (pair,)

    @staticmethod
    def empty(source: Cells, target: Cells) -> _Blocks:
        shape = (len(source), len(target), source.degree + 1, target.degree + 1)
        return _Blocks(np.empty(shape), np.empty(shape), np.empty(shape[:2]))

    def flattened(self) -> Images:
        sources, _, shapes, _ = self.weights.shape
        weights = self.weights.transpose(1, 3, 0, 2).reshape(-1, sources * shapes)
        sampled = self.sampled.transpose(1, 3, 0, 2).reshape(weights.shape)
        errors = np.repeat(self.errors.sum(axis=1), shapes)
        return Images(weights, sampled, errors)


class _Cuts(NamedTuple):
    owners: Indices
    places: Array


class _Rule(NamedTuple):
    """Gauss rules in z on the pieces of some cells, with the values of an integrand."""

    owners: Indices  # (piece,)
    shapes: Array  # (piece, point, shape): each L_i, times the weight of the point
    values: Array  # (component, piece, point)
    errors: Array  # (piece,)


# From the owners (K,) of some pieces, points x (K, m) and dx/dz there, to (component, K, m).
_Function: TypeAlias = Callable[[Indices, Array, Array], Array]


@final
@dataclass(frozen=True)
class _Pairs:
    """The pairs of cells. That of the source cell I and the target cell J is I·len(target) + J."""

    surface: Surface
    source: Cells
    target: Cells
    order: int

    def landmarks(self) -> tuple[Mask, _Cuts]:
        """Return which pairs a landmark passes through, and the x at which it enters or leaves."""
        source = self.source
        target = self.target
        is_marked = np.zeros((len(source), len(target)), dtype=bool)
        x, _ = source.gauss_rule(np.arange(len(source)), source.degree + 1)
        marks = _narrow(self.surface.marks_in_y(x), target)
        is_marked[marks.owners // (source.degree + 1), target.containing(marks.places)] = True

        edges = np.flatnonzero(np.isfinite(target.edges))
        marks = _narrow(self.surface.marks_in_x(target.edges[edges]), source)
        beside = edges[marks.owners] + np.array([[-1], [0]])  # (side, mark): the target cells
        exists = (beside >= 0) & (beside < len(target))
        pairs = (source.containing(marks.places) * len(target) + beside)[exists]
        is_marked.flat[pairs] = True
        return is_marked, _Cuts(pairs, np.broadcast_to(marks.places, beside.shape)[exists])

    def by_products(self, rows: slice, blocks: _Blocks) -> Mask:
        """Fill the blocks of some source cells by products of rules. Tell where that will do."""
        rule = gauss(self.order)
        # With an even order for x and an odd one for y, no point is on the pole at y = x.
        rule_in_y = gauss(self.order + 1)
        x = self.source.points(np.arange(rows.start, rows.stop), rule.nodes)[:, None, :, None]
        of_x = _weighted_shapes(self.source, self.order).T / _node_weights(self.source)[:, None]

        def densities(shares: Array) -> Array:
            """Return k·dy/dξ, as (source cell, target cell, x, y)."""
            y, slopes = _points_and_slopes(self.target, shares)
            return self.surface.values(x, y[:, None]) * slopes[:, None]

        values = densities(rule_in_y.nodes)
        columns = values @ _weighted_shapes(self.target, rule_in_y.count)
        blocks.weights[rows] = of_x @ columns
        nodes = gauss(self.target.degree + 1)
        blocks.sampled[rows] = of_x @ densities(nodes.nodes) * nodes.weights
        errors = gauss_errors(values) @ rule.weights
        errors += gauss_errors(columns.swapaxes(-1, -2)).sum(axis=-1)
        blocks.errors[rows] = errors
        return is_negligible(errors)

    def by_pieces(self, pairs: Indices, crossings: _Cuts, blocks: _Blocks) -> None:
        """Fill the blocks of some pairs, which are in order, by rules between the landmarks."""
        sources, targets = np.divmod(pairs, len(self.target))
        is_ours = np.isin(crossings.owners, pairs)
        cuts = _Cuts(pairs.searchsorted(crossings.owners[is_ours]), crossings.places[is_ours])

        def columns(owners: Indices, x: Array, _: Array) -> Array:
            moments = self._columns(x.ravel(), np.repeat(targets[owners], x.shape[1]))
            return moments.reshape(-1, *x.shape) / self.source.widths[sources[owners], None]

        rule = _rule(self.source, sources, cuts, columns, self.order)
        shapes = rule.shapes / _node_weights(self.source)

        def by_pair(values: Array) -> Array:
            return sum_by(rule.owners, values, len(pairs)).T

        moments = rule.values[:-1]  # (target shape, piece, point)
        inner_errors = (rule.values[-1] * rule.shapes.sum(axis=-1)).sum(axis=-1)
        blocks.weights[sources, targets] = by_pair(np.einsum("jpq,pqi->jip", moments, shapes))
        blocks.errors[sources, targets] = by_pair(rule.errors + np.abs(inner_errors))
        blocks.sampled[sources, targets] = self._sampled(sources, targets)

    def _columns(self, x: Array, cells: Indices) -> Array:
        """Return ∫ L_j(y) k(x, y) dy over a cell for each x, and then its error: (j, x)."""

        def density(owners: Indices, y: Array, slopes: Array) -> Array:
            return (self.surface.values(x[owners, None], y) * slopes)[None]

        marks = _narrow(self.surface.marks_in_y(x), self.target)
        rule = _rule(self.target, cells, _Cuts(marks.owners, marks.places), density, self.order)
        moments = (rule.values[0, :, None] @ rule.shapes)[:, 0].T  # (shape, piece)
        return sum_by(rule.owners, np.vstack([moments, rule.errors]), len(x))

    def _sampled(self, sources: Indices, targets: Indices) -> Array:
        """Return v_j ∫ φ_i(dx) k(x, y_j) dy/dz at the nodes y_j, as (pair, i, j)."""
        nodes = gauss(self.target.degree + 1)
        places, slopes = _points_and_slopes(self.target, nodes.nodes)
        y = places[targets].ravel()
        cells = np.repeat(sources, nodes.count)
        factors = (slopes * nodes.weights)[targets].ravel() / self.source.widths[cells]

        def density(owners: Indices, x: Array, _: Array) -> Array:
            return (self.surface.values(x, y[owners, None]) * factors[owners, None])[None]

        marks = _narrow(self.surface.marks_in_x(y), self.source)
        rule = _rule(self.source, cells, _Cuts(marks.owners, marks.places), density, self.order)
        moments = (rule.values[0, :, None] @ rule.shapes)[:, 0] / _node_weights(self.source)
        by_node = sum_by(rule.owners, moments.T, len(y)).T
        return by_node.reshape(len(sources), nodes.count, -1).swapaxes(1, 2)


def _node_weights(cells: Cells) -> Array:
    return gauss(cells.degree + 1).weights


def _weighted_shapes(cells: Cells, order: int) -> Array:
    """Return the matrix (point, shape) from values at a Gauss rule to ∫ L_i f dξ."""
    rule = gauss(order)
    return rule.weights[:, None] * gauss(cells.degree + 1).shapes(rule.nodes)


def _points_and_slopes(cells: Cells, shares: Array) -> tuple[Array, Array]:
    """Return x and dx/dξ as (cell, share)."""
    z = cells.lower[:, None] + cells.widths[:, None] * shares
    origins = cells.origins[:, None]
    return cells.chart.point(z, origins), cells.chart.jacobian(z, origins) * cells.widths[:, None]


def _narrow(marks: Marks, cells: Cells) -> Marks:
    """Keep the landmarks that lie well within a cell, and that its rule could miss."""
    homes = cells.containing(marks.places)
    lower = cells.edges[homes]
    upper = cells.edges[homes + 1]
    is_inside = np.minimum(marks.places - lower, upper - marks.places) > _slack(cells, marks.places)
    return marks.where(is_inside & (marks.widths < _NARROW * (upper - lower)))


def _slack(cells: Cells, x: Array) -> Array:
    return np.asarray(_LEAST_GAP * EPSILON * np.maximum(np.abs(x), abs(cells.chart.centre)))


def _rule(cells: Cells, homes: Indices, cuts: _Cuts, function: _Function, order: int) -> _Rule:
    """Resolve a function for each of some owners, on its `home` cell and between its cuts."""
    chart = cells.chart
    owners, lower, upper = _stretches(cells, homes, cuts)
    origins = chart.origin(lower, upper)
    pieces = Pieces(
        np.arange(len(owners)), chart.coordinate(lower, origins), chart.coordinate(upper, origins)
    )

    def integrand(stretches: Indices, z: Array) -> Array:
        origin = origins[stretches, None]
        return function(owners[stretches], chart.point(z, origin), chart.jacobian(z, origin))

    offsets = abs(chart.centre) / chart.jacobian((pieces.lower + pieces.upper) / 2, origins)
    leaves = graded_leaves(integrand, pieces, order, offsets)
    stretches = leaves.pieces.owners
    home = homes[owners[stretches]]
    starts = cells.lower[home] + (cells.origins[home] - origins[stretches])
    shares = (leaves.nodes - starts[:, None]) / cells.widths[home, None]
    shapes = gauss(cells.degree + 1).shapes(shares) * leaves.weights[..., None]
    return _Rule(owners[stretches], shapes, leaves.values, leaves.errors)


def _stretches(cells: Cells, homes: Indices, cuts: _Cuts) -> tuple[Indices, Array, Array]:
    """Return the owners and the ends of the parts into which their cuts divide their cells."""
    is_at_home = cells.containing(cuts.places) == homes[cuts.owners]
    owners = np.append(np.arange(len(homes)), cuts.owners[is_at_home])
    lower = np.append(cells.edges[homes], cuts.places[is_at_home])
    order = np.lexsort((lower, owners))
    owners = owners[order]
    lower = lower[order]
    is_kept = np.diff(owners, prepend=-1) > 0
    later = np.flatnonzero(~is_kept)
    is_kept[later] = lower[later] - lower[later - 1] > _slack(cells, lower[later])
    owners = owners[is_kept]
    lower = lower[is_kept]
    is_last = np.diff(owners, append=-1) != 0
    return owners, lower, np.where(is_last, cells.edges[homes[owners] + 1], np.roll(lower, -1))
