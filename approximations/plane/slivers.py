"""What rates and amounts do in slivers: strips of the plane that are too thin for a mesh.

Floats place a break only to within a rounding, and a solver reads no rate closer to one than the
resolution h. Three things can hide there. Each *cost* is the integral of one along a sojourn: for
a rate, that is the mass which is misplaced out of a unit that passes.

- A jump of the size J costs J times the rounding of its place.
- A pole costs its mass within h.
- A band between two curves, which can be thinner than any patch, costs its height times its width.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.outlines import Outlines
from approximations.plane.poles import DISTANCES, pole_masses
from approximations.plane.span import Rows, Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Mask, batches

# Where a break is probed, as shares of its length. They are not round, so as to miss other breaks.
_SHARES = np.array([0.07, 0.31, 0.59, 0.93])
# So many sojourns look for bands, and one that is narrower than this share of the span is thin.
_COHORTS = 33
_THIN = 2e-3


@final
@dataclass(frozen=True)
class Slivers:
    """The costs on lines of constant elapsed time and of constant duration, and in bands.

    For a rate, a cost of 1 is a pole that no mass passes.
    """

    span: Span
    times: Array
    at_times: Array  # (element, time), for the sojourns other than the start's
    of_start: Array  # (element, time), for the start's own, which meets every break at a time
    durations: Array
    at_durations: Array  # (element, duration)
    in_bands: Array  # (element,), for each sojourn
    poles: Breaks  # the times and the durations at which there is one

    @staticmethod
    def of(
        discrete: DiscreteIntensity,
        span: Span,
        breaks: Breaks,
        outlines: Outlines,
        older: float = 0.0,
    ) -> Slivers:
        """Return the costs of rates. Sojourns may have begun up to `older` before the span."""
        if discrete.is_constant or not span.length:
            return _without_costs(span, discrete.basis.size)
        integrand = _Integrand(
            rows=discrete.rates,
            by_element=discrete.by_source,
            elements=discrete.basis.size,
            width=discrete.width,
            uses_duration=discrete.uses_duration,
            largest_cost=1.0,
            is_interpolated=discrete.is_interpolated,
        )
        return _Probe(integrand, span, outlines, older).slivers(breaks)

    @staticmethod
    def of_amount(
        amount: Rows, span: Span, breaks: Breaks, outlines: Outlines, older: float = 0.0
    ) -> Slivers:
        """Return the costs of an amount, whose largest row counts as one element."""
        if not span.length:
            return _without_costs(span, 1)
        integrand = _Integrand(
            rows=amount,
            by_element=lambda rows: rows.max(axis=0, initial=0, keepdims=True),
            elements=1,
            width=32,
            uses_duration=True,
            largest_cost=np.inf,
        )
        return _Probe(integrand, span, outlines, older).slivers(breaks)

    @property
    def has_pole_at_start(self) -> bool:
        """Whether there is a pole in the time, at the first time of the span."""
        return bool(self.at_times[:, :1].any())

    def towards_poles(self) -> Breaks:
        """Return lines that close in on each pole from both sides, down to its sliver."""
        span = self.span
        distances = span.length * 3.0 ** -np.arange(1, 40)
        distances = distances[distances > 4 * span.resolution]
        offsets = np.append(-distances, distances)
        times = np.add.outer(self.poles.times, offsets).ravel()
        durations = np.add.outer(self.poles.durations, offsets).ravel()
        return Breaks.declared(span, span.first + times, durations)

    def exact_at_start(self) -> Slivers:
        """Return the costs for a solver that follows a pole at the first time all the way."""
        is_later = self.times > 0
        # Where other sojourns have no cost, that of the start comes from a pole in the duration.
        of_start = np.where(is_later | (self.at_times == 0), self.of_start, 0)
        return replace(self, at_times=np.where(is_later, self.at_times, 0), of_start=of_start)

    def worst(self, *, passable: bool = False) -> float:
        """Return the total variation from the costs of a path, which is twice the mass."""
        return 2 * self.along_a_path(1.0, passable=passable)

    def along_a_path(self, sojourns: float, *, passable: bool = False) -> float:
        """Add up the costs that a path with so many sojourns can meet.

        With `passable`, only the lines that mass can pass are counted, and each of them once.
        """
        at_times = np.maximum(self.at_times, self.of_start)
        at_durations = self.at_durations
        if passable:
            at_times = np.where(at_times >= 1, 0, at_times)
            at_durations = np.where(at_durations >= 1, 0, at_durations)
        else:
            # In the time T, a path reaches the duration b at most 1 + T/b times.
            at_durations = at_durations * (1 + self.span.length / self.durations)
        in_time = at_times.max(axis=0, initial=0).sum()
        in_duration = at_durations.max(axis=0, initial=0).sum()
        return float(in_time + in_duration + sojourns * self.in_bands.max(initial=0))


def _without_costs(span: Span, elements: int) -> Slivers:
    no_lines = np.zeros(0)
    no_costs = np.zeros((elements, 0))
    in_bands = np.zeros(elements)
    return Slivers(span, no_lines, no_costs, no_costs, no_lines, no_costs, in_bands, Breaks.of())


@final
@dataclass(frozen=True)
class _Integrand:
    """Rates or an amount."""

    rows: Rows
    by_element: Callable[[Array], Array]  # from the costs of the rows to those of the elements
    elements: int
    width: int  # about how many numbers one place takes
    uses_duration: bool
    largest_cost: float
    is_interpolated: bool = False  # then only the sum of an element's rows can have a pole


@final
class _Probe:
    """Reads an integrand on both sides of breaks, in arrays (line, place, side, distance)."""

    def __init__(self, integrand: _Integrand, span: Span, outlines: Outlines, older: float) -> None:
        self._integrand = integrand
        self._span = span
        self._outlines = outlines
        self._older = older
        self._resolution = 2 * span.duration_resolution  # h
        # The farthest probe stays within a quarter of the span, however short that is.
        distances = DISTANCES * min(self._resolution, span.length / (4 * DISTANCES[-1]))
        self._offsets = np.array([-distances, distances])  # (side, distance)
        self._nearest = distances[0]
        self._farthest = distances[-1]

    def slivers(self, breaks: Breaks) -> Slivers:
        entries = breaks.entries[breaks.entries > 0]
        times = np.unique([0, *breaks.times, *entries, self._span.length])
        durations = breaks.durations
        at_times, of_start, is_pole_in_time = self._across_times(times)
        at_durations, is_pole_in_duration = self._across_durations(durations)
        poles = Breaks.of(times=times[is_pole_in_time], durations=durations[is_pole_in_duration])
        in_bands = self._in_bands()
        return Slivers(
            self._span, times, at_times, of_start, durations, at_durations, in_bands, poles
        )

    def _across_times(self, times: Array) -> tuple[Array, Array, Mask]:
        """Return the costs for later sojourns and for the start's own, and which are poles.

        Each time is crossed at some fixed durations, of which the last is about that of the start.
        One further place follows the start's sojourn, which crosses the breaks in duration too.
        """
        span = self._span
        lines = times[:, None, None, None]
        elapsed = lines + self._offsets
        is_outside = (elapsed < 0) | (elapsed > span.length)
        elapsed = np.where(is_outside, lines - self._offsets, elapsed)  # mirrored at the ends

        shares = _SHARES if self._integrand.uses_duration else _SHARES[:1]
        of_later = (lines + self._older) * shares[:, None, None]
        near_start = span.duration + lines - self._farthest
        fixed = np.maximum(np.concatenate([of_later, near_start], axis=1), self._nearest / 2)
        u = np.concatenate([fixed + np.zeros(elapsed.shape), span.duration + elapsed], axis=1)

        rounding = np.empty(u.shape[:2])
        rounding[:, :-1] = np.spacing(np.maximum(np.abs(span.time(times)), times))[:, None]
        rounding[:, -1] = np.spacing(span.duration + times)
        costs, is_pole = self._costs(elapsed, u, rounding)
        if not span.duration:  # a pole at the duration 0 is met exactly
            costs[:, 0, -1] = 0
        at_times = costs[..., :-2].max(axis=2)
        of_start = costs[..., -2:].max(axis=2)
        return at_times, of_start, np.asarray(is_pole[:, :-1].any(axis=1))

    def _across_durations(self, durations: Array) -> tuple[Array, Mask]:
        """Return the costs, and which are poles. Each duration is crossed at some fixed times."""
        lines = durations[:, None, None, None]
        reach = np.minimum(self._farthest, lines / 2)  # so that no duration is negative
        u = lines + self._offsets * (reach / self._farthest)
        soonest = np.maximum(lines - self._older, 0) + reach
        elapsed = soonest + _SHARES[:, None, None] * np.maximum(self._span.length - soonest, 0)
        costs, is_pole = self._costs(elapsed, u, np.spacing(durations)[:, None])
        return costs.max(axis=2), np.asarray(is_pole.any(axis=1))

    def _costs(self, elapsed: Array, u: Array, rounding: Array) -> tuple[Array, Mask]:
        """Return the costs (element, line, place), and where (line, place) there is a pole."""
        integrand = self._integrand
        elapsed, u = np.broadcast_arrays(elapsed, u)
        costs = np.empty((integrand.elements, *u.shape[:2]))
        is_pole = np.zeros(u.shape[:2], dtype=bool)
        for lines in batches(len(u), integrand.width * u[:1].size):
            t = self._span.time(elapsed[lines].ravel())
            signed = integrand.rows(t, u[lines].ravel()).reshape(-1, *u[lines].shape)
            values = np.abs(signed)
            # A scan places a break to within h, and a graph to the nearest float.
            misplacement = self._resolution if self._outlines.scans else rounding[lines]
            of_jumps = np.abs(values[..., 1, 0] - values[..., 0, 0]) * misplacement
            of_poles = self._of_poles(signed)
            costs[:, lines] = integrand.by_element(of_jumps) + of_poles
            is_pole[lines] = of_poles.any(axis=0)
        return np.minimum(costs, integrand.largest_cost), is_pole

    def _of_poles(self, values: Array) -> Array:
        """Return the costs (element, line, place), from the rows on both sides."""
        integrand = self._integrand

        def costs(rows: Array) -> Array:
            on_sides = pole_masses(np.abs(rows), self._resolution)
            return np.asarray(np.minimum(on_sides, integrand.largest_cost).sum(axis=-1))

        if integrand.is_interpolated:
            return costs(integrand.by_element(values))
        return integrand.by_element(costs(values))

    def _in_bands(self) -> Array:
        """Return the largest cost that one sojourn meets in thin bands between curved breaks."""
        span = self._span
        entries = np.linspace(span.first - self._older, span.last, _COHORTS + 2)[1:-1]
        costs = np.zeros((self._integrand.elements, _COHORTS))
        for function in self._outlines.curved:
            for cohort, crossings in enumerate(function.crossings(entries)):
                costs[:, cohort] += self._bands_of_sojourn(entries[cohort], crossings)
        largest = margins.SAMPLED_BAND_MASS * costs.max(axis=1)
        return np.asarray(np.minimum(largest, self._integrand.largest_cost))

    def _bands_of_sojourn(self, entry: float, crossings: Array) -> Array:
        """Return Σ width·|value inside − value just after| over the thin bands, by element."""
        crossings = crossings[crossings > entry]
        widths = np.diff(crossings)
        is_thin = widths < _THIN * self._span.length
        if not is_thin.any():
            return np.zeros(self._integrand.elements)
        begins = crossings[:-1][is_thin]
        widths = widths[is_thin]
        t = np.append(begins + 0.5 * widths, begins + 1.5 * widths).clip(max=self._span.last)
        inside, after = np.split(self._integrand.rows(t, t - entry), 2, axis=1)
        return self._integrand.by_element(np.abs(inside - after) @ widths)
