"""Where the steps of the scheme read the intensity.

For arrivals χ, the step (ℓ, w) reads it at the elapsed time χ[ℓ+1] and the duration
χ[ℓ+1] − χ[ℓ−w]. The unconditional scheme has χ[ℓ] = ℓ/γ. At w = ℓ the sojourn is the start's, so
the duration at the start is added.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.plane.span import Span, real
from statespaces.numerics.arrays import Array


@final
class PoissonGrid:
    """The arrivals of a Poisson process, for the grid-conditional scheme.

    `rng` is a seed or a NumPy generator, as in SciPy. One grid gives the same arrivals at every
    use, scaled to the rate asked for.
    """

    def __init__(
        self, rng: int | np.random.Generator | np.random.SeedSequence | None = None
    ) -> None:
        self._rng = np.random.default_rng(rng)
        if isinstance(rng, np.random.Generator):  # later draws from it must not move the grid
            self._rng = np.random.default_rng(rng.integers(2**63, size=4))

    def __repr__(self) -> str:
        return f"<PoissonGrid whose first arrival is at {self.arrivals(1, 1)[1]:.3g}/gamma>"

    def arrivals(self, gamma: float, count: int) -> Array:
        """Return χ[0] = 0, χ[1], …, χ[count]."""
        gaps = copy.deepcopy(self._rng).standard_exponential(count)
        return np.append(0.0, np.cumsum(gaps) / read_gamma(gamma))


Grid: TypeAlias = PoissonGrid | ArrayLike | None


@final
@dataclass(frozen=True)
class Clock:
    """The `arrivals` χ, counted from the `first` time, at which the sojourn has a `duration`."""

    gamma: float
    first: float
    duration: float
    arrivals: Array
    is_even: bool  # whether χ[ℓ] = ℓ/γ

    @staticmethod
    def read(gamma: float, first: float, duration: float, grid: Grid, steps: int) -> Clock:
        """Return a clock for the steps 0..steps."""
        if grid is None:
            arrivals = np.arange(steps + 2) / gamma
        elif isinstance(grid, PoissonGrid):
            arrivals = grid.arrivals(gamma, steps + 1)
        else:
            arrivals = _read_arrivals(grid, steps + 2)
        return Clock(gamma, first, duration, arrivals, is_even=grid is None)

    @property
    def step_count(self) -> int:
        return len(self.arrivals) - 1

    @cached_property
    def times(self) -> Array:
        """The absolute time of each step."""
        return self.first + self.arrivals[1:]

    def time(self, step: int) -> Array:
        return np.array(self.times[step])

    def durations(self, step: int, first: int = 0) -> Array:
        """Return the duration for w = first..step. The last has never been reset."""
        chi = self.arrivals
        if self.is_even:
            # A difference of even arrivals can round across a break that (w+1)/γ falls exactly on.
            durations = chi[first + 1 : step + 2].copy()
        else:
            durations = chi[step + 1] - chi[step - first :: -1]
        durations[-1] = self._durations_of_start[step]
        return durations

    @cached_property
    def _durations_of_start(self) -> Array:
        span = Span(self.first, self.first + self.arrivals[-1], self.duration)
        return span.snap_to_entry(self.times, self.duration + self.arrivals[1:])


def read_gamma(gamma: float) -> float:
    if real(gamma, "gamma") <= 0:
        raise ValueError(f"gamma={gamma} is not positive; use one at or above every exit rate.")
    return float(gamma)


def _read_arrivals(grid: ArrayLike, count: int) -> Array:
    """Check a user's arrivals, and return the first `count`."""
    arrivals = np.array(grid, dtype=float)
    if arrivals.ndim != 1:
        raise TypeError(
            f"grid={grid!r} is not a list of times; for a seed use PoissonGrid(rng=...)."
        )
    if len(arrivals) and arrivals[0] != 0:
        raise ValueError(f"the grid begins at {arrivals[0]:g}; count it from the start, χ[0] = 0.")
    rising = (np.diff(arrivals) > 0) & np.isfinite(arrivals[1:])
    if not rising.all():
        index = int(np.argmin(rising))
        raise ValueError(
            f"the grid is not increasing: χ[{index}] = {arrivals[index]:g} and "
            f"χ[{index + 1}] = {arrivals[index + 1]:g}; give finite times in order, each once."
        )
    if len(arrivals) < count:
        raise ValueError(
            f"the grid is too short: it has {len(arrivals)} points, and the series reads {count}; "
            "extend it past the end of the span."
        )
    return arrivals[:count]
