"""Projecting a user's density onto an axis, and drawing from it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.densities import Densities, Projection
from statespaces.bases.form import Form
from statespaces.bases.shapes import Shapes
from statespaces.expressions.cuts import breaks_in_target
from statespaces.expressions.expression import Expression
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import Points, side_by_side


def project(
    form: Form, density: Callable[..., object], sources: Points[Hashable] | None
) -> Projection:
    """Project f(x, ·) for each source x, or without sources the one density f(·)."""
    axis, shapes = _grid_axis(form)
    densities = _family(density, sources, shapes)
    projection = shapes.grid.project(densities)
    masses = projection.weights.sum(axis=0) + projection.outside
    densities.require_mass_one(masses, projection.mass_error)
    on_atoms = np.zeros((axis.atoms.size, len(densities)))
    return replace(
        projection,
        weights=np.vstack([projection.weights, on_atoms]),
        distance=margins.PROJECTION_DISTANCE * projection.distance + np.abs(masses - 1),
    )


def sample(
    form: Form,
    density: Callable[..., object],
    sources: Points[Hashable] | int,
    rng: np.random.Generator,
) -> Points[Hashable]:
    """Draw from f(x, ·) for each source x, or a number of points from the one density f(·)."""
    _, shapes = _grid_axis(form)
    if isinstance(sources, Points):
        distinct, members = sources.distinct()
        densities = _family(density, Points.of(distinct), shapes)
    else:
        members = np.zeros(sources, np.intp)
        densities = _family(density, None, shapes)
    return shapes.grid.sample(densities, members, rng)


def _grid_axis(form: Form) -> tuple[Axis, Shapes]:
    if not isinstance(form, Axis) or form.shapes is None:
        raise TypeError(
            "a density needs an Interval or a GridSpace to live on; on a sum use that part, "
            "on a product take the tensor product, and on labels give masses."
        )
    return form, form.shapes


def _family(
    density: Callable[..., object], sources: Points[Hashable] | None, shapes: Shapes
) -> Densities[Hashable]:
    if not isinstance(density, Expression):
        density = Expression(density, "the density", "p" if sources is None else "xy")
    function = density.read()

    def values(members: Indices, points: Points[Hashable]) -> Array:
        if sources is None:
            return function.at(points)
        return function.at(Points.zipped([sources.take(members), points]))

    def name(member: int) -> str:
        return "the density" if sources is None else f"the density from x={sources[member]!r}"

    count = 1 if sources is None else len(sources)
    nodes = shapes.nodes
    if not count or not isinstance(nodes[0], float):
        return Densities(values, count, name, shapes.grid)
    # With all the nodes, the density is read over the whole grid.
    arguments = nodes if sources is None else side_by_side(sources, nodes)
    members, places = breaks_in_target(function, arguments, count)
    return Densities(values, count, name, shapes.grid, (members, places))
