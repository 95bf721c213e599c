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
from statespaces.spaces.cells import Cells

# A density whose mass is off may have a peak between the points, so cells are cut ever finer.
_CUTS = (1, 16, 256)
_MAX_PIECES = 200_000
# With so many pieces, no stretch of a thousandth of the interval is without a point.
_SEARCH_PIECES = 100


@final
@dataclass(frozen=True)
class _Stretches:
    """The parts into which the breaks of some densities cut the cells. They own the `pieces`."""

    members: Indices
    cells: Indices
    origins: Array  # of z
    inner: Array  # (end, stretch): the first and the last float within each
    pieces: Pieces


def rule_on(cells: Cells, guide: Guide[float] | None) -> tuple[Points[float], Array]:
    """Return points, and weights in z."""
    # A polynomial on an unbounded cell has no moments, so there the nodes are the rule.
    unbounded = np.setdiff1d(np.arange(len(cells)), cells.bounded)
    rules = [cells.gauss_rule(unbounded, cells.degree + 1)]
    if guide is None:
        rules.append(cells.gauss_rule(cells.bounded, _adaptive(cells).order))
    else:
        rules += _adapted_rules(cells, guide)
    points = np.concatenate([places for places, _ in rules])
    weights = np.concatenate([weights for _, weights in rules])
    return Points.of(points), weights


def project_onto(cells: Cells, densities: Densities[float], tails: Sequence[Cells]) -> Projection:
    """Project densities. The `tails` cover what the cells leave out of the interval."""
    for cuts in _CUTS:
        inside = _project(cells, densities, cuts)
        outside = np.zeros(len(densities))
        mass_error = inside.mass_error
        for tail in tails:
            beyond = _project(tail, densities, cuts)
            outside += beyond.weights.sum(axis=0)
            mass_error = mass_error + beyond.mass_error
        if _is_settled(cells, densities, inside.weights.sum(axis=0) + outside, mass_error, cuts):
            break
    return replace(inside, outside=outside, mass_error=mass_error)


def quantiles_on(
    cells: Cells, densities: Densities[float], members: Indices, levels: Array
) -> Array:
    """Return where each listed member's distribution function reaches its level."""
    points = np.empty(len(members))
    masses = np.empty(len(densities))
    errors = np.empty(len(densities))
    for cuts in _CUTS:
        for batch, stretches, leaves in _leaves(cells, densities, cuts):
            chosen = (batch.start <= members) & (members < batch.stop)
            found = quantiles(leaves, stretches.members, members[chosen], levels[chosen])
            points[chosen] = cells.chart.point(found.places, stretches.origins[found.owners])
            masses[batch] = found.integrals
            errors[batch] = found.errors
        if _is_settled(cells, densities, masses, errors, cuts):
            break
    densities.require_mass_one(masses, errors)
    return points


def _adaptive(cells: Cells) -> Quadrature:
    return Quadrature(order=max(16, cells.degree + 8))


def _adapted_rules(cells: Cells, guide: Guide[float]) -> list[tuple[Array, Array]]:
    bounded = cells.bounded
    origins = cells.origins[bounded]

    def points(owners: Indices, z: Array) -> Array:
        return cells.chart.point(z, origins[owners, None]).ravel()

    def integrand(owners: Indices, z: Array) -> Array:
        return guide(Points.of(points(owners, z))).reshape(-1, *z.shape)

    pieces = Pieces(np.arange(len(bounded)), cells.lower[bounded], cells.upper[bounded])
    leaves = _resolving(integrand, pieces, _adaptive(cells))
    return [(points(leaf.pieces.owners, leaf.nodes), leaf.weights.ravel()) for leaf in leaves]


def _resolving(integrand: Integrand, cells: Pieces, quadrature: Quadrature) -> list[Leaves]:
    """Adapt a rule from the cells, or from smaller pieces if those find something more."""
    count = len(cells)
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


def _is_settled(
    cells: Cells, densities: Densities[float], masses: Array, errors: Array, cuts: int
) -> bool:
    """Tell whether all the mass was found, or a finer search would cost too much."""
    if len(masses) * len(cells) * cuts > _MAX_PIECES:
        return True
    return not densities.lacks_mass(masses, errors).any()


def _project(cells: Cells, densities: Densities[float], cuts: int) -> Projection:
    count = len(densities)
    weights = np.zeros((len(cells) * (cells.degree + 1), count))
    distance = np.zeros(count)
    mass_error = np.zeros(count)
    for batch, stretches, leaves in _leaves(cells, densities, cuts):
        weights[:, batch], distance[batch] = _fit(cells, stretches, leaves, batch)
        for leaf in leaves:
            mass_error += np.bincount(stretches.members[leaf.pieces.owners], leaf.errors, count)
    return Projection(weights, distance, np.zeros(count), mass_error)


def _leaves(
    cells: Cells, densities: Densities[float], cuts: int
) -> Iterator[tuple[slice, _Stretches, list[Leaves]]]:
    """Yield runs of members, with quadrature rules that resolve f(x) dx/dz for each."""
    quadrature = _adaptive(cells)
    for batch in batches(len(densities), len(cells) * cuts * quadrature.order):
        stretches = _between_breaks(cells, densities, batch)
        integrand = _integrand(cells, densities, stretches)
        leaves = quadrature.leaves(integrand, stretches.pieces.split(cuts), stretches.members)
        yield batch, stretches, list(leaves)


def _integrand(cells: Cells, densities: Densities[float], stretches: _Stretches) -> Integrand:
    def integrand(owners: Indices, z: Array) -> Array:
        origins = stretches.origins[owners, None]
        # The chart's rounding must not put a point on an end, where there can be a pole.
        x = np.clip(cells.chart.point(z, origins), *stretches.inner[:, owners, None])
        points = Points.of(x.ravel())
        values = densities(np.repeat(stretches.members[owners], z.shape[1]), points)
        return (values.reshape(z.shape) * cells.chart.jacobian(z, origins))[None]

    return integrand


def _between_breaks(cells: Cells, densities: Densities[float], batch: slice) -> _Stretches:
    """Cut the cells, for each of a run of members, where its density breaks."""
    edges = cells.edges
    broken, breaks = densities.breaks
    is_used = (batch.start <= broken) & (broken < batch.stop)
    is_used &= (edges[0] < breaks) & (breaks < edges[-1])
    # One that only rounding tells from an edge would leave a piece without a float inside.
    slack = 256 * EPSILON * np.maximum(np.abs(breaks), abs(cells.chart.centre))
    is_used &= edges.searchsorted(breaks - slack) == edges.searchsorted(breaks + slack)

    listed = np.arange(batch.start, batch.stop)
    members = np.append(np.repeat(listed, len(edges)), broken[is_used])
    x = np.append(np.tile(edges, len(listed)), breaks[is_used])
    order = np.lexsort((x, members))
    members = members[order]
    x = x[order]
    first = np.flatnonzero((members[1:] == members[:-1]) & (x[1:] > x[:-1]))
    origins = cells.chart.origin(x[first], x[first + 1])
    lower = cells.chart.coordinate(x[first], origins)
    upper = cells.chart.coordinate(x[first + 1], origins)
    pieces = Pieces(np.arange(len(first)), lower, upper)
    ends = np.array([x[first], x[first + 1]])
    inner = np.nextafter(ends, ends[::-1])
    return _Stretches(members[first], cells.containing(x[first]), origins, inner, pieces)


def _fit(
    cells: Cells, stretches: _Stretches, leaves: list[Leaves], batch: slice
) -> tuple[Array, Array]:
    """Return w_i = ∫ L_i f as (shape, member), and ∫ |f − Σ w_i L_i / v_i| for each member."""
    count = batch.stop - batch.start
    owners = np.concatenate([leaf.pieces.owners for leaf in leaves])  # (piece,)
    members = stretches.members[owners] - batch.start
    homes = stretches.cells[owners]
    z = np.vstack([leaf.nodes for leaf in leaves])  # (piece, point)
    volumes = np.vstack([leaf.weights for leaf in leaves])
    values = np.vstack([leaf.values[0] for leaf in leaves])

    rule = gauss(cells.degree + 1)
    widths = cells.widths[homes, None]
    starts = cells.lower[homes] + (cells.origins[homes] - stretches.origins[owners])
    shapes = rule.shapes((z - starts[:, None]) / widths)  # (piece, point, shape)
    moments = ((volumes * values)[:, None] @ shapes)[:, 0]  # (piece, shape)
    slots = members * len(cells) + homes
    weights = sum_by(slots, moments.T, count * len(cells)).T  # (member × cell, shape)

    heights = weights[slots] / (widths * rule.weights)
    projected = (shapes @ heights[..., None])[..., 0]
    misfits = (volumes * np.abs(values - projected)).sum(axis=1)
    return weights.reshape(count, -1).T, sum_by(members, misfits, count)
