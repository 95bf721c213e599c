"""A span of time, and the rounding of the times and durations within it.

Users give absolute times, and solvers count the time elapsed since the start. Going from one to the
other rounds, and a rate or a payment that jumps at a round number would notice. So values that are
within rounding of what the user must have meant are snapped to it.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from statespaces import Between
from statespaces.expressions.domain import Domain
from statespaces.numerics.arrays import EPSILON, Array, Mask, floats
from statespaces.sets import in_range

# A function from absolute times and durations (place,) to values (row, place).
Rows: TypeAlias = Callable[[Array, Array], Array]

# A round number is a multiple of one of these parts: short decimals, days, weeks and months.
_PARTS_OF_A_UNIT = (1e9, 365, 52, 12)


@final
@dataclass(frozen=True)
class Span:
    """The `first` and the `last` time, and the `duration` at the first."""

    first: float
    last: float
    duration: float
    # Times that a user named. Adding an elapsed time back to the start may miss them by rounding.
    dates: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def read(span: tuple[float, float], duration: float) -> Span:
        """Check a user's span and duration."""
        if np.shape(span) != (2,):
            raise TypeError(f"span={span!r} is not a pair; give (first time, last time).")
        first, last = (real(time, "a time of the span") for time in span)
        if first > last:
            raise ValueError(
                f"span=({first:g}, {last:g}) is reversed; give the earlier time first."
            )
        duration = real(duration, "duration")
        if duration < 0:
            raise ValueError(f"duration={duration} is negative; give the time since the last jump.")
        return Span(first, last, duration)

    @property
    def length(self) -> float:
        return self.last - self.first

    @property
    def durations(self) -> list[tuple[float, float]]:
        """The ranges of the durations that can occur: after a reset, and on the start's sojourn."""
        longest = self.duration + self.length
        if self.duration > self.length:
            return [(0.0, self.length), (self.duration, longest)]
        return [(0.0, longest)]

    @cached_property
    def domain(self) -> Domain:
        """Where functions are read: only at the `dates`, if there are any."""
        times = (self.first, self.last)
        durations = (0.0, self.duration + self.length)
        return Domain(times, durations, earliest=self.first - self.duration).on(self.dates)

    @cached_property
    def resolution(self) -> float:
        """Times closer than this differ only by rounding."""
        return 8 * EPSILON * max(abs(self.first), abs(self.last), self.length)

    @cached_property
    def entry(self) -> float:
        """When the start's sojourn began, as it was meant."""
        entry = np.array(self.first - self.duration)
        return float(_snapped(entry, entry.round(9), self.resolution))

    @property
    def duration_resolution(self) -> float:
        """Durations closer than this differ only by rounding, even on the start's sojourn."""
        return self.resolution + 8 * EPSILON * self.duration

    def on(self, dates: ArrayLike) -> Span:
        """Return the span for functions that are needed only at some dates."""
        return replace(self, dates=np.unique(floats(dates, "the time")))

    def elapsed(self, times: ArrayLike) -> Array:
        """Check a user's absolute times, and count them from the start."""
        given = floats(times, "the time")
        inside = (self.first - self.resolution <= given) & (given <= self.last + self.resolution)
        if not inside.all():
            raise ValueError(
                f"the time {given[~inside][0]:.12g} is outside the span ({self.first:g}, "
                f"{self.last:g}); times are absolute, so use one within it or widen the span."
            )
        return np.asarray(np.clip(given - self.first, 0, self.length))

    def time(self, elapsed: Array) -> Array:
        """Return absolute times, which rounding carries neither past the span nor off a date."""
        times = np.asarray(np.minimum(self.first + elapsed, self.last))
        if not len(self.dates):
            return times
        return _snapped(times, self.nearest_date(times), self.resolution)

    def nearest_date(self, times: Array) -> Array:
        midpoints = (self.dates[1:] + self.dates[:-1]) / 2
        return np.asarray(self.dates[np.searchsorted(midpoints, times)])

    def as_meant(self, durations: Array, marks: Iterable[float]) -> Array:
        """Snap durations within rounding to a round number or a mark: 40.3 − 40 means 0.3."""
        is_computed = durations != self.duration  # the user's own number is exact
        slack = np.where(is_computed, self.resolution + 4 * EPSILON * durations, 0)
        for parts in _PARTS_OF_A_UNIT:
            durations = _snapped(durations, np.rint(durations * parts) / parts, slack)
        for mark in marks:
            durations = _snapped(durations, np.array(mark), slack)
        return durations

    def in_window(self, durations: Array, window: Between) -> Mask:
        """Tell which durations, as they were meant, lie in a window."""
        return in_range(window, self.as_meant(durations, (window.low, window.high)))

    def snap_to_entry(self, t: Array, u: Array) -> Array:
        """Round the durations of the start's own sojourn so that t − u is its time of entry.

        Otherwise a rate that changes with the year of entry would flicker along that sojourn.
        Where no float u gives that time exactly, t − u comes out just after it.
        """
        entry = self.entry
        since_entry = t - entry
        snapped = np.where(t - since_entry < entry, np.nextafter(since_entry, 0), since_entry)
        is_off = (t - u != entry) & (u != self.duration)
        is_start = np.abs(snapped - u) <= 1e-9 * u
        return np.where(is_off & is_start, snapped, u)


def _snapped(values: Array, targets: Array, slack: Array | float) -> Array:
    return np.where(np.abs(values - targets) <= slack, targets, values)


def real(value: object, name: str) -> float:
    """Check that a user's value is a finite number."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.timedelta64 | timedelta):
        value = float(floats(value, name))
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; give a number.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    return float(value)
