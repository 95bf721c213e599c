"""Sharing a tolerance among the slabs. The errors of the slabs add up, row by row."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from approximations.solvers.backward.region import Region
from approximations.solvers.backward.slab import Slab
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array

# From an elapsed time and the *sizes*, the largest |value| of each row so far, to the error that
# each row may have gathered in a slab that ends then. It must not fall as the time goes back.
# Rounding may add as much again.
Allowance: TypeAlias = Callable[[float, Array], Array]

# From the sizes to the error of each row that no slab can resolve, since its cause lies within
# rounding of a break. The caller counts it. Here it tells how small a residual can be made.
Unresolved: TypeAlias = Callable[[Array], Array]

# A slab treats edges as one that are a slack apart, which is about so many roundings.
_ROUNDINGS_IN_A_SLACK = 64


@final
class Budget:
    """The error that has been `spent` so far, and what the next slab may add.

    All that is spent goes into the bound. But the part that is put down to rounding next to a
    break is *excused*: it is not taken from the allowance of the slabs to come.
    """

    def __init__(
        self, region: Region, allowance: Allowance, unresolved: Unresolved, rows: int
    ) -> None:
        self._anchors = region.anchors
        self._allowance = allowance
        self._unresolved = unresolved
        self.spent = np.zeros(rows)
        self._excused = np.zeros(rows)
        self._slabs = 0

    def share(self, slab: Slab, sizes: Array) -> Array:
        """Return half of a slab's part in what is left.

        That part goes by its width, but is no less than one among the many slabs that may follow:
        a thin slab next to a pole needs as much as a wide one.
        """
        left = self._allowance(slab.end, sizes) - (self.spent - self._excused)
        slabs_to_come = 50 + 4 * np.searchsorted(self._anchors, slab.end) + self._slabs / 2
        part = max(slab.width / slab.end, 1 / slabs_to_come)
        return np.asarray(np.maximum(left * part / 2, 1e-300))

    def blur(self, sizes: Array) -> Array:
        """Return what rounding next to a break can add to the error of any slab."""
        return margins.BACKWARD_POLE_BLUR * self._unresolved(sizes)

    def excuse_if_stuck(self, sizes: Array) -> Array:
        """Return the further error to accept in a slab that refining does not improve."""
        return _ROUNDINGS_IN_A_SLACK * self._unresolved(sizes)

    def spend_on_slab(self, error: Array, share: Array) -> None:
        """Count an accepted slab. What it has beyond its share was accepted as rounding."""
        self._slabs += 1
        self.spent = self.spent + error
        self._excused = self._excused + np.maximum(error - share, 0)

    def spend_on_merging(self, error: Array, sizes: Array) -> None:
        self.spent = self.spent + error
        self._excused = self._excused + np.minimum(error, self.blur(sizes))

    def is_overdrawn(self, slab: Slab, sizes: Array) -> bool:
        """Tell whether rounding noise has cost more than the whole allowance again."""
        return bool((self.spent - self._excused > 2 * self._allowance(slab.end, sizes)).any())
