"""Many paths in flat arrays, as the stays between their jumps."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar, final

import numpy as np

from approximations.plane.span import Span
from kernels import Intensity
from statespaces import MeasurableSet, MeasurableSpace, Points
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import regrouped

P = TypeVar("P", bound=Hashable)

# So many visited points, and so many nodes, stand for a set.
_TYPICAL_POINTS = 8


@final
@dataclass(frozen=True)
class Stays(Generic[P]):
    """Each array has an entry for each stay, in the order of their paths and then of their times.

    A stay ends with any jump. A sojourn ends only with a reset, so it may have several stays.
    """

    intensity: Intensity[P]
    span: Span
    paths: Indices
    begin: Array  # the time elapsed
    durations: Array  # at the beginning
    points: Points[P]

    @staticmethod
    def joined(parts: Sequence[Stays[P]]) -> Stays[P]:
        """Put the paths of batches one after the other."""
        firsts = np.cumsum([0, *(part.path_count for part in parts[:-1])])
        renumbered = [part.paths + first for part, first in zip(parts, firsts, strict=True)]
        paths = np.concatenate(renumbered)
        begin = np.concatenate([part.begin for part in parts])
        durations = np.concatenate([part.durations for part in parts])
        points = regrouped(Points.concatenate(part.points for part in parts))
        return Stays(parts[0].intensity, parts[0].span, paths, begin, durations, points)

    @property
    def path_count(self) -> int:
        return int(self.paths[-1]) + 1

    @cached_property
    def end(self) -> Array:
        """The time elapsed when each stay ends, which is infinite for the last of a path."""
        has_next = np.diff(self.paths, append=-1) == 0
        return np.where(has_next, np.roll(self.begin, -1), np.inf)

    def typical(self, space: MeasurableSpace[P], subset: MeasurableSet) -> Points[P]:
        """Return a few points of a set: some that paths visit, and some nodes, visited or not."""
        chosen: list[P] = []
        for points in (self.points, space.basis.nodes):
            inside = np.flatnonzero(subset.indicator(points))
            count = min(len(inside), _TYPICAL_POINTS)
            picks = np.linspace(0, len(inside) - 1, count).astype(np.intp)
            chosen += points.take(inside[picks])
        return Points.of(list(dict.fromkeys(chosen)))

    def at(self, t: float) -> tuple[Array, Array, Points[P]]:
        """Return the time, the duration and the point of each path."""
        span = self.span
        elapsed = span.elapsed(t)
        current = np.flatnonzero((self.begin <= elapsed) & (elapsed < self.end))
        times = np.full(len(current), t)
        durations = self.durations[current] + (elapsed - self.begin[current])
        durations = span.as_meant(span.snap_to_entry(times, durations), ())
        return times, durations, self.points.take(current)
