"""The part of the plane on which values are wanted, and the breaks there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.mesh import confine
from approximations.plane.outlines import Lines, Scan
from approximations.plane.scan import Scanner
from approximations.plane.span import Span
from statespaces.numerics.arrays import EPSILON, Array

_TINY = 1e-200


@final
@dataclass(frozen=True)
class Region:
    """The span of a frame, with every duration up to the frame's own at the start.

    Among the `breaks`, a time of entry before the span is negative. At the elapsed times in `poles`
    a rate or an amount has no bound.
    """

    span: Span
    breaks: Breaks
    poles: tuple[float, ...] = ()

    @staticmethod
    def declared(span: Span, times: Iterable[float], durations: Iterable[float]) -> Region:
        elapsed, lengths = np.array(list(times), float), np.array(list(durations), float)
        nothing = Region(span, Breaks(np.zeros(0), np.zeros(0), np.zeros(0)))
        return nothing.with_breaks(Breaks(elapsed - span.first, lengths, np.zeros(0)))

    @property
    def slack(self) -> float:
        """Edges closer than this are one edge, which rounding has moved."""
        return 8 * (self.span.resolution + 8 * EPSILON * self.span.duration)

    @cached_property
    def anchors(self) -> Array:
        """The elapsed times that no slab may straddle."""
        inner = Breaks(np.append(self.breaks.times, self.breaks.entries), *np.zeros((2, 0)))
        return np.unique([0, *inner.within(self.span).times, self.span.length])

    def has_pole_at(self, elapsed: float) -> bool:
        return any(abs(elapsed - pole) <= self.slack for pole in self.poles)

    def with_lines(self, lines: Lines, negligible: float, dates: Array) -> Region:
        """Add the breaks of functions, which are needed at all times or else only at `dates`."""
        first = self.span.first
        region = self.with_breaks(
            Breaks(lines.times - first, lines.durations, lines.entries - first)
        )
        for scan in lines.scans:
            region = region.scanned(scan, negligible, dates)
        return region

    def scanned(self, scan: Scan, negligible: float, dates: Array) -> Region:
        span, region = self.span, self
        function, uses_duration, is_costly = scan

        def standing(t: Array, u: Array) -> Array:
            return function(np.maximum(t, span.first), u)

        # Older sojourns lie in the triangle of an earlier start, before which time stands still.
        for earlier in np.unique([0, span.duration * uses_duration]).tolist():
            longer = Span(span.first - earlier, span.last, 0.0, dates)
            breaks = region.breaks
            times, entries = (np.append(0, x) + earlier for x in (breaks.times, breaks.entries))
            scanner = Scanner(
                standing,
                longer,
                negligible,
                follows_start=False,
                uses_duration=uses_duration,
                is_costly=is_costly,
            )
            found = scanner.scan(Breaks(times, breaks.durations, entries).within(longer))
            more = Breaks(found.times - earlier, found.durations, found.entries - earlier)
            region = region.with_breaks(more)
        return region

    def arguments(
        self, end: float, back: Array, durations: Array, centres: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Return times and durations in patches, which rounding has not carried across a break."""
        margin, index = self.slack / 8, max(int(np.searchsorted(self.anchors, end)), 1)
        first, last = self.anchors[index - 1] + margin, self.anchors[index] - margin
        if index == 1 and not self.span.first:  # times just after 0 are exact
            first = _TINY
        elapsed = np.clip(end - back, min(first, last), last)
        durations = confine(durations, centres[1], _open(self.breaks.durations), margin)
        longest = elapsed + (self.span.duration - margin)
        durations = np.minimum(durations, np.maximum(longest, durations * (1 - 1e-9)))
        if len(self.breaks.entries):
            entries = elapsed - durations
            # A sum is read at its date, which is a margin later than the time here.
            kept = confine(entries, centres[0] - centres[1], _open(self.breaks.entries), 3 * margin)
            moved = np.maximum(durations + (entries - kept), durations / 2)
            elapsed, durations = (
                np.clip(np.where(kept == entries, elapsed, kept + moved), 0, last),
                moved,
            )
        return self.span.time(elapsed), durations

    def with_breaks(self, more: Breaks) -> Region:
        span, old, slack = self.span, self.span.duration, self.slack
        known = self.breaks
        breaks = Breaks(
            _added(known.times, more.times, (0, span.length), slack),
            _added(known.durations, more.durations, (0, span.length + old), slack),
            _added(known.entries, more.entries, (-old, span.length), slack),
        )
        return replace(self, breaks=breaks)


def _added(known: Array, more: Array, ends: tuple[float, float], slack: float) -> Array:
    """Add the values that lie between the ends, unless they are there but for rounding."""
    new = np.sort(more[(ends[0] + slack < more) & (more < ends[1] - slack)])
    new = new[np.diff(new, prepend=-np.inf) > slack]
    apart = np.searchsorted(known, new - slack) == np.searchsorted(known, new + slack)
    return np.union1d(known, new[apart])


def _open(edges: Array) -> Array:
    return np.concatenate([[-np.inf], edges, [np.inf]])
