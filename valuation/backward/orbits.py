"""Following single points through the maps of a model.

The residual on a finer basis holds at almost every point. It misses the *rims*: atoms and edges of
cells, where a value can stand apart. A density never leads there, but a map can, as 0.3 + 0.1 + 0.1
leads to the edge of x ≥ 0.5. So the *orbit* of a point is either held as atoms, or searched for
rims, for so many jumps that more are unlikely.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Term
from statespaces import Points
from statespaces.bases.basis import Basis
from statespaces.bases.rims import is_within, nudged, reaches_a_rim
from statespaces.numerics.arrays import Mask
from statespaces.numerics.matrices import absolute, apply

# So many orbits are searched together. On a product, their coordinates combine in every way.
_TOGETHER = 64
# A search gives up when one jump leads to more elements than this.
_MOST_REACHED = 2_000


def fewest_jumps(discrete: DiscreteIntensity, start: Mask, channels: Mask, goal: Mask) -> float:
    """Return how many jumps through some channels lead from some elements to any of some others."""
    if not goal.any():
        return math.inf
    arriving = absolute(discrete.arriving)
    reached = start
    jumps = 0
    while not (reached & goal).any():
        flows = reached[discrete.sources] & channels
        grown = reached | (apply(arriving, flows.astype(float)) > 0)
        if (grown == reached).all():
            return math.inf
        reached = grown
        jumps += 1
    return jumps


@final
@dataclass(frozen=True)
class OrbitSearch:
    """A search for the rims of a `basis`, over some `jumps`."""

    terms: Sequence[Term]
    plain: Basis[Hashable]  # the space's own
    basis: Basis[Hashable]
    span: tuple[float, float]
    jumps: int

    def suspects(self, points: Sequence[Hashable]) -> list[Hashable]:
        """Return those of some points whose orbits meet a rim, or outgrow the search."""
        if len(points) <= _TOGETHER and self._is_clear(points):
            return []
        if len(points) == 1:
            return list(points)
        half = len(points) // 2
        return self.suspects(points[:half]) + self.suspects(points[half:])

    def _is_clear(self, points: Sequence[Hashable]) -> bool:
        reached = self.plain.with_atoms(points)
        cells = self.basis.meet(self.plain)
        if reaches_a_rim(reached, cells) or reaches_a_rim(nudged(reached, cells), self.basis):
            return False
        for _ in range(self.jumps):
            if reached.size > self.plain.size + _MOST_REACHED:
                return False
            # If the points around one land on the very same atom, the residual has seen that jump.
            # If they land beside it, that point is an exception.
            if reaches_a_rim(self._after_a_jump(nudged(reached, self.basis)), self.basis):
                return False
            reached = self._after_a_jump(reached)
        return True

    def _after_a_jump(self, reached: Basis[Hashable]) -> Basis[Hashable]:
        """Return the atoms that one jump reaches from the elements that the basis lacks."""
        loose = np.flatnonzero(~is_within(self.basis, reached))
        points: Points[Hashable] = reached.nodes.take(loose)
        neighbours = reached.neighbours.take(loose)
        after = self.plain
        for term in self.terms:
            after = after.join(term.support(points, neighbours, self.span))
        return after
