"""Checking users' probability densities as they are projected onto a grid, or drawn from."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from statespaces.bases.basis import Basis
from statespaces.bases.grid_basis import GridBasis
from statespaces.expressions.cuts import breaks_in_target
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import P_co, Points, side_by_side
from statespaces.spaces.grid import Densities, GridSpace, Projection


def family_of(
    density: Expression, sources: Points[Hashable] | None, target: Basis[P_co]
) -> Densities[P_co]:
    """Return the densities f(x, ·) of some sources, or without sources the single f(·)."""

    def arguments(members: Indices, points: Points[Hashable]) -> Points[Hashable]:
        return points if sources is None else Points.zipped([sources.take(members), points])

    def values(members: Indices, points: Points[P_co]) -> Array:
        return density.at(arguments(members, points))

    nodes = Points.of(_grid_of(target).nodes())
    count = 1 if sources is None else len(sources)
    if not count or not isinstance(nodes[0], float):
        return Densities(values, np.zeros(0, np.intp), np.zeros(0))
    # With all the nodes, the density is read over the whole grid.
    pairs = nodes if sources is None else side_by_side(sources, nodes)
    owners, places = breaks_in_target(density, pairs, count)
    return Densities(values, owners, places)


def project_probability_densities(
    basis: Basis[P_co], densities: Densities[P_co], count: int, name: Callable[[int], str]
) -> Projection:
    """Project a family of densities, each of which must be non-negative and have mass 1."""
    grid = _grid_of(basis)
    projection = grid._project(_checking(densities, name), count)
    mass = projection.weights.sum(axis=0) + projection.outside
    _require_mass_one(grid, mass, projection.uncertainty, name)
    return replace(
        projection,
        weights=np.vstack(
            [projection.weights, np.zeros((basis.size - len(projection.weights), count))]
        ),
        # The rule that measured the distance does not know where the difference has its roots.
        distance=1.1 * projection.distance + np.abs(mass - 1),
    )


def draw_from_densities(
    basis: Basis[P_co],
    densities: Densities[P_co],
    members: Indices,
    name: Callable[[int], str],
    rng: np.random.Generator,
) -> Points[P_co]:
    """Draw a point for each listed member, from its density itself and not its projection."""
    grid = _grid_of(basis)
    points, mass, uncertainty = grid._draw(_checking(densities, name), members, rng)
    _require_mass_one(grid, mass, uncertainty, name)
    return points


def _grid_of(basis: Basis[P_co]) -> GridSpace[P_co]:
    if not isinstance(basis, GridBasis):
        raise TypeError(
            "a density needs an Interval or a GridSpace to live on; on a sum use that part, "
            "on a product take the tensor product, and on labels give masses."
        )
    return basis.grid


def _checking(densities: Densities[P_co], name: Callable[[int], str]) -> Densities[P_co]:
    return replace(densities, values=partial(_checked, densities, name))


def _checked(
    densities: Densities[P_co], name: Callable[[int], str], members: Indices, points: Points[P_co]
) -> Array:
    # Signs are checked here: above degree 0 the projection of a valid density can be signed.
    values = densities(members, points)
    if not (np.isfinite(values) & (values >= 0)).all():
        worst = int(np.argmin(np.where(np.isfinite(values), values, -np.inf)))
        raise ValueError(
            f"{name(members[worst])} is {values[worst]:.6g} at {points[worst]!r}; "
            "a density must be finite and not negative."
        )
    return values


def _require_mass_one(
    grid: GridSpace[P_co], mass: Array, uncertainty: Array, name: Callable[[int], str]
) -> None:
    # Far out on a half-line, floats cost a peak more digits than the rule can tell. What passes
    # here is still counted as an error of the projection.
    wrong = np.abs(mass - 1) > 1e-7 + uncertainty
    if wrong.any():
        member = int(np.argmax(wrong))
        raise ValueError(
            f"{name(member)} integrates to {mass[member]:.10g} over {grid!r}, not to 1; "
            "normalize it, widen the space, or put a cell edge at a very narrow peak."
        )
