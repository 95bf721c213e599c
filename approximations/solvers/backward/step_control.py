"""Proposing the width of the next slab, from how the last ones fared.

Widths grow geometrically until a slab fails. Going back from a pole they start afresh from next to
nothing, and going back towards a pole they halve.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.solvers.backward.layout import Layout
from approximations.solvers.backward.region import Region
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array

_GROWTH = 2.5
# For a few slabs after one was too wide, they grow slowly, unless they have budget to spare.
_SLOW_GROWTH = 1.2
_SLOW_SLABS = 3
_LITTLE_OF_THE_BUDGET = 1e-2
# A slab is stretched by up to this factor to reach an anchor.
_STRETCH = 1.2
# Below a width of so many slacks, rounding rules a slab.
_THINNEST = 100
# Slabs close in on a pole at the time 0, where times are exact, no further than this.
_NEAREST_TO_ZERO = 1e-150
# Once a break up to this generation has had to end a slab, the like of it do so unasked.
_LAST_EXPECTED_GENERATION = 2


@final
class StepControl:
    def __init__(self, region: Region, rows: int) -> None:
        self._region = region
        self._width = region.span.length
        self._slow_slabs = 0
        # Slabs start on the breaks up to this generation.
        self.expected_generation = 0.0
        # What each row may still change by on the way to a pole, and whether that counts. Both are
        # judged from the last slab, if there is one since the last anchor.
        self._tail = np.zeros(rows)
        self._tail_counts = True

    def leave_anchor(self, elapsed: float) -> None:
        self._tail = np.zeros_like(self._tail)
        self._tail_counts = True
        if self._region.has_pole_at(elapsed):
            self._width = _THINNEST / 2 * self._region.slack

    def width(self, anchor: float, gap: float) -> float:
        """Propose a width, for a slab that ends a `gap` after the anchor that it may not pass."""
        if gap < _STRETCH * self._width and not self._must_halve(anchor, gap):
            return gap
        return min(self._width, gap / 2)

    def is_thin(self, width: float) -> bool:
        return width < _THINNEST * self._region.slack

    def tail_error(self, anchor: float) -> Array:
        """Bound what the next slab misses, if it reaches all the way to an anchor.

        A pole at any other time than 0 is part of the error that no slab can resolve.
        """
        return self._tail if self._is_pole_at_zero(anchor) else np.zeros_like(self._tail)

    def learn_width(self, proposed: Layout, accepted: Layout, used: float) -> None:
        """Learn from a slab that has `used` a share of its budget."""
        if accepted.shrinkings:
            self._width = accepted.width
            self._slow_slabs = _SLOW_SLABS
        is_slow = self._slow_slabs > 0 and used > _LITTLE_OF_THE_BUDGET
        self._width = max(self._width, accepted.width * (_SLOW_GROWTH if is_slow else _GROWTH))
        self._slow_slabs = max(self._slow_slabs - 1, 0)

        generation = accepted.start_generation
        if accepted.width < proposed.width and generation <= _LAST_EXPECTED_GENERATION:
            self.expected_generation = max(self.expected_generation, generation)

    def learn_tail(self, change: Array, budget: Array) -> None:
        """Learn from a slab over which each row has changed by so much."""
        self._tail = margins.BACKWARD_POLE_TAIL * change
        self._tail_counts = bool((self._tail > budget / 10).any())

    def _must_halve(self, anchor: float, gap: float) -> bool:
        """Tell whether a pole at an anchor still counts, and slabs can still come closer."""
        if not (self._region.has_pole_at(anchor) and self._tail_counts):
            return False
        if self._is_pole_at_zero(anchor):
            return gap > _NEAREST_TO_ZERO
        return gap > _THINNEST * self._region.slack

    def _is_pole_at_zero(self, elapsed: float) -> bool:
        return elapsed == 0 and self._region.span.first == 0 and self._region.has_pole_at(0)
