"""Moving the ends of an interval's cells, so that they follow a mass along an unbounded line."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array
from statespaces.spaces.cells import Cells

# A window grows by cells that each reach at most so many times as far from the bulk of the mass,
_GROWTH = 2.5
# and by no more cells than this at once.
_MOST_NEW_CELLS = 10
# Its tail is extrapolated from where so many times the escaping mass lies beyond.
_TAIL_RATIO = 10.0
# It leaves out this share of the mass that may escape, so that it seldom has to grow again.
_LEFT_OUT = 0.1
# It shrinks only by more than this share of its outermost cell.
_LEAST_TRIM = 0.2
FARTHEST = 1e100
# A first window has at least so many cells between the points that it is laid around.
_FIRST_CELLS = 6


def edges_around(edges: Array, ends: tuple[float, float], places: Array) -> Array:
    """Return edges that reach half the spread of some places beyond them, within the `ends`."""
    room = np.ptp(places) / 2
    first, last = np.clip([places[0] - room, places[-1] + room], *ends)
    inner = edges[(first < edges) & (edges < last)]
    quantiles = np.quantile(places, np.linspace(0, 1, _FIRST_CELLS + 1))
    # A quantile is needed only where the old cells hold several.
    old_cells = np.searchsorted(inner, quantiles)
    is_needed = np.bincount(old_cells)[old_cells] > 1
    is_needed[[0, -1]] = False  # the start may lie there, or next to an end
    return np.unique([first, *inner, *quantiles[is_needed], last])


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
        return bool(self.edges[-1] < self.end and np.abs(in_last_cell).sum() >= _LEFT_OUT)

    def moved(self, escaping: float, leaps: bool) -> Array:
        if self.edges[-1] == np.inf:
            return _closed(self.edges)
        if self.edges[-1] == self.end:
            return self.edges
        if escaping <= 1:
            return _trimmed(self.edges, self.nodes, self.masses)
        return self._widened(escaping) if leaps or self.is_reached else self.edges

    def _widened(self, escaping: float) -> Array:
        """Extrapolate the mass beyond the distance d from the median as d^(−α)."""
        beyond = _mass_beyond(self.masses)
        median = self.nodes[np.argmax(beyond <= beyond[0] / 2)]
        reach = self.edges[-1] - median
        inner_reach = self.nodes[np.argmin(beyond > _TAIL_RATIO * escaping) - 1] - median
        has_tail = 4 * _TAIL_RATIO * escaping < beyond[0] < np.inf and inner_reach > 0
        if self.is_reached and has_tail:
            steps = math.log(escaping / _LEFT_OUT, _TAIL_RATIO)
            growth = steps * math.log(reach / inner_reach)  # the logarithm of the factor
        else:  # so much escapes that no tail is in sight
            reach = (self.edges[-1] - self.edges[0]) / 2
            growth = math.log(_GROWTH) * (2 if self.is_reached else _MOST_NEW_CELLS / 2)
        count = math.ceil(growth / math.log(_GROWTH))
        exponents = growth / count * np.arange(1, min(count, _MOST_NEW_CELLS) + 1)
        further = self.edges[-1] + reach * np.expm1(exponents)
        return np.unique(np.append(self.edges, np.minimum(further[further < FARTHEST], self.end)))


def _closed(edges: Array) -> Array:
    """Put a bounded cell in the place of an unbounded one."""
    finite = edges[np.isfinite(edges)]
    last = finite[-1] if len(finite) else 0.0
    width = max(float(np.ptp(finite)) if len(finite) else 0.0, abs(last), 1.0)
    return np.append(edges[:-1], last + width)


def _mass_beyond(masses: Array) -> Array:
    """Return the mass from each node on."""
    return np.cumsum(np.abs(masses)[::-1])[::-1]


def _trimmed(edges: Array, nodes: Array, masses: Array) -> Array:
    """End the cells at the first node beyond which the mass is negligible."""
    is_tail = _mass_beyond(masses) < _LEFT_OUT
    if is_tail.all() or not is_tail.any():
        return edges
    last = nodes[np.argmax(is_tail)]
    kept = edges[edges < last]
    following = edges[len(kept)]
    if following - last < _LEAST_TRIM * (following - kept[-1]):
        last = following
    return np.append(kept, last)
