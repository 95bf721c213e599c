"""Finding smooth features that are narrow enough to lie between a solver's nodes.

Such a feature begins at one node of the graph: an exponential, a quotient or the like, which covers
much of its range within a short stretch. A cell is steep if the node's enclosure on it is wider
than half of the node's sampled range, or towers over the samples on both sides, as a low peak
among high ones does. Steep cells are split until none is left, and the samples that this takes
then tell a real feature from an enclosure that was merely too wide.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import cells_along
from statespaces.expressions.analysis.gentleness import not_gentle
from statespaces.expressions.analysis.ranges import enclose
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import CLOCKS, DURATION, TIME, Node
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import Step
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, united

_PARTS = 8
# By the number of axes: where the parts of a cell begin, as shares (axis, 1, part) of its width.
_CORNERS = {n: np.indices([_PARTS] * n).reshape(n, 1, -1) / _PARTS for n in (1, 2)}
# A solver's own nodes see what is not steep on cells of this level: 1/64 of a band between breaks.
_FIRST_NARROW = 2
# What is still steep at the end of a band, within 1e-12 of its width or so many floats, is a pole.
_LAST_LEVEL = 13
_FEWEST_FLOATS = 4096
_FEW_CELLS = 2_000
_MOST_CELLS = 300_000
_MOST_POINTS = 32
# A change of less than this share of a node's size is no feature of that node.
_LEAST_CHANGE = 0.01
# A cell is sampled at its middle and beside it, at two distances that no period fits together.
_OFFSETS = np.array([0, -1, -0.77, 0.77, 1])[:, None]
# A peak towers if it is so many times its surroundings, and more than this share of the highest.
_TOWERING = 4
_LOWEST_PEAK = 1e-10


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
    ceilings: Array  # (node, cell): what is larger than this towers
    steep: Mask  # (cell,)


def edges_at_peaks(
    nodes: Sequence[Node], breaks: Mapping[str, Array], fixed: Mapping[str, Array]
) -> dict[str, Array] | None:
    """Return edges that close in on each narrow feature, or None if there are too many.

    `breaks` has the edges of the smooth bands along each axis, with the two ends.
    """
    groups: dict[tuple[str, ...], list[Node]] = {}
    box = {name: (float(x.min()), float(x.max())) for name, x in {**fixed, **breaks}.items()}
    for node in not_gentle([x for x in nodes if may_peak(x) and not x.is_opaque], box):
        axes = node.axes.difference(fixed, CLOCKS if fixed.keys() >= {TIME, DURATION} else ())
        in_plane = len(axes) > 1 and axes <= CLOCKS
        if axes <= breaks.keys() and (in_plane or len(axes) in (1, 2)):
            groups.setdefault((TIME, DURATION) if in_plane else (*sorted(axes),), []).append(node)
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
        read = {x.name: fixed[x.name] for x in self._program.nodes if x.name and x.name in fixed}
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
            # On so wide a cell, the samples beside a low peak can meet higher ones.
            is_first = len(levels) == len(self._axes) == 1 and len(cells) <= _FEW_CELLS
            steep = np.flatnonzero((levels[-1].steep | is_first) & self._divisible(cells))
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
        images = enclose(self._program.nodes, self._box(cells.bands, cells.low, cells.high))
        ends = [np.broadcast_arrays(*images[root], cells.bands) for root in self._program.roots]
        low, high, _ = np.array(ends).transpose(1, 0, 2)  # (node, cell)
        with np.errstate(all="ignore"):
            middles, *beside = self._samples(cells)
            _extend(self._least, self._most, cells.bands, middles, middles)
            ceilings = self._ceilings(cells.bands, np.abs(beside))
            steep = high - low > self._threshold(cells.bands)
            steep |= np.maximum(-low, high) > ceilings
        chosen = (steep & ~np.isnan(middles)).any(axis=0)
        for step in self._steps if len(self._axes) > 1 else ():  # a slanted break crosses cells
            chosen &= images[step].low == images[step].high
        return _Level(cells, middles, middles.copy(), ceilings, chosen)

    def _box(self, bands: Indices, low: Array, high: Array) -> dict[str, Enclosure]:
        box = {name: Enclosure(x[bands], x[bands]) for name, x in self._fixed.items()}
        for axis, first, last in zip(self._axes, low, high, strict=True):
            box |= cells_along(axis, first, last)
        return box

    def _samples(self, cells: _Cells) -> Array:
        """Return (offset, node, cell), with NaN for what is not finite."""
        low, high = cells.low[:, None], cells.high[:, None]
        first, last = (x[:, None, cells.bands] for x in (self._bands.low, self._bands.high))
        places = np.clip((low + high) / 2 + _OFFSETS * (high - low), first, last)
        box = self._box(cells.bands, places, places)
        values = self._program({name: x.low for name, x in box.items()})
        samples = np.stack([np.broadcast_to(own, places.shape[1:]) for own in values], axis=1)
        return np.where(np.isfinite(samples), samples, np.nan)

    def _ceilings(self, bands: Indices, beside: Array) -> Array:
        surroundings = np.maximum(beside[:2].min(axis=0), beside[2:].min(axis=0))
        highest = np.maximum(-self._least, self._most)[:, bands]
        return np.asarray(np.maximum(_TOWERING * surroundings, _LOWEST_PEAK * highest))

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
                seen |= np.maximum(-coarse.least, coarse.most) > coarse.ceilings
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
