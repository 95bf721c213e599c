"""Where a slab is cut: its lines, and the edges of its strips."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import final

import numpy as np

from approximations.solvers.backward.partition import Partition
from approximations.solvers.backward.region import Region
from approximations.solvers.backward.slab import Slab
from statespaces.numerics.arrays import Array

# Next to duration 0, two edges are one only if they differ by less than this share of either.
_RELATIVE_SLACK = 1e-6


@final
@dataclass(frozen=True)
class Layout:
    """The plan of a slab.

    A strip has an edge along every sojourn that meets an `inherited` edge at the slab's end, or a
    line at either end. So a line crosses a strip whole or not at all, and patches are trapezoids.
    """

    region: Region
    end: float
    width: float
    inherited: Partition  # at the slab's end, from 0 to the longest duration
    lines: Array  # of constant duration
    # Further edges that refinement has asked for: durations at the slab's end, and at its start.
    young_splits: Array = field(default_factory=lambda: np.zeros(0))
    old_splits: Array = field(default_factory=lambda: np.zeros(0))
    # How often the slab has been narrowed because no cut would help.
    shrinkings: int = 0

    @cached_property
    def slab(self) -> Slab:
        young = Partition.of(np.array([0, self.width]))
        young = young.joined(self._at_end, self._slack(self._at_end.edges))
        young = young.joined(Partition.of(self.young_splits), 0)
        return Slab(self.region, self.end, young.edges, self.at_start.edges, self.lines)

    @cached_property
    def at_start(self) -> Partition:
        """The edges of the old strips, as durations at the slab's start."""
        longest = self.end - self.width + self.region.span.duration
        if longest <= 0:
            return Partition.of(np.zeros(1))
        lines = self.lines[self.lines < longest - self._slack(np.array(longest))]
        old = Partition.of(np.concatenate([[0], lines, [longest]]))
        old = old.joined(self._at_end.earlier_by(self.width), self._slack(self._at_end.edges))
        return old.joined(Partition.of(self.old_splits), 0)

    @property
    def start_generation(self) -> float:
        """The generation of the break that the entry values have at the slab's start."""
        enters_at_start = np.abs(self.inherited.edges - self.width) <= self.region.slack
        return float(self.inherited.generations[enters_at_start].min(initial=np.inf))

    def up_to_break(self, generation: float) -> Layout:
        """Narrow the slab, until its entry values have no break of this or a lower generation.

        Return this very layout if they have none.
        """
        edges = self.inherited.edges
        slack = self.region.slack
        enters_within = (slack < edges) & (edges < self.width - slack)
        breaks = edges[enters_within & (self.inherited.generations <= generation)]
        return self.narrowed(float(breaks[0])) if len(breaks) else self

    def narrowed(self, width: float) -> Layout:
        """Move the slab's start. The old splits stay on their sojourns."""
        old_splits = self.old_splits + (self.width - width)
        return replace(self, width=width, young_splits=np.zeros(0), old_splits=old_splits)

    @cached_property
    def _at_end(self) -> Partition:
        """The inherited edges and the lines, without the longest duration."""
        lines = Partition.of(self.lines)
        return self.inherited.joined(lines, self._slack(self.lines)).without_last()

    def _slack(self, durations: Array) -> Array:
        return np.minimum(self.region.slack, _RELATIVE_SLACK * durations)
