"""The channels of an intensity, with the formulas of their rates and proved defects."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from kernels.intensity.channels import Channels, Departures, Outflow
from kernels.intensity.embedding import OnFactor, OnPart
from kernels.intensity.landing import FixedKernel
from kernels.intensity.pairs import Pairs
from kernels.intensity.scaling import Indicator
from kernels.intensity.term import Term
from kernels.kernel_matrix import KernelMatrix
from kernels.proofs.transport import Transport, draws_afresh
from statespaces import Basis, Points
from statespaces.bases.basis import form_of
from statespaces.bases.form import axes_of
from statespaces.expressions.graph.node import Node, constant, substituted, variable
from statespaces.numerics.arrays import Array, Indices, Mask, expand
from statespaces.numerics.matrices import dense
from statespaces.proofs.ball import above
from statespaces.proofs.elements import Elements
from statespaces.proofs.images import Images
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import Intersection, MeasurableSet
from statespaces.spaces.parts import basis_of_part

# The channel of an element that has none.
NO_CHANNEL = -1


@final
@dataclass(frozen=True)
class Rate:
    """One function as the rate out of some `elements`, among which its `sites` count.

    `channels` has the channel that stands for the flow out of each, or `NO_CHANNEL`. If it
    `reaches_further`, it may have other values at points beyond the basis.
    """

    name: str
    reaches_further: bool
    sites: Sequence[Sites]
    elements: Indices
    channels: Indices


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


def rates_of(terms: Sequence[Term], basis: Basis[Hashable]) -> Iterator[Rate]:
    """Yield every rate, with the channels numbered as in `Jumps`."""
    elements = Elements.of(basis)
    first = 0
    for term in terms:
        _require_fixed(term)
        sources, originals = _departures(term, basis)
        allowed = _allowed(term, basis)
        is_active = allowed.indicator(basis.nodes) | ~basis.atomic
        for outflow in term.rate.outflows:
            own = np.arange(len(sources))
            if outflow.channel is not None:
                own = own[originals == outflow.channel]
            channels = np.full(basis.size, NO_CHANNEL)
            channels[sources[own]] = first + own
            acts = is_active if outflow.channel is None else is_active & (channels != NO_CHANNEL)
            on = (
                outflow.on
                if _is_on_factor(term) or outflow.channel is not None
                else outflow.on & allowed
            )
            yield _rate(term, replace(outflow, on=on), elements, np.flatnonzero(acts), channels)
        first += len(sources)


def _rate(
    term: Term, outflow: Outflow, elements: Elements, acting: Indices, channels: Indices
) -> Rate:
    if outflow.channel is None:
        positions, seen = elements.take(acting).restricted(term.embedding.restrict)
        acting = acting[positions]
    else:
        seen = Elements.atoms(Points.of([outflow.point] * len(acting)))
    groups = list(sites_of(outflow.function, outflow.on, seen))
    if outflow.selects:
        groups = [replace(sites, root=_selected(sites)) for sites in groups]
    # One that ignores the point shows its values wherever it acts at all.
    function = outflow.function
    is_shown = bool(groups) and (outflow.channel is not None or not function.reads_point)
    return Rate(function.name, not is_shown, groups, acting, channels[acting])


def _selected(sites: Sites) -> Node:
    """Return the one entry of a matrix that some sites read. Selecting it rounds nothing."""
    numbers = sites.boxes.corners.items()
    return substituted(sites.root, {variable(name): constant(x.mid.item()) for name, x in numbers})


def _require_fixed(term: Term) -> None:
    if not isinstance(term.landing, Pairs | FixedKernel):
        raise ProofError(
            "no bound can be proved with a target f(t, u) that changes with the time or the "
            "duration; write a Jump with a fixed kernel for each part of it, and put the share "
            "of that part in its rate."
        )


def _allowed(term: Term, basis: Basis[Hashable]) -> MeasurableSet:
    """Return the set to which the factors of a term confine it."""
    sets = [factor.subset for factor in term.factors if isinstance(factor, Indicator)]
    if len(sets) < len(term.factors):
        raise ProofError(
            "no bound can be proved with a rate that was scaled by a control; write the effort "
            "into the rate, as a formula."
        )
    if sets and _is_on_factor(term) and not basis.atomic.all():
        raise ProofError(
            "no bound can be proved for a first passage with jumps that were lifted from a factor "
            "of a product with cells; write them on the product, with on_factor."
        )
    return Intersection(tuple(sets))


def _is_on_factor(term: Term) -> bool:
    embedding = term.embedding
    while isinstance(embedding, OnPart):
        embedding = embedding.rest
    return isinstance(embedding, OnFactor)


def _from_whole_cells(term: Term, inner: Basis[Hashable]) -> Departures:
    """Return the sources of a term on its inner basis, with the other shapes of their cells."""
    departures = term.rate.departures(inner)
    if inner.atomic[departures.sources].all():
        return departures
    elements = Elements.of(inner)
    cells = list(zip(elements.lows, elements.highs, strict=True))
    left = {cells[source] for source in departures.sources}
    is_left = [cell in left for cell in cells]
    return replace(departures, sources=np.union1d(departures.sources, np.flatnonzero(is_left)))


def _departures(term: Term, basis: Basis[Hashable]) -> tuple[Indices, Indices]:
    """Return the source of each channel of a term, and the inner channel that it repeats."""

    def landing_nowhere(inner: Basis[Hashable]) -> Channels:
        departures = _from_whole_cells(term, inner)
        return Channels(
            departures, KernelMatrix.exact(np.zeros((inner.size, len(departures.sources))))
        )

    departures = term.embedding.lift_channels(landing_nowhere, basis).departures
    originals = departures.originals
    return departures.sources, np.arange(
        len(departures.sources)
    ) if originals is None else originals


def _of_term(term: Term, basis: Basis[Hashable], budget: float) -> Jumps:
    inner = term.embedding.inner_basis(basis)
    departures = _from_whole_cells(term, inner)
    images = _images(term, inner, departures.sources, budget)
    on_inner = Channels(departures, KernelMatrix.exact(images.weights.mid))
    arrivals = term.embedding.lift_channels(lambda _: on_inner, basis).arrivals

    # The other coordinates stay as they are, and multiply a defect by their norm.
    sources, originals = _departures(term, basis)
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
    _require_fixed(term)
    landing = term.landing
    if isinstance(landing, FixedKernel):
        first, source = basis_of_part(landing.space, landing.kernel.source, basis)
        offset, target = basis_of_part(landing.space, landing.kernel.target, basis)
        transport = Transport(source, target, sources - first, landing.name, budget)
        return transport.images(landing.kernel).padded(offset, basis.size)
    return Images.exact(dense(landing.channels(basis, term.rate.departures(basis)).arrivals.matrix))


def _interpolates(term: Term, basis: Basis[Hashable]) -> bool:
    """Tell whether a jump keeps no cell, and draws all of them by one density or one measure."""
    if not isinstance(term.landing, FixedKernel):
        return False
    inner = term.embedding.inner_basis(basis)
    keeps_cells = _is_on_factor(term) and _grids(basis) > _grids(inner)
    return not keeps_cells and draws_afresh(term.landing.kernel)


def _grids(basis: Basis[Hashable]) -> int:
    return sum(axis.shapes is not None for axis in axes_of(form_of(basis)))
