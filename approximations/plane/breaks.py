"""Where a function of time and duration is not smooth."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.span import Span
from statespaces.numerics.arrays import Array, united

_NONE = np.zeros(0)


@final
@dataclass(frozen=True)
class Breaks:
    """Lines of constant time t, of constant duration u, and of constant time of entry t − u.

    Times count from the start of a span. The start's own sojourn lies apart from the others, and
    meets a break in duration at another stay than they do: a mesh finds it among the `entries`.
    """

    times: Array
    durations: Array
    entries: Array

    @staticmethod
    def of(*, times: Array = _NONE, durations: Array = _NONE, entries: Array = _NONE) -> Breaks:
        return Breaks(times, durations, entries)

    @staticmethod
    def declared(span: Span, times: Iterable[float], durations: Iterable[float]) -> Breaks:
        """Return the breaks at some absolute times and durations that lie within a span."""
        elapsed = np.array(list(times), float) - span.first
        lengths = np.array(list(durations), float)
        met_by_start = lengths - span.duration
        return Breaks(elapsed, lengths, met_by_start).within(span)

    def within(self, span: Span) -> Breaks:
        """Sort the breaks, and keep those inside the span, each once."""
        return Breaks(
            _distinct(self.times, span),
            _distinct(self.durations, span),
            _distinct(self.entries, span),
        )

    def delayed(self, delay: float) -> Breaks:
        """Return the same lines, with times that count from so much earlier."""
        return Breaks(self.times + delay, self.durations, self.entries + delay)

    def equals(self, other: Breaks) -> bool:
        return (
            np.array_equal(self.times, other.times)
            and np.array_equal(self.durations, other.durations)
            and np.array_equal(self.entries, other.entries)
        )

    def __or__(self, other: Breaks) -> Breaks:
        return Breaks(
            _union(self.times, other.times),
            _union(self.durations, other.durations),
            _union(self.entries, other.entries),
        )


def _union(known: Array, added: Array) -> Array:
    return known if known is added or not len(added) else united(known, added)


def _distinct(values: Array, span: Span) -> Array:
    """Return the values inside (0, length) in order: the first of each run within rounding."""
    kept = []
    previous = 0.0
    for value in sorted(values.tolist()):
        if 0 < value < span.length - span.resolution:
            if value - previous > span.resolution:
                kept.append(value)
            previous = value
    return np.array(kept, dtype=float)
