"""What a solver is asked, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np
from numpy.typing import ArrayLike

from approximations.limits import Limits
from kernels import Intensity
from kernels.hazard import longest_sojourn
from kernels.intensity import terms_of
from kernels.network import close, fitted
from statespaces import Between, MeasurableSpace, Measure
from statespaces.arrays import EPSILON, Array, Mask, floats
from statespaces.basis import Basis
from statespaces.expressions.composite import functions_in, read_functions
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.measure import require_probability

P = TypeVar("P", bound=Hashable)

Start: TypeAlias = P | Measure[P] | Mapping[P, float]

# Short decimals, days, weeks and months.
_PARTS_OF_A_UNIT = (1e9, 365, 52, 12)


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
        duration = real(duration, "duration")
        if duration < 0:
            raise ValueError(f"duration={duration} is negative; give the time since the last jump.")
        return Frame(first, last, duration)

    @property
    def length(self) -> float:
        return self.last - self.first

    @property
    def durations(self) -> list[tuple[float, float]]:
        """The ranges of the durations that can occur."""
        own = (self.duration, self.duration + self.length)
        return [(0.0, self.length), own] if self.duration > self.length else [(0.0, own[1])]

    @cached_property
    def domain(self) -> Domain:
        """Where functions are read: only at the `dates`, if there are any."""
        durations = (0.0, self.duration + self.length)
        return Domain((self.first, self.last), durations, self.first - self.duration).on(self.dates)

    @cached_property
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
        return replace(self, dates=np.unique(floats(dates, "the time")))

    def nearest_date(self, times: Array) -> Array:
        return np.asarray(
            self.dates[np.searchsorted((self.dates[1:] + self.dates[:-1]) / 2, times)]
        )

    def as_meant(self, durations: Array, marks: Iterable[float]) -> Array:
        """Snap durations within rounding to a round number or a mark: 40.3 − 40 means 0.3."""
        slack = np.where(durations != self.duration, self.resolution + 4 * EPSILON * durations, 0)
        for parts in _PARTS_OF_A_UNIT:
            durations = _snapped(durations, np.rint(durations * parts) / parts, slack)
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
        given = floats(times, "the time")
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
        model = read_model(intensity, frame)
        measure = _read_start(model.space, start)
        if frame.duration:
            _require_possible_duration(model, measure, frame)
        return Problem(model, measure, frame, limits or Limits())

    def read_up_to(self, elapsed: float) -> None:
        """Announce that the rates will be read past the span."""
        domain = replace(self.frame, last=self.frame.first + elapsed).domain
        for function in functions_in(self.intensity):
            function.cover(domain)

    def basis(self, jumps: int) -> tuple[Basis[P], bool]:
        """Return the basis that `jumps` jumps need, and whether more jumps would enlarge it."""
        terms = terms_of(self.intensity)
        own = fitted(terms, self.intensity.space.basis.join(self.start.basis))
        span = (self.frame.first, self.frame.last)
        return close(terms, own, span, jumps, self.limits.atoms)


def read_model(intensity: Intensity[P], frame: Frame) -> Intensity[P]:
    """Return an intensity with its functions as they are now, for one call of a solver."""
    terms_of(intensity)
    domain = frame.domain.declaring(intensity.time_breaks, intensity.duration_breaks)
    return read_functions(intensity, domain)


def _require_possible_duration(model: Intensity[P], start: Measure[P], frame: Frame) -> None:
    """Raise if the start has outlasted the support of a hazard that acts on it."""
    points = start.basis.nodes.take(np.flatnonzero(start.weights))
    place = np.array([frame.first]), np.array([frame.duration])

    def if_outlasted(rate: Expression) -> Expression:
        return Expression(float(longest_sojourn(rate) <= frame.duration), rate.name, "tu")

    for term in terms_of(model):
        ended = [rate for rate in term.functions if longest_sojourn(rate) <= frame.duration]
        probe = term.with_rates(if_outlasted) if ended else None
        if probe and probe.exit_rates(*place, points).any():
            raise ValueError(
                f"duration={frame.duration:g} is impossible: the support of {ended[0].name} ends "
                f"at {longest_sojourn(ended[0]):g}, which no sojourn outlasts; give a shorter one."
            )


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
