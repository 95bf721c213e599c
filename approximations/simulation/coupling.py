"""The paper's pathwise coupling: one sequence of states, shown on two Poisson clocks.

The true process is drawn by thinning the arrivals χ[ℓ] of a first clock. The approximation makes
the same jump at the arrival χ'[ℓ] of a second, independent clock. The time change Δ, which is
linear between the points (χ[ℓ], χ'[ℓ]), carries one path to the other.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, final

import numpy as np

from approximations.limits import Limits, require_memory
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.simulation.domination import SampledExitRates, require_dominated
from approximations.simulation.paths import Path
from approximations.simulation.thinning import NO_JUMP, Seed, Thinning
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
        # Outside the arrivals, both clocks run at the same pace.
        return float(np.interp(within, self.arrivals, self.second_arrivals)) + (t - within)

    def __repr__(self) -> str:
        jumps = len(self.true.times) - 1
        return f"<Coupling of {jumps} jumps, up to {self.time_distance:.3g} apart>"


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
    SampledExitRates(problem).require_dominated(thinning.gamma)
    first, second = _draw_clocks(thinning)
    problem.read_up_to(float(first[-1]) - problem.span.first)
    jumps = _draw_jumps(thinning, first)
    return Coupling(
        true=jumps.path_on(first, problem.span),
        approximate=jumps.path_on(second, problem.span),
        arrivals=first,
        second_arrivals=second,
        duration_distance=jumps.duration_distance(first, second),
    )


@final
@dataclass(frozen=True)
class _Jumps(Generic[P]):
    """The start and each jump of a path, by the numbers of arrivals. The start has the number 0."""

    arrivals: Indices
    states: tuple[P, ...]
    last_resets: Indices

    def path_on(self, clock: Array, span: Span) -> Path[P]:
        times = clock[self.arrivals]
        ages = np.where(self.last_resets == 0, span.duration, 0)
        return Path(times, self.states, times - clock[self.last_resets] + ages, float(clock[-1]))

    def duration_distance(self, first: Array, second: Array) -> float:
        """Return sup |U'(Δ(t)) − U(t)|, which is how much Δ(t) − t has changed since a reset.

        That is linear between arrivals, so it is largest just before one.
        """
        lags = second - first
        last_jumps = np.searchsorted(self.arrivals, np.arange(len(first) - 1), side="right") - 1
        gaps = lags[1:] - lags[self.last_resets[last_jumps]]
        return float(np.abs(gaps).max(initial=0))


def _draw_clocks(thinning: Thinning[P]) -> tuple[Array, Array]:
    """Return the first time and the arrivals of two clocks, until both have passed the span."""
    span = thinning.problem.span
    enough = poisson.cut(thinning.gamma * span.length, 1e-18) + 1
    gaps = thinning.rng.exponential(1 / thinning.gamma, (2, enough))
    elapsed = np.cumsum(np.hstack([np.zeros((2, 1)), gaps]), axis=1)  # (clock, arrival)
    needed = int(np.searchsorted(elapsed.min(axis=0), span.length)) + 1
    first, second = span.first + elapsed[:, :needed]
    return first, second


def _draw_jumps(thinning: Thinning[P], clock: Array) -> _Jumps[P]:
    """Thin the arrivals of a clock."""
    span = thinning.problem.span
    point = draw(thinning.problem.start, thinning.rng, 1)
    arrivals = [0]
    states = [point[0]]
    last_resets = [0]
    decided = 1
    while decided < len(clock):
        t = clock[decided : decided + _LOOK_AHEAD]
        age = span.duration if last_resets[-1] == 0 else 0
        u = span.snap_to_entry(t, t - clock[last_resets[-1]] + age)
        points = point.take(np.zeros(len(t), np.intp))
        chosen, exits = thinning.choose_terms(t, u, points)
        is_jump = chosen != NO_JUMP
        count = int(np.argmax(is_jump)) + 1 if is_jump.any() else len(t)
        require_dominated(thinning.gamma, exits[:count], t, u, points)
        decided += count
        if is_jump.any():
            jump = slice(count - 1, count)
            point, resets = thinning.land(chosen[jump], t[jump], u[jump], point)
            arrivals.append(decided - 1)
            states.append(point[0])
            last_resets.append(decided - 1 if resets[0] else last_resets[-1])
    return _Jumps(np.array(arrivals), tuple(states), np.array(last_resets))
