"""The search for the narrow features of some nodes, on nested cells.

A cell is steep if a node's enclosure on it is wider than half of the node's sampled range, or
towers over the samples on both sides, as a low peak among high ones does. Steep cells are split
until none is left. The samples that this takes then tell a real feature from an enclosure that was
merely too wide, and the real ones are fenced in by edges at each level.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import cells_along
from statespaces.expressions.analysis.ranges import enclose
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import Step
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask

# A cell is split into so many parts along each axis.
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
# A cell is sampled at its middle, and at two distances on each side that no period fits together.
_OFFSETS = np.array([0, -1, -0.77, 0.77, 1])[:, None]


@final
@dataclass(frozen=True)
class _Cells:
    """The cells of one level, in the order of their parents."""

    low: Array  # (axis, cell)
    high: Array
    bands: Indices  # (cell,): the cell of level 0 that each lies in
    parents: Indices  # (cell,): likewise, on the level above

    def __len__(self) -> int:
        return len(self.bands)

    def split(self, chosen: Indices) -> _Cells:
        dimension = len(self.low)
        corners = _CORNERS[dimension]
        start = self.low[:, chosen, None]  # (axis, chosen cell, 1)
        end = self.high[:, chosen, None]
        widths = end - start
        low = start + widths * corners
        high = np.minimum(start + widths * (corners + 1 / _PARTS), end)
        parents = np.repeat(chosen, _PARTS**dimension)
        return _Cells(
            low.reshape(dimension, -1), high.reshape(dimension, -1), self.bands[parents], parents
        )


@final
@dataclass(frozen=True)
class _SampledRanges:
    """The least and the largest sample of each node in each cell, as (node, cell)."""

    least: Array
    most: Array

    @property
    def magnitude(self) -> Array:
        return np.maximum(-self.least, self.most)

    def extend(self, parts: _SampledRanges, owners: Indices) -> None:
        """Take in the samples of smaller cells, which are sorted by the cell that they lie in."""
        starts = np.flatnonzero(np.concatenate([[True], owners[1:] != owners[:-1]]))
        cells = owners[starts]
        least = np.fmin.reduceat(parts.least, starts, axis=1)
        most = np.fmax.reduceat(parts.most, starts, axis=1)
        self.least[:, cells] = np.fmin(self.least[:, cells], least)
        self.most[:, cells] = np.fmax(self.most[:, cells], most)


@final
@dataclass(frozen=True)
class _Level:
    cells: _Cells
    samples: _SampledRanges
    ceilings: Array  # (node, cell): what is larger than this towers
    steep: Mask  # (cell,)


@final
class SteepCellSearch:
    """The search among the roots of a program, which change along the same one or two axes.

    Level 0 has a cell, called a band, for each of the `points` and each smooth stretch of the axes.
    """

    def __init__(
        self,
        program: Program,
        axes: Sequence[str],
        band_edges: Mapping[str, Array],
        points: Mapping[str, Array],
    ) -> None:
        self._program = program
        self._axes = axes
        self._steps = [node for node in program.nodes if isinstance(node.operation, Step)]
        stretches = [_interiors(band_edges[axis]) for axis in axes]
        point_count = max(map(len, points.values()), default=1)
        combinations = np.indices([point_count, *(len(stretch.low) for stretch in stretches)])
        owners, *ranks = combinations.reshape(len(axes) + 1, -1)  # each (band,)
        self._points = {name: numbers[owners] for name, numbers in points.items()}
        low = np.array([x.low[rank] for x, rank in zip(stretches, ranks, strict=True)])
        high = np.array([x.high[rank] for x, rank in zip(stretches, ranks, strict=True)])
        bands = np.arange(len(owners))
        self._bands = _Cells(low, high, bands, bands)
        shape = (len(program.roots), len(bands))
        self._band_samples = _SampledRanges(np.full(shape, np.inf), np.full(shape, -np.inf))

    def edges(self) -> list[Array] | None:
        """Return the edges along each axis, or None if too many cells are steep."""
        levels: list[_Level] = []
        cells = self._bands
        to_split = np.arange(len(cells))
        while len(to_split) and len(levels) < _LAST_LEVEL:
            if len(to_split) * _PARTS ** len(self._axes) > _MOST_CELLS:
                return None
            cells = cells.split(to_split)
            level = self._examined(cells)
            # On the wide cells of level 1, the samples next to a low peak can meet higher ones.
            splits_all = not levels and len(self._axes) == 1 and len(cells) <= _FEW_CELLS
            to_split = np.flatnonzero((level.steep | splits_all) & self._divisible(cells))
            levels.append(level)
        return self._confirmed_edges(levels[_FIRST_NARROW - 1 :])

    def _divisible(self, cells: _Cells) -> Mask:
        spacing = EPSILON * np.maximum(-self._bands.low, self._bands.high)[:, cells.bands]
        return np.asarray((cells.high - cells.low > _FEWEST_FLOATS * spacing).any(axis=0))

    def _examined(self, cells: _Cells) -> _Level:
        """Enclose and sample the nodes on some cells, to tell which of those are steep."""
        images = enclose(self._program.nodes, self._variables(cells.bands, cells.low, cells.high))
        ends = [np.broadcast_arrays(*images[root], cells.bands) for root in self._program.roots]
        low, high, _ = np.array(ends).transpose(1, 0, 2)  # (node, cell)
        with np.errstate(all="ignore"):
            samples = self._samples(cells)
            middles = samples[0]
            sampled = _SampledRanges(middles, middles.copy())
            self._band_samples.extend(sampled, cells.bands)
            ceilings = self._ceilings(cells.bands, np.abs(samples[1:]))
            is_wide = high - low > self._steep_change(cells.bands)
            towers = np.maximum(-low, high) > ceilings
        steep = ((is_wide | towers) & ~np.isnan(middles)).any(axis=0)
        if len(self._axes) > 1:  # a slanted break crosses cells, and is no peak
            for step in self._steps:
                steep &= images[step].low == images[step].high
        return _Level(cells, sampled, ceilings, steep)

    def _variables(self, bands: Indices, low: Array, high: Array) -> dict[str, Enclosure]:
        variables = {name: Enclosure(x[bands], x[bands]) for name, x in self._points.items()}
        for axis, first, last in zip(self._axes, low, high, strict=True):
            variables |= cells_along(axis, first, last)
        return variables

    def _samples(self, cells: _Cells) -> Array:
        """Return (offset, node, cell), with NaN for what is not finite."""
        low = cells.low[:, None]  # (axis, 1, cell)
        high = cells.high[:, None]
        first = self._bands.low[:, None, cells.bands]
        last = self._bands.high[:, None, cells.bands]
        places = np.clip((low + high) / 2 + _OFFSETS * (high - low), first, last)
        variables = self._variables(cells.bands, places, places)
        by_node = self._program({name: x.low for name, x in variables.items()})
        samples = np.stack([np.broadcast_to(x, places.shape[1:]) for x in by_node], axis=1)
        return np.where(np.isfinite(samples), samples, np.nan)

    def _ceilings(self, bands: Indices, neighbours: Array) -> Array:
        """Return (node, cell), from the sizes of the two samples before and the two after each."""
        surroundings = np.maximum(neighbours[:2].min(axis=0), neighbours[2:].min(axis=0))
        highest = self._band_samples.magnitude[:, bands]
        towering = margins.PEAK_OVER_SURROUNDINGS * surroundings
        return np.asarray(np.maximum(towering, margins.PEAK_LEAST_HEIGHT * highest))

    def _steep_change(self, bands: Indices) -> Array:
        """Return (node, cell): the change that is steep, by the samples of each cell's band."""
        sampled = self._band_samples
        half_range = (sampled.most - sampled.least) / 2
        changes: Array = np.maximum(half_range, margins.PEAK_LEAST_CHANGE * sampled.magnitude)
        return changes[:, bands]

    def _confirmed_edges(self, levels: list[_Level]) -> list[Array]:
        """Carry the samples up from the finest cells, and fence in what they too find steep.

        A pole at the end of a band is left out, as the solvers grade their meshes towards it.
        """
        edges: list[list[Array]] = [[np.zeros(0)] for _ in self._axes]
        has_pole = np.zeros(1, dtype=bool)
        for fine, coarse in itertools.pairwise(levels[::-1]):
            parents = fine.cells.parents
            has_pole = has_pole | self._at_poles(fine, is_last=fine is levels[-1])
            has_pole = np.bincount(parents, has_pole, len(coarse.cells)) > 0
            sampled = coarse.samples
            sampled.extend(fine.samples, parents)
            with np.errstate(all="ignore"):
                is_wide = sampled.most - sampled.least > self._steep_change(coarse.cells.bands) / 2
                towers = sampled.magnitude > coarse.ceilings
            is_real = coarse.steep & (is_wide | towers).any(axis=0) & ~has_pole
            for axis, found in enumerate(edges):
                low = coarse.cells.low[axis, is_real]
                high = coarse.cells.high[axis, is_real]
                found.append(_fences(low, high))
        return [np.concatenate(found) for found in edges]

    def _at_poles(self, level: _Level, is_last: bool) -> Mask:
        """Tell which cells are steep, cannot be split, and lie at an end of their band."""
        cells = level.cells
        from_start = cells.low - self._bands.low[:, cells.bands]
        to_end = self._bands.high[:, cells.bands] - cells.high
        at_end = (np.minimum(from_start, to_end) < _PARTS * (cells.high - cells.low)).any(axis=0)
        return np.asarray(level.steep & at_end & (is_last | ~self._divisible(cells)))


def _interiors(edges: Array) -> Enclosure:
    """Return the stretches between edges, less the ends, where rounding picks a step's side."""
    if len(edges) == 1:
        return Enclosure(edges, edges)
    rounding = 4 * EPSILON * np.abs(edges).max()
    low = edges[:-1] + rounding
    high = edges[1:] - rounding
    return Enclosure(low[low < high], high[low < high])


def _fences(low: Array, high: Array) -> Array:
    """Return the ends of the union of some cells, each widened by its width on both sides."""
    order = np.argsort(low)
    widths = high - low
    first = (low - widths)[order]
    last = np.maximum.accumulate((high + widths)[order])
    apart = first[1:] > last[:-1] + widths[order][1:] / 2
    return np.concatenate([first[:1], first[1:][apart], last[:-1][apart], last[-1:]])
