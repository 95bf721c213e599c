"""Drawing from a user's density on a form: from the density itself, not from its projection.

A draw picks a slice by its mass, and then a point in it. On a line the grid does that. A joint
density is drawn from by rejection if its rules show a ceiling, and else coordinate by coordinate.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from statespaces.bases.densities import MASS_TOLERANCE, masses_of
from statespaces.bases.form import Form
from statespaces.bases.projection.components import Component, components_of
from statespaces.bases.projection.family import Family
from statespaces.bases.projection.slices import Budget, Slices
from statespaces.bases.projection.weights import (
    by_member,
    is_joint,
    joint_rules,
    may_lose_mass,
    project_slices,
)
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, batches, choose, runs
from statespaces.points import Points

# Nested rules may take so many values for one round of draws.
_VALUES_FOR_DRAWS = 3 * 10**8
_PROPOSALS_A_ROUND = 500_000


def sample(
    form: Form,
    density: Callable[..., object],
    sources: Points[Hashable] | int,
    rng: np.random.Generator,
) -> Points[Hashable]:
    """Draw from f(x, ·) for each source x, or a number of points from the one density f(·)."""
    if isinstance(sources, Points):
        distinct, members = sources.distinct()
        family = Family.of(density, Points.of(distinct))
    else:
        members = np.zeros(sources, np.intp)
        family = Family.of(density, None)
    components = components_of(form)
    if not len(members):
        return Points([])
    first, *others = components
    if not others and len(first.axes) == len(first.grids) == 1:  # the grid checks the mass
        return Slices.by_labels(family, first).draw(members, np.ones(len(family)), rng)
    drawn = []
    for run in batches(len(family), sum(x.elements.size for x in components) // 10):
        chosen = np.flatnonzero((run.start <= members) & (members < run.stop))
        some = family.take(np.arange(run.start, run.stop))
        drawn.append((chosen, _draw(form, some, components, members[chosen] - run.start, rng)))
    return Points.gathered(drawn)


def _draw(
    form: Form,
    family: Family,
    components: Sequence[Component],
    members: Indices,
    rng: np.random.Generator,
) -> Points[Hashable]:
    parts = project_slices(form, family, components)
    masses = list(map(masses_of, parts))
    budget = Budget(_VALUES_FOR_DRAWS)
    slices = [Slices.by_labels(family, component, budget) for component in components]
    ceilings = [_ceilings(form, family, component) for component in components]

    missing = np.abs(by_member(masses, len(family)).sum(axis=1) - 1)
    errors = by_member([part.mass_error for part in parts], len(family)).sum(axis=1)
    if (missing > MASS_TOLERANCE + (0 if may_lose_mass(components) else errors)).any():
        ceilings = [None] * len(components)  # the rules have not seen all of the density
    for index, component in enumerate(components):
        if is_joint(component) and ceilings[index] is None:
            masses[index] = masses_of(slices[index].project())
    return _by_rejection(slices, masses, ceilings, members, rng)


def _ceilings(form: Form, family: Family, component: Component) -> Array | None:
    """Return the mass of a uniform density above each slice of a joint one, if there is one."""
    if not is_joint(component):
        return None
    coarse, fine = joint_rules(form, family, component).heights()
    if (fine > margins.GROWTH_OF_BOUNDED_DENSITY * coarse).any():
        return None
    return margins.REJECTION_CEILING * np.maximum(coarse, fine) * _volume(component)


def _volume(component: Component) -> float:
    return float(np.prod([shapes.volumes.sum() for shapes in component.grids.values()]))


def _by_rejection(
    slices: Sequence[Slices],
    masses: Sequence[Array],
    ceilings: Sequence[Array | None],
    members: Indices,
    rng: np.random.Generator,
) -> Points[Hashable]:
    """Propose from a measure above the density: the ceiling where there is one, else itself."""
    count = len(slices[0].family)
    sizes = [x if above is None else above for x, above in zip(masses, ceilings, strict=True)]
    chances = by_member(sizes, count)
    widths = np.array([len(size) // count for size in sizes])
    starts = np.cumsum(widths) - widths
    waiting = np.arange(len(members))
    drawn = []
    while len(waiting):
        most = max(_PROPOSALS_A_ROUND // (len(waiting) * chances.shape[1]), 1)
        tries = np.clip(chances.sum(axis=1)[members[waiting]].astype(np.intp), 1, most)
        owners = np.repeat(waiting, tries)
        picks = choose(chances[members[owners]].T, rng)
        homes = starts.searchsorted(picks, side="right") - 1
        rows = members[owners] * widths[homes] + picks - starts[homes]
        proposals = []
        is_accepted = np.ones(len(owners), dtype=bool)
        for run in runs(homes):
            home = homes[run[0]]
            if ceilings[home] is None:
                points = slices[home].draw(rows[run], masses[home], rng)
            else:
                points, shares = _uniform(slices[home].take(rows[run]), sizes[home][rows[run]], rng)
                is_accepted[run] = rng.random(len(run)) < shares
            proposals.append((run, points))
        accepted = np.flatnonzero(is_accepted)
        done, firsts = np.unique(owners[accepted], return_index=True)
        drawn.append((done, Points.gathered(proposals).take(accepted[firsts])))
        waiting = np.setdiff1d(waiting, done)
    return Points.gathered(drawn)


def _uniform(
    slices: Slices, ceilings: Array, rng: np.random.Generator
) -> tuple[Points[Hashable], Array]:
    """Return a uniform point in each slice, and the density there as a share of the ceiling."""
    component = slices.component
    shares = _volume(component) / ceilings
    for axis, shapes in component.grids.items():
        values = Points.of(shapes.grid.uniform(rng, len(slices)))
        shares *= shapes.grid.reference_density(values)
        slices = slices.fixing(axis, values)
    points = component.embed(slices.fixed)
    shares *= slices.family(slices.members, points)
    if shares.max() > 1:
        raise ValueError(
            f"a density has a peak near {points[int(shares.argmax())]!r} that the grids do not "
            "see; use more cells."
        )
    return points, shares
