"""Finding the breaks of a function that could not be read, from samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.roughness import Lines, Roughness
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask
from statespaces.numerics.quadrature import Pieces

# The scan runs along so many lines of each direction.
_LINES = 32
_WIDEST_POINT = 1 / 256
_NARROWEST_STRETCH = 1 / 32
_MAX_BREAKS = 2_000
_SHIFT = 5e-7
# Irrational, so that no line runs along a break.
_OFFSET = 2**-0.5


class _RoughEverywhere(Exception):
    pass


@final
@dataclass(frozen=True)
class Scanner(Roughness):
    """Finds the breaks of a function.

    Rough pieces are split until they are smooth, which closes in on jumps and kinks. The result
    also has edges that cut what is smooth, but narrow, into stretches that are easy.
    """

    follows_start: bool = True  # whether the start's own sojourn has a line, and entries to cut it
    uses_duration: bool = True
    is_costly: bool = False  # then it is scanned along one line of each direction

    def scan(self, known: Breaks) -> Breaks:
        try:
            return self._scan(known) if self.span.length else known
        except _RoughEverywhere:  # then the function is noisier than was thought
            return replace(self, noise=100 * self.noise).scan(known)

    def _scan(self, known: Breaks) -> Breaks:
        breaks, uneven = known, []
        for lines in self._families():
            if not self._rough(lines, self._interiors(lines, breaks)).any():
                continue
            # The longest line goes first: what it finds, the others need not close in on.
            for some in (lines[:1], lines[1:])[: len(lines.first)]:
                pieces = self._interiors(some, breaks)
                rough = pieces[self._rough(some, pieces)]
                if len(rough):
                    found = self._points(some, rough)
                    if self.follows_start:
                        found |= Breaks.declared(self.span, (), found.durations)
                    breaks = (breaks | found).within(self.span)
                    uneven.append(some)
        for lines in uneven:
            breaks = (breaks | self._stretches(lines, breaks)).within(self.span)
        return breaks

    def _families(self) -> list[Lines]:
        length = self.span.length
        if len(self.span.dates):  # the function is needed only then
            ends = self.span.elapsed(self.span.dates)[::-1]
            return [Lines(np.array([ends, 0 * ends]), (0, 1), 0 * ends, ends)]
        levels = (np.arange(0 if self.is_costly else _LINES) + _OFFSET) / _LINES * length
        durations, times = (
            np.append(1e-15 * length, levels),
            length - np.append(1e-6 * length, levels),
        )
        zeros, start = np.zeros_like(times), np.array([[0.0], [self.span.duration]])
        along_time = Lines(np.array([zeros, durations]), (1, 0), durations, zeros + length)
        if not self.uses_duration:
            return [along_time[:1]]
        return [
            along_time,
            Lines(np.array([times, zeros]), (0, 1), zeros, times),
            Lines(start, (1, 1), zeros[:1], zeros[:1] + length),
        ][: 2 + self.follows_start]

    def _interiors(self, lines: Lines, breaks: Breaks) -> Pieces:
        """Return the stretches between breaks, less the ends, where rounding picks the side."""
        pieces = lines.pieces(breaks)
        margin = 4 * self.span.resolution + 8 * EPSILON * self.span.duration * all(lines.direction)
        inner = Pieces(pieces.owners, pieces.lower + margin, pieces.upper - margin)
        return inner[np.flatnonzero(inner.upper - inner.lower > 100 * margin)]

    def _close_in(self, lines: Lines, rough: Pieces) -> Pieces:
        """Split rough pieces, and return the last ones: those with no rough part."""
        last, finest = [rough[:0]], self.span.resolution / 4  # two floats apart, at least
        while len(rough):
            parts = rough.split(4)
            failing = np.zeros(len(parts), dtype=bool)
            if len(rough) > _MAX_BREAKS + 200 * len(lines.first):
                raise _RoughEverywhere
            open_ = parts.upper - parts.lower > finest
            failing[open_] = self._rough(lines, parts[open_])
            last.append(rough[np.flatnonzero(~failing.reshape(-1, 4).any(axis=1))])
            rough = parts[failing]
        columns = zip(*((p.owners, p.lower, p.upper) for p in last), strict=True)
        return Pieces(*map(np.concatenate, columns))

    def _points(self, lines: Lines, rough: Pieces) -> Breaks:
        """Locate the jumps and kinks, and tell for each which way it runs."""
        found, length = self._close_in(lines, rough), self.span.length
        # What closes in on a known break, or on a hazard's pole at 0, is no new break.
        first, last = _enclosing(rough, found)
        room = np.minimum(found.lower - first, last - found.upper)
        near = 4 * (found.upper - found.lower) + 64 * self.span.resolution
        found = found[np.flatnonzero(room > near)]
        found = found[np.flatnonzero(found.upper - found.lower < _WIDEST_POINT * length)]
        found = found[_representatives(found, 64 * self.span.resolution)]
        x = (found.lower + found.upper) / 2
        if all(lines.direction):
            return _across(lines, x)
        elapsed, durations = lines.place(found.owners, x)
        sharp = found.upper - found.lower < _SHIFT * length / 16
        straight = ~sharp | self._persists(lines, found.owners, x, 0)
        entry = ~straight & self._persists(lines, found.owners, x, 1)
        # A lone curved break is left to the solver's own check, which could overlook a narrow band.
        crowded = _crowded(found.owners, x, length / 8)
        breaks = _across(lines, x[straight | (crowded & ~entry)])
        return breaks | Breaks(np.zeros(0), np.zeros(0), (elapsed - durations)[entry])

    def _persists(self, lines: Lines, owners: Indices, x: Array, slope: float) -> Mask:
        """Tell whether a nearby parallel line is rough at x, moved by `slope` times the gap."""
        along_time = lines.direction == (1, 0)
        shift = _SHIFT * self.span.length
        origins = lines.origins[:, owners] + shift * np.array([[1 - along_time], [along_time]])
        moved, centres = replace(lines[owners], origins=origins), x + slope * shift
        low = np.maximum(centres - shift / 8, moved.first + shift * along_time + shift / 1e3)
        high = np.minimum(centres + shift / 8, moved.last)
        usable = low < high
        rough = np.ones(len(x), dtype=bool)
        rough[usable] = self._rough(moved, Pieces(np.arange(len(x)), low, high)[usable], 1e-1)
        return rough

    def _stretches(self, lines: Lines, breaks: Breaks) -> Breaks:
        """Halve what is still rough, at dyadic points that the lines share."""
        pieces, edges, length = self._interiors(lines, breaks), [np.zeros(0)], self.span.length
        while len(pieces):
            pieces = pieces[pieces.upper - pieces.lower > 1.5 * _NARROWEST_STRETCH * length]
            pieces = pieces[self._rough(lines, pieces, 100)]
            unit = length * 2 ** np.floor(np.log2(0.51 * (pieces.upper - pieces.lower) / length))
            middles = np.round((pieces.lower + pieces.upper) / 2 / unit) * unit
            edges.append(middles)
            lower, upper = np.append(pieces.lower, middles), np.append(middles, pieces.upper)
            pieces = Pieces(np.tile(pieces.owners, 2), lower, upper)
        return _across(lines, np.concatenate(edges))


def _across(lines: Lines, x: Array) -> Breaks:
    """Return the breaks that cross these lines at x."""
    kind = [(1, 0), (0, 1), (1, 1)].index(lines.direction)
    return Breaks(*(x if index == kind else np.zeros(0) for index in range(3)))


def _enclosing(outer: Pieces, inner: Pieces) -> tuple[Array, Array]:
    """Return the ends of the outer piece that each inner one lies in."""
    middles = (inner.lower + inner.upper)[:, None] / 2
    around = (
        (outer.owners == inner.owners[:, None]) & (outer.lower < middles) & (middles < outer.upper)
    )
    return outer.lower[around.argmax(axis=1)], outer.upper[around.argmax(axis=1)]


def _representatives(found: Pieces, margin: float) -> Indices:
    """Of the pieces that lie within a few of their widths of each other, pick the narrowest."""
    widths, centres = found.upper - found.lower, (found.lower + found.upper) / 2
    chosen: list[int] = []
    for index in np.argsort(widths).tolist():
        if (np.abs(centres[chosen] - centres[index]) > 4 * widths[index] + margin).all():
            chosen.append(index)
    return np.array(chosen, dtype=np.intp)


def _crowded(owners: Indices, x: Array, distance: float) -> Mask:
    near = (owners[:, None] == owners) & (np.abs(x[:, None] - x) < distance)
    return np.asarray(near.sum(axis=1) > 1)
