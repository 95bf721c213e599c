"""The rates of an intensity, as graphs on the sites of a basis."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from kernels.intensity.channels import Outflow
from kernels.intensity.scaling import Indicator
from kernels.intensity.term import Term
from kernels.proofs.sources import Sources, is_on_factor, sources_of
from statespaces import Basis, Points
from statespaces.expressions.graph.node import Node, constant, substituted, variable
from statespaces.numerics.arrays import Indices
from statespaces.proofs.elements import Elements
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import Intersection, MeasurableSet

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


def rates_of(terms: Sequence[Term], basis: Basis[Hashable]) -> Iterator[Rate]:
    """Yield every rate, with the channels numbered as in `Jumps`."""
    elements = Elements.of(basis)
    first = 0
    for term in terms:
        sources = sources_of(term, basis)
        allowed = _allowed(term, basis)
        # On atoms the set is asked at once, and on cells it becomes part of the graph.
        is_active = allowed.indicator(basis.nodes) | ~basis.atomic
        for outflow in term.rate.outflows:
            channels = _channels(outflow, sources, first, basis.size)
            acts = is_active if outflow.channel is None else is_active & (channels != NO_CHANNEL)
            is_confined = outflow.channel is None and not is_on_factor(term)
            confined = replace(outflow, on=outflow.on & allowed) if is_confined else outflow
            yield _rate(term, confined, elements, np.flatnonzero(acts), channels)
        first += len(sources.elements)


def _channels(outflow: Outflow, sources: Sources, first: int, size: int) -> Indices:
    """Return the channel of an outflow from each element, counted from the `first` of its term."""
    own = np.arange(len(sources.elements))
    if outflow.channel is not None:
        own = own[sources.originals == outflow.channel]
    channels = np.full(size, NO_CHANNEL)
    channels[sources.elements[own]] = first + own
    return channels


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


def _allowed(term: Term, basis: Basis[Hashable]) -> MeasurableSet:
    """Return the set to which the factors of a term confine it."""
    sets = [factor.subset for factor in term.factors if isinstance(factor, Indicator)]
    if len(sets) < len(term.factors):
        raise ProofError(
            "no bound can be proved with a rate that was scaled by a control; write the effort "
            "into the rate, as a formula."
        )
    if sets and is_on_factor(term) and not basis.atomic.all():
        raise ProofError(
            "no bound can be proved for a first passage with jumps that were lifted from a factor "
            "of a product with cells; write them on the product, with on_factor."
        )
    return Intersection(tuple(sets))
