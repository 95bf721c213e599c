"""Growing a basis by the atoms that ever more jumps reach.

A walk on the integers reaches new atoms with every jump, so no basis holds them all. A solver tries
the bases of `growing_bases` in turn, and stops at the first whose edge is of no consequence.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar, final

from approximations.limits import Limits
from approximations.plane.span import Span
from kernels.intensity.reachable import reachable_bases
from kernels.intensity.term import Term
from statespaces.bases.basis import Basis

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class Reach(Generic[P]):
    """A `basis` with the atoms that so many `jumps` reach, and the one for `one_jump_fewer`.

    It `is_last` if further jumps add no atom, or would add more than the limits allow.
    """

    basis: Basis[P]
    one_jump_fewer: Basis[P]
    jumps: int
    is_last: bool


def growing_bases(
    terms: Sequence[Term],
    origin: Basis[P],
    span: Span,
    limits: Limits,
    jumps: Sequence[int],
    *,
    keeps_grids: bool = False,
) -> Iterator[Reach[P]]:
    """Yield what ever more jumps reach from the `origin`, up to the reach that `is_last`.

    `jumps` lists the first numbers of jumps to try. From there on, the number doubles.
    """
    times = (span.first, span.last)
    bases = reachable_bases(terms, origin, times, limits.atoms, keeps_grids=keeps_grids)
    basis = origin
    previous = origin
    done = 0
    for count in _then_doubling(jumps):
        for _ in range(done, count):
            previous = basis
            basis = next(bases, previous)
        done = count
        yield Reach(basis, previous, count, is_last=basis is previous)
        if basis is previous:
            return


def _then_doubling(counts: Sequence[int]) -> Iterator[int]:
    yield from counts
    count = counts[-1]
    while True:
        count *= 2
        yield count
