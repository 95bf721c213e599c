"""Mapping an unbounded interval to a bounded one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array


@final
@dataclass(frozen=True)
class Chart:
    """The coordinate z in which cells are polynomial: x itself, or x = centre + scale·z/(1−z²)."""

    centre: float = 0.0
    scale: float | None = None

    def point(self, z: Array) -> Array:
        if self.scale is None:
            return z
        with np.errstate(divide="ignore"):
            return self.centre + self.scale * z / ((1 - z) * (1 + z))

    def coordinate(self, x: Array) -> Array:
        """Solve y z² + z − y = 0 for y = (x − centre)/scale, in the form that does not cancel."""
        if self.scale is None:
            return x
        y = np.clip((x - self.centre) / self.scale, -1e300, 1e300)  # so that infinity gives ±1
        return np.asarray(2 * y / (1 + np.hypot(1, 2 * y)))

    def jacobian(self, z: Array) -> Array:
        """Return dx/dz."""
        if self.scale is None:
            return np.ones_like(z)
        return self.scale * (1 + z * z) / ((1 - z) * (1 + z)) ** 2
