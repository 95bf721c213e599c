"""The basis that an intensity needs: cells that end at its breaks, and the atoms it reaches."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np

from kernels.intensity.term import Term
from statespaces.bases.basis import Basis

P = TypeVar("P", bound=Hashable)


def fitted_basis(terms: Sequence[Term], basis: Basis[P]) -> Basis[P]:
    """Return a basis whose cells end where the jumps break in the point."""
    if basis.atomic.all():
        return basis
    return basis.fitted_to(*(cut for term in terms for cut in term.cuts(basis.nodes)))


def reachable_basis(
    terms: Sequence[Term], basis: Basis[P], span: tuple[float, float], jumps: int, atoms: int
) -> tuple[Basis[P], bool]:
    """Add the atoms that up to `jumps` jumps reach, and tell whether more jumps would add more.

    The search stops for good before it would add more than `atoms` elements beyond its first jump.
    """
    seen: set[tuple[Hashable, Hashable]] = set()
    largest_size = None
    for _ in range(jumps):
        elements = list(zip(basis.nodes, basis.neighbours, strict=True))
        new = np.flatnonzero([element not in seen for element in elements])
        seen.update(elements)
        points = basis.nodes.take(new)
        neighbours = basis.neighbours.take(new)
        grown = basis
        for term in terms:
            grown = grown.join(term.support(points, neighbours, span))
        if largest_size is None:
            largest_size = grown.size + atoms
        if grown is basis or grown.size > largest_size:
            return basis, False
        basis = grown
    return basis, True
