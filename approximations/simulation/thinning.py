"""The paper's construction of the true process: Poisson arrivals, of which some are jumps."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations.plane.envelope import Envelope
from approximations.plane.scan import breaks_of_rates
from approximations.problem import Problem
from approximations.uniformization.rows import gamma_error
from kernels.intensity import terms_of
from kernels.network import Network
from statespaces import Points
from statespaces.arrays import Array, Indices, Mask, runs

P = TypeVar("P", bound=Hashable)

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


@final
@dataclass(frozen=True)
class Thinning(Generic[P]):
    problem: Problem[P]
    gamma: float
    rng: np.random.Generator

    def kinds(self, t: Array, u: Array, points: Points[P]) -> tuple[Indices, Array]:
        """Pick for each arrival the term that jumps, or −1. Also return the exit rates."""
        terms = terms_of(self.problem.intensity)
        reached = np.cumsum(
            [np.zeros(len(t)), *(term.rates_beside(t, u, points) for term in terms)], 0
        )
        kinds = (reached[1:] <= self.gamma * self.rng.random(len(t))).sum(axis=0)
        return np.where(kinds < len(terms), kinds, -1), reached[-1]

    def require_dominated(self, exits: Array, t: Array, u: Array, points: Points[P]) -> None:
        if exits.max(initial=0) > self.gamma * (1 + 1e-12):
            worst = int(np.argmax(exits))
            raise gamma_error(self.gamma, exits[worst], points[worst], t[worst], u[worst])

    def land(self, kinds: Indices, t: Array, u: Array, points: Points[P]) -> tuple[Points[P], Mask]:
        """Return where jumps land, and whether they reset the duration."""
        terms = terms_of(self.problem.intensity)
        landed = Points.gathered(
            (at, terms[kinds[at[0]]].draw(t[at], u[at], points.take(at), self.rng))
            for at in runs(kinds)
        )
        return Points(landed.blocks), np.array([term.resets for term in terms], bool)[kinds]


def dominating_rate(problem: Problem[P]) -> float:
    """Return a rate above the exit rates sampled on the grid, and on the atoms of some jumps."""
    frame = problem.frame
    if not frame.length:
        return 1.0
    network = Network(terms_of(problem.intensity), problem.basis(16)[0].refined())
    envelope = Envelope.between(frame, breaks_of_rates(problem, network), 0, frame.length)
    exits = envelope.sample(lambda t, u: network.by_source(network.rates(t, u)), network.width)
    return max(1.15 * float(exits.max()), 1 / frame.length)
