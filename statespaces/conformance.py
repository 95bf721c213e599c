"""Checking a space against the laws that the library relies on."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from statespaces.bases.basis import Basis
from statespaces.measure import Measure
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, dense, transpose
from statespaces.points import Points
from statespaces.spaces.space import MeasurableSpace, has_point

P = TypeVar("P", bound=Hashable)

# A grid's own quadrature rule is only so exact on a set that cuts its cells.
_RULE_TOLERANCE = 0.1


class ConformanceError(AssertionError):
    """A space or a kernel breaks a law. The message names the law and the input."""


def require_law(law: str, given: str, left: ArrayLike, right: ArrayLike, tol: float = 1e-9) -> None:
    """Raise unless the two sides of a law agree."""
    one, other = np.broadcast_arrays(np.asarray(left, float), np.asarray(right, float))
    gaps = np.nan_to_num(np.abs(one - other) / np.maximum(1, np.abs(other)), nan=np.inf)
    if (gaps > tol).any():
        worst = np.unravel_index(np.argmax(gaps), gaps.shape)
        entry = f", entry {tuple(map(int, worst))}" if worst else ""
        raise ConformanceError(
            f"the law '{law}' fails for {given}{entry}: "
            f"{one[worst]:.12g} is not {other[worst]:.12g}."
        )


def sample_points(space: MeasurableSpace[P], points: Iterable[P]) -> list[P]:
    """Return the given points and a few of the space's nodes."""
    nodes = space.basis.nodes
    picks = np.unique(np.linspace(0, len(nodes) - 1, min(len(nodes), 5)).astype(np.intp))
    sample = list(dict.fromkeys([*points, *nodes.take(picks)]))
    if not sample:
        raise ValueError(f"{space!r} has no grid to take points from; pass some as points=[...].")
    return sample


def check_space(
    space: MeasurableSpace[P], points: Iterable[P] = (), sets: Iterable[object] = ()
) -> None:
    """Raise a `ConformanceError` if a space breaks a law at its nodes or the given inputs."""
    sample = sample_points(space, points)
    for point in [*sample, *space.basis.nodes]:
        require_law("points and nodes are in the space", repr(point), has_point(space, point), True)
    require_law("foreign objects are not in the space", "object()", object() in space, False)
    _check_copy(space)
    basis = space.basis.with_atoms(sample)
    _check_shapes(space.basis, Points.of(sample))
    _check_refinement(basis)
    for subset in sets:
        _check_set(space, basis, subset)
    _check_measures(space, basis, sample)


def _check_copy(space: MeasurableSpace[Hashable]) -> None:
    try:
        twin = pickle.loads(pickle.dumps(space))
    except (pickle.PicklingError, AttributeError):  # a local class cannot be pickled
        return
    require_law("a space equals its copy", repr(space), twin == space, True)


def _check_shapes(basis: Basis[P], sample: Points[P]) -> None:
    if not basis.size:
        return
    probe = _signs(basis.size)
    at_nodes = apply(basis.locate(basis.nodes), probe)
    require_law("shapes interpolate: L_i(x_j) = δ_ij", "the nodes", at_nodes, probe)
    totals = dense(basis.locate(sample)).sum(axis=0)
    require_law("shapes sum to 1", f"the points {list(sample)}", totals[totals != 0], 1)
    points, masses = basis.quadrature()
    totals = apply(transpose(masses), np.ones(len(points)))
    require_law("volumes are the shapes' integrals", "the nodes", totals, 1)
    projected = apply(basis.locate(points), apply(masses, probe))
    require_law("shapes are orthogonal", "a signed measure", projected, probe)


def _check_refinement(basis: Basis[P]) -> None:
    fine, weights = basis.refined(), _signs(basis.size)
    embedded = apply(basis.transfer(fine), weights)
    points = basis.neighbours
    coarse_density = apply(transpose(basis.densities(points)), weights)
    fine_density = apply(transpose(fine.densities(points)), embedded)
    require_law("refining keeps a density", "a signed measure", fine_density, coarse_density)
    require_law("refining keeps the mass", "a signed measure", embedded.sum(), weights.sum())


def _check_set(space: MeasurableSpace[P], basis: Basis[P], description: object) -> None:
    subset, given, fine = space.subset(description), f"the set {description!r}", basis.refined()
    masses = basis.masses(subset)
    by_quadrature = basis.masses_by_quadrature([subset])
    require_law("φ(A) = ∫ 1_A dφ", given, masses, by_quadrature, _RULE_TOLERANCE)
    on_fine = apply(transpose(basis.transfer(fine)), fine.masses(subset))
    require_law("refining keeps the mass of a set", given, on_fine, masses)


def _check_measures(space: MeasurableSpace[P], basis: Basis[P], sample: list[P]) -> None:
    for point in sample:
        atom = Measure.dirac(space, point)
        require_law("δ_x({x}) = 1", f"x = {point!r}", atom.mass([point]), 1)
    measure = Measure(space, basis, _signs(basis.size))
    positive, negative = measure.jordan()
    gap = (positive - negative - measure).total_variation()
    require_law("μ = μ⁺ − μ⁻", "a signed measure", gap, 0)


def _signs(count: int) -> Array:
    """Return fixed weights of both signs."""
    return np.sin(1.0 + 2.3 * np.arange(count))
