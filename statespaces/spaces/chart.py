"""Mapping an unbounded interval to a bounded one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array


@final
@dataclass(frozen=True)
class Chart:
    """The coordinate z in which cells are polynomial: x itself, or x = centre + scale·z/(1−z²).

    Far from the centre, z is so near ±1 that it would lose the digits of x. So each stretch counts
    z from its own `origin`, which is −1, 0 or 1, and the methods take and give z − origin.
    """

    centre: float = 0.0
    scale: float | None = None

    def origin(self, lower: Array, upper: Array) -> Array:
        """Return the origin for each stretch between two points."""
        if self.scale is None:
            return np.zeros(lower.shape)
        is_above = lower > self.centre + self.scale
        is_below = upper < self.centre - self.scale
        return np.asarray(is_above.astype(float) - is_below)

    def point(self, z: Array, origin: Array | float = 0.0) -> Array:
        if self.scale is None:
            return z
        with np.errstate(divide="ignore"):
            y = (z + origin) / _one_minus_square(z, origin)
        return np.asarray(self.centre + self.scale * y)

    def coordinate(self, x: Array, origin: Array | float = 0.0) -> Array:
        """Solve y z² + z − y = 0 for y = (x − centre)/scale, in forms that do not cancel."""
        if self.scale is None:
            return x
        y = (x - self.centre) / self.scale
        root = np.hypot(1, 2 * y)
        to_end = (1 + 1 / (root + 2 * np.abs(y))) / (1 + root)  # 1 − |z|
        finite = np.clip(y, -1e300, 1e300)  # so that infinity gives ±1
        z = 2 * finite / (1 + np.hypot(1, 2 * finite))
        return np.asarray(np.where(origin * np.sign(y) > 0, -origin * to_end, z - origin))

    def jacobian(self, z: Array, origin: Array | float = 0.0) -> Array:
        """Return dx/dz."""
        if self.scale is None:
            return np.ones_like(z)
        slope = (1 + (z + origin) ** 2) / _one_minus_square(z, origin) ** 2
        return np.asarray(self.scale * slope)

    def distortion(self, lower: float, upper: float) -> float:
        """Return the ratio of the largest dx/dz between two points to the least."""
        x = np.array([lower, upper, np.clip(self.centre, lower, upper)])
        origins = self.origin(x, x)
        slopes = self.jacobian(self.coordinate(x, origins), origins)
        return float(slopes.max() / slopes.min())


def _one_minus_square(z: Array, origin: Array | float) -> Array:
    return np.asarray(((1 - origin) - z) * ((1 + origin) + z))
