"""What a solver is asked, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.limits import Limits
from kernels import Intensity
from kernels.intensity import terms_of
from kernels.network import close
from statespaces import Between, MeasurableSpace, Measure
from statespaces.arrays import EPSILON, Array, Mask
from statespaces.basis import Basis
from statespaces.measure import require_probability

P = TypeVar("P", bound=Hashable)

Start: TypeAlias = P | Measure[P] | Mapping[P, float]


@final
@dataclass(frozen=True)
class Frame:
    """A span, and the duration at its start. Solvers count the time `elapsed` since the start."""

    first: float
    last: float
    duration: float
    # Times that a user named. Adding an elapsed time back to the start may miss them by rounding.
    dates: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def read(span: tuple[float, float], duration: float) -> Frame:
        if np.shape(span) != (2,):
            raise TypeError(f"span={span!r} is not a pair; give (first time, last time).")
        first, last = (real(time, "a time of the span") for time in span)
        if first > last:
            raise ValueError(
                f"span=({first:g}, {last:g}) is reversed; give the earlier time first."
            )
        if real(duration, "duration") < 0:
            raise ValueError(f"duration={duration} is negative; give the time since the last jump.")
        return Frame(first, last, float(duration))

    @property
    def length(self) -> float:
        return self.last - self.first

    @property
    def durations(self) -> list[tuple[float, float]]:
        """The ranges of the durations that can occur."""
        own = (self.duration, self.duration + self.length)
        return [(0.0, self.length), own] if self.duration > self.length else [(0.0, own[1])]

    @property
    def resolution(self) -> float:
        """Times closer than this differ only by rounding."""
        return 8 * EPSILON * max(abs(self.first), abs(self.last), self.length)

    def time(self, elapsed: Array) -> Array:
        """Return absolute times, which rounding must not carry past the span."""
        times = np.asarray(np.minimum(self.first + elapsed, self.last))
        return (
            _snapped(times, self.nearest_date(times), self.resolution) if len(self.dates) else times
        )

    def on(self, dates: ArrayLike) -> Frame:
        return replace(self, dates=np.unique(np.asarray(dates, dtype=float)))

    def nearest_date(self, times: Array) -> Array:
        return np.asarray(
            self.dates[np.searchsorted((self.dates[1:] + self.dates[:-1]) / 2, times)]
        )

    def as_meant(self, durations: Array, marks: Iterable[float]) -> Array:
        """Snap durations within rounding to a short decimal or a mark: 40.3 − 40 means 0.3."""
        slack = np.where(durations != self.duration, self.resolution + 4 * EPSILON * durations, 0)
        durations = _snapped(durations, durations.round(9), slack)
        for mark in marks:
            durations = _snapped(durations, np.array(mark), slack)
        return durations

    def unreset(self, t: Array, u: Array) -> Array:
        """Round the durations of the start's own sojourn so that t − u is its time of entry.

        Otherwise a rate that changes with the year of entry would flicker along that sojourn.
        """
        entry = np.array(self.first - self.duration)
        entry = _snapped(entry, entry.round(9), self.resolution)
        exact = np.where(t - (t - entry) < entry, np.nextafter(t - entry, 0), t - entry)
        return np.where(
            (t - u != entry) & (u != self.duration) & (np.abs(exact - u) <= 1e-9 * u), exact, u
        )

    def in_window(self, durations: Array, window: Between) -> Mask:
        return window._holds(self.as_meant(durations, (window.low, window.high)))

    def elapsed(self, times: ArrayLike) -> Array:
        """Check a user's times."""
        given = np.asarray(times, dtype=float)
        inside = (self.first - self.resolution <= given) & (given <= self.last + self.resolution)
        if not inside.all():
            raise ValueError(
                f"the time {given[~inside][0]:.12g} is outside the span ({self.first:g}, "
                f"{self.last:g}); times are absolute, so use one within it or widen the span."
            )
        return np.asarray(np.clip(given - self.first, 0, self.length))


@final
@dataclass(frozen=True)
class Problem(Generic[P]):
    intensity: Intensity[P]
    start: Measure[P]
    frame: Frame
    limits: Limits

    @staticmethod
    def read(
        intensity: Intensity[P], start: Start[P], frame: Frame, limits: Limits | None
    ) -> Problem[P]:
        terms_of(intensity)
        return Problem(intensity, _read_start(intensity.space, start), frame, limits or Limits())

    def basis(self, jumps: int) -> tuple[Basis[P], bool]:
        """Return the basis that `jumps` jumps need, and whether more jumps would enlarge it."""
        own = self.intensity.space.basis.join(self.start.basis)
        span = (self.frame.first, self.frame.last)
        return close(terms_of(self.intensity), own, span, jumps, self.limits.atoms)


def _snapped(values: Array, targets: Array, slack: Array | float) -> Array:
    return np.where(np.abs(values - targets) <= slack, targets, values)


def real(value: object, name: str) -> float:
    """Check that a user's value is a finite number."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; give a number.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    return float(value)


def _read_start(space: MeasurableSpace[P], start: Start[P]) -> Measure[P]:
    if isinstance(start, Measure):
        measure = start.within(space)
    elif isinstance(start, Mapping):
        measure = Measure.from_masses(space, start)
    elif isinstance(start, list | np.ndarray):
        raise TypeError(f"the start is {start!r}; give a point, or a dict from points to masses.")
    else:
        space._require(start, "the start")
        measure = Measure.dirac(space, start)
    require_probability(measure, "the start")
    return measure
