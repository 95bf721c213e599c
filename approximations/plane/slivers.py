"""What rates and amounts do in strips that are too thin for a mesh.

Floats place a break only to within a rounding, and a solver reads no rate closer to one than the
resolution h. A jump of the size J thus misplaces a mass of up to J times that rounding. A pole
A·d^(−p), at the distance d, has the mass A·h^(1−p)/(1−p) within the strip. A band between two
curves can be thinner than any patch. Each cost here is such a mass, for a unit that passes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.outlines import Lines
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Rates
from statespaces.expressions.graph.node import TIME
from statespaces.numerics.arrays import EPSILON, Array, Mask, batches

# Each side of a break is read at these multiples of h, where rounding has little effect.
_DISTANCES = np.array([-1.0, 1.0])[:, None] * (64 * 4.0 ** np.arange(3))
_SHARES = np.array([0.07, 0.31, 0.59, 0.93])
_STRONGEST_POLE = 0.99
# For the true mass beside the one that was extrapolated, at few places along the break.
_MARGIN = 1.25
_COHORTS = 33
# A band between curves is thin if it is less than this share of the span.
_THIN = 2e-3


@final
@dataclass(frozen=True)
class Slivers:
    """Costs (element, line) on lines of constant time and of constant duration.

    Those on the start's own sojourn stand apart. A cost of 1 is a pole that no mass passes.
    """

    span: Span
    times: Array
    at_times: Array
    own: Array
    durations: Array
    at_durations: Array
    in_bands: Array  # (element,): for each sojourn that begins within the span
    poles: Breaks  # the times and the durations at which there is one

    @staticmethod
    def of(
        discrete: DiscreteIntensity, span: Span, breaks: Breaks, lines: Lines, older: float = 0.0
    ) -> Slivers:
        """`older` is how long before the span sojourns may have begun, besides the start's own."""
        if discrete.is_constant or not span.length:
            return Slivers._none(span, discrete.basis.size)
        return _Probe(discrete, span, lines, older, most=1.0).slivers(breaks)

    @staticmethod
    def of_amount(
        amount: Rates, span: Span, breaks: Breaks, lines: Lines, older: float = 0.0
    ) -> Slivers:
        """Return the same integrals for an amount, whose rows count as one element."""
        if not span.length:
            return Slivers._none(span, 1)
        return _Probe(_Amount(amount), span, lines, older, most=np.inf).slivers(breaks)

    @staticmethod
    def _none(span: Span, size: int) -> Slivers:
        nothing = np.zeros((size, 0))
        none = np.zeros(0)
        poles = Breaks(none, none, none)
        return Slivers(span, none, nothing, nothing, none, nothing, np.zeros(size), poles)

    @property
    def has_pole_at_start(self) -> bool:
        """Whether a rate has a pole in the time, at the first time of the span."""
        return bool(self.at_times[:, :1].any())

    def towards_poles(self) -> Breaks:
        """Return lines that close in on each pole, down to the strip that is counted here."""
        span = self.span
        distances = span.length * 3.0 ** -np.arange(1, 40)
        distances = distances[distances > 4 * span.resolution]
        offsets = np.append(-distances, distances)
        times, durations = (
            (x[:, None] + offsets).ravel() for x in (self.poles.times, self.poles.durations)
        )
        return Breaks.declared(span, span.first + times, durations)

    def exact_at_start(self) -> Slivers:
        """Return the costs for a solver that follows a pole at the first time all the way."""
        is_later = self.times > 0
        # The start's own cost may also come from a pole in the duration.
        own = np.where(is_later | (self.at_times == 0), self.own, 0)
        return replace(self, at_times=np.where(is_later, self.at_times, 0), own=own)

    def worst(self, *, passable: bool = False) -> float:
        """Bound the total variation for any path; or only that from poles which mass can pass."""
        return 2 * self.along_a_path(1.0, passable=passable)

    def along_a_path(self, sojourns: float, *, passable: bool = False) -> float:
        """Add up the costs that a path with so many sojourns can meet."""
        at_times = np.maximum(self.at_times, self.own)
        costs = [np.where(passable & (x >= 1), 0, x) for x in (at_times, self.at_durations)]
        # A path reaches the duration b at most 1 + T/b times.
        passages = 1.0 if passable else 1 + self.span.length / self.durations
        in_time, in_duration = (x.max(axis=0, initial=0) for x in costs)
        in_bands = sojourns * self.in_bands.max(initial=0)
        return float(in_time.sum() + (in_duration * passages).sum() + in_bands)


def largest_rate(discrete: DiscreteIntensity, span: Span) -> float:
    """Return the largest exit rate in a sample, by which small costs are weighed."""
    rates = np.abs(discrete.rates(*span.domain.across(TIME, 256)))
    return float(discrete.by_source(rates).max(initial=0))


def follows_pole(early: DiscreteIntensity, span: Span) -> bool:
    """Tell whether rates by the time elapsed still grow as a power, far below the resolution."""
    nearest = 1e-60 * span.length
    elapsed = nearest * _DISTANCES[1]
    try:
        rates = early.rates(elapsed, np.full(3, span.duration + elapsed[0]))
    except ValueError:
        return False
    return bool(0 < _pole_masses(rates, nearest).max() < 1e-3)


def _pole_masses(rates: Array, resolution: float) -> Array:
    """Return the mass within h of a pole, from rates (…, distance) at the `_DISTANCES`."""
    near, middle, far = np.moveaxis(rates, -1, 0)
    is_pole = (near - middle > 1e-3 * near) & (middle - far > 1e-4 * near)
    if not is_pole.any():
        return np.zeros(near.shape)
    with np.errstate(all="ignore"):
        # Differences drop the part of the rate that is smooth.
        exponent = np.maximum(np.log((near - middle) / (middle - far)) / np.log(4), 0)
        masses = _MARGIN * near * _DISTANCES[1, 0] ** exponent * resolution / (1 - exponent)
    return np.where(is_pole, np.where(exponent < _STRONGEST_POLE, masses, np.inf), 0)


@final
@dataclass(frozen=True)
class _Amount:
    """An amount at some points, in the place of a network."""

    rates: Rates
    uses_duration = True
    width = 32

    def by_source(self, rows: Array) -> Array:
        return np.asarray(rows.max(axis=0, initial=0, keepdims=True))


@final
@dataclass(frozen=True)
class _Probe:
    discrete: DiscreteIntensity | _Amount
    span: Span
    lines: Lines
    older: float
    most: float  # that any one cost can be

    def slivers(self, breaks: Breaks) -> Slivers:
        span = self.span
        times = np.unique([0, *breaks.times, *breaks.entries[breaks.entries > 0], span.length])
        durations = breaks.durations
        at_times, own, in_time = self.across_times(times)
        at_durations, in_duration = self.across_durations(durations)
        poles = Breaks(times[in_time], durations[in_duration], np.zeros(0))
        return Slivers(span, times, at_times, own, durations, at_durations, self.bands(), poles)

    @property
    def _size(self) -> int:
        return self.discrete.basis.size if isinstance(self.discrete, DiscreteIntensity) else 1

    @property
    def _resolution(self) -> float:
        return 2 * (self.span.resolution + 8 * EPSILON * self.span.duration)

    @property
    def _offsets(self) -> Array:
        """(side, distance), within the span however short it is."""
        return np.asarray(_DISTANCES * min(self._resolution, self.span.length / 4096))

    def across_times(self, times: Array) -> tuple[Array, Array, Mask]:
        """Return the costs for later sojourns and for the start's own, and which are poles."""
        span = self.span
        lines = times[:, None, None, None]  # (line, place, side, distance)
        elapsed = lines + self._offsets
        elapsed = np.where((elapsed < 0) | (elapsed > span.length), lines - self._offsets, elapsed)
        shortest = self._offsets[1, 0] / 2
        shares = _SHARES if self.discrete.uses_duration else _SHARES[:1]
        oldest = np.maximum(span.duration + lines - self._offsets[1, -1], shortest)
        cohorts = np.maximum((lines + self.older) * shares[:, None, None], shortest)
        in_time = np.spacing(np.maximum(np.abs(span.time(times)), times))
        # Along its own way, the start's sojourn also crosses the breaks in duration.
        ways = (np.concatenate([cohorts, oldest], axis=1), span.duration + elapsed)
        u = np.concatenate([own + 0 * elapsed for own in ways], axis=1)
        rounding = np.column_stack(
            [*[in_time] * (len(shares) + 1), np.spacing(span.duration + times)]
        )
        costs, poles = self._costs(elapsed, u, rounding)
        is_pole = np.asarray(poles[:, :-1].any(axis=1))
        if not span.duration:  # a pole at the duration 0 is met exactly
            costs[:, 0, -1] = 0
        return costs[..., :-2].max(axis=2), costs[..., -2:].max(axis=2), is_pole

    def across_durations(self, durations: Array) -> tuple[Array, Mask]:
        span = self.span
        reach = np.minimum(self._offsets[1, -1], durations / 2)[:, None, None, None]
        lengths = durations[:, None, None, None] + self._offsets * (reach / self._offsets[1, -1])
        soonest = np.maximum(durations - self.older, 0)[:, None, None, None] + reach
        elapsed = soonest + _SHARES[:, None, None] * np.maximum(span.length - soonest, 0)
        costs, poles = self._costs(elapsed, lengths, np.spacing(durations)[:, None])
        return costs.max(axis=2), np.asarray(poles.any(axis=1))

    def _costs(self, elapsed: Array, u: Array, rounding: Array) -> tuple[Array, Mask]:
        """Return (element, line, place) and the poles, from (line, place, side, distance)."""
        discrete = self.discrete
        elapsed, u = np.broadcast_arrays(elapsed, u)
        costs = np.empty((self._size, *u.shape[:2]))
        is_pole = np.zeros(u.shape[:2], dtype=bool)
        for lines in batches(len(u), discrete.width * u[:1].size):
            t = self.span.time(elapsed[lines].ravel())
            rates = np.abs(discrete.rates(t, u[lines].ravel())).reshape(-1, *u[lines].shape)
            misplaced = self._resolution if self.lines.scans else rounding[lines]
            jumps = np.abs(rates[..., 1, 0] - rates[..., 0, 0]) * misplaced
            poles = np.minimum(_pole_masses(rates, self._resolution), self.most).sum(axis=-1)
            costs[:, lines] = discrete.by_source(jumps + poles)
            is_pole[lines] = poles.any(axis=0)
        return np.minimum(costs, self.most), is_pole

    def bands(self) -> Array:
        """Return the largest mass that a sojourn meets in thin bands between curved breaks."""
        span, discrete = self.span, self.discrete
        entries = np.linspace(span.first - self.older, span.last, _COHORTS + 2)[1:-1]
        costs = np.zeros((self._size, _COHORTS))
        for function in self.lines.curved:
            for cohort, times in enumerate(function.crossings(entries)):
                times = times[times > entries[cohort]]
                widths = np.diff(times)
                thin = np.flatnonzero(widths < _THIN * span.length)
                t = (
                    (times[thin] + widths[thin] * np.array([[0.5], [1.5]]))
                    .ravel()
                    .clip(max=span.last)
                )
                if len(thin):
                    inside, after = np.split(discrete.rates(t, t - entries[cohort]), 2, axis=1)
                    costs[:, cohort] += discrete.by_source(np.abs(inside - after) @ widths[thin])
        return np.asarray(np.minimum(2 * costs.max(axis=1), self.most))
