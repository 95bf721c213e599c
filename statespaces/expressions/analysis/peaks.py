"""Finding smooth features that are narrow enough to lie between a solver's nodes.

Such a feature begins at one node of the graph: an exponential, a quotient or the like, which covers
much of its range within a short stretch. A cell is steep if the node's enclosure on it is wider
than half of the node's sampled range. Steep cells are split until none is left, and the samples
that this takes then tell a real feature from an enclosure that was merely too wide.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.arrays import EPSILON, Array, Indices, Mask, united
from statespaces.expressions.analysis.breaks import cells_along
from statespaces.expressions.analysis.ranges import enclose
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import CLOCKS, DURATION, TIME, Node
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import Step

_PARTS = 8
# By the number of axes: where the parts of a cell begin, as shares (axis, 1, part) of its width.
_CORNERS = {n: np.indices([_PARTS] * n).reshape(n, 1, -1) / _PARTS for n in (1, 2)}
# A solver's own nodes see what is not steep on cells of this level: 1/64 of a band between breaks.
_FIRST_NARROW = 2
# What is still steep at the end of a band, within 1e-12 of its width or so many floats, is a pole.
_LAST_LEVEL = 13
_FEWEST_FLOATS = 4096
_MOST_CELLS = 300_000
_MOST_POINTS = 32
# A change of less than this share of a node's size is no feature of that node.
_LEAST_CHANGE = 0.01


@final
@dataclass(frozen=True)
class _Cells:
    low: Array  # (axis, cell)
    high: Array
    bands: Indices  # the cell of level 0 that each lies in
    parents: Indices

    def __len__(self) -> int:
        return len(self.bands)

    def split(self, chosen: Indices) -> _Cells:
        count = len(self.low)
        shares = _CORNERS[count]
        low = self.low[:, chosen, None]
        widths = self.high[:, chosen, None] - low
        parents = np.repeat(chosen, _PARTS**count)
        high = np.minimum(low + widths * (shares + 1 / _PARTS), self.high[:, chosen, None])
        return _Cells(
            (low + widths * shares).reshape(count, -1),
            high.reshape(count, -1),
            self.bands[parents],
            parents,
        )


@final
@dataclass(frozen=True)
class _Level:
    cells: _Cells
    least: Array  # (node, cell): the samples within each cell
    most: Array
    steep: Mask  # (cell,)


def edges_at_peaks(
    nodes: Sequence[Node], breaks: Mapping[str, Array], fixed: Mapping[str, Array]
) -> dict[str, Array] | None:
    """Return edges that close in on each narrow feature, or None if there are too many.

    `breaks` has the edges of the smooth bands along each axis, with the two ends.
    """
    groups: dict[tuple[str, ...], list[Node]] = {}
    for node in nodes:
        axes = node.axes.difference(fixed)
        if (
            may_peak(node)
            and not node.is_opaque
            and axes
            and axes <= breaks.keys()
            and (len(axes) == 1 or axes <= CLOCKS)
        ):
            groups.setdefault((*axes,) if len(axes) == 1 else (TIME, DURATION), []).append(node)
    found: dict[str, Array] = {}
    for names, group in groups.items():
        edges = _Search(group, names, breaks, fixed).edges()
        if edges is None:
            return None
        for axis, own in zip(names, edges, strict=True):
            found[axis] = united(found.get(axis, ()), own)
    return found


def may_peak(node: Node) -> bool:
    bends = node.operation is not None and node.operation.bends
    return bends and not node.is_flat and node.affine is None


@final
class _Search:
    """The search among nodes that change along the same one or two axes."""

    def __init__(
        self,
        nodes: Sequence[Node],
        axes: Sequence[str],
        breaks: Mapping[str, Array],
        fixed: Mapping[str, Array],
    ) -> None:
        self._program = Program(nodes)
        self._axes = axes
        self._steps = [x for x in self._program.nodes if isinstance(x.operation, Step)]
        read = {name: x for name, x in fixed.items() if any(name in node.axes for node in nodes)}
        count = max(map(len, read.values()), default=1)
        points = np.arange(0, count, -(-count // _MOST_POINTS))
        sides = [_interiors(breaks[axis]) for axis in axes]
        picks = np.indices([len(points), *(len(side.low) for side in sides)])
        owners, *ranks = picks.reshape(len(axes) + 1, -1)
        self._fixed = {name: x[points[owners]] for name, x in read.items()}  # by band
        self._bands = _Cells(
            np.array([side.low[rank] for side, rank in zip(sides, ranks, strict=True)]),
            np.array([side.high[rank] for side, rank in zip(sides, ranks, strict=True)]),
            np.arange(len(owners)),
            np.arange(len(owners)),
        )
        # (node, band): the sampled range
        self._least = np.full((len(nodes), len(owners)), np.inf)
        self._most = np.full((len(nodes), len(owners)), -np.inf)

    def edges(self) -> list[Array] | None:
        levels: list[_Level] = []
        cells = self._bands
        steep = cells.bands
        while len(steep) and len(levels) < _LAST_LEVEL:
            if len(steep) * _PARTS ** len(self._axes) > _MOST_CELLS:
                return None
            cells = cells.split(steep)
            levels.append(self._examined(cells))
            steep = np.flatnonzero(levels[-1].steep & self._divisible(cells))
        return self._confirmed(levels[_FIRST_NARROW - 1 :])

    def _divisible(self, cells: _Cells) -> Mask:
        spacing = EPSILON * np.maximum(-self._bands.low, self._bands.high)[:, cells.bands]
        return np.asarray((cells.high - cells.low > _FEWEST_FLOATS * spacing).any(axis=0))

    def _at_poles(self, level: _Level, is_last: bool) -> Mask:
        """Tell which cells are steep, cannot be split, and lie at an end of their band."""
        cells = level.cells
        widths = cells.high - cells.low
        after = cells.low - self._bands.low[:, cells.bands]
        before = self._bands.high[:, cells.bands] - cells.high
        at_end = (np.minimum(after, before) < _PARTS * widths).any(axis=0)
        return np.asarray(level.steep & at_end & (is_last | ~self._divisible(cells)))

    def _examined(self, cells: _Cells) -> _Level:
        box = {name: Enclosure(x[cells.bands], x[cells.bands]) for name, x in self._fixed.items()}
        for axis, low, high in zip(self._axes, cells.low, cells.high, strict=True):
            box |= cells_along(axis, low, high)
        images = enclose(self._program.nodes, box)
        middles = {name: (x.low + x.high) / 2 for name, x in box.items()}
        samples, widths = np.empty((2, len(self._program.roots), len(cells)))
        with np.errstate(all="ignore"):
            for row, values in enumerate(self._program(middles)):
                image = images[self._program.roots[row]]
                samples[row] = np.where(np.isfinite(values), values, np.nan)
                widths[row] = image.high - image.low
            _extend(self._least, self._most, cells.bands, samples, samples)
            steep = (widths > self._threshold(cells.bands)) & ~np.isnan(samples)
        smooth = np.ones(len(cells), dtype=bool)
        for step in self._steps if len(self._axes) > 1 else ():  # a slanted break crosses cells
            smooth &= images[step].low == images[step].high
        return _Level(cells, samples, samples.copy(), np.asarray(steep.any(axis=0)) & smooth)

    def _threshold(self, bands: Indices) -> Array:
        size = np.maximum(-self._least, self._most)
        thresholds: Array = np.maximum((self._most - self._least) / 2, _LEAST_CHANGE * size)
        return thresholds[:, bands]

    def _confirmed(self, levels: list[_Level]) -> list[Array]:
        """Carry the samples up from the finest cells, and fence in what they find steep."""
        edges: list[list[Array]] = [[np.zeros(0)] for _ in self._axes]
        singular = np.zeros(1, dtype=bool)
        for fine, coarse in itertools.pairwise(levels[::-1]):
            parents = fine.cells.parents
            singular = singular | self._at_poles(fine, is_last=fine is levels[-1])
            _extend(coarse.least, coarse.most, parents, fine.least, fine.most)
            singular = np.bincount(parents, singular, len(coarse.cells)) > 0
            with np.errstate(all="ignore"):
                seen = coarse.most - coarse.least > self._threshold(coarse.cells.bands) / 2
            real = coarse.steep & seen.any(axis=0) & ~singular
            for axis, own in enumerate(edges):
                own.append(_fences(coarse.cells.low[axis, real], coarse.cells.high[axis, real]))
        return [np.concatenate(own) for own in edges]


def _interiors(edges: Array) -> Enclosure:
    """Return the bands between edges, less the ends at which rounding picks the side of a step."""
    if len(edges) == 1:
        return Enclosure(edges, edges)
    margin = 4 * EPSILON * np.abs(edges).max()
    low = edges[:-1] + margin
    high = edges[1:] - margin
    return Enclosure(low[low < high], high[low < high])


def _extend(least: Array, most: Array, owners: Indices, low: Array, high: Array) -> None:
    """Extend the ranges (node, owner) by those (node, cell) of cells that are sorted by owner."""
    starts = np.flatnonzero(np.concatenate([[True], owners[1:] != owners[:-1]]))
    own = owners[starts]
    least[:, own] = np.fmin(least[:, own], np.fmin.reduceat(low, starts, axis=1))
    most[:, own] = np.fmax(most[:, own], np.fmax.reduceat(high, starts, axis=1))


def _fences(low: Array, high: Array) -> Array:
    """Return the ends of the union of some cells, each widened by its width on both sides."""
    order = np.argsort(low)
    widths = high - low
    first = (low - widths)[order]
    last = np.maximum.accumulate((high + widths)[order])
    apart = first[1:] > last[:-1] + widths[order][1:] / 2
    return np.concatenate([first[:1], first[1:][apart], last[:-1][apart], last[-1:]])
