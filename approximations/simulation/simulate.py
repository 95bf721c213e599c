"""Simulating many paths at once."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, final

import numpy as np

from approximations.limits import Limits, require_memory, require_work
from approximations.parallel import sweep
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.simulation.domination import NotDominated, SampledExitRates, require_dominated
from approximations.simulation.paths import Simulation
from approximations.simulation.stays import Stays
from approximations.simulation.thinning import NO_JUMP, Seed, Thinning
from approximations.solvers.uniformization.clock import read_gamma
from kernels import Intensity
from statespaces import Points
from statespaces.measure import draw
from statespaces.numerics.arrays import Array, Indices

P = TypeVar("P", bound=Hashable)

# What an arrival costs, and what a round of arrivals costs besides, in updates of the recursion.
_ARRIVAL_WORK = 100
_ROUND_WORK = 100_000
_PATHS_PER_BATCH = 20_000


def simulate(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    paths: int = 10_000,
    duration: float = 0.0,
    gamma: float | None = None,
    rng: Seed = None,
    limits: Limits | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation[P]:
    """Draw exact paths of the true process, by thinning Poisson arrivals of the rate `gamma`.

    Points are drawn from the densities themselves, not from cells. `gamma` must be at least every
    exit rate, or this raises. By default it is found from the rates, and doubled for a fresh start
    if a path meets a higher one.

    `rng` is a seed or a NumPy generator. Paths are drawn in batches with their own seeds, so they
    are the same whichever `executor` draws them. That and `progress` are as for `sweep`.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    if not isinstance(paths, numbers.Integral) or paths < 2:
        raise ValueError(f"paths={paths!r} is not usable; give an integer of at least 2.")
    require_memory(problem.limits, 16 * paths, "simulate fewer paths")
    generator = np.random.default_rng(rng)
    if gamma is None:
        rate = SampledExitRates(problem).dominating_rate()
    else:
        rate = read_gamma(gamma)
        SampledExitRates(problem).require_dominated(rate)
    while True:
        work = rate * problem.span.length * (_ARRIVAL_WORK * paths + _ROUND_WORK)
        remedy = f"with gamma={rate:.3g}, use fewer paths or bounded rates"
        require_work(problem.limits, work, remedy)
        batches = _batches(Thinning(problem, rate, generator), int(paths))
        try:
            parts = sweep(_draw_paths, batches, executor=executor, progress=progress)
        except NotDominated:
            if gamma is not None:
                raise
            rate = 2 * rate
        else:
            return Simulation(Stays.joined(parts))


@final
@dataclass(frozen=True)
class _Batch(Generic[P]):
    thinning: Thinning[P]
    paths: int


@final
@dataclass(frozen=True)
class _Landings(Generic[P]):
    """Where some paths are after their start, or after one round of jumps."""

    paths: Indices
    elapsed: Array
    durations: Array
    points: Points[P]


def _batches(thinning: Thinning[P], paths: int) -> list[_Batch[P]]:
    """Share out the paths, and give each batch a generator of its own."""
    sizes = [min(_PATHS_PER_BATCH, paths - first) for first in range(0, paths, _PATHS_PER_BATCH)]
    seeds = thinning.rng.integers(2**63, size=(len(sizes), 4))
    return [
        _Batch(replace(thinning, rng=np.random.default_rng(seed)), size)
        for seed, size in zip(seeds, sizes, strict=True)
    ]


def _draw_paths(batch: _Batch[P]) -> Stays[P]:
    """Give every unfinished path its next arrival, round after round."""
    thinning = batch.thinning
    span = thinning.problem.span
    paths = np.arange(batch.paths)
    elapsed = np.zeros(batch.paths)
    u = np.full(batch.paths, span.duration)
    points = draw(thinning.problem.start, thinning.rng, batch.paths)
    rounds = [_Landings(paths, elapsed, u, points)]
    while len(paths):
        gaps = thinning.rng.exponential(1 / thinning.gamma, len(paths))
        elapsed = elapsed + gaps
        unfinished = np.flatnonzero(elapsed <= span.length)
        paths = paths[unfinished]
        points = points.take(unfinished)
        elapsed = elapsed[unfinished]
        t = span.time(elapsed)
        u = span.snap_to_entry(t, (u + gaps)[unfinished])

        chosen, exits = thinning.choose_terms(t, u, points)
        require_dominated(thinning.gamma, exits, t, u, points)
        jumps = np.flatnonzero(chosen != NO_JUMP)
        landed, resets = thinning.land(chosen[jumps], t[jumps], u[jumps], points.take(jumps))
        u[jumps[resets]] = 0
        points = points.replaced(jumps, landed)
        rounds.append(_Landings(paths[jumps], elapsed[jumps], u[jumps], landed))
    return _by_path(thinning.problem, rounds)


def _by_path(problem: Problem[P], rounds: list[_Landings[P]]) -> Stays[P]:
    """Sort the landings by their paths. The sort is stable, so each path keeps its order."""
    paths = np.concatenate([landings.paths for landings in rounds])
    elapsed = np.concatenate([landings.elapsed for landings in rounds])
    durations = np.concatenate([landings.durations for landings in rounds])
    points = Points.concatenate([landings.points for landings in rounds])
    order = np.argsort(paths, kind="stable")
    in_order = Points.gathered([(np.argsort(order), points)])
    return Stays(
        problem.intensity, problem.span, paths[order], elapsed[order], durations[order], in_order
    )
