"""Simulated paths, and the means over them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

from approximations.error import Error, Estimate, assuming
from approximations.laws.law import Window, function_of_point, read_window
from approximations.plane.span import Span, real
from kernels import Intensity
from statespaces import MeasurableSet, MeasurableSpace, Points
from statespaces.expressions.composite import assumptions
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array, Indices
from statespaces.sets import EVERYTHING

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

# A normal mean is further off than this with a probability of 6e-5.
_STANDARD_ERRORS = 4
_TYPICAL = 8


@final
@dataclass(frozen=True, repr=False)
class Path(Generic[P]):
    """One path: at its start and at each jump, the time, the new state and the new duration."""

    times: Array
    states: tuple[P, ...]
    durations: Array
    end: float  # the last time at which it is known

    def state(self, t: float) -> P:
        """Return Z(t)."""
        return self.states[self._last(t)]

    def duration(self, t: float) -> float:
        """Return U(t)."""
        last = self._last(t)
        return float(self.durations[last] + t - self.times[last])

    def to_frame(self) -> DataFrame:
        """Return a row for the start and for each jump."""
        return data_frame(
            {"state": list(self.states), "duration": self.durations}, self.times, "time"
        )

    def __repr__(self) -> str:
        return (
            f"<Path of {len(self.times) - 1} jumps from {self.states[0]!r} to {self.states[-1]!r}>"
        )

    def _last(self, t: float) -> int:
        if not self.times[0] <= real(t, "the time") <= self.end:
            raise ValueError(
                f"the time {t:g} is outside the path; use {self.times[0]:g} to {self.end:g}."
            )
        return int(np.searchsorted(self.times, t, side="right")) - 1


@final
@dataclass(frozen=True)
class Stays(Generic[P]):
    """The stretches between jumps, in the order of their paths and times."""

    intensity: Intensity[P]
    span: Span
    paths: Indices
    begin: Array  # elapsed
    durations: Array  # at the beginning
    points: Points[P]

    @staticmethod
    def joined(parts: Sequence[Stays[P]]) -> Stays[P]:
        """Put the paths of batches one after the other."""
        firsts = np.cumsum([0, *(part.paths[-1] + 1 for part in parts[:-1])])
        paths = np.concatenate(
            [part.paths + first for part, first in zip(parts, firsts, strict=True)]
        )
        begin, durations = np.hstack([[part.begin, part.durations] for part in parts])
        points = Points.gathered(
            [(np.arange(len(paths)), Points.concatenate(p.points for p in parts))]
        )
        return Stays(parts[0].intensity, parts[0].span, paths, begin, durations, points)

    @cached_property
    def end(self) -> Array:
        return np.where(np.diff(self.paths, append=-1) == 0, np.roll(self.begin, -1), np.inf)

    def typical(self, space: MeasurableSpace[P], subset: MeasurableSet) -> Points[P]:
        """Return a few points of a set: some that paths visit, and some nodes, visited or not."""
        chosen: list[P] = []
        for points in (self.points, space.basis.nodes):
            inside = np.flatnonzero(subset.indicator(points))
            picks = np.linspace(0, len(inside) - 1, min(len(inside), _TYPICAL)).astype(np.intp)
            chosen += points.take(inside[picks])
        return Points.of(list(dict.fromkeys(chosen)))

    def at(self, t: float) -> tuple[Array, Array, Points[P]]:
        """Return the time, the duration and the point of each path."""
        elapsed = self.span.elapsed(t)
        now = np.flatnonzero((self.begin <= elapsed) & (elapsed < self.end))
        durations = self.durations[now] + (elapsed - self.begin[now])
        times = np.full(len(now), t)
        durations = self.span.as_meant(self.span.snap_to_entry(times, durations), ())
        return times, durations, self.points.take(now)


@final
class Simulation(Generic[P]):
    """Independent paths of the true process: a sequence of `Path`s, with means over them.

    A mean is an `Estimate` with a `standard_error`. Its "statistical" `error` is four standard
    errors, plus an allowance for events too rare to have been seen.
    """

    def __init__(self, stays: Stays[P]) -> None:
        self.space, self._stays = stays.intensity.space, stays

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        return self._stays.span.first, self._stays.span.last

    def __len__(self) -> int:
        return int(self._stays.paths[-1]) + 1

    def __getitem__(self, index: int) -> Path[P]:
        stays, number = self._stays, range(len(self))[operator.index(index)]
        own = np.arange(*np.searchsorted(stays.paths, [number, number + 1]))
        times = stays.span.time(stays.begin[own])
        return Path(times, tuple(stays.points.take(own)), stays.durations[own], stays.span.last)

    def __iter__(self) -> Iterator[Path[P]]:
        return (self[index] for index in range(len(self)))

    def probability(
        self, t: float, subset: object = ..., *, duration: Window = None
    ) -> Estimate[float]:
        """Estimate P(Z(t) ∈ subset, U(t) ∈ duration)."""
        _, durations, points = self._at(t)
        span, window = self._stays.span, read_window(duration)
        inside = self.space.subset(subset).indicator(points) & span.in_window(durations, window)
        return mean_of(inside.astype(float), 1.0, self._stays.intensity)

    def expect(self, t: float, function: Callable[..., object]) -> Estimate[float]:
        """Estimate E[f(Z(t), U(t))]."""
        times, durations, points = self._at(t)
        amount = function_of_point(function, self._stays.span.on(times[:1]))
        values, others = (
            amount.elementwise(times, durations, points),
            self._stays.typical(self.space, EVERYTHING),
        )
        unseen = amount.outer(times[:1], durations.max() * np.linspace(0.01, 1, 9), others)
        size = float(max(np.abs(values).max(), np.abs(unseen).max()))
        return mean_of(values, size, self._stays.intensity)

    def to_frame(self) -> DataFrame:
        """Return a row for the start and for each jump of each path."""
        stays = self._stays
        times, states = stays.span.time(stays.begin), list(stays.points)
        columns: dict[Hashable, object] = {
            "time": times,
            "state": states,
            "duration": stays.durations,
        }
        return data_frame(columns, stays.paths.tolist(), "path")

    def __repr__(self) -> str:
        return f"<Simulation of {len(self):,} paths on {self.space!r}>"

    def _at(self, t: float) -> tuple[Array, Array, Points[P]]:
        return self._stays.at(real(t, "the time"))


def stays_of(simulation: Simulation[P]) -> Stays[P]:
    """Open a simulation to the rest of the library."""
    return simulation._stays


def mean_of(values: Array, size: float, model: object) -> Estimate[float]:
    """Return the mean over paths, where an unseen event could be worth `size`.

    `model` holds the functions that were used.
    """
    standard_error = float(values.std(ddof=1)) / math.sqrt(len(values))
    # An event of the probability 10/n is missed by n paths with a probability of 5e-5.
    error = _STANDARD_ERRORS * standard_error + 10 * size / len(values)
    bound = assuming(Error({"sampling": error}, "statistical"), assumptions(model))
    return Estimate(float(values.mean()), bound, standard_error)
