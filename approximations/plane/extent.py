"""The two parts of the plane in which breaks are sought.

A law is needed where a process from one start can get to: the triangle u ≤ t − first, and the
start's own sojourn. A reserve is needed for every duration up to the span's own at the first time:
the trapezoid u ≤ t − first + duration. `Outlines.search` does the same work in both.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.scan import Scan, scan_triangle
from approximations.plane.span import Span
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array


class Extent(ABC):
    """A part of the plane, and the breaks that count in it."""

    @abstractmethod
    def join(self, known: Breaks, added: Breaks) -> Breaks:
        """Add the breaks that lie inside. Those that differ only by rounding are one."""

    @abstractmethod
    def with_lines(self, known: Breaks, lines: Breaks, curved: Sequence[Restriction]) -> Breaks:
        """Add what was read of functions: lines in absolute time, and those that have curves."""

    @abstractmethod
    def with_scanned(self, known: Breaks, scan: Scan, negligible: float) -> Breaks:
        """Add the breaks that samples show."""


@final
@dataclass(frozen=True)
class FromStart(Extent):
    """Where a process from the start of a span can get to."""

    span: Span

    def join(self, known: Breaks, added: Breaks) -> Breaks:
        return (known | added).within(self.span)

    def with_lines(self, known: Breaks, lines: Breaks, curved: Sequence[Restriction]) -> Breaks:
        span = self.span
        declared = Breaks.declared(span, lines.times, lines.durations)
        # The start's own sojourn can follow a curve, since it meets it only at points.
        entry = np.array([span.first - span.duration])
        crossings = [function.crossings(entry)[0] for function in curved]
        entries = np.concatenate([lines.entries, *crossings]) - span.first
        return self.join(known | declared, Breaks.of(entries=entries))

    def with_scanned(self, known: Breaks, scan: Scan, negligible: float) -> Breaks:
        return scan_triangle(scan, self.span, known, negligible, follows_start=True)


@final
@dataclass(frozen=True)
class FromAnyDuration(Extent):
    """Where a process can get to from the first time, with any duration up to the span's own.

    A time of entry before the span is negative. Functions that are needed only at some `dates` are
    scanned only there.
    """

    span: Span
    dates: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def slack(self) -> float:
        """Breaks closer than this are one break, which rounding has moved."""
        return 8 * self.span.duration_resolution

    def join(self, known: Breaks, added: Breaks) -> Breaks:
        length = self.span.length
        oldest = self.span.duration
        return Breaks(
            self._joined(known.times, added.times, 0, length),
            self._joined(known.durations, added.durations, 0, length + oldest),
            self._joined(known.entries, added.entries, -oldest, length),
        )

    def with_lines(self, known: Breaks, lines: Breaks, curved: Sequence[Restriction]) -> Breaks:
        return self.join(known, lines.delayed(-self.span.first))

    def with_scanned(self, known: Breaks, scan: Scan, negligible: float) -> Breaks:
        span = self.span

        def frozen_before_start(t: Array, u: Array) -> Array:
            return scan.rows(np.maximum(t, span.first), u)

        # Older sojourns lie in the triangle of an earlier start, where the function is continued
        # as a constant in time. That makes the first time a break.
        continued = Scan(frozen_before_start, scan.uses_duration, scan.is_costly)
        has_older = scan.uses_duration and span.duration > 0
        at_start = Breaks.of(times=np.zeros(1), entries=np.zeros(1))
        for lead in (0.0, span.duration) if has_older else (0.0,):
            triangle = Span(span.first - lead, span.last, 0.0, self.dates)
            given = (known | at_start).delayed(lead).within(triangle)
            found = scan_triangle(continued, triangle, given, negligible, follows_start=False)
            known = self.join(known, found.delayed(-lead))
        return known

    def _joined(self, known: Array, added: Array, low: float, high: float) -> Array:
        """Add the values between `low` and `high`, unless they are there but for rounding."""
        slack = self.slack
        inside = np.sort(added[(low + slack < added) & (added < high - slack)])
        distinct = inside[np.diff(inside, prepend=-np.inf) > slack]
        is_new = known.searchsorted(distinct - slack) == known.searchsorted(distinct + slack)
        return np.union1d(known, distinct[is_new])
