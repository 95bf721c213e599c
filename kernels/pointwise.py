"""The optional methods of a kernel, in terms of the measures k(x, ·) alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, Measure, Points
from statespaces.exact_forms import change_basis
from statespaces.measure import draw, require_probability
from statespaces.numerics.arrays import runs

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
    blocks = [sparse.csr_array((target.size, 0))]
    defects = [np.zeros(0)]
    losses = [np.zeros(0)]
    signed = False
    for basis, run in itertools.groupby(map(at, points), key=lambda image: image.basis):
        images = list(run)
        weights = np.column_stack([image.weights for image in images])
        errors = np.array([image.error for image in images])
        projected, costs = change_basis(weights, basis, target)
        lost = np.abs(weights.sum(axis=0) - projected.sum(axis=0))
        blocks.append(sparse.csr_array(projected))
        losses.append(lost)
        defects.append(np.maximum(errors + costs - lost, 0) if are_atoms else errors)
        signed = signed or any(map(_is_signed, images))
    matrix = sparse.hstack(blocks, format="csr")
    return KernelMatrix(matrix, np.concatenate(defects), np.concatenate(losses), signed)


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
    if not (measure.weights < -_ROUNDING).any():
        return False
    _, negative = measure.jordan()
    return negative.mass() > _ROUNDING + measure.error
