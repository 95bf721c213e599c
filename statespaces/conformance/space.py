"""The laws of every space."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import axes_of
from statespaces.bases.subsets import masses_by_quadrature
from statespaces.conformance.grid import check_optional_methods
from statespaces.conformance.laws import require_law, signed_weights
from statespaces.measure import Measure
from statespaces.numerics.matrices import apply, dense, transpose
from statespaces.points import Points, arrays_in, batch_of
from statespaces.sets import MeasurableSet
from statespaces.spaces.space import MeasurableSpace, coordinate_ranges, has_point, have_same_points

P = TypeVar("P", bound=Hashable)

# A grid's own quadrature rule is only so exact on a set that cuts its cells.
_RULE_TOLERANCE = 0.1


def check_space(
    space: MeasurableSpace[P], points: Iterable[P] = (), sets: Iterable[object] = ()
) -> None:
    """Raise a `ConformanceError` if a space breaks a law at its nodes or the given inputs.

    Each optional method that a grid overrides is compared with its abstract ones.
    """
    sample = sample_points(space, points)
    _check_points(space, sample)
    _check_copy(space)
    basis = space.basis.with_atoms(sample)
    _check_shapes(space.basis, Points.of(sample))
    _check_refinement(basis)
    subsets = []
    for description in sets:
        subsets.append(space.subset(description))
        _check_set(basis, subsets[-1], f"the set {description!r}")
    _check_fitting(basis, subsets)
    for axis in axes_of(form_of(basis)):
        if axis.shapes is not None:
            check_optional_methods(axis.shapes)
    _check_measures(space, basis, sample)


def sample_points(space: MeasurableSpace[P], points: Iterable[P]) -> list[P]:
    """Return the given points and a few of the space's nodes."""
    nodes = space.basis.nodes
    picks = np.unique(np.linspace(0, len(nodes) - 1, min(len(nodes), 5)).astype(np.intp))
    sample = list(dict.fromkeys([*points, *nodes.take(picks)]))
    if not sample:
        raise ValueError(f"{space!r} has no grid to take points from; pass some as points=[...].")
    return sample


def _check_points(space: MeasurableSpace[P], sample: list[P]) -> None:
    for point in [*sample, *space.basis.nodes]:
        require_law("points and nodes are in the space", repr(point), has_point(space, point), True)
    require_law("foreign objects are not in the space", "object()", object() in space, False)
    require_law("a space has its own points", repr(space), have_same_points(space, space), True)
    for point in sample:
        numbers = [values[0] for values in arrays_in(batch_of(point))]
        ranges = coordinate_ranges(space, point)
        holds = len(ranges) == len(numbers) and all(
            low <= x <= high for x, (low, high) in zip(numbers, ranges, strict=True)
        )
        require_law("coordinate_ranges hold each number of a point", repr(point), holds, True)


def _check_copy(space: MeasurableSpace[Hashable]) -> None:
    try:
        twin = pickle.loads(pickle.dumps(space))
    except (pickle.PicklingError, AttributeError):  # a local class cannot be pickled
        return
    require_law("a space equals its copy", repr(space), twin == space, True)


def _check_shapes(basis: Basis[P], sample: Points[P]) -> None:
    if not basis.size:
        return
    weights = signed_weights(basis.size)
    at_nodes = apply(basis.locate(basis.nodes), weights)
    require_law("shapes interpolate: L_i(x_j) = δ_ij", "the nodes", at_nodes, weights)
    totals = dense(basis.locate(sample)).sum(axis=0)
    require_law("shapes sum to 1", f"the points {list(sample)}", totals[totals != 0], 1)
    points, masses = basis.quadrature()
    totals = apply(transpose(masses), np.ones(len(points)))
    require_law("volumes are the shapes' integrals", "the nodes", totals, 1)
    projected = apply(basis.locate(points), apply(masses, weights))
    require_law("shapes are orthogonal", "a signed measure", projected, weights)


def _check_refinement(basis: Basis[P]) -> None:
    fine = basis.refined()
    weights = signed_weights(basis.size)
    embedded = apply(basis.transfer(fine), weights)
    points = basis.neighbours
    coarse_density = apply(transpose(basis.densities(points)), weights)
    fine_density = apply(transpose(fine.densities(points)), embedded)
    require_law("refining keeps a density", "a signed measure", fine_density, coarse_density)
    require_law("refining keeps the mass", "a signed measure", embedded.sum(), weights.sum())


def _check_set(basis: Basis[P], subset: MeasurableSet, given: str) -> None:
    masses = basis.masses(subset)
    by_quadrature = masses_by_quadrature(form_of(basis), [subset])
    require_law("φ(A) = ∫ 1_A dφ", given, masses, by_quadrature, _RULE_TOLERANCE)
    fine = basis.refined()
    on_fine = apply(transpose(basis.transfer(fine)), fine.masses(subset))
    require_law("refining keeps the mass of a set", given, on_fine, masses)


def _check_fitting(basis: Basis[P], subsets: Sequence[MeasurableSet]) -> None:
    fitted = basis.fitted_to(*subsets)
    if fitted is basis:
        return
    weights = signed_weights(basis.size)
    returned = apply(fitted.transfer(basis), apply(basis.transfer(fitted), weights))
    require_law("a fitted grid spans the grid", "the sets", returned, weights)


def _check_measures(space: MeasurableSpace[P], basis: Basis[P], sample: list[P]) -> None:
    for point in sample:
        atom = Measure.dirac(space, point)
        require_law("δ_x({x}) = 1", f"x = {point!r}", atom.mass([point]), 1)
    measure = Measure(space, basis, signed_weights(basis.size))
    positive, negative = measure.jordan()
    gap = (positive - negative - measure).total_variation()
    require_law("μ = μ⁺ − μ⁻", "a signed measure", gap, 0)
