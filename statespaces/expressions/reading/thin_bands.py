"""Telling whether a function has a band in the point that moves, and that a grid can miss.

A band such as |x − t| < 10⁻⁴ has no fixed place at which cells could be cut. It is looked for on a
few lines, along which one number of the point runs while all other variables are fixed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import roots
from statespaces.expressions.analysis.peaks import find_peaks
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.graph.node import Node
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.sampling.places import Places
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, united

_LINES_FOR_STEPS = 16
_LINES_FOR_PEAKS = 6


@final
@dataclass(frozen=True)
class BandSearch:
    """The search along the number of a point with this `name`, in which a grid has some nodes."""

    reading: Reading
    name: str
    node_count: int

    def finds_band_between(self, curved_steps: Sequence[Node]) -> bool:
        """Tell whether steps enclose a thin band on at least half of the lines that meet two.

        Two curves that merely cross are close on only a few lines.
        """
        if not curved_steps:
            return False
        is_thin = []
        for line in self._lines(_LINES_FOR_STEPS):
            by_step = [roots(step, self.name, self._ends, line) for step in curved_steps]
            breaks = united(*(found.places for found in by_step if found is not None))
            if len(breaks) > 1:
                is_thin.append(bool(self._thin_clusters(breaks, line)))
        return any(is_thin) and 2 * sum(is_thin) >= len(is_thin)

    def finds_moving_peak(self, nodes: Sequence[Node]) -> bool:
        """Tell whether a narrow smooth peak moves from line to line. One that stays has cuts."""
        if not nodes:
            return False
        middles = []
        for line in self._lines(_LINES_FOR_PEAKS):
            edges = find_peaks(nodes, {self.name: np.array(self._ends)}, line).edges
            middles += self._thin_clusters(united(edges.get(self.name, ())), line)[:1]
        return bool(middles) and bool(np.ptp(middles) > self._thin_width)

    @property
    def _ends(self) -> Range:
        return self.reading.box[self.name]

    @property
    def _thin_width(self) -> float:
        low, high = self._ends
        finer_spacing = 1 / (margins.THIN_BAND_REFINEMENT * self.node_count)
        return (high - low) * min(margins.THIN_BAND_SHARE, finer_spacing)

    def _lines(self, count: int) -> Iterator[Places]:
        """Yield values of the other variables, from the places at which the graph was checked."""
        places = self.reading.places
        rows = np.linspace(0, len(places[self.name]) - 1, count).astype(np.intp)
        for row in np.unique(rows).tolist():
            yield {name: x[row : row + 1] for name, x in places.items() if name != self.name}

    def _thin_clusters(self, breaks: Array, line: Places) -> list[float]:
        """Return the middles of the thin clusters of breaks in which the function stands out."""
        width = self._thin_width
        middles = []
        for cluster in np.split(breaks, np.flatnonzero(np.diff(breaks) > width) + 1):
            is_thin = len(cluster) > 1 and cluster[-1] - cluster[0] < width
            if is_thin and self._stands_out(cluster, line):
                middles.append(float(cluster.mean()))
        return middles

    def _stands_out(self, breaks: Array, line: Places) -> bool:
        """Tell whether the values between some breaks leave the range of those on their sides."""
        width = breaks[-1] - breaks[0]
        outside = np.clip([breaks[0] - width, breaks[-1] + width], *self._ends)
        places = np.append(outside, (breaks[1:] + breaks[:-1]) / 2)
        values = np.broadcast_to(self.reading({**line, self.name: places}), places.shape)
        excess = np.ptp(values) - np.ptp(values[:2])
        return bool(excess > margins.THIN_BAND_LEAST_HEIGHT * np.abs(values).max())
