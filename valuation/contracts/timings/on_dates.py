"""The timing of an endowment: dA has a unit mass at each date."""

from __future__ import annotations

import math
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from approximations.simulation.stays import Stays
from statespaces.numerics.arrays import Array, Indices, Mask, floats
from valuation.contracts.timings.timing import During, P, PathIntegrand, Timing


@final
class OnDates(Timing):
    """Pays the amount at one date, or at each of several. A date that is given twice pays twice."""

    has_density = False

    def __init__(
        self, dates: ArrayLike, *, waiting: float = 0.0, max_duration: float = math.inf
    ) -> None:
        super().__init__(waiting=waiting, max_duration=max_duration)
        self._dates = np.array(floats(dates, "a date"), ndmin=1)
        if self._dates.ndim != 1 or not np.isfinite(self._dates).all():
            raise ValueError(f"the dates {dates!r} are not usable; give one or a list, finite.")

    @property
    def stated_times(self) -> tuple[float, ...]:
        return tuple(self._dates.tolist())

    def dates(self, span: Span) -> Array:
        earliest = span.first - span.resolution
        latest = span.last + span.resolution
        return np.asarray(self._dates[(earliest <= self._dates) & (self._dates <= latest)])

    def during(self, span: Span) -> During:
        return 0.0, 0.0

    def along_paths(
        self, integrand: PathIntegrand, stays: Stays[P], in_sets: Mask, breaks: Breaks
    ) -> tuple[Indices, Array]:
        span = stays.span
        totals = np.zeros(len(in_sets))  # (stay,)
        for date in self.dates(span):
            elapsed = span.elapsed([date])
            current = np.flatnonzero(in_sets & (stays.begin <= elapsed) & (elapsed < stays.end))
            t = np.full(len(current), date)
            u = stays.durations[current] + (elapsed - stays.begin[current])
            u = span.as_meant(span.snap_to_entry(t, u), ())
            is_paid = span.in_window(u, self.window)
            paid = current[is_paid]
            totals[paid] += integrand(paid, elapsed, t[is_paid], u[is_paid])
        return np.arange(len(totals)), totals
