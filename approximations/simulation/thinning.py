"""The paper's construction of the true process: Poisson arrivals, of which some are jumps."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from approximations.plane.envelope import Envelope
from approximations.plane.outlines import Lines, breaks_of_rates
from approximations.problem import Problem
from approximations.solvers.uniformization.moves import gamma_fault
from kernels.intensity.intensity import terms_of
from statespaces import Points
from statespaces.numerics.arrays import Array, Indices, Mask, batches, runs

P = TypeVar("P", bound=Hashable)

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


# Exit rates are sampled on the atoms that so many jumps reach.
_JUMPS = 16


@final
class NotDominated(ValueError):
    """A path met an exit rate above gamma."""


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
            [np.zeros(len(t)), *(term.elementwise_exit_rates(t, u, points) for term in terms)], 0
        )
        kinds = (reached[1:] <= self.gamma * self.rng.random(len(t))).sum(axis=0)
        return np.where(kinds < len(terms), kinds, -1), reached[-1]

    def require_dominated(self, exits: Array, t: Array, u: Array, points: Points[P]) -> None:
        if exits.max(initial=0) > self.gamma * (1 + 1e-12):
            worst = int(np.argmax(exits))
            raise NotDominated(
                gamma_fault(self.gamma, exits[worst], points[worst], t[worst], u[worst])
            )

    def land(self, kinds: Indices, t: Array, u: Array, points: Points[P]) -> tuple[Points[P], Mask]:
        """Return where jumps land, and whether they reset the duration."""
        terms = terms_of(self.problem.intensity)
        landed = Points.gathered(
            (at, terms[kinds[at[0]]].draw(t[at], u[at], points.take(at), self.rng))
            for at in runs(kinds)
        )
        return Points(landed.blocks), np.array([term.resets for term in terms], bool)[kinds]


def sampled_exits(problem: Problem[P]) -> tuple[Array, Array, Array, Points[P]]:
    """Return the largest exit rate found for each node, with its time, duration and point."""
    nodes, terms = problem.basis(_JUMPS)[0].nodes, terms_of(problem.intensity)
    t, u = _places(problem, nodes)
    largest, where = np.zeros(len(nodes)), np.zeros(len(nodes), np.intp)
    for batch in batches(len(t), len(nodes)):
        exits = sum(
            (term.exit_rates(t[batch], u[batch], nodes) for term in terms), 0 * largest[:, None]
        )
        where = np.where(exits.max(axis=1) > largest, batch.start + exits.argmax(axis=1), where)
        largest = np.maximum(largest, exits.max(axis=1))
    return largest, t[where], u[where], nodes


def _places(problem: Problem[P], nodes: Points[P]) -> tuple[Array, Array]:
    """Return lines that are sampled every thousandth of the span, and between breaks."""
    span, intensity = problem.span, problem.intensity
    if all(term.is_constant for term in terms_of(intensity)) or not span.length:
        return np.array([span.first]), np.array([span.duration + 1])
    restrictions = [own for term in terms_of(intensity) for own in term.restrictions(nodes)]
    lines = replace(Lines.of(restrictions, span.domain, 0.0), scans=[])
    breaks = breaks_of_rates(problem, lines, 0.0)
    envelope, even = (
        Envelope.between(span, breaks, 0, span.length),
        np.linspace(0, span.length, 1025),
    )
    times, durations = (
        np.union1d(envelope.times, even[1:]),
        np.union1d(envelope.durations, even[1:]),
    )
    bands = [_middles(marks, span.length) for marks in (breaks.times, breaks.durations)]
    entered, passed = np.meshgrid(_middles(breaks.entries, span.length), even[1::32])
    grids = [
        np.meshgrid(times, even[1::128]),
        np.meshgrid(envelope.times[::-8], durations),
        np.meshgrid(*bands),
        (passed, np.where(passed > entered, passed - entered, passed)),
    ]
    elapsed, u = (np.concatenate([grid[axis].ravel() for grid in grids]) for axis in (0, 1))
    return span.time(np.append(elapsed, times)), np.append(
        np.minimum(u, elapsed), span.duration + times
    )


def _middles(marks: Array, length: float) -> Array:
    edges = np.concatenate([[0], marks, [length]])
    return np.asarray((edges[1:] + edges[:-1]) / 2)


def dominating_rate(problem: Problem[P]) -> float:
    """Return a rate above the exit rates, which are sampled in each band and at each peak."""
    largest = float(sampled_exits(problem)[0].max(initial=0))
    return max(1.25 * largest, 1 / (problem.span.length or 1))
