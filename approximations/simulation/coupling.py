"""The paper's pathwise coupling: one sequence of states, shown on two Poisson clocks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, final

import numpy as np

from approximations.limits import Limits, require_memory
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.simulation.paths import Path
from approximations.simulation.thinning import Seed, Thinning, sampled_exits
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import read_gamma
from kernels import Intensity
from statespaces.measure import draw
from statespaces.numerics.arrays import Array, Indices

P = TypeVar("P", bound=Hashable)

# So many arrivals are tried at once; those after the first jump among them are tried again.
_LOOK_AHEAD = 512


@final
@dataclass(frozen=True, repr=False)
class Coupling(Generic[P]):
    """A `true` path, which jumps at some `arrivals`, and the `approximate` path.

    That makes the same jumps at the `second_arrivals` of the same numbers. Both go on until both
    clocks have passed the end of the span.
    """

    true: Path[P]
    approximate: Path[P]
    arrivals: Array
    second_arrivals: Array
    duration_distance: float
    """The largest gap between the durations, compared after the time change."""

    @property
    def time_distance(self) -> float:
        """The largest |Δ(t) − t|."""
        return float(np.abs(self.second_arrivals - self.arrivals).max())

    def time_change(self, t: float) -> float:
        """Return Δ(t), the time at which the approximate path is where the true one is at `t`."""
        within = float(np.clip(real(t, "the time"), self.arrivals[0], self.arrivals[-1]))
        return float(np.interp(within, self.arrivals, self.second_arrivals)) + (t - within)

    def __repr__(self) -> str:
        return (
            f"<Coupling of {len(self.true.times) - 1} jumps, up to {self.time_distance:.3g} apart>"
        )


def couple(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    gamma: float,
    duration: float = 0.0,
    rng: Seed = None,
    limits: Limits | None = None,
) -> Coupling[P]:
    """Draw a true path and its approximation on a second, independent clock of the rate `gamma`.

    As in `uniformize`, rates are read somewhat past the end of the span.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    thinning = Thinning(problem, read_gamma(gamma), np.random.default_rng(rng))
    require_memory(problem.limits, 8 * gamma * problem.span.length, "lower gamma")
    thinning.require_dominated(*sampled_exits(problem))
    first, second = _clocks(thinning)
    problem.read_up_to(float(first[-1]) - problem.span.first)
    steps, states, origins = _jumps(thinning, first)

    def path(clock: Array) -> Path[P]:
        durations = clock[steps] - clock[origins] + np.where(origins == 0, problem.span.duration, 0)
        return Path(clock[steps], tuple(states), durations, float(clock[-1]))

    # Between arrivals the gap is linear, so it is largest just before one.
    since = origins[np.searchsorted(steps, np.arange(len(first) - 1), side="right") - 1]
    gaps = (second - first)[1:] - (second - first)[since]
    return Coupling(path(first), path(second), first, second, float(np.abs(gaps).max(initial=0)))


def _clocks(thinning: Thinning[P]) -> tuple[Array, Array]:
    span = thinning.problem.span
    count = poisson.cut(thinning.gamma * span.length, 1e-18) + 1
    gaps = thinning.rng.exponential(1 / thinning.gamma, (2, count))
    elapsed = np.cumsum(np.hstack([np.zeros((2, 1)), gaps]), axis=1)
    needed = int(np.searchsorted(elapsed.min(axis=0), span.length)) + 1
    return span.first + elapsed[0, :needed], span.first + elapsed[1, :needed]


def _jumps(thinning: Thinning[P], clock: Array) -> tuple[Indices, list[P], Indices]:
    """Return for the start and each jump its arrival, its state, and that of the last reset."""
    point, tried = draw(thinning.problem.start, thinning.rng, 1), 1
    steps, states, origins = [0], [point[0]], [0]
    while tried < len(clock):
        t = clock[tried : tried + _LOOK_AHEAD]
        u = t - clock[origins[-1]] + (0 if origins[-1] else thinning.problem.span.duration)
        u = thinning.problem.span.snap_to_entry(t, u)
        points = point.take(np.zeros(len(t), np.intp))
        kinds, exits = thinning.kinds(t, u, points)
        count = int(np.argmax(kinds >= 0)) + 1 if (kinds >= 0).any() else len(t)
        thinning.require_dominated(exits[:count], t, u, points)
        tried, last = tried + count, slice(count - 1, count)
        if kinds[count - 1] >= 0:
            point, resets = thinning.land(kinds[last], t[last], u[last], point)
            steps.append(tried - 1)
            states.append(point[0])
            origins.append(tried - 1 if resets[0] else origins[-1])
    return np.array(steps), states, np.array(origins)
