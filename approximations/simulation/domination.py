"""A Poisson rate γ that dominates the exit rates, as thinning needs.

Where γ is too low in a narrow band, no arrival may fall there, and the paths are then wrong without
a sign of it. So the exit rates are sampled beforehand, besides being checked at every arrival.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Generic, TypeVar, final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.outlines import Outlines, breaks_of_rates
from approximations.plane.span import Span
from approximations.plane.supremum import Places, Supremum, middles
from approximations.problem import Problem
from approximations.solvers.uniformization.moves import gamma_fault
from kernels.intensity.intensity import terms_of
from statespaces import Points
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array

P = TypeVar("P", bound=Hashable)

# Exit rates are sampled on the atoms that so many jumps reach.
_JUMPS = 16


@final
class NotDominated(ValueError):
    """An exit rate is above gamma."""


def require_dominated(gamma: float, exits: Array, t: Array, u: Array, points: Points[P]) -> None:
    """Check exit rates, each of which has its time, its duration and its point."""
    if exits.max(initial=0) > gamma * (1 + 1e-12):
        worst = int(np.argmax(exits))
        raise NotDominated(gamma_fault(gamma, exits[worst], points[worst], t[worst], u[worst]))


@final
class SampledExitRates(Generic[P]):
    """The supremum of the exit rate over the plane, and over the nodes of a problem's basis."""

    def __init__(self, problem: Problem[P]) -> None:
        basis, _ = problem.basis(_JUMPS)
        self._span = problem.span
        self._terms = terms_of(problem.intensity)
        self._nodes = basis.nodes
        places = self._places(problem)
        self._supremum = Supremum.of(self._exit_rates, self._span, places, len(self._nodes))

    def dominating_rate(self) -> float:
        """Return a rate above the samples, which gives at least one arrival in the span."""
        return max(margins.THINNING_RATE * self._supremum.value, 1 / (self._span.length or 1))

    def require_dominated(self, gamma: float) -> None:
        if self._supremum.value <= gamma:
            return
        place = self._supremum.place
        t = self._span.time(place.elapsed)
        u = place.durations
        exits = self._exit_rates(t, u)[:, 0]
        require_dominated(gamma, exits, t.repeat(len(exits)), u.repeat(len(exits)), self._nodes)

    def _exit_rates(self, t: Array, u: Array) -> Array:
        """Return (node, place)."""
        exits = np.zeros((len(self._nodes), len(t)))
        for term in self._terms:
            exits += term.exit_rates(t, u, self._nodes)
        return exits

    def _places(self, problem: Problem[P]) -> Places:
        span = self._span
        if all(term.is_constant for term in self._terms) or not span.length:
            return Places(np.zeros(1), np.array([span.duration + 1]))
        functions = [part for term in self._terms for part in term.restrictions(self._nodes)]
        # The breaks only add to places that are dense already, so they are not worth a scan.
        outlines = replace(Outlines.of(functions, span.domain, 0.0), scans=[])
        return _dense_places(span, breaks_of_rates(problem, outlines, 0.0))


def _dense_places(span: Span, breaks: Breaks) -> Places:
    """Return lines that are sampled every thousandth of the span, and places in every band."""

    def band_middles(marks: Array) -> Array:
        return middles(np.concatenate([[0], marks, [span.length]]))

    envelope = Envelope.between(span, breaks, 0, span.length)
    even = np.linspace(0, span.length, 1025)[1:]
    times = np.union1d(envelope.times, even)
    durations = np.union1d(envelope.durations, even)
    middle_times = band_middles(breaks.times)
    return Places.joined(
        Places.lattice(times, even[::128]),
        Places.lattice(envelope.times[::-8], durations),
        Places.lattice(middle_times, band_middles(breaks.durations)),
        Places.diagonal(np.append(times, middle_times)),
        Places.of_cohorts(even[::32], band_middles(breaks.entries)),
        Places.of_start(span, times),
    )
