"""A kernel f(t, u) on cells, interpolated between a few of its values.

    K(t, u) ≈ Σ_m ℓ_m(t, u) K(t_m, u_m)

The ℓ_m are Lagrange polynomials between the kernel's breaks. They add up to 1, so the exit rate is
exact, and a jump at the rate λ is a sum of fixed ones at the signed rates λ ℓ_m.

The error is not taken in the operator norm, in which it is large whenever an edge or an atom moves
across the cells. What counts is K(t, u) applied to a value or to a law, which is often smooth
even so. Instead a finer basis has more nodes, and other ones. So the comparison with that basis,
which every solver makes, measures this error too, and refining the basis lowers it.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import final

import numpy as np
from scipy import linalg, sparse

from kernels.intensity.channels import Channels, Departures, Rates
from kernels.intensity.varying.dependence import Dependence
from kernels.intensity.varying.family import ONE_POINT, Family, Place, Representation, nudged
from kernels.intensity.varying.plan import Plan
from kernels.kernel_matrix import KernelMatrix, misfit_of, sampled_of
from statespaces import Basis
from statespaces.bases.growth import with_atoms_of
from statespaces.expressions.composite import read_functions
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix, apply, dense
from statespaces.numerics.operators import Blocks

# Past so many kernels, or entries in all of them, the work is refused.
_MOST_KERNELS = 1_500
_MOST_ENTRIES = 200_000_000
# A matrix with up to so many entries is written out, and is sparse below this share of them.
_MOST_EXPLICIT = 1_000_000
_SPARSE = 0.1
# A larger defect of a kernel that moves an atom comes from spreading that atom.
_LEAST_SPREAD = 1e-9
# Kernels are compared by their images of so many random measures, to this accuracy.
_SKETCHES = 4
_ROUNDING = 1e-13
# Kernels are left out only if that raises their defects by less than this factor.
_DEFECT_GROWTH = 8


@final
class Interpolation(Representation):
    """A family on a basis, by its kernels at the nodes of a plan."""

    def __init__(
        self, family: Family, plan: Plan, basis: Basis[Hashable], sources: Indices
    ) -> None:
        self._family = family
        self._plan = plan
        self._basis = basis
        self._sources = sources
        self._lattice = plan.lattice(basis)
        self._outline = self._lattice.outline(family.title)
        self._assumes = _assumptions(family, plan.dependence)

        # A function that chooses among a few kernels hands over the same ones again and again.
        places = self._lattice.places
        given = [family.at(*place) for place in places]
        identities = [id(kernel) for kernel in given]
        firsts = [identities.index(identity) for identity in identities]
        distinct = np.unique(firsts)
        _require_room(family, len(distinct), basis.size * len(sources))
        self._kernels = [read_functions(given[node]) for node in distinct]
        matrices = [family.matrix(kernel, basis, sources) for kernel in self._kernels]

        drift = [self._drift(places[node], x) for node, x in zip(distinct, matrices, strict=True)]
        matrices = list(map(_with_drift, matrices, drift))
        kept, combinations = _skeleton(matrices)
        if len(kept) < len(matrices):
            drift = [np.max(drift, axis=0)] * len(kept)
        self._combinations = combinations[:, np.searchsorted(distinct, firsts)]  # (kept, node)
        self._arrivals = _side_by_side(kept)
        self._drifting = np.minimum(np.concatenate(drift) / 2, 1)  # a spread atom is 2 or more off

    def channels(self, departures: Departures) -> Channels:
        """List the channels by kernel, then by source."""
        by_kernel = Departures(
            sources=np.tile(departures.sources, len(self._combinations)),
            rates=partial(self._rates, departures.rates),
            functions=[*departures.functions, Restriction(self._outline, ONE_POINT)],
        )
        return Channels(by_kernel, self._arrivals, drift=self._drifting)

    def require_unchanged(self) -> None:
        self._plan.soundings.require_unchanged()

    def _rates(self, exit_rates: Rates, t: Array, u: Array) -> Array:
        """Return λ_i ℓ_m as (channel, place)."""
        t, u = np.broadcast_arrays(np.atleast_1d(t), u)
        by_source = np.broadcast_to(exit_rates(t, u), (len(self._sources), len(t)))
        weights = self._combinations @ self._lattice.weights(t, u)
        return (weights[:, None] * by_source).reshape(-1, len(t))

    def _drift(self, place: Place, matrix: KernelMatrix) -> Array:
        """Return the defect that comes from atoms that move: none, while one that rests lacks."""
        spread = matrix.defect - misfit_of(matrix)
        spreading = self._sources[spread > _LEAST_SPREAD]
        if not len(spreading):
            return np.zeros(len(spread))
        basis = self._basis
        elements = (basis.nodes.take(spreading), basis.neighbours.take(spreading))
        reached = self._family.support(place, *elements)
        nearby = nudged(place, self._lattice.domain)
        resting = reached.meet(self._family.support(nearby, *elements))
        moves = resting is not reached and with_atoms_of(basis, resting) is basis
        return np.where(moves & (spread > _LEAST_SPREAD), spread, 0)


def _with_drift(matrix: KernelMatrix, drift: Array) -> KernelMatrix:
    """Almost surely an atom that moves meets no given point, so its value is that of its cell."""
    return replace(matrix, misfit=misfit_of(matrix) + drift)


def _skeleton(matrices: Sequence[KernelMatrix]) -> tuple[Sequence[KernelMatrix], Array]:
    """Return some of the matrices, and the (kept, all) weights by which those give all of them.

    This is an interpolative decomposition to rounding, by a QR factorization with pivoting. Defects
    do not combine in that way, so the matrices that are kept take the largest.
    """
    count = len(matrices)
    measures = np.random.default_rng(0).standard_normal((len(matrices[0].lost), _SKETCHES))
    images = np.column_stack([_sketch(matrix, measures) for matrix in matrices])
    triangle, order = linalg.qr(images, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(pivots > _ROUNDING * pivots[0]))

    defects = np.array([matrix.defect for matrix in matrices])  # (kernel, source)
    misfits = np.array([misfit_of(matrix) for matrix in matrices])
    misfit = misfits.max(axis=0)
    defect = misfit + (defects - misfits).max(axis=0)
    is_even = (defect <= _DEFECT_GROWTH * defects.mean(axis=0) + _ROUNDING).all()
    if not (is_even and 0 < rank <= 3 * count // 4):
        return matrices, np.eye(count)

    weights = np.empty((rank, count))
    weights[:, order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    kept = [replace(matrices[node], defect=defect, misfit=misfit) for node in order[:rank]]
    return kept, weights / weights.sum(axis=0)


def _sketch(kernel: KernelMatrix, measures: Array) -> Array:
    images = [apply(matrix, measures) for matrix in (kernel.matrix, sampled_of(kernel))]
    return np.append(images, kernel.lost @ measures)


def _side_by_side(kernels: Sequence[KernelMatrix]) -> KernelMatrix:
    is_sampled = any(kernel.sampled is not None for kernel in kernels)
    return KernelMatrix(
        matrix=_hstack([kernel.matrix for kernel in kernels]),
        defect=np.concatenate([kernel.defect for kernel in kernels]),
        lost=np.concatenate([kernel.lost for kernel in kernels]),
        misfit=np.concatenate([misfit_of(kernel) for kernel in kernels]),
        sampled=_hstack([sampled_of(kernel) for kernel in kernels]) if is_sampled else None,
    )


def _hstack(matrices: Sequence[Matrix]) -> Matrix:
    """Join matrices in the form that is quickest to apply. Large ones keep their structure."""
    height, width = matrices[0].shape
    if height * width > _MOST_EXPLICIT:
        blocks = [(0, rank * width, matrix) for rank, matrix in enumerate(matrices)]
        return Blocks((height, width * len(matrices)), blocks)
    entries = np.hstack([dense(matrix) for matrix in matrices])
    is_sparse = np.count_nonzero(entries) < _SPARSE * entries.size
    return sparse.csr_array(entries) if is_sparse else entries


def _require_room(family: Family, kernels: int, entries: int) -> None:
    if kernels > _MOST_KERNELS or kernels * entries > _MOST_ENTRIES:
        raise ValueError(
            f"{family.title} would be assembled at {kernels:,} times and durations, with "
            f"{entries:,} entries each; use fewer cells or a shorter span, or write it as "
            "several jumps with fixed kernels and varying rates."
        )


def _assumptions(family: Family, dependence: Dependence) -> tuple[str, ...]:
    subject = f"The kernel of {family.name} is interpolated in time or duration"
    if dependence.obstacle is not None:
        narrow = "no undeclared feature narrower than a hundredth of its range"
        return (f"{subject}. It is sampled, as {dependence.obstacle}, and taken to have {narrow}.",)
    if dependence.smooth:
        return (f"{subject}, and taken to have no narrow feature there that moves with the point.",)
    return ()
