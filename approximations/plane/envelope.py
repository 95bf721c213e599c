"""Sampled upper bounds on functions of time and duration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from kernels.intensity.term import Rates
from statespaces import Between
from statespaces.numerics.arrays import Array, batches

# A sampled maximum can miss the top of a smooth peak.
_SAMPLING_MARGIN = 1.1
# Ever shorter durations, as shares of the span, for a rate that has a pole at 0.
SHORT = 4.0 ** np.arange(-60, -3)


@final
@dataclass(frozen=True)
class Envelope:
    """Upper bounds on a function of (t, u) between sampled times, over the durations possible."""

    span: Span
    breaks: Breaks
    times: Array

    @staticmethod
    def between(span: Span, breaks: Breaks, first: float, last: float) -> Envelope:
        marks = np.append(breaks.times, breaks.entries)
        return Envelope(span, breaks, _samples(first, last, marks, span.resolution))

    @cached_property
    def durations(self) -> Array:
        span = self.span
        even = _samples(0, span.length, self.breaks.durations, span.resolution)
        return np.union1d(span.length * SHORT, even[1:])

    def sample(self, function: Rates, width: int = 1) -> Array:
        """Return the largest row at each time and duration.

        The last column is for the start's own sojourn, and for those between breaks of entry.
        """
        span, times, count = self.span, self.times[:, None], len(self.durations)
        entries = np.append(0, self.breaks.entries)
        stays = times - (entries[:-1] + entries[1:]) / 2
        cohorts = np.where(stays > span.length * SHORT[-1], stays, times)
        own = span.snap_to_entry(span.time(times), span.duration + times)
        durations = np.hstack([np.minimum(self.durations, times), own, cohorts])
        # Past the first duration that a time cannot reach, its samples would repeat.
        wanted = np.ones(durations.shape, dtype=bool)
        wanted[:, 1:count] = self.durations[:-1] < times
        t, u = span.time(np.repeat(self.times, wanted.sum(axis=1))), durations[wanted]
        values = np.empty(len(t))
        for batch in batches(len(t), width):
            values[batch] = function(t[batch], u[batch]).max(axis=0, initial=0)
        margin = _SAMPLING_MARGIN if ((values > 0) & (values != values.max(initial=0))).any() else 1
        values = margin * values[np.cumsum(wanted) - 1].reshape(durations.shape)
        return np.column_stack([values[:, :count], values[:, count:].max(axis=1)])

    def sizes(self, samples: Rates, window: Between) -> Array:
        """Return the largest |amount| at each time, from its samples at some points."""

        def size(t: Array, u: Array) -> Array:
            sizes, paid = np.zeros((1, len(t))), (window.low <= u) & (u <= window.high)
            if paid.any():
                sizes[:, paid] = np.abs(samples(t[paid], u[paid])).max(axis=0, initial=0)
            return sizes

        return np.asarray(self.sample(size, 32).max(axis=1, initial=0))

    def remaining(self, heights: Array) -> Array:
        """Return the integral from each time to the last."""
        areas = np.maximum(heights[:-1], heights[1:]) * np.diff(self.times)
        return np.append(np.cumsum(areas[::-1])[::-1], 0)

    def weigh(self, residual: Accrual, worth: Array) -> float:
        """Weigh a residual by a decreasing worth, which is given at the times."""
        steps = np.maximum(np.searchsorted(self.times, residual.times, side="right") - 1, 0)
        return float(residual.amounts @ np.where(residual.times < self.times[-1], worth[steps], 0))


def _samples(first: float, last: float, marks: Array, resolution: float) -> Array:
    """Return even points, and points on both sides of each mark and between marks."""
    edges = np.unique(np.clip([first, last, *marks], first, last))
    lower, upper = edges[:-1] + 4 * resolution, edges[1:] - 4 * resolution
    inner = np.linspace(lower, upper, 5).ravel()
    points = np.union1d(np.linspace(first, last, 65)[1:-1], inner)
    return np.asarray(
        np.union1d(points[(first < points) & (points < last)], [first + resolution / 8, last])
    )
