"""The optional methods of a kernel, in terms of the measures k(x, ·) alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from kernels.kernel_matrix import KernelMatrix, spread_atoms
from statespaces import Basis, Measure, Points
from statespaces.bases.growth import with_grids_of
from statespaces.exact_forms import Density, change_basis
from statespaces.measure import draw, exact_form, require_probability
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.matrices import absolute, apply, from_entries, transpose
from statespaces.numerics.operators import product

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)

_ROUNDING = 1e-12

At: TypeAlias = Callable[[P], Measure[Q]]


def support(at: At[P, Q], plain: Basis[Q], points: Points[P], neighbours: Points[P]) -> Basis[Q]:
    """Add to a plain basis the atoms that k(x, ·) has for both x and its neighbour."""
    basis = plain
    for point, neighbour in zip(points, neighbours, strict=True):
        image = at(point).basis
        if point != neighbour:
            image = image.meet(at(neighbour).basis)
        basis = basis.join(image)
    return basis


def project_images(
    at: At[P, Q], target: Basis[Q], points: Points[P], *, are_atoms: bool
) -> KernelMatrix:
    """Project k(x, ·) for each of some points. Images that share a basis are projected together.

    Spreading an atom of k(x, ·) over a cell is a defect if the points `are_atoms`. If they are
    quadrature points, it is how the integral over x is taken.
    """
    all_images = list(map(at, points))
    if all_images and all(map(_is_atomic, all_images)):
        return _project_atoms(all_images, target, are_atoms)
    blocks = [sparse.csr_array((target.size, 0))]
    errors = [np.zeros((3, 0))]
    signed = False
    for basis, run in itertools.groupby(all_images, key=lambda image: image.basis):
        images = list(run)
        projected, its_errors = _project_run(images, basis, target, are_atoms)
        blocks.append(sparse.csr_array(projected))
        errors.append(its_errors)
        signed = signed or any(map(_is_signed, images))
    defects, losses, misfits = np.hstack(errors)
    return KernelMatrix(sparse.hstack(blocks, format="csr"), defects, losses, signed, misfits)


def _is_atomic(measure: Measure[Q]) -> bool:
    return not measure.weights[~measure.basis.atomic].any() and not measure.error


def _project_atoms(images: Sequence[Measure[Q]], target: Basis[Q], are_atoms: bool) -> KernelMatrix:
    """Locate the atoms of all images at once."""
    atoms = [image.atoms() for image in images]
    places = Points.of([place for image in atoms for place in image])
    masses = np.array([mass for image in atoms for mass in image.values()])
    owners = np.repeat(np.arange(len(atoms)), [len(image) for image in atoms])
    shares = from_entries(masses, np.arange(len(places)), owners, (len(places), len(atoms)))
    located = spread_atoms(target.locate(places), target, np.full(len(places), are_atoms))
    sizes = transpose(absolute(shares))
    return KernelMatrix(
        matrix=product(located.matrix, shares),
        defect=apply(sizes, located.defect),
        lost=apply(sizes, located.lost),
        signed=bool((masses < -_ROUNDING).any()),
    )


def _project_run(
    images: Sequence[Measure[Q]], basis: Basis[Q], target: Basis[Q], are_atoms: bool
) -> tuple[Array, Array]:
    """Project measures on one basis. Return their weights, and their defects, losses and misfits.

    What remembers a density is first projected afresh on the target's cells.
    """
    on_grids = with_grids_of(basis, target)
    exact = [exact_form(image).project(on_grids) for image in images]
    defect, outside, misfit = np.array([(x.defect, x.lost, x.misfit) for x in exact]).T
    weights = np.column_stack([x.weights for x in exact])
    projected, costs = change_basis(weights, on_grids, target)
    lost = np.abs(weights.sum(axis=0) - projected.sum(axis=0))
    spreading = np.maximum(costs - lost, 0) if are_atoms else 0
    return projected, np.array([defect + spreading, outside + lost, misfit])


def sample(at: At[P, Q], points: Points[P], rng: np.random.Generator) -> Points[Q]:
    distinct, inverse = points.distinct()
    parts = []
    for run in runs(inverse):
        point = distinct[inverse[run[0]]]
        image = at(point)
        require_probability(image, f"the kernel of a jump from {point!r}")
        parts.append((run, draw(image, rng, len(run))))
    return Points.gathered(parts)


def _is_signed(measure: Measure[Q]) -> bool:
    """Tell whether a measure has more negative mass than its projection can account for."""
    if not (measure.weights < -_ROUNDING).any() or isinstance(exact_form(measure), Density):
        return False
    _, negative = measure.jordan()
    return negative.mass() > _ROUNDING + measure.error
