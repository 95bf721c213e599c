"""The part of the plane on which values are wanted, and the breaks there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.extent import FromAnyDuration
from approximations.plane.outlines import Outlines
from approximations.plane.patches import confine, with_infinite_ends
from approximations.plane.span import Span
from statespaces.numerics.arrays import Array

# Times just after 0 are exact, so a rate may be read as close to 0 as this.
_EARLIEST_AFTER_ZERO = 1e-200
# To keep it off the longest duration, a duration is lowered by at most this share of itself.
_LARGEST_LOWERING = 1e-9


@final
@dataclass(frozen=True)
class Region:
    """The trapezoid 0 ≤ elapsed ≤ span.length, 0 ≤ u ≤ elapsed + span.duration.

    Among the `breaks`, a time of entry before the span is negative. At the elapsed times in `poles`
    a rate or an amount has no bound.
    """

    span: Span
    breaks: Breaks
    poles: tuple[float, ...] = ()

    @staticmethod
    def declared(span: Span, times: Iterable[float], durations: Iterable[float]) -> Region:
        """Return the region with breaks at some absolute times and some durations."""
        elapsed = np.array(list(times), float) - span.first
        breaks = Breaks.of(times=elapsed, durations=np.array(list(durations), float))
        return Region(span, Breaks.of()).with_breaks(breaks)

    def with_breaks(self, added: Breaks) -> Region:
        return replace(self, breaks=FromAnyDuration(self.span).join(self.breaks, added))

    def with_lines(self, outlines: Outlines, negligible: float, dates: Array) -> Region:
        """Add the breaks of functions, which are needed at all times or else only at `dates`."""
        extent = FromAnyDuration(self.span, dates)
        return replace(self, breaks=outlines.search(extent, self.breaks, negligible))

    @cached_property
    def slack(self) -> float:
        """Edges closer than this are one edge, which rounding has moved."""
        return FromAnyDuration(self.span).slack

    @cached_property
    def anchors(self) -> Array:
        """The elapsed times that no slab may straddle: the ends, and breaks of the entry values."""
        inner = Breaks.of(times=np.append(self.breaks.times, self.breaks.entries))
        return np.unique([0, *inner.within(self.span).times, self.span.length])

    def has_pole_at(self, elapsed: float) -> bool:
        return any(abs(elapsed - pole) <= self.slack for pole in self.poles)

    def confined(
        self, end: float, elapsed: Array, u: Array, middle_times: Array, middle_durations: Array
    ) -> tuple[Array, Array]:
        """Move places (patch, ρ, σ) just off the breaks, each to the side of its patch's middle.

        The patches are those of a slab with this `end`. Return absolute times and durations.
        """
        inset = self.slack / 8
        earliest, latest = self._times_between_anchors(end, inset)
        elapsed = np.clip(elapsed, earliest, latest)

        u = confine(u, middle_durations, with_infinite_ends(self.breaks.durations), inset)
        # A model need not be defined beyond the longest duration.
        longest = elapsed + (self.span.duration - inset)
        u = np.minimum(u, np.maximum(longest, u * (1 - _LARGEST_LOWERING)))

        if len(self.breaks.entries):
            entries = elapsed - u
            # A sum is read at its date, which is one inset later than the time here.
            edges = with_infinite_ends(self.breaks.entries)
            confined = confine(entries, middle_times - middle_durations, edges, 3 * inset)
            # The duration takes up the move, as far as it stays positive, and the time the rest.
            u = np.maximum(u + (entries - confined), u / 2)
            elapsed = np.clip(np.where(confined == entries, elapsed, confined + u), 0, latest)
        return self.span.time(elapsed), u

    def _times_between_anchors(self, end: float, inset: float) -> tuple[float, float]:
        """Return the range of elapsed times at which a slab with this end may read a function."""
        index = max(int(np.searchsorted(self.anchors, end)), 1)
        earliest = self.anchors[index - 1] + inset
        latest = self.anchors[index] - inset
        if index == 1 and self.span.first == 0:
            earliest = _EARLIEST_AFTER_ZERO
        return min(earliest, latest), latest
