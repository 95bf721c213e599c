"""Simulated paths, and the means over them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

from approximations.error import Error, Estimate, assuming
from approximations.laws.arguments import Window, function_of_point, read_window
from approximations.plane.span import real
from approximations.simulation.stays import Stays
from statespaces.expressions.composite import assumptions
from statespaces.extras import data_frame
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.sets import EVERYTHING

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)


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
        return self.states[self._last_jump(t)]

    def duration(self, t: float) -> float:
        """Return U(t)."""
        last = self._last_jump(t)
        return float(self.durations[last] + t - self.times[last])

    def to_frame(self) -> DataFrame:
        """Return a row for the start and for each jump."""
        columns: dict[Hashable, object] = {"state": list(self.states), "duration": self.durations}
        return data_frame(columns, self.times, "time")

    def __repr__(self) -> str:
        jumps = len(self.times) - 1
        return f"<Path of {jumps} jumps from {self.states[0]!r} to {self.states[-1]!r}>"

    def _last_jump(self, t: float) -> int:
        """Return the index of the last jump by the time t, where the start has the index 0."""
        if not self.times[0] <= real(t, "the time") <= self.end:
            raise ValueError(
                f"the time {t:g} is outside the path; use {self.times[0]:g} to {self.end:g}."
            )
        return int(np.searchsorted(self.times, t, side="right")) - 1


@final
class Simulation(Generic[P]):
    """Independent paths of the true process: a sequence of `Path`s, with means over them.

    A mean is an `Estimate` with a `standard_error`. Its "statistical" `error` is four standard
    errors, plus an allowance for events too rare to have been seen.
    """

    def __init__(self, stays: Stays[P]) -> None:
        self.space = stays.intensity.space
        self._stays = stays

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        return self._stays.span.first, self._stays.span.last

    def __len__(self) -> int:
        return self._stays.path_count

    def __getitem__(self, index: int) -> Path[P]:
        stays = self._stays
        number = range(len(self))[operator.index(index)]
        first, stop = np.searchsorted(stays.paths, [number, number + 1])
        rows = np.arange(first, stop)
        times = stays.span.time(stays.begin[rows])
        return Path(times, tuple(stays.points.take(rows)), stays.durations[rows], stays.span.last)

    def __iter__(self) -> Iterator[Path[P]]:
        return (self[index] for index in range(len(self)))

    def probability(
        self, t: float, subset: object = ..., *, duration: Window = None
    ) -> Estimate[float]:
        """Estimate P(Z(t) ∈ subset, U(t) ∈ duration)."""
        stays = self._stays
        _, durations, points = stays.at(real(t, "the time"))
        in_window = stays.span.in_window(durations, read_window(duration))
        in_subset = self.space.subset(subset).indicator(points)
        return mean_of((in_subset & in_window).astype(float), 1.0, stays.intensity)

    def expect(self, t: float, function: Callable[..., object]) -> Estimate[float]:
        """Estimate E[f(Z(t), U(t))]."""
        stays = self._stays
        times, durations, points = stays.at(real(t, "the time"))
        amount = function_of_point(function, stays.span.on(times[:1]))
        values = amount.elementwise(times, durations, points)
        # The function may be larger at points and durations that no path has.
        other_points = stays.typical(self.space, EVERYTHING)
        other_durations = durations.max() * np.linspace(0.01, 1, 9)
        unseen = amount.outer(times[:1], other_durations, other_points)
        size = float(max(np.abs(values).max(), np.abs(unseen).max()))
        return mean_of(values, size, stays.intensity)

    def to_frame(self) -> DataFrame:
        """Return a row for the start and for each jump of each path."""
        stays = self._stays
        columns: dict[Hashable, object] = {
            "time": stays.span.time(stays.begin),
            "state": list(stays.points),
            "duration": stays.durations,
        }
        return data_frame(columns, stays.paths.tolist(), "path")

    def __repr__(self) -> str:
        return f"<Simulation of {len(self):,} paths on {self.space!r}>"


def stays_of(simulation: Simulation[P]) -> Stays[P]:
    """Open a simulation to the rest of the library."""
    return simulation._stays


def mean_of(values: Array, size: float, model: object) -> Estimate[float]:
    """Return the mean over paths, where an event that none of them met could be worth `size`.

    `model` holds the functions that were used, whose assumptions the error takes on.
    """
    paths = len(values)
    standard_error = float(values.std(ddof=1)) / math.sqrt(paths)
    error = margins.STANDARD_ERRORS * standard_error + margins.UNSEEN_EVENT_PATHS * size / paths
    bound = assuming(Error({"sampling": error}, "statistical"), assumptions(model))
    return Estimate(float(values.mean()), bound, standard_error)
