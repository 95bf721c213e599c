"""Finding the breaks of a function that could not be read, from samples.

The function is tested for roughness along segments in time, in duration, and on the start's own
sojourn. Rough pieces are split until they are smooth, which closes in on jumps and kinks. A second
segment close by then tells which way each break runs. The result also has edges that cut what is
smooth, but narrow, into stretches that a polynomial fits.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.roughness import Roughness
from approximations.plane.segments import PARTS, Direction, Segments, close_in
from approximations.plane.span import Rows, Span
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask
from statespaces.numerics.quadrature import Pieces

# So many segments run in each direction, besides the longest.
_SEGMENTS = 32
# Their offset is irrational, so that none runs along a break.
_OFFSET = 2**-0.5
# Past so many rough pieces at once, the roughness is taken for noise.
_MOST_ROUGH = 2_000
_MOST_ROUGH_PER_SEGMENT = 200

# The rest are shares of the span. Roughness that ends at a greater width than this is no break.
_WIDEST_BREAK = 1 / 256
_NARROWEST_STRETCH = 1 / 32
# The distance to the second segment.
_SHIFT = 5e-7


class Scan(NamedTuple):
    """Functions to be scanned together, as `rows`."""

    rows: Rows
    uses_duration: bool
    is_costly: bool  # then it is scanned only along the longest segment of each direction


def scan_triangle(
    scan: Scan, span: Span, known: Breaks, negligible: float, *, follows_start: bool
) -> Breaks:
    """Add the breaks that sojourns which begin within a span meet, and the start's if asked."""
    if not span.length:
        return known
    families = _families(scan, span, follows_start)
    roughness = Roughness(scan.rows, span, negligible)
    while True:
        try:
            return _Scanner(roughness, follows_start).run(families, known)
        except _RoughEverywhere:
            roughness = replace(roughness, noise=100 * roughness.noise)


def _families(scan: Scan, span: Span, follows_start: bool) -> list[Segments]:
    """Return the segments of each direction, from the longest."""
    length = span.length
    if len(span.dates):
        return [_in_duration(span.elapsed(span.dates)[::-1])]
    count = 0 if scan.is_costly else _SEGMENTS
    levels = (np.arange(count) + _OFFSET) / _SEGMENTS * length
    in_time = _in_time(np.append(1e-15 * length, levels), length)
    if not scan.uses_duration:
        return [in_time[:1]]
    families = [in_time, _in_duration(length - np.append(1e-6 * length, levels))]
    if follows_start:
        start = np.array([[0.0], [span.duration]])
        families.append(Segments(start, Direction.SOJOURN, np.zeros(1), np.array([length])))
    return families


def _in_time(durations: Array, length: float) -> Segments:
    """Return a segment at each duration, from the time when it is first reached."""
    zeros = np.zeros(len(durations))
    return Segments(np.array([zeros, durations]), Direction.TIME, durations, zeros + length)


def _in_duration(elapsed: Array) -> Segments:
    """Return a segment at each time, through the durations that are reached by then."""
    zeros = np.zeros(len(elapsed))
    return Segments(np.array([elapsed, zeros]), Direction.DURATION, zeros, elapsed)


@final
class _RoughEverywhere(Exception):
    """The function is noisier than was thought."""


@final
class _Scanner:
    def __init__(self, roughness: Roughness, follows_start: bool) -> None:
        self._is_rough = roughness.is_rough
        self._span = roughness.span
        self._follows_start = follows_start

    def run(self, families: list[Segments], known: Breaks) -> Breaks:
        span = self._span
        breaks = known
        were_rough = []
        for family in families:
            if not len(self._rough_pieces(family, breaks)):
                continue
            # The longest segment goes first: what it finds, the others need not close in on.
            groups = [family[:1], family[1:]] if len(family) > 1 else [family]
            for segments in groups:
                rough = self._rough_pieces(segments, breaks)
                if not len(rough):
                    continue
                found = self._classify(segments, self._locate(segments, rough))
                if self._follows_start:
                    found |= Breaks.declared(span, (), found.durations)
                breaks = (breaks | found).within(span)
                were_rough.append(segments)
        for segments in were_rough:
            breaks = (breaks | self._stretches(segments, breaks)).within(span)
        return breaks

    def _rough_pieces(self, segments: Segments, breaks: Breaks) -> Pieces:
        pieces = self._interiors(segments, breaks)
        return pieces[self._is_rough(segments, pieces)]

    def _interiors(self, segments: Segments, breaks: Breaks) -> Pieces:
        """Return the pieces between breaks, less their ends, where rounding picks the side."""
        inset = 4 * self._span.resolution
        if segments.direction is Direction.SOJOURN:
            inset += 8 * EPSILON * self._span.duration
        pieces = segments.pieces(breaks)
        inner = Pieces(pieces.owners, pieces.lower + inset, pieces.upper - inset)
        return inner[inner.upper - inner.lower > 100 * inset]

    def _locate(self, segments: Segments, rough: Pieces) -> Pieces:
        """Return one narrow piece around each jump or kink inside the rough pieces."""
        span = self._span
        most = _MOST_ROUGH + _MOST_ROUGH_PER_SEGMENT * len(segments)

        def is_rough(parts: Pieces) -> Mask:
            if len(parts) > PARTS * most:
                raise _RoughEverywhere
            return self._is_rough(segments, parts)

        found = close_in(rough, is_rough, finest=span.resolution / 4)  # two floats apart, at least
        widths = found.upper - found.lower
        rounding = 64 * span.resolution
        # What closes in on a known break, or on a hazard's pole at 0, is no new break.
        is_new = _room_within(rough, found) > 4 * widths + rounding
        found = found[is_new & (widths < _WIDEST_BREAK * span.length)]
        return found[_representatives(found, rounding)]

    def _classify(self, segments: Segments, found: Pieces) -> Breaks:
        """Tell for each point that was found which way its break runs."""
        length = self._span.length
        x = (found.lower + found.upper) / 2
        if segments.direction is Direction.SOJOURN:
            return segments.breaks_at(x)
        # A point that is placed too roughly for the shift to tell is taken to run straight across.
        is_vague = found.upper - found.lower >= _SHIFT * length / 16
        is_straight = is_vague | self._persists(segments, found.owners, x, slope=0)
        is_entry = ~is_straight & self._persists(segments, found.owners, x, slope=1)
        # A lone curved break is left to the solver's own check, which could overlook a narrow band.
        is_band = ~is_entry & _has_neighbour(found.owners, x, length / 8)
        elapsed, durations = segments.place(found.owners, x)
        entries = Breaks.of(entries=(elapsed - durations)[is_entry])
        return segments.breaks_at(x[is_straight | is_band]) | entries

    def _persists(self, segments: Segments, owners: Indices, x: Array, slope: float) -> Mask:
        """Tell whether the parallel segment, a shift away, is rough at x + slope·shift."""
        shift = _SHIFT * self._span.length
        chosen = segments[owners]
        if segments.direction is Direction.TIME:
            origins = chosen.origins + np.array([[0], [shift]])
            first = chosen.first + shift  # a longer duration is reached later
        else:
            origins = chosen.origins + np.array([[shift], [0]])
            first = chosen.first
        shifted = replace(chosen, origins=origins)
        centres = x + slope * shift
        lower = np.maximum(centres - shift / 8, first + shift / 1e3)
        upper = np.minimum(centres + shift / 8, chosen.last)
        testable = lower < upper
        pieces = Pieces(np.arange(len(x)), lower, upper)[testable]
        rough = np.ones(len(x), dtype=bool)
        rough[testable] = self._is_rough(shifted, pieces, leniency=0.1)
        return rough

    def _stretches(self, segments: Segments, breaks: Breaks) -> Breaks:
        """Halve what is still far from a polynomial, at dyadic points that the segments share."""
        length = self._span.length
        pieces = self._interiors(segments, breaks)
        edges = [np.zeros(0)]
        while len(pieces):
            pieces = pieces[pieces.upper - pieces.lower > 1.5 * _NARROWEST_STRETCH * length]
            pieces = pieces[self._is_rough(segments, pieces, leniency=100)]
            # The largest dyadic share of the span that is at most about half of each piece.
            units = length * 2 ** np.floor(np.log2(0.51 * (pieces.upper - pieces.lower) / length))
            middles = np.round((pieces.lower + pieces.upper) / 2 / units) * units
            edges.append(middles)
            lower = np.append(pieces.lower, middles)
            upper = np.append(middles, pieces.upper)
            pieces = Pieces(np.tile(pieces.owners, 2), lower, upper)
        return segments.breaks_at(np.concatenate(edges))


def _room_within(outer: Pieces, inner: Pieces) -> Array:
    """Return how far each inner piece is from the ends of the outer piece that it lies in."""
    middles = (inner.lower + inner.upper)[:, None] / 2
    on_same_segment = outer.owners == inner.owners[:, None]  # (inner, outer)
    encloses = on_same_segment & (outer.lower < middles) & (middles < outer.upper)
    around = outer[encloses.argmax(axis=1)]
    return np.asarray(np.minimum(inner.lower - around.lower, around.upper - inner.upper))


def _representatives(found: Pieces, rounding: float) -> Indices:
    """Of the pieces that lie within a few of their widths of each other, pick the narrowest."""
    widths = found.upper - found.lower
    centres = (found.lower + found.upper) / 2
    chosen: list[int] = []
    for index in np.argsort(widths).tolist():
        distances = np.abs(centres[chosen] - centres[index])
        if (distances > 4 * widths[index] + rounding).all():
            chosen.append(index)
    return np.array(chosen, dtype=np.intp)


def _has_neighbour(owners: Indices, x: Array, distance: float) -> Mask:
    """Tell which points have another within a distance on the same segment."""
    is_near = (owners[:, None] == owners) & (np.abs(x[:, None] - x) < distance)
    return np.asarray(is_near.sum(axis=1) > 1)
