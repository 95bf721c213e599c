"""Telling whether a function has a band in the point that moves, and that a grid can miss."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import roots
from statespaces.expressions.analysis.peaks import edges_at_peaks
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.call import Places
from statespaces.expressions.graph.node import Node
from statespaces.expressions.reading import Reading
from statespaces.numerics.arrays import Array, united

_LINES = 16
_RIDGE_LINES = 6
# A band is thin below this share of the range, and below the spacing of the finer grid.
_THIN = 0.01
_FINER_NODES = 1.5
# It matters if the function leaves the range of its values beside it by this share of its size.
_NOTICEABLE = 0.01


@final
@dataclass(frozen=True)
class Bands:
    """Looks along one number of the point, which has so many `nodes`, with all else fixed."""

    reading: Reading
    name: str
    nodes: int

    def between(self, curved: Sequence[Node]) -> bool:
        """Two curves that cross are close on a few lines, and a band is thin on most it meets."""
        verdicts = []
        for line in self._lines(_LINES if curved else 0):
            found = (roots(step, self.name, self._ends, line) for step in curved)
            places = united(*(own.places for own in found if own is not None))
            if len(places) > 1:
                verdicts.append(bool(self._thin_among(places, line)))
        return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)

    def along_ridges(self, peaking: Sequence[Node]) -> bool:
        """A narrow smooth peak that stays in its place has been fenced in."""
        middles = []
        for line in self._lines(_RIDGE_LINES if peaking else 0):
            edges = edges_at_peaks(peaking, {self.name: np.array(self._ends)}, line) or {}
            middles += self._thin_among(united(edges.get(self.name, ())), line)[:1]
        return bool(middles) and bool(np.ptp(middles) > self._thin)

    @property
    def _ends(self) -> Range:
        return self.reading.box[self.name]

    @property
    def _thin(self) -> float:
        low, high = self._ends
        return (high - low) * min(_THIN, 1 / (_FINER_NODES * self.nodes))

    def _lines(self, count: int) -> Iterator[Places]:
        places = self.reading.places
        rows = np.linspace(0, len(places[self.name]) - 1, count).astype(np.intp)
        for row in np.unique(rows).tolist():
            yield {name: x[row : row + 1] for name, x in places.items() if name != self.name}

    def _thin_among(self, places: Array, line: Places) -> list[float]:
        """Return the middles of the thin clusters of places in which the function stands out."""
        clusters = np.split(places, np.flatnonzero(np.diff(places) > self._thin) + 1)
        narrow = (own for own in clusters if len(own) > 1 and own[-1] - own[0] < self._thin)
        return [float(own.mean()) for own in narrow if self._stands_out(own, line)]

    def _stands_out(self, breaks: Array, line: Places) -> bool:
        width = breaks[-1] - breaks[0]
        beside = np.clip([breaks[0] - width, breaks[-1] + width], *self._ends)
        places = np.append(beside, (breaks[1:] + breaks[:-1]) / 2)
        values = np.broadcast_to(self.reading({**line, self.name: places}), places.shape)
        excess = np.ptp(values) - np.ptp(values[:2])
        return bool(excess > _NOTICEABLE * np.abs(values).max())
