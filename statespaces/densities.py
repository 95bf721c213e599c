"""Checking users' probability densities as they are projected onto a grid, or drawn from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from statespaces.arrays import Array, Indices
from statespaces.basis import Basis
from statespaces.grid import Densities, GridSpace, Projection
from statespaces.grid_basis import GridBasis
from statespaces.points import P_co, Points


def project_probability_densities(
    basis: Basis[P_co], densities: Densities[P_co], count: int, name: Callable[[int], str]
) -> Projection:
    """Project a family of densities, each of which must be non-negative and have mass 1."""
    grid = _grid_of(basis)
    projection = grid._project(partial(_checked, densities, name), count)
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
    points, mass, uncertainty = grid._draw(partial(_checked, densities, name), members, rng)
    _require_mass_one(grid, mass, uncertainty, name)
    return points


def _grid_of(basis: Basis[P_co]) -> GridSpace[P_co]:
    if not isinstance(basis, GridBasis):
        raise TypeError(
            "a density needs an Interval or a GridSpace to live on; on a sum use that part, "
            "on a product take the tensor product, and on labels give masses."
        )
    return basis.grid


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
