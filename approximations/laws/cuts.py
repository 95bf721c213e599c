"""Where a density in duration is not smooth, at given times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array, Indices, Mask


@final
@dataclass(frozen=True)
class Cuts:
    """Points at which quadrature should cut some slices.

    The slice at an elapsed time s is the line entry + duration = s. A cut holds both coordinates,
    since the smaller would lose its digits if it were found by subtracting from s.
    """

    slices: Indices  # the position of each cut's time among those that were asked for
    entries: Array
    durations: Array

    @staticmethod
    def at_entries(elapsed: Array, entries: Array) -> Cuts:
        """Return where lines of constant time of entry cross each slice."""
        slices, lines = np.nonzero(entries < elapsed[:, None])
        return Cuts(slices, entries[lines], elapsed[slices] - entries[lines])

    @staticmethod
    def at_durations(elapsed: Array, durations: Array) -> Cuts:
        """Return where lines of constant duration cross each slice."""
        slices, lines = np.nonzero(durations < elapsed[:, None])
        return Cuts(slices, elapsed[slices] - durations[lines], durations[lines])

    def __or__(self, other: Cuts) -> Cuts:
        return Cuts(
            np.concatenate([self.slices, other.slices]),
            np.concatenate([self.entries, other.entries]),
            np.concatenate([self.durations, other.durations]),
        )

    def __getitem__(self, kept: Mask) -> Cuts:
        return Cuts(self.slices[kept], self.entries[kept], self.durations[kept])
