"""The basis that an intensity needs: cells that end at its breaks, and the atoms it reaches."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from kernels.intensity.term import Term
from statespaces import MeasurableSet, Points
from statespaces.bases.adaptation import points_at_ends
from statespaces.bases.basis import Basis
from statespaces.bases.growth import first_atoms, new_elements, with_atoms_of

P = TypeVar("P", bound=Hashable)

# Breaks are followed through so many jumps, or until there are so many.
_MOST_GENERATIONS = 64
_MOST_BREAKS = 400


def fitted_basis(terms: Sequence[Term], basis: Basis[P]) -> Basis[P]:
    """Return a basis whose cells end where the jumps break in the point."""
    if basis.atomic.all():
        return basis
    return basis.fitted_to(*(cut for term in terms for cut in term.cuts(basis.nodes)))


def reachable_basis(
    terms: Sequence[Term], basis: Basis[P], span: tuple[float, float], jumps: int, atoms: int
) -> tuple[Basis[P], bool]:
    """Add the atoms that up to `jumps` jumps reach, and tell whether more jumps may add more."""
    bases = [basis, *itertools.islice(reachable_bases(terms, basis, span, atoms), jumps)]
    return bases[-1], len(bases) > jumps


def reachable_bases(
    terms: Sequence[Term],
    basis: Basis[P],
    span: tuple[float, float],
    atoms: int,
    *,
    keeps_grids: bool = False,
) -> Iterator[Basis[P]]:
    """Yield the basis with the atoms of one more jump, as long as there are new ones.

    No more than `atoms` elements are added beyond the first jump. Unless the basis `keeps_grids`,
    it also takes in the grids on which the jumps land.
    """
    join = with_atoms_of if keeps_grids else Basis.join
    new = np.arange(basis.size)
    largest_size = None
    while True:
        points = basis.nodes.take(new)
        neighbours = basis.neighbours.take(new)
        grown = basis
        for term in terms:
            grown = join(grown, term.support(points, neighbours, span))
        if largest_size is None:
            largest_size = grown.size + atoms
        if grown.size > largest_size:
            grown = first_atoms(basis, grown, largest_size)
        if grown is basis:
            return
        new = new_elements(basis, grown)
        basis = grown
        yield basis


def carried_breaks(
    basis: Basis[Hashable],
    sets: Sequence[MeasurableSet],
    carry: Callable[[Term, Points[Hashable]], list[MeasurableSet]],
    terms: Sequence[Term],
) -> list[Sequence[MeasurableSet]]:
    """Return some sets, then those that end where one jump carries their ends, and so on.

    These only suggest edges, so a jump that is not defined at an end is passed over.
    """
    generations = [sets]
    seen: set[Hashable] = set()
    while len(generations) < _MOST_GENERATIONS and len(seen) < _MOST_BREAKS:
        new = [x for x in points_at_ends(basis, generations[-1]) if x not in seen]
        if not new:
            break
        seen.update(new)
        generations.append([cut for term in terms for cut in _carried(carry, term, new)])
    return generations


def _carried(
    carry: Callable[[Term, Points[Hashable]], list[MeasurableSet]],
    term: Term,
    points: list[Hashable],
) -> list[MeasurableSet]:
    with suppress(ValueError, ArithmeticError):
        return carry(term, Points.of(points))
    if len(points) == 1:
        return []
    middle = len(points) // 2
    return _carried(carry, term, points[:middle]) + _carried(carry, term, points[middle:])
