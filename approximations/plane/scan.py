"""Finding the breaks that nobody declared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.problem import Frame, P, Problem
from kernels.network import Network
from statespaces.arrays import EPSILON, Array, Indices, Mask, mixture, runs
from statespaces.polynomials import legendre
from statespaces.quadrature import Pieces

# The scan runs along so many lines of each direction, with so many samples to a span.
_LINES, _SAMPLES = 32, 1024
_FEWEST, _BATCH = 64, 24_000
_DEGREE = 20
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
class _Lines:
    """The segments (elapsed, duration) = origin + x·direction, for x from `first` to `last`."""

    origins: Array
    direction: tuple[int, int]
    first: Array
    last: Array

    def __getitem__(self, index: slice | Indices) -> _Lines:
        return _Lines(self.origins[:, index], self.direction, self.first[index], self.last[index])

    def place(self, lines: Indices, x: Array) -> tuple[Array, Array]:
        elapsed, durations = self.origins[:, lines].reshape(2, -1, *[1] * (x.ndim - 1))
        return elapsed + self.direction[0] * x, durations + self.direction[1] * x

    def pieces(self, breaks: Breaks) -> Pieces:
        """Cut the lines at the known breaks."""
        elapsed, durations = self.origins[:, :, None]
        if self.direction == (1, 1):
            cuts = [np.union1d(breaks.times, breaks.entries) + 0 * elapsed]
        elif self.direction == (1, 0):
            cuts = [breaks.times + 0 * elapsed, breaks.entries + durations]
        else:
            cuts = [breaks.durations + 0 * elapsed, elapsed - breaks.entries]
        ends = self.first[:, None], self.last[:, None]
        return Pieces.between(np.sort(np.clip(np.hstack([*ends, *cuts]), *ends), axis=1))


@final
@dataclass(frozen=True)
class Scanner:
    """Finds the breaks of a function from (t, u) to rows of values.

    A stretch of a line is smooth if a polynomial fits its samples to within `negligible`, or to
    within rounding noise. Others are split until they are, which closes in on jumps and kinks. The
    result also has edges that cut what is smooth, but narrow, into stretches that are easy.
    """

    function: Callable[[Array, Array], Array]
    frame: Frame
    negligible: float
    noise: float = 1e-11  # relative
    follows_start: bool = True  # whether the start's own sojourn has a line, and entries to cut it
    uses_duration: bool = True

    def scan(self, known: Breaks) -> Breaks:
        try:
            return self._scan(known) if self.frame.length else known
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
                        found |= Breaks.declared(self.frame, (), found.durations)
                    breaks = (breaks | found).within(self.frame)
                    uneven.append(some)
        for lines in uneven:
            breaks = (breaks | self._stretches(lines, breaks)).within(self.frame)
        return breaks

    def _families(self) -> list[_Lines]:
        length = self.frame.length
        if len(self.frame.dates):  # the function is needed only then
            ends = self.frame.elapsed(self.frame.dates)[::-1]
            return [_Lines(np.array([ends, 0 * ends]), (0, 1), 0 * ends, ends)]
        levels = (np.arange(_LINES) + _OFFSET) / _LINES * length
        durations, times = (
            np.append(1e-15 * length, levels),
            length - np.append(1e-6 * length, levels),
        )
        zeros, start = np.zeros_like(times), np.array([[0.0], [self.frame.duration]])
        along_time = _Lines(np.array([zeros, durations]), (1, 0), durations, zeros + length)
        if not self.uses_duration:
            return [along_time[:1]]
        return [
            along_time,
            _Lines(np.array([times, zeros]), (0, 1), zeros, times),
            _Lines(start, (1, 1), zeros[:1], zeros[:1] + length),
        ][: 2 + self.follows_start]

    def _interiors(self, lines: _Lines, breaks: Breaks) -> Pieces:
        """Return the stretches between breaks, less the ends, where rounding picks the side."""
        pieces = lines.pieces(breaks)
        margin = 4 * self.frame.resolution + 8 * EPSILON * self.frame.duration * all(
            lines.direction
        )
        inner = Pieces(pieces.owners, pieces.lower + margin, pieces.upper - margin)
        return inner[np.flatnonzero(inner.upper - inner.lower > 100 * margin)]

    def _rough(self, lines: _Lines, pieces: Pieces, leniency: float = 1) -> Mask:
        shares = (pieces.upper - pieces.lower) / self.frame.length
        counts = 1 + _FEWEST * np.ceil(shares * (_SAMPLES / _FEWEST)).clip(1).astype(np.intp)
        rough, order = np.zeros(len(pieces), dtype=bool), np.argsort(counts, kind="stable")
        for batch in runs(np.cumsum(counts[order]) // _BATCH):
            chosen = order[batch]
            values, first = self._sample(lines, pieces[chosen], counts[chosen]), 0
            mixed = mixture(values) if len(values) > 1 and self.negligible else None
            for like in runs(counts[chosen]):
                at, count = chosen[like], counts[chosen[like[0]]]
                own = slice(first, first := first + len(at) * count)
                # One mixture of the rows mostly settles it.
                if (
                    mixed is None
                    or _misfit(mixed[own].reshape(-1, count)).max()
                    > leniency * self.negligible / 10
                ):
                    samples = values[:, own].reshape(len(values), len(at), count)
                    rough[at] = self._misfits(lines, pieces, at, samples, leniency)
        return rough

    def _misfits(
        self, lines: _Lines, pieces: Pieces, at: Indices, values: Array, leniency: float
    ) -> Mask:
        """Tell on which of some pieces no polynomial fits the samples (row, piece, sample)."""
        misfit = _misfit(values.reshape(-1, values.shape[-1])).reshape(values.shape[:2])
        failing = misfit > leniency * self.negligible
        if failing.any():
            failing &= misfit > leniency * self.noise * np.abs(values).max(axis=-1)
        if failing.any():  # a steep slope turns the rounding of its argument into noise
            some = pieces[at]
            slopes = np.median(np.abs(np.diff(values)), axis=-1) / (some.upper - some.lower)
            failing &= misfit > slopes * values.shape[-1] * self._rounding(lines, some)
        return np.asarray(failing.any(axis=0))

    def _rounding(self, lines: _Lines, pieces: Pieces) -> Array:
        offset = (
            lines.direction[0] * abs(self.frame.first) + all(lines.direction) * self.frame.duration
        )
        return 8 * EPSILON * (pieces.upper + offset)

    def _sample(self, lines: _Lines, pieces: Pieces, counts: Indices) -> Array:
        """Return the rows at so many even points of each piece in turn."""
        shares = np.concatenate([_even(count) for count in counts.tolist()])
        x = np.repeat(pieces.upper - pieces.lower, counts) * shares + np.repeat(
            pieces.lower, counts
        )
        elapsed, durations = (
            np.repeat(origins[pieces.owners], counts) + x
            if moves
            else np.repeat(origins[pieces.owners], counts)
            for origins, moves in zip(lines.origins, lines.direction, strict=True)
        )
        times = self.frame.time(elapsed)
        dated = self.frame.nearest_date(times) if len(self.frame.dates) else times
        u = self.frame.unreset(times, durations) if all(lines.direction) else durations
        return self.function(dated, u)

    def _close_in(self, lines: _Lines, rough: Pieces) -> Pieces:
        """Split rough pieces, and return the last ones: those with no rough part."""
        last, finest = [rough[:0]], self.frame.resolution / 4  # two floats apart, at least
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

    def _points(self, lines: _Lines, rough: Pieces) -> Breaks:
        """Locate the jumps and kinks, and tell for each which way it runs."""
        found, length = self._close_in(lines, rough), self.frame.length
        # What closes in on a known break, or on a hazard's pole at 0, is no new break.
        first, last = _enclosing(rough, found)
        room = np.minimum(found.lower - first, last - found.upper)
        near = 4 * (found.upper - found.lower) + 64 * self.frame.resolution
        found = found[np.flatnonzero(room > near)]
        found = found[np.flatnonzero(found.upper - found.lower < _WIDEST_POINT * length)]
        found = found[_representatives(found, 64 * self.frame.resolution)]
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

    def _persists(self, lines: _Lines, owners: Indices, x: Array, slope: float) -> Mask:
        """Tell whether a nearby parallel line is rough at x, moved by `slope` times the gap."""
        along_time = lines.direction == (1, 0)
        shift = _SHIFT * self.frame.length
        origins = lines.origins[:, owners] + shift * np.array([[1 - along_time], [along_time]])
        moved, centres = replace(lines[owners], origins=origins), x + slope * shift
        low = np.maximum(centres - shift / 8, moved.first + shift * along_time + shift / 1e3)
        high = np.minimum(centres + shift / 8, moved.last)
        usable = low < high
        rough = np.ones(len(x), dtype=bool)
        rough[usable] = self._rough(moved, Pieces(np.arange(len(x)), low, high)[usable], 1e-1)
        return rough

    def _stretches(self, lines: _Lines, breaks: Breaks) -> Breaks:
        """Halve what is still rough, at dyadic points that the lines share."""
        pieces, edges, length = self._interiors(lines, breaks), [np.zeros(0)], self.frame.length
        while len(pieces):
            pieces = pieces[pieces.upper - pieces.lower > 1.5 * _NARROWEST_STRETCH * length]
            pieces = pieces[self._rough(lines, pieces, 100)]
            unit = length * 2 ** np.floor(np.log2(0.51 * (pieces.upper - pieces.lower) / length))
            middles = np.round((pieces.lower + pieces.upper) / 2 / unit) * unit
            edges.append(middles)
            lower, upper = np.append(pieces.lower, middles), np.append(middles, pieces.upper)
            pieces = Pieces(np.tile(pieces.owners, 2), lower, upper)
        return _across(lines, np.concatenate(edges))


def breaks_of_rates(problem: Problem[P], network: Network, tolerance: float = 0.0) -> Breaks:
    """Return the breaks that were declared, and those that could cost part of a tolerance."""
    intensity, frame = problem.intensity, problem.frame
    declared = Breaks.declared(frame, intensity.time_breaks, intensity.duration_breaks)
    negligible = 1e-2 * max(tolerance, 1e-12) / (frame.length or 1)
    for signature, uses_duration in network.signatures():
        declared = Scanner(signature, frame, negligible, uses_duration=uses_duration).scan(declared)
    return declared


def _across(lines: _Lines, x: Array) -> Breaks:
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


def _misfit(samples: Array) -> Array:
    """Return how far each row of even samples is from a polynomial."""
    basis = _fitting(samples.shape[1])
    gaps = (samples @ basis) @ basis.T
    gaps -= samples
    return np.asarray(np.abs(gaps, out=gaps).max(axis=1))


@cache
def _even(count: int) -> Array:
    return np.linspace(0, 1, count)


@cache
def _fitting(count: int) -> Array:
    """Return an orthonormal basis of the polynomials on `count` even samples."""
    return np.linalg.qr(legendre(np.linspace(0, 1, count), _DEGREE + 1)).Q
