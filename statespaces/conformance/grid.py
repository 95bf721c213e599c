"""The laws of a grid's optional methods.

Those of `quadrature`, `fitted` and `join` follow from the laws of every space.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from statespaces.bases.densities import Densities
from statespaces.bases.shapes import Shapes
from statespaces.conformance.laws import DRAWS, require_law, require_mean, signed_weights
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import Points
from statespaces.seams import overrides
from statespaces.spaces.grid import GridSpace, Unshadowed


def check_optional_methods(shapes: Shapes) -> None:
    checks = {
        "project": _check_projection,
        "sample": _check_draws,
        "split_at_roots": _check_roots,
        "probe_points": _check_probes,
        "points_on_edges": _check_probes,
        "points_beside_edges": _check_probes,
    }
    for name, check in checks.items():
        if overrides(shapes.grid, GridSpace, name) and not isinstance(shapes.grid, Unshadowed):
            check(shapes)


def _check_projection(shapes: Shapes) -> None:
    """Project a density of the refined grid, for which both answers are known."""
    fine = Shapes(shapes.grid.refined())
    weights = _tilted(fine, signed_weights(fine.size))
    projection = shapes.grid.project(_as_densities(fine, weights))
    given = "a density on the refined grid"
    exact = apply(fine.transfer(shapes), weights)
    slack = 1e-9 + float(projection.mass_error[0])
    require_law("project gives ∫ L_i f", given, projection.weights[:, 0], exact, slack)

    _, masses = fine.quadrature(None)
    residual = weights - apply(shapes.transfer(fine), exact)
    distance = np.abs(apply(masses, residual)).sum()
    reported = margins.PROJECTION_DISTANCE * float(projection.distance[0])
    require_law("project reports ∫ |f − Pf|", given, min(reported / distance, 1), 1, 0.05)


def _check_draws(shapes: Shapes) -> None:
    """Draw from a density that rises along the nodes, and compare the mean of that slope."""
    slope = np.linspace(-1, 1, shapes.size)
    weights = _tilted(shapes, slope, amplitude=0.5)
    members = np.zeros(DRAWS, np.intp)
    points = shapes.grid.sample(_as_densities(shapes, weights), members, np.random.default_rng(0))
    given = "a density on the grid"
    _require_members("sample gives points of the space", shapes, points)
    require_law("sample gives a point for each member", given, len(points), DRAWS)
    slopes = apply(transpose(shapes.at(points)), slope)
    require_mean("sample follows the density", given, slopes, float(slope @ weights))


def _check_roots(shapes: Shapes) -> None:
    weights = signed_weights(shapes.size)
    split = Shapes(shapes.grid.split_at_roots(weights[:, None]))
    returned = apply(split.transfer(shapes), apply(shapes.transfer(split), weights))
    require_law("split_at_roots spans the grid", "a signed measure", returned, weights)


def _check_probes(shapes: Shapes) -> None:
    grid = shapes.grid
    _require_members("probe_points are in the space", shapes, grid.probe_points(1e-5))
    _require_members("points_on_edges are in the space", shapes, Points.of(grid.points_on_edges()))
    beside = Points.of(grid.points_beside_edges())
    _require_members("points_beside_edges are in the space", shapes, beside)


def _require_members(law: str, shapes: Shapes, points: Points[Hashable]) -> None:
    for point in points:
        require_law(law, repr(point), point in shapes.grid, True)


def _tilted(shapes: Shapes, tilt: Array, amplitude: float = 0.05) -> Array:
    """Return the weights of a probability whose density is a constant times 1 + amplitude·tilt."""
    weights = shapes.volumes * (1 + amplitude * tilt)
    return np.asarray(weights / weights.sum())


def _as_densities(shapes: Shapes, weights: Array) -> Densities[Hashable]:
    def values(_: Indices, points: Points[Hashable]) -> Array:
        return np.maximum(apply(transpose(shapes.densities(points)), weights), 0)

    return Densities(values, 1, lambda _: "a test density", shapes.grid)
