"""Parallel segments of the plane, and closing in on the points where something happens on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.numerics.quadrature import Pieces

# `close_in` splits a piece into so many parts at a time.
PARTS = 4


@final
class Direction(Enum):
    """A step in (elapsed time, duration)."""

    TIME = (1, 0)
    DURATION = (0, 1)
    SOJOURN = (1, 1)  # along the start's own sojourn


@final
@dataclass(frozen=True)
class Segments:
    """The points (elapsed, duration) = origin + x·direction, for x from `first` to `last`.

    The origins are such that x is the duration on a segment in duration, and otherwise the time.
    """

    origins: Array  # (2, segment)
    direction: Direction
    first: Array  # (segment,)
    last: Array

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: slice | Indices) -> Segments:
        return Segments(self.origins[:, index], self.direction, self.first[index], self.last[index])

    def place(self, owners: Indices, x: Array) -> tuple[Array, Array]:
        """Return the elapsed time and the duration for each pair (segment, x)."""
        in_time, in_duration = self.direction.value
        return self.origins[0][owners] + in_time * x, self.origins[1][owners] + in_duration * x

    def pieces(self, breaks: Breaks) -> Pieces:
        """Cut the segments at breaks."""
        elapsed, durations = self.origins[:, :, None]
        zeros = np.zeros((len(self), 1))
        if self.direction is Direction.TIME:
            cuts = [breaks.times + zeros, breaks.entries + durations]
        elif self.direction is Direction.DURATION:
            cuts = [breaks.durations + zeros, elapsed - breaks.entries]
        else:
            cuts = [np.union1d(breaks.times, breaks.entries) + zeros]
        first = self.first[:, None]
        last = self.last[:, None]
        edges = np.clip(np.hstack([first, last, *cuts]), first, last)  # (segment, edge)
        return Pieces.between(np.sort(edges, axis=1))

    def breaks_at(self, x: Array) -> Breaks:
        """Return the breaks that cut all the segments at x: the inverse of `pieces`."""
        if self.direction is Direction.TIME:
            return Breaks.of(times=x)
        if self.direction is Direction.DURATION:
            return Breaks.of(durations=x)
        return Breaks.of(entries=x)


def close_in(pieces: Pieces, is_suspect: Callable[[Pieces], Mask], finest: float) -> Pieces:
    """Split pieces, and go on with their suspect parts. Return the pieces that have no such part.

    Parts no wider than `finest` are not tested. So each result holds a point that stays suspect at
    every scale, such as a jump, or else it has the width at which suspicion ended.
    """
    found = [pieces[:0]]
    while len(pieces):
        parts = pieces.split(PARTS)
        testable = parts.upper - parts.lower > finest
        suspect = np.zeros(len(parts), dtype=bool)
        if testable.any():
            suspect[testable] = is_suspect(parts[testable])
        has_suspect = suspect.reshape(-1, PARTS).any(axis=1)
        found.append(pieces[np.flatnonzero(~has_suspect)])
        pieces = parts[suspect]
    return Pieces(
        np.concatenate([some.owners for some in found]),
        np.concatenate([some.lower for some in found]),
        np.concatenate([some.upper for some in found]),
    )
