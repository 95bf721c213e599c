"""From the residual of a law to the error of an accumulated observable.

The error of a value is the residual, integrated against the value that is still to come. So each
amount of residual is weighed by the most that the remaining payments can be worth, from any state.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.breaks import Breaks
from approximations.error import Accrual
from approximations.observable import Observable, Weight, shares
from approximations.solution import Solution
from kernels.network import Network
from kernels.table import absolute
from statespaces import MeasurableSet
from statespaces.arrays import Array, Mask, apply, batches, transpose

# A sampled maximum can miss the top of a smooth peak.
_SAMPLING_MARGIN = 1.1
# Ever shorter durations, as shares of the span, for a rate that has a pole at 0.
_SHORT = 4.0 ** np.arange(-60, -3)


@final
@dataclass(frozen=True)
class Envelope:
    """Upper bounds on a function of (t, u) between sampled times, over the durations possible."""

    solution: Solution[Hashable]
    breaks: Breaks
    times: Array

    @staticmethod
    def between(
        solution: Solution[Hashable], breaks: Breaks, first: float, last: float
    ) -> Envelope:
        marks = np.append(breaks.times, breaks.entries)
        return Envelope(solution, breaks, _samples(first, last, marks, solution.frame.resolution))

    @property
    def durations(self) -> Array:
        frame = self.solution.frame
        even = _samples(0, frame.length, self.breaks.durations, frame.resolution)
        return np.union1d(frame.length * _SHORT, even[1:])

    def sample(self, function: Weight, width: int = 1) -> Array:
        """Return the largest row at each (time, duration); the last column is the start's own."""
        frame, times = self.solution.frame, self.times[:, None]
        durations = np.hstack([np.minimum(self.durations, times), frame.duration + times])
        t, u = frame.time(np.broadcast_to(times, durations.shape).ravel()), durations.ravel()
        values = np.empty(len(t))
        for batch in batches(len(t), width):
            values[batch] = function(t[batch], u[batch]).max(axis=0, initial=0)
        varies = len(np.unique(values[values > 0])) > 1
        return values.reshape(durations.shape) * (_SAMPLING_MARGIN if varies else 1)

    def sizes(self, observable: Observable) -> Array:
        """Return the largest |amount| at each time."""

        def size(t: Array, u: Array) -> Array:
            sizes, paid = np.zeros((1, len(t))), observable.window.low <= u
            if paid.any():
                sizes[:, paid] = observable.size(t[paid], u[paid])
            return sizes

        return np.asarray(self.sample(size, observable.width).max(axis=1, initial=0))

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


def largest_from(sizes: Array) -> Array:
    """Return the largest size from each time on."""
    return np.maximum.accumulate(sizes[::-1])[::-1]


def jumps_worth(
    envelope: Envelope, sets: tuple[MeasurableSet, MeasurableSet], sizes: Array
) -> Array:
    """Bound, from each time on and from any state, the value of payments on jumps between sets."""
    network = envelope.solution.fine[0]
    leaving, landing = shares(network, sets)
    paid = np.where(leaving != 0, np.abs(landing), 0)
    rates = _sample_rates(envelope, network, paid)
    by_rate = envelope.remaining(sizes * rates.max(axis=1))
    # After one paid jump, each further one needs a return to where they begin.
    returns = _returns(network, paid != 0, sets[1])
    count = min(
        _expected_jumps(envelope, network, rates),
        1 + _expected_jumps(envelope, network, _sample_rates(envelope, network, returns)),
    )
    return np.asarray(np.minimum(by_rate, count * largest_from(sizes)))


def _sample_rates(envelope: Envelope, network: Network, shares: Array) -> Array:
    def rates(t: Array, u: Array) -> Array:
        return network.by_source(shares[:, None] * np.abs(network.rates(t, u)))

    return envelope.sample(rates if shares.any() else lambda t, u: 0 * t[None], network.width)


def _returns(network: Network, paid: Mask, target: MeasurableSet) -> Array:
    """Return each channel's share in leading, after a paid jump, to the source of another."""
    arriving = absolute(network.arriving)
    reached = (apply(arriving, paid.astype(float)) > 0) & (network.basis.masses(target) != 0)
    origins = network.by_source(paid.astype(float)) > 0
    if (reached & origins).any():
        return paid.astype(float)
    while True:
        open_ = reached[network.sources]
        grown = reached | (apply(arriving, open_.astype(float)) > 0)
        if (grown == reached).all():
            inward = apply(transpose(arriving), origins.astype(float)) + network.lost
            return np.where(open_ & ~origins[network.sources], inward, 0)
        reached = grown


def _expected_jumps(envelope: Envelope, network: Network, rates: Array) -> float:
    """Bound the expected number of jumps at these sampled rates, from any state and duration.

    Rates can be huge at short durations. Choose a duration before which a sojourn is reset with a
    chance of at most 1/2: then at most 2(1 + ∫ later resetting rate) sojourns begin.
    """
    plain = float(envelope.remaining(rates.max(axis=1))[0])
    if (rates[:, 0] <= 2 * rates[-1, len(_SHORT) : -1].max()).all():
        return plain
    resets = _sample_rates(envelope, network, network.resets.astype(float))
    widths = np.diff(envelope.durations, prepend=0)

    def early(sampled: Array) -> Array:
        heights = sampled[:, :-1].max(axis=0)
        return np.cumsum(np.maximum(heights, np.append(2 * heights[0], heights[:-1])) * widths)

    def late(sampled: Array, short: int) -> float:
        possible = envelope.times >= envelope.durations[short]
        return float(envelope.remaining(possible * sampled[:, short:-1].max(axis=1))[0])

    short = int(np.searchsorted(early(resets), 0.5)) - 1
    if short < 0:
        return plain
    sojourns = 2 * (1 + late(resets, short))
    own = float(envelope.remaining(rates[:, -1])[0]) if envelope.solution.frame.duration else 0.0
    return min(plain, own + late(rates, short) + float(early(rates)[short]) * sojourns)
