"""A control, and its best level for a given gain."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Generic, TypeVar, final

import numpy as np
from scipy.optimize import elementwise

from kernels import Intensity
from statespaces import MeasurableSpace
from statespaces.arrays import Array
from statespaces.functions import Vectorized, parameter_counts

P = TypeVar("P", bound=Hashable)

_HIGHEST = 1e9


@final
@dataclass(frozen=True)
class Control(Generic[P]):
    """An effort a within `bounds`, which adds a times the rates of `jumps` and has a running cost.

    `jumps` is an intensity, or one transition (source, target) whose added rate is a itself. `cost`
    is f(a) or f(t, u, a), strictly convex in a. It is paid per unit of time in the states from
    which these jumps start.
    """

    jumps: Intensity[P] | tuple[P, P]
    cost: Callable[..., object]
    _: KW_ONLY
    bounds: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        counts = parameter_counts(self.cost) if callable(self.cost) else range(0)
        if 1 not in counts and 3 not in counts:
            raise TypeError(f"the cost is {self.cost!r}; give a function f(a) or f(t, u, a).")
        if np.shape(self.bounds) != (2,) or not 0 <= self.bounds[0] < self.bounds[1]:
            raise ValueError(f"bounds={self.bounds!r} is not usable; give 0 <= low < high.")

    def _intensity(self, space: MeasurableSpace[P]) -> Intensity[P]:
        if isinstance(self.jumps, Intensity):
            return self.jumps
        return Intensity.from_rates(space, {self.jumps: 1.0})

    @cached_property
    def _function(self) -> Vectorized:
        return Vectorized(self.cost, "the cost of the control")

    @cached_property
    def _reads_time(self) -> bool:
        return 1 not in parameter_counts(self.cost)

    def _cost(self, t: Array, u: Array, effort: Array) -> Array:
        costs = self._function(t, u, effort) if self._reads_time else self._function(effort)
        costs = np.broadcast_to(costs, effort.shape)
        if not np.isfinite(costs).all():
            worst = np.unravel_index(np.argmin(np.isfinite(costs)), costs.shape)
            raise ValueError(
                f"the cost of the control is {costs[worst]} at a={effort[worst]:.6g}; it must be "
                "finite within bounds=, their ends included."
            )
        return costs

    def _require_convex(self, t: Array, u: Array) -> None:
        low, high = self.bounds
        for reach in (1e-2, 1, 10):
            efforts = np.linspace(low, min(high, low + reach), 17)[:, None] + 0 * t
            costs = self._cost(t + 0 * efforts, u + 0 * efforts, efforts)
            bends, noise = np.diff(costs, 2, axis=0), 1e-12 * np.abs(costs).max(axis=0)
            if (bends < -noise).any() or (reach > 1 and (bends <= noise).all()):
                raise ValueError(
                    "the cost of the control is not strictly convex in a, so the best effort is "
                    "not unique or jumps; give a convex cost, such as a + a**2."
                )

    def _best(self, t: Array, u: Array, gains: Array) -> Array:
        """Return the effort that minimizes cost(a) + a · gain."""
        low, high = self.bounds
        t, u, flat = (np.broadcast_to(x, gains.shape).ravel() for x in (t, u, gains))

        def slope(effort: Array, t: Array, u: Array, gain: Array) -> Array:
            # A chord's slope rises with the effort as the tangent's does, and errs by its square.
            step = 1e-5 * (effort + 1e-2 * min(high, 1))
            left, right = np.maximum(effort - step, low), np.minimum(effort + step, high)
            rise = self._cost(t, u, right) - self._cost(t, u, left)
            return np.asarray(rise / (right - left) + gain)

        efforts, top = np.full(flat.shape, float(low)), np.full(flat.shape, min(high, low + 1.0))
        moving = rising = np.flatnonzero(slope(efforts, t, u, flat) < 0)
        while len(rising := rising[slope(top[rising], t[rising], u[rising], flat[rising]) < 0]):
            if top.max() >= high and (top[rising] >= high).all():
                efforts[rising], moving = high, np.setdiff1d(moving, rising)
                break
            if top.max() > _HIGHEST:
                raise ValueError(
                    "more effort is always better; give a cost that grows faster, or bounds=."
                )
            top[rising] = np.minimum(2 * top[rising], high)
        if len(moving):
            bracket, places = (efforts[moving], top[moving]), (t[moving], u[moving], flat[moving])
            efforts[moving] = elementwise.find_root(
                slope, bracket, args=places, tolerances={"xatol": 1e-12, "xrtol": 1e-10}
            ).x
        return efforts.reshape(gains.shape)
