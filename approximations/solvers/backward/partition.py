"""Partitions of the durations, which record how the breaks of the solution propagate.

As in a delay equation, one break causes others. Let V break at the time t, and the rates at the
duration d. The sojourn that meets both breaks at once began at t − d, so the entry values break at
that time, by one derivative less sharply. With them V breaks there at every duration, and so on:

    u
    d ┼───────●───────●───      ●  two breaks meet
      │     ╱ │     ╱ │         ╱  an edge between sojourns
      │   ╱   │   ╱   │
    0 ┼─╱─────┴─╱─────┴─── t
      t−2d    t−d     t
        2       1     0         generation

A break of the data has the *generation* 0, and one that it causes the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array, Indices


@final
@dataclass(frozen=True)
class Partition:
    """Rising durations at one time, each with its generation: infinite where nothing breaks."""

    edges: Array
    generations: Array

    @staticmethod
    def of(edges: Array, generation: float = np.inf) -> Partition:
        return Partition(edges, np.full(len(edges), generation))

    def joined(self, other: Partition, slack: Array | float) -> Partition:
        """Add the other's edges that lie within this range.

        One within `slack` of an edge here is taken for that edge, which gets the lower generation.
        """
        midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        nearest = np.searchsorted(midpoints, other.edges)
        is_known = np.abs(self.edges[nearest] - other.edges) <= slack
        is_new = ~is_known & (self.edges[0] < other.edges) & (other.edges < self.edges[-1])

        generations = self.generations.copy()
        np.minimum.at(generations, nearest[is_known], other.generations[is_known])
        generations = np.append(generations, other.generations[is_new])
        edges, order = np.unique(np.append(self.edges, other.edges[is_new]), return_index=True)
        return Partition(edges, generations[order])

    def without(self, indices: Indices) -> Partition:
        return Partition(np.delete(self.edges, indices), np.delete(self.generations, indices))

    def without_last(self) -> Partition:
        return Partition(self.edges[:-1], self.generations[:-1])

    def earlier_by(self, time: float) -> Partition:
        """Follow each edge back along its sojourn. It is negative before that has begun."""
        return Partition(self.edges - time, self.generations)
