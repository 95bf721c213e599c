"""Simulating many paths at once."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from approximations.limits import Limits, require_memory, require_work
from approximations.parallel import sweep
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.simulation.paths import Simulation, Stays
from approximations.simulation.thinning import (
    NotDominated,
    Seed,
    Thinning,
    dominating_rate,
    sampled_exits,
)
from approximations.solvers.uniformization.clock import read_gamma
from kernels import Intensity
from statespaces import Points
from statespaces.measure import draw

P = TypeVar("P", bound=Hashable)

# What an arrival costs, and what a round of arrivals costs besides, in updates of the recursion.
_ARRIVAL_WORK = 100
_ROUND_WORK = 100_000
_BATCH = 20_000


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
    thinning = Thinning(
        problem, dominating_rate(problem) if gamma is None else read_gamma(gamma), generator
    )
    if gamma is not None:
        thinning.require_dominated(*sampled_exits(problem))
    while True:
        require_work(
            problem.limits,
            thinning.gamma * problem.span.length * (_ARRIVAL_WORK * paths + _ROUND_WORK),
            f"with gamma={thinning.gamma:.3g}, use fewer paths or bounded rates",
        )
        try:
            batches = sweep(
                _run, _batches(thinning, int(paths)), executor=executor, progress=progress
            )
            return Simulation(Stays.joined(batches))
        except NotDominated:
            if gamma is not None:
                raise
            thinning = Thinning(problem, 2 * thinning.gamma, generator)


def _batches(thinning: Thinning[P], count: int) -> list[tuple[Thinning[P], int]]:
    sizes = [min(_BATCH, count - first) for first in range(0, count, _BATCH)]
    seeds = thinning.rng.integers(2**63, size=(len(sizes), 4))
    pairs = zip(seeds, sizes, strict=True)
    return [(replace(thinning, rng=np.random.default_rng(seed)), size) for seed, size in pairs]


def _run(batch: tuple[Thinning[P], int]) -> Stays[P]:
    """Give every unfinished path its next arrival, round after round."""
    thinning, count = batch
    span, rng = thinning.problem.span, thinning.rng
    paths, elapsed, durations = np.arange(count), np.zeros(count), np.full(count, span.duration)
    points = draw(thinning.problem.start, rng, count)
    records, states = [(paths, elapsed, durations)], [points]
    while len(paths):
        gaps = rng.exponential(1 / thinning.gamma, len(paths))
        going = np.flatnonzero(elapsed + gaps <= span.length)
        paths, points = paths[going], points.take(going)
        elapsed, durations = (elapsed + gaps)[going], (durations + gaps)[going]
        t = span.time(elapsed)
        durations = span.snap_to_entry(t, durations)
        kinds, exits = thinning.kinds(t, durations, points)
        thinning.require_dominated(exits, t, durations, points)
        moved = np.flatnonzero(kinds >= 0)
        landed, resets = thinning.land(kinds[moved], t[moved], durations[moved], points.take(moved))
        durations[moved[resets]] = 0
        points = points.replaced(moved, landed)
        records.append((paths[moved], elapsed[moved], durations[moved]))
        states.append(landed)
    owners, begin, lengths = map(np.concatenate, zip(*records, strict=True))
    order = np.argsort(owners, kind="stable")
    everything = Points.gathered([(np.argsort(order), Points.concatenate(states))])
    return Stays(
        thinning.problem.intensity, span, owners[order], begin[order], lengths[order], everything
    )
