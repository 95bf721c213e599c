"""Moving the ends of an interval's cells, so that they follow a mass along an unbounded line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.spaces.cells import Cells

# A window grows by cells that are each so many times as wide as the last.
_GROWTH = 3.0
# It grows by one cell, and by one more for each such factor by which too much mass escapes.
_ESCAPE_PER_CELL = 100.0
_MOST_NEW_CELLS = 8
# It shrinks only by more than this share of its outermost cell.
_LEAST_TRIM = 0.2
_FARTHEST = 1e100


def windowed_edges(
    cells: Cells, ends: tuple[float, float], masses: Array, escaping: float
) -> Array:
    """Return finite edges around the `masses` at the nodes, within the `ends` of the interval.

    The masses and what is `escaping` the cells are in units of the mass that may be left out.
    """
    low, high = ends
    nodes, _ = cells.gauss_rule(np.arange(len(cells)), cells.degree + 1)
    # Each side is the upper one, of the interval or of its mirror image.
    upper = _Side(cells.edges, high, nodes, masses)
    lower = _Side(-cells.edges[::-1], -low, -nodes[::-1], masses[::-1])
    # Mass escapes where it reaches the edge. If it reaches none, it leaps, to either side.
    leaps = not (upper.is_reached or lower.is_reached)
    above = upper.moved(escaping, leaps)
    below = -lower.moved(escaping, leaps)[::-1]
    edges = np.union1d(above, below)
    kept = edges[(below[0] <= edges) & (edges <= above[-1])]
    return kept if len(kept) > 1 else cells.edges


@final
@dataclass(frozen=True)
class _Side:
    """Rising edges below the `end` of an interval, with the masses at their nodes."""

    edges: Array
    end: float
    nodes: Array
    masses: Array

    @property
    def is_reached(self) -> bool:
        """Whether mass arrives in the last cell, and could go on."""
        in_last_cell = self.masses[self.nodes > self.edges[-2]]
        return bool(self.edges[-1] < self.end and np.abs(in_last_cell).sum() >= 1)

    def moved(self, escaping: float, leaps: bool) -> Array:
        if self.edges[-1] == np.inf:
            return _closed(self.edges)
        if self.edges[-1] == self.end:
            return self.edges
        if escaping <= 1:
            return _trimmed(self.edges, self.nodes, self.masses)
        return _widened(self.edges, self.end, escaping) if leaps or self.is_reached else self.edges


def _closed(edges: Array) -> Array:
    """Put a bounded cell in the place of an unbounded one."""
    finite = edges[np.isfinite(edges)]
    last = finite[-1] if len(finite) else 0.0
    width = max(float(np.ptp(finite)) if len(finite) else 0.0, abs(last), 1.0)
    return np.append(edges[:-1], last + width)


def _widened(edges: Array, end: float, escaping: float) -> Array:
    count = min(1 + int(np.log(escaping) / np.log(_ESCAPE_PER_CELL)), _MOST_NEW_CELLS)
    width = (edges[-1] - edges[0]) / _GROWTH
    further = edges[-1] + width * _GROWTH ** np.arange(count)
    return np.unique(np.append(edges, np.minimum(further[further < _FARTHEST], end)))


def _trimmed(edges: Array, nodes: Array, masses: Array) -> Array:
    """End the cells at the first node beyond which the mass is negligible."""
    beyond = np.cumsum(np.abs(masses)[::-1])[::-1]  # from each node on
    is_tail = beyond < 1
    if is_tail.all() or not is_tail.any():
        return edges
    last = nodes[np.argmax(is_tail)]
    kept = edges[edges < last]
    following = edges[len(kept)]
    if following - last < _LEAST_TRIM * (following - kept[-1]):
        last = following
    return np.append(kept, last)
