"""The paper's construction of the true process: Poisson arrivals, of which some are jumps.

Arrivals come at a rate γ that dominates every exit rate. An arrival at the time t, the duration u
and the point x is a jump by the term k with the probability λ_k(t, u, x)/γ, and otherwise nothing.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations.problem import Problem
from kernels.intensity.intensity import terms_of
from statespaces import Points
from statespaces.numerics.arrays import Array, Indices, Mask, runs
from statespaces.points import narrowed

P = TypeVar("P", bound=Hashable)

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

NO_JUMP = -1


@final
@dataclass(frozen=True)
class Thinning(Generic[P]):
    """Decides arrivals. Each method takes a time, a duration and a point for each of them."""

    problem: Problem[P]
    gamma: float
    rng: np.random.Generator

    def choose_terms(self, t: Array, u: Array, points: Points[P]) -> tuple[Indices, Array]:
        """Return for each arrival the term that jumps, or `NO_JUMP`, and the exit rate."""
        terms = terms_of(self.problem.intensity)
        rates = [term.elementwise_exit_rates(t, u, points) for term in terms]
        cumulative = np.cumsum([np.zeros(len(t)), *rates], axis=0)  # (1 + term, arrival)
        levels = self.gamma * self.rng.random(len(t))
        chosen = (cumulative[1:] <= levels).sum(axis=0)
        return np.where(chosen < len(terms), chosen, NO_JUMP), cumulative[-1]

    def land(
        self, chosen: Indices, t: Array, u: Array, points: Points[P]
    ) -> tuple[Points[P], Mask]:
        """Return where the jumps by the chosen terms land, and whether they reset the duration."""
        terms = terms_of(self.problem.intensity)
        landings = []
        for jumps in runs(chosen):
            term = terms[chosen[jumps[0]]]
            landings.append((jumps, term.draw(t[jumps], u[jumps], points.take(jumps), self.rng)))
        resets = np.array([term.resets for term in terms], dtype=bool)
        return narrowed(Points.gathered(landings)), resets[chosen]
