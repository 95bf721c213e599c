"""The rates that each step of the scheme reads, and the mass that they move."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

import numpy as np

from approximations.solvers.uniformization.clock import Clock
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, batches

_BLOCK, _FEWEST_COLUMNS = 500_000, 16
_AT_ONCE = 16


@final
class Moves:
    """The jumps of one step. A large row is taken a few columns at a time, to bound the memory."""

    def __init__(
        self, discrete: DiscreteIntensity, clock: Clock, index: int, rates: Array | None = None
    ) -> None:
        self.discrete, self._clock, self._index = discrete, clock, index
        self._rates, self._last = rates, (np.zeros(0),) * 3
        if rates is None and discrete.width * (index + 1) <= _BLOCK:
            self._rates = self._read(slice(None))

    @property
    def chances(self) -> Array:
        """The channels' rates over γ, with a column for each entry of the row or one for all."""
        return self._of(slice(None)) / self._clock.gamma

    def flows(self, weights: Array) -> Array:
        return np.asarray(weights[self.discrete.sources] * self.chances)

    def outcome(self, weights: Array) -> tuple[Array, Array]:
        """Return the mass that keeps its duration, and the flows summed over the entries."""
        if weights is not self._last[0]:  # both kernels of a step ask, and one pass serves them
            discrete, stayed, total = self.discrete, np.empty_like(weights), 0 * self.discrete.lost
            width = max(_BLOCK // discrete.width, _FEWEST_COLUMNS)
            for first in range(0, weights.shape[1], width):
                own = slice(first, first + width)
                flows = weights[:, own].take(discrete.sources, axis=0)
                flows *= self._of(own)
                # Forming 1 − λ/γ first would round the same way at every step.
                np.multiply(discrete.within(flows), 1 / self._clock.gamma, out=stayed[:, own])
                total += flows @ np.ones(flows.shape[1])
            stayed += weights
            self._last = weights, stayed, total / self._clock.gamma
        return self._last[1], self._last[2]

    def _of(self, columns: slice) -> Array:
        if self._rates is None:
            return self._read(columns)
        return self._rates if self._rates.shape[1] == 1 else self._rates[:, columns]

    def _read(self, columns: slice) -> Array:
        clock, index = self._clock, self._index
        rates = self.discrete.rates(clock.time(index), clock.durations(index)[columns])
        if _exceeds(self.discrete, rates, clock.gamma):
            raise _gamma_too_low(self.discrete, clock, index)
        return rates


def moves_of(discrete: DiscreteIntensity, clock: Clock) -> Iterator[Moves]:
    """Yield those of each step, reading the rates in the cheapest way."""
    count = len(clock.arrivals) - 1
    # Rows grow, so glibc would map and fault in each temporary anew, at a quarter of the time.
    # Freeing one larger block, whose pages are never touched, makes it reuse its heap.
    np.empty(6 * _BLOCK)
    if not discrete.uses_duration:
        return _without_duration(discrete, clock, count)
    if clock.even and discrete.broadcasts and discrete.width * count * _AT_ONCE <= 8 * _BLOCK:
        return _on_even_grid(discrete, clock, count)
    return (Moves(discrete, clock, index) for index in range(count))


def _on_even_grid(discrete: DiscreteIntensity, clock: Clock, count: int) -> Iterator[Moves]:
    """Read the rates of a few steps at once: all their durations are shared, but the longest."""
    yield from (Moves(discrete, clock, index) for index in range(min(2, count)))
    for first in range(2, count, _AT_ONCE):
        steps = range(first, min(first + _AT_ONCE, count))
        times, own = (
            clock.first + clock.arrivals[1:][steps],
            [clock.durations(k, first) for k in steps],
        )
        shared = discrete.rates_on_grid(times, clock.arrivals[1 : first + 1])
        rest, used = discrete.rates(np.repeat(times, [len(x) for x in own]), np.concatenate(own)), 0
        for index, step in enumerate(steps):
            longest = rest[:, used : (used := used + len(own[index]))]
            rates = np.concatenate([shared[:, index], longest], axis=1)
            if _exceeds(discrete, rates, clock.gamma):
                raise _gamma_too_low(discrete, clock, step)
            yield Moves(discrete, clock, step, rates)


def _without_duration(discrete: DiscreteIntensity, clock: Clock, count: int) -> Iterator[Moves]:
    for batch in batches(count, discrete.width):
        rates = discrete.rates(clock.first + clock.arrivals[1:][batch], np.array(1.0))
        if _exceeds(discrete, rates, clock.gamma):
            worst = int(discrete.by_source(rates).max(axis=0).argmax())
            raise _gamma_too_low(discrete, clock, batch.start + worst)
        for index, column in enumerate(rates.T, start=batch.start):
            yield Moves(discrete, clock, index, column[:, None])


def _exceeds(discrete: DiscreteIntensity, rates: Array, gamma: float) -> bool:
    if rates.max(initial=0) * discrete.most_channels <= gamma:
        return False
    return bool(discrete.by_source(rates).max() > gamma * (1 + 1e-12))


def _gamma_too_low(discrete: DiscreteIntensity, clock: Clock, index: int) -> ValueError:
    """Name the largest exit rate among some of the steps to come, not the first too large."""
    peaks = []
    for step in np.unique(np.linspace(index, len(clock.arrivals) - 2, 32).astype(int)).tolist():
        time, durations = clock.time(step), clock.durations(step)
        exits = discrete.by_source(discrete.rates(time, durations))
        element, column = np.unravel_index(np.argmax(exits), exits.shape)
        peaks.append((float(exits.max()), -float(time), float(durations[column]), int(element)))
    rate, earliness, duration, element_index = max(peaks)
    point = discrete.basis.nodes[element_index]
    return ValueError(gamma_fault(clock.gamma, rate, point, -earliness, duration))


def gamma_fault(gamma: float, rate: float, point: object, t: float, u: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(rate)) - 3)
    return (
        f"gamma={gamma:g} is below the exit rate {rate:.6g} of "
        f"{point!r} at t={t:.6g}, u={u:.6g}; "
        f"use gamma >= {math.ceil(rate / unit * (1 - 1e-13)) * unit:.6g}."
    )
