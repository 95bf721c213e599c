"""The supremum of a function of time and duration, from samples.

Between breaks a function is taken to be smooth, so samples come close to its supremum if every
band between breaks has some, at its edges and inside. This module lays out such places and samples
a function there. The result is never above the true supremum: whoever needs an upper bound applies
a margin.

Which places count is the caller's choice, since a hazard may have a pole at the duration 0. A
bound on the integral of a rate must follow the pole, and a typical size must not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.segments import Direction
from approximations.plane.span import Rows, Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.graph.node import TIME
from statespaces.numerics.arrays import Array, Mask, batches


@final
@dataclass(frozen=True)
class Places:
    """Points of the plane, by the time `elapsed` and the duration."""

    elapsed: Array
    durations: Array

    def __len__(self) -> int:
        return len(self.elapsed)

    def __getitem__(self, index: slice) -> Places:
        return Places(self.elapsed[index], self.durations[index])

    def moved(self, direction: Direction, distance: float) -> Places:
        in_time, in_duration = direction.value
        return Places(self.elapsed + in_time * distance, self.durations + in_duration * distance)

    @staticmethod
    def joined(*parts: Places) -> Places:
        elapsed = np.concatenate([part.elapsed for part in parts])
        return Places(elapsed, np.concatenate([part.durations for part in parts]))

    @staticmethod
    def lattice(elapsed: Array, durations: Array) -> Places:
        """Pair each time with the durations that a sojourn which began in the span can have."""
        rows, columns = np.nonzero(is_reachable(elapsed, durations))
        return Places(elapsed[rows], durations[columns])

    @staticmethod
    def diagonal(elapsed: Array) -> Places:
        """Follow the sojourn that begins at the first time, which is the lattice's edge."""
        return Places(elapsed, elapsed)

    @staticmethod
    def of_start(span: Span, elapsed: Array) -> Places:
        """Follow the start's own sojourn."""
        return Places(elapsed, span.snap_to_entry(span.time(elapsed), span.duration + elapsed))

    @staticmethod
    def of_cohorts(elapsed: Array, entries: Array, shortest: float = 0.0) -> Places:
        """Follow the sojourns that begin at some times, in the order (time, sojourn).

        Until one has lasted `shortest`, the diagonal stands in for it.
        """
        stays = elapsed[:, None] - entries
        durations = np.where(stays > shortest, stays, elapsed[:, None])
        return Places(np.repeat(elapsed, len(entries)), durations.ravel())

    @staticmethod
    def scattered(span: Span, count: int) -> Places:
        """Spread places evenly in time, and through all durations up to the start's own."""
        t, u = span.domain.across(TIME, count)
        return Places(t - span.first, u)


def is_reachable(elapsed: Array, durations: Array) -> Mask:
    """Tell which pairs (time, duration) belong to a `Places.lattice`, which lists them in order."""
    return np.asarray(durations <= elapsed[:, None])


def spread(
    first: float, last: float, marks: Array, *, even: int, per_band: int, inset: float
) -> Array:
    """Return points strictly inside an interval: `even` ones, and some in each band between marks.

    Those of a band begin and end `inset` from its edges, so that both sides of a mark are seen.
    """
    edges = np.unique(np.clip([first, last, *marks], first, last))
    in_bands = np.linspace(edges[:-1] + inset, edges[1:] - inset, per_band)
    points = np.union1d(np.linspace(first, last, even), in_bands)
    return np.asarray(points[(first < points) & (points < last)])


def middles(edges: Array) -> Array:
    return np.asarray((edges[:-1] + edges[1:]) / 2)


@final
@dataclass(frozen=True)
class Supremum:
    """The `heights` of a function at some places: its largest row at each, or 0 if that is more."""

    places: Places
    heights: Array

    @staticmethod
    def of(function: Rows, span: Span, places: Places, width: int = 1) -> Supremum:
        """Sample a function, which handles about `width` numbers for each place."""
        t = span.time(places.elapsed)
        heights = np.empty(len(places))
        for batch in batches(len(places), width):
            heights[batch] = function(t[batch], places.durations[batch]).max(axis=0, initial=0)
        return Supremum(places, heights)

    @property
    def value(self) -> float:
        return float(self.heights.max(initial=0))

    @property
    def place(self) -> Places:
        """The first place at which the value is taken."""
        highest = int(np.argmax(self.heights))
        return self.places[highest : highest + 1]


def largest_rate(discrete: DiscreteIntensity, span: Span, places: Places | None = None) -> float:
    """Return the largest exit rate at some places.

    By default they are few, and scattered: enough for a size by which small costs are weighed.
    """

    def exit_rates(t: Array, u: Array) -> Array:
        return discrete.by_source(np.abs(discrete.rates(t, u)))

    if places is None:
        places = Places.scattered(span, 256)
    return Supremum.of(exit_rates, span, places, discrete.width).value
