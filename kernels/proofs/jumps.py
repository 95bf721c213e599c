"""The channels of an intensity, with proved defects."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from kernels.intensity.channels import Channels
from kernels.intensity.landing import FixedKernel
from kernels.intensity.pairs import Pairs
from kernels.intensity.term import Term
from kernels.kernel_matrix import KernelMatrix
from kernels.proofs.sources import from_whole_cells, is_on_factor, sources_of
from kernels.proofs.transport import Transport, draws_afresh
from statespaces import Basis
from statespaces.bases.basis import form_of
from statespaces.bases.form import axes_of
from statespaces.numerics.arrays import Array, Indices, Mask, expand
from statespaces.numerics.matrices import dense
from statespaces.proofs.ball import above
from statespaces.proofs.elements import Elements
from statespaces.proofs.images import Images
from statespaces.proofs.refusal import ProofError
from statespaces.spaces.parts import basis_of_part


@final
@dataclass(frozen=True)
class Jumps:
    """The channels of a `DiscreteIntensity`, with the numbers of their `terms`.

    That leaves out a node at which a rate is 0. Here a cell has a channel for each shape or for
    none, and `is_solved` tells which are those of the solver, in their order.

    The true image of a channel's source is within `defects` of its column of `arrivals`, of which
    `rounding` is the column's own. Where a channel `interpolates`, the same defect bounds
    ∫ |φ_s|(dx) ‖k(x, ·) − Σ_r L_r(x) · column r‖, over the shapes r of its cell. Where it
    `leaves_atoms`, it moves only coordinates in which its source is an atom.
    """

    terms: Indices
    is_solved: Mask
    sources: Indices
    resets: Mask
    arrivals: Array
    defects: Array
    modal_defects: Array  # as for `Images`
    rounding: Array
    interpolates: Mask
    leaves_atoms: Mask

    @staticmethod
    def of(terms: Sequence[Term], basis: Basis[Hashable], budget: float) -> Jumps:
        parts = [_of_term(term, basis, budget / len(terms)) for term in terms]
        return Jumps(
            expand(np.array([len(part.sources) for part in parts], np.intp))[0],
            np.concatenate([np.zeros(0, bool), *(part.is_solved for part in parts)]),
            np.concatenate([np.zeros(0, np.intp), *(part.sources for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.resets for part in parts)]),
            np.hstack([np.zeros((basis.size, 0)), *(part.arrivals for part in parts)]),
            np.concatenate([np.zeros(0), *(part.defects for part in parts)]),
            np.concatenate([np.zeros(0), *(part.modal_defects for part in parts)]),
            np.concatenate([np.zeros(0), *(part.rounding for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.interpolates for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.leaves_atoms for part in parts)]),
        )


def _of_term(term: Term, basis: Basis[Hashable], budget: float) -> Jumps:
    inner = term.embedding.inner_basis(basis)
    departures = from_whole_cells(term, inner)
    images = _images(term, inner, departures.sources, budget)
    on_inner = Channels(departures, KernelMatrix.exact(images.weights.mid))
    arrivals = term.embedding.lift_channels(lambda _: on_inner, basis).arrivals

    # The other coordinates stay as they are, and multiply a defect by their norm.
    sources, originals = sources_of(term, basis)
    norms = Elements.of(basis).norms[sources]
    defects = images.distances(inner, Elements.of(inner).norms[departures.sources])
    leaves_atoms = inner.atomic[departures.sources][originals]
    return Jumps(
        terms=np.zeros(len(sources), np.intp),
        is_solved=np.isin(departures.sources, term.rate.departures(inner).sources)[originals],
        sources=sources,
        resets=np.full(len(sources), term.resets),
        arrivals=dense(arrivals.matrix),
        defects=above(defects[originals] * norms),
        modal_defects=np.where(leaves_atoms, np.inf, images.modal_distances(inner)[originals]),
        rounding=above(images.rounding(inner)[originals] * norms),
        interpolates=np.full(len(sources), _interpolates(term, basis)),
        leaves_atoms=leaves_atoms,
    )


def _images(term: Term, basis: Basis[Hashable], sources: Indices, budget: float) -> Images:
    landing = term.landing
    if isinstance(landing, Pairs):
        return Images.exact(dense(basis.locate(landing.targets)))
    if not isinstance(landing, FixedKernel):
        raise ProofError(
            "no bound can be proved with a target f(t, u) that changes with the time or the "
            "duration; write a Jump with a fixed kernel for each part of it, and put the share "
            "of that part in its rate."
        )
    first, source = basis_of_part(landing.space, landing.kernel.source, basis)
    offset, target = basis_of_part(landing.space, landing.kernel.target, basis)
    transport = Transport(source, target, sources - first, landing.name, budget)
    return transport.images(landing.kernel).padded(offset, basis.size)


def _interpolates(term: Term, basis: Basis[Hashable]) -> bool:
    """Tell whether a jump keeps no cell, and draws all of them by one density or one measure."""
    if not isinstance(term.landing, FixedKernel):
        return False
    inner = term.embedding.inner_basis(basis)
    keeps_cells = is_on_factor(term) and _grids(basis) > _grids(inner)
    return not keeps_cells and draws_afresh(term.landing.kernel)


def _grids(basis: Basis[Hashable]) -> int:
    return sum(axis.shapes is not None for axis in axes_of(form_of(basis)))
