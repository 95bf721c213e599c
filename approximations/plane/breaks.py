"""Where a function of time and duration is not smooth."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.span import Span
from statespaces.numerics.arrays import Array, united


@final
@dataclass(frozen=True)
class Breaks:
    """Lines of constant elapsed time, of constant duration, and of constant time of entry."""

    times: Array
    durations: Array
    entries: Array

    @staticmethod
    def declared(span: Span, times: Iterable[float], durations: Iterable[float]) -> Breaks:
        elapsed, lengths = (
            np.array(list(times), float) - span.first,
            np.array(list(durations), float),
        )
        return Breaks(elapsed, lengths, lengths - span.duration).within(span)

    def within(self, span: Span) -> Breaks:
        """Sort the breaks, and keep those inside the span, each once."""
        times, durations, entries = (
            _distinct(values, span) for values in (self.times, self.durations, self.entries)
        )
        return Breaks(times, durations, entries)

    def __or__(self, other: Breaks) -> Breaks:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Breaks(*(a if a is b or not len(b) else united(a, b) for a, b in pairs))


def _distinct(values: Array, span: Span) -> Array:
    kept = []
    before = 0.0
    for value in sorted(values.tolist()):
        if 0 < value < span.length - span.resolution:
            if value - before > span.resolution:
                kept.append(value)
            before = value
    return np.array(kept, dtype=float)
