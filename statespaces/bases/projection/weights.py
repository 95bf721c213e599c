"""Projecting a user's density onto a form.

Each tuple of labels of each component has its own slice of the density. With one continuous
coordinate that is a line, which its grid projects. With several, a product of rules does.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from statespaces.bases.densities import MASS_TOLERANCE, Projection, masses_of, require_mass_one
from statespaces.bases.form import Form, nodes_of, size_of
from statespaces.bases.projection.components import Component, components_of
from statespaces.bases.projection.family import Family
from statespaces.bases.projection.joint import JointRules, is_truncated
from statespaces.bases.projection.slices import Budget, Slices, TooCostlyError
from statespaces.bases.subsets import sets_by_axis
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.points import Points

# Nested rules may take so many values to tell whether a joint density has the mass 1.
_VALUES_FOR_A_MASS = 3_000_000


def project(
    form: Form, density: Callable[..., object], sources: Points[Hashable] | None
) -> Projection:
    """Project f(x, ·) for each source x, or without sources the one density f(·)."""
    family = Family.of(density, sources)
    components = components_of(form)
    count = len(family)
    weights = np.zeros((size_of(form), count))
    if not count:
        return Projection(weights, np.zeros(0), np.zeros(0), np.zeros(0))
    parts = project_slices(form, family, components)
    for component, part in zip(components, parts, strict=True):
        by_line = part.weights.reshape(len(part.weights), count, -1).swapaxes(1, 2)
        weights[component.elements_by_line] = by_line
    outside = by_member([part.outside for part in parts], count).sum(axis=1)
    distance = by_member([part.distance for part in parts], count).sum(axis=1)
    mass_error = by_member([part.mass_error for part in parts], count).sum(axis=1)

    masses = weights.sum(axis=0) + outside
    if may_lose_mass(components):
        outside += np.maximum(1 - masses, 0)
        masses = np.maximum(masses, 1)
    distance = margins.PROJECTION_DISTANCE * distance + np.abs(masses - 1)
    return Projection(weights, distance, outside, mass_error)


def project_slices(form: Form, family: Family, components: Sequence[Component]) -> list[Projection]:
    """Project the `Slices.by_labels` of each component, and check that they add up to mass 1."""
    is_one_line = len(components) == 1 and components[0].elements_by_line.shape[1] == 1
    expected = 1.0 if is_one_line else np.nan
    parts = [_projected(form, family, component, expected) for component in components]
    masses, errors = _totals(parts, len(family))
    if any(map(is_joint, components)):
        _require_joint_mass(family, components, masses, errors)
        return parts
    if not is_one_line and (np.abs(masses - 1) > MASS_TOLERANCE + errors).any():
        parts = _searched(family, components, parts, 1 - masses)
        masses, errors = _totals(parts, len(family))
    require_mass_one(masses, errors, family.name, _described(components))
    return parts


def is_joint(component: Component) -> bool:
    return len(component.grids) > 1


def may_lose_mass(components: Sequence[Component]) -> bool:
    """Tell whether mass can lie beyond the rules of a joint density."""
    joint = filter(is_joint, components)
    return any(is_truncated(shapes) for component in joint for shapes in component.grids.values())


def joint_rules(form: Form, family: Family, component: Component) -> JointRules:
    cuts = family.cuts(_nodes(form, component))
    return JointRules(family, component, sets_by_axis(form, cuts))


def by_member(of_components: Sequence[Array], count: int) -> Array:
    """Lay out a number for each slice of each component as (member, its slices)."""
    return np.hstack([numbers.reshape(count, -1) for numbers in of_components])


def _projected(form: Form, family: Family, component: Component, masses: float) -> Projection:
    if not is_joint(component):
        return Slices.by_labels(family, component).project(masses)
    rules = joint_rules(form, family, component)
    return rules.project(family.may_jump(_nodes(form, component)))


def _nodes(form: Form, component: Component) -> Points[Hashable]:
    return nodes_of(form).take(component.elements.ravel())


def _totals(parts: Sequence[Projection], count: int) -> tuple[Array, Array]:
    masses = by_member(list(map(masses_of, parts)), count)
    errors = by_member([part.mass_error for part in parts], count)
    return masses.sum(axis=1), errors.sum(axis=1)


def _searched(
    family: Family, components: Sequence[Component], parts: Sequence[Projection], missing: Array
) -> list[Projection]:
    """Project lines again. A grid seeks narrow peaks once it is told that a line lacks mass."""
    found = []
    for component, part in zip(components, parts, strict=True):
        expected = masses_of(part).reshape(len(family), -1) + missing[:, None]
        found.append(Slices.by_labels(family, component).project(expected.ravel()))
    return found


def _require_joint_mass(
    family: Family, components: Sequence[Component], masses: Array, errors: Array
) -> None:
    """Where fixed rules do not find the mass 1, ask nested ones, for the least and the largest."""
    suspects = np.unique([masses.argmin(), masses.argmax()])
    suspects = suspects[np.abs(masses[suspects] - 1) > MASS_TOLERANCE]
    if not len(suspects):
        return
    few = family.take(suspects)
    budget = Budget(_VALUES_FOR_A_MASS)
    try:
        parts = [Slices.by_labels(few, component, budget).project() for component in components]
    except TooCostlyError:
        found = np.maximum(masses, 1) if may_lose_mass(components) else masses
        require_mass_one(found, errors, family.name, _described(components))
        return
    require_mass_one(*_totals(parts, len(few)), few.name, _described(components))


def _described(components: Sequence[Component]) -> str:
    def described(component: Component) -> str:
        axes = component.axes.values()
        return " × ".join(repr(x.shapes.grid) if x.shapes else f"{x.size} labels" for x in axes)

    return " + ".join(map(described, components))
