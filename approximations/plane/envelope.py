"""Upper bounds on a function of time and duration, as functions of the time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.plane.breaks import Breaks
from approximations.plane.span import Rows, Span
from approximations.plane.supremum import Places, Supremum, is_reachable, middles, spread
from statespaces import Between
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array

# Ever shorter durations, as shares of the span, for a rate that has a pole at 0.
SHORT = 4.0 ** np.arange(-60, -3)
# About how many points an amount is sampled at, which sizes the batches.
_POINTS_OF_AN_AMOUNT = 32


@final
@dataclass(frozen=True)
class Envelope:
    """Elapsed `times` at which a function is sampled, through all the durations possible then.

    Between two of them, it is taken to stay below the larger of its bounds at the two.
    """

    span: Span
    breaks: Breaks
    times: Array

    @staticmethod
    def between(span: Span, breaks: Breaks, first: float, last: float) -> Envelope:
        marks = np.append(breaks.times, breaks.entries)
        return Envelope(span, breaks, _axis(first, last, marks, span.resolution))

    @cached_property
    def durations(self) -> Array:
        """The durations that are sampled, in order."""
        span = self.span
        axis = _axis(0, span.length, self.breaks.durations, span.resolution)
        return np.union1d(span.length * SHORT, axis[1:])

    def sample(self, function: Rows, width: int = 1) -> Array:
        """Bound the largest row of a function, in an array (time, duration).

        A duration that a time cannot reach has the value at the longest that it can. One further
        column is for the start's own sojourn, and for a sojourn before each break in the entry.
        """
        span = self.span
        times = self.times
        entries = middles(np.append(0, self.breaks.entries))
        lattice = Places.lattice(times, self.durations)
        places = Places.joined(
            lattice,
            Places.diagonal(times),
            Places.of_start(span, times),
            Places.of_cohorts(times, entries, shortest=span.length * SHORT[-1]),
        )
        heights = _with_margin(Supremum.of(function, span, places, width))
        ends = len(lattice) + len(times) * np.arange(3)
        on_lattice, on_diagonal, of_start, of_cohorts = np.split(heights, ends)

        bounds = np.empty((len(times), len(self.durations) + 1))
        bounds[:, :-1] = on_diagonal[:, None]
        bounds[:, :-1][is_reachable(times, self.durations)] = on_lattice
        of_cohorts = of_cohorts.reshape(len(times), len(entries))
        bounds[:, -1] = np.maximum(of_start, of_cohorts.max(axis=1, initial=0))
        return bounds

    def sizes(self, amount: Rows, window: Between) -> Array:
        """Bound |amount| at each time, for the durations in a window."""

        def size(t: Array, u: Array) -> Array:
            sizes = np.zeros((1, len(t)))
            is_paid = (window.low <= u) & (u <= window.high)
            if is_paid.any():
                sizes[:, is_paid] = np.abs(amount(t[is_paid], u[is_paid])).max(axis=0, initial=0)
            return sizes

        return np.asarray(self.sample(size, _POINTS_OF_AN_AMOUNT).max(axis=1, initial=0))

    def remaining(self, heights: Array) -> Array:
        """Bound the integral from each time to the last, by its upper sum."""
        areas = np.maximum(heights[:-1], heights[1:]) * np.diff(self.times)
        return np.append(np.cumsum(areas[::-1])[::-1], 0)

    def weigh(self, residual: Accrual, worth: Array) -> float:
        """Bound ∫ worth d(residual), for a decreasing worth that is given at the times."""
        before = np.maximum(np.searchsorted(self.times, residual.times, side="right") - 1, 0)
        weights = np.where(residual.times < self.times[-1], worth[before], 0)
        return float(residual.amounts @ weights)


def _axis(first: float, last: float, marks: Array, resolution: float) -> Array:
    """Return points from just after the first, where there may be a pole, to the last."""
    inner = spread(first, last, marks, even=65, per_band=5, inset=4 * resolution)
    return np.union1d(inner, [first + resolution / 8, last])


def _with_margin(supremum: Supremum) -> Array:
    """Raise the heights, unless they take one value besides 0: a step has no peak to miss."""
    heights = supremum.heights
    varies = ((heights > 0) & (heights != supremum.value)).any()
    return margins.SAMPLED_PEAK * heights if varies else heights
