"""The elements from which a term has channels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernels.intensity.channels import Channels, Departures
from kernels.intensity.embedding import OnFactor, OnPart
from kernels.intensity.term import Term
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis
from statespaces.numerics.arrays import Indices
from statespaces.proofs.elements import Elements


class Sources(NamedTuple):
    """The source of each channel of a term, and the channel on the inner space that it repeats."""

    elements: Indices
    originals: Indices


def sources_of(term: Term, basis: Basis[Hashable]) -> Sources:
    def landing_nowhere(inner: Basis[Hashable]) -> Channels:
        departures = from_whole_cells(term, inner)
        nowhere = np.zeros((inner.size, len(departures.sources)))
        return Channels(departures, KernelMatrix.exact(nowhere))

    departures = term.embedding.lift_channels(landing_nowhere, basis).departures
    if departures.originals is None:
        return Sources(departures.sources, np.arange(len(departures.sources)))
    return Sources(departures.sources, departures.originals)


def from_whole_cells(term: Term, inner: Basis[Hashable]) -> Departures:
    """Return the sources of a term on its inner basis, with the other shapes of their cells."""
    departures = term.rate.departures(inner)
    if inner.atomic[departures.sources].all():
        return departures
    elements = Elements.of(inner)
    cells = list(zip(elements.lows, elements.highs, strict=True))
    left = {cells[source] for source in departures.sources}
    is_left = [cell in left for cell in cells]
    return replace(departures, sources=np.union1d(departures.sources, np.flatnonzero(is_left)))


def is_on_factor(term: Term) -> bool:
    embedding = term.embedding
    while isinstance(embedding, OnPart):
        embedding = embedding.rest
    return isinstance(embedding, OnFactor)
