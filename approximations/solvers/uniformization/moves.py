"""The rates that each step of the scheme reads, and the mass that they move.

Step k acts on a row of weights (element, w), for w = 0..k. A channel with the rate q moves the
share q/γ of its source's mass.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, final

import numpy as np

from approximations.solvers.uniformization.clock import Clock
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, batches

# A row is handled in blocks of about so many numbers, but of no fewer columns than this.
_BLOCK = 500_000
_FEWEST_COLUMNS = 16
# On an even grid, the rates of so many steps are read at once.
_STEPS_AT_ONCE = 16
# An exit rate may exceed γ by this share, which is rounding.
_ROUNDING = 1e-12


class Outcome(NamedTuple):
    """What one step does to a row."""

    weights: Array  # (element, w): the row
    stayed: Array  # (element, w): the mass that keeps its duration
    moved: Array  # (channel,): the mass through each channel, summed over w


@final
class Moves:
    """The jumps of one step, from `rates` (channel, w or 1) that are given or else read.

    Those of a large row are read a block at a time and not kept, to bound the memory.
    """

    def __init__(
        self, discrete: DiscreteIntensity, clock: Clock, step: int, rates: Array | None = None
    ) -> None:
        self.discrete = discrete
        self._clock = clock
        self._step = step
        self._latest: Outcome | None = None
        if rates is None and discrete.width * (step + 1) <= _BLOCK:
            rates = self._read(slice(None))
        self._rates = rates

    @property
    def chances(self) -> Array:
        """The channels' rates over γ, with a column for each entry of the row or one for all."""
        return self._rates_of(slice(None)) / self._clock.gamma

    def moved(self, weights: Array) -> Array:
        """Return the mass (channel, w) that each channel takes from a row."""
        return np.asarray(weights[self.discrete.sources] * self.chances)

    def outcome(self, weights: Array) -> Outcome:
        """Apply the step to a row. Both of its kernels ask, and one pass serves them."""
        if self._latest is None or self._latest.weights is not weights:
            self._latest = self._apply(weights)
        return self._latest

    def _apply(self, weights: Array) -> Outcome:
        discrete = self.discrete
        gamma = self._clock.gamma
        stayed = np.empty_like(weights)
        total_flows = np.zeros(len(discrete.sources))
        width = max(_BLOCK // discrete.width, _FEWEST_COLUMNS)
        for first in range(0, weights.shape[1], width):
            columns = slice(first, first + width)
            flows = weights[:, columns].take(discrete.sources, axis=0)
            flows *= self._rates_of(columns)
            np.multiply(discrete.within(flows), 1 / gamma, out=stayed[:, columns])
            total_flows += flows @ np.ones(flows.shape[1])
        # The change is added last: forming 1 − λ/γ first would round the same way at every step.
        stayed += weights
        return Outcome(weights, stayed, total_flows / gamma)

    def _rates_of(self, columns: slice) -> Array:
        if self._rates is None:
            return self._read(columns)
        return self._rates if self._rates.shape[1] == 1 else self._rates[:, columns]

    def _read(self, columns: slice) -> Array:
        clock = self._clock
        rates = self.discrete.rates(clock.time(self._step), clock.durations(self._step)[columns])
        if _exceeds(self.discrete, rates, clock.gamma):
            raise _gamma_too_low(self.discrete, clock, self._step)
        return rates


def moves_of(discrete: DiscreteIntensity, clock: Clock) -> Iterator[Moves]:
    """Yield those of each step, reading the rates in the cheapest way."""
    # Rows grow, so glibc would map and fault in each temporary anew, at a quarter of the time.
    # Freeing one larger block, whose pages are never touched, makes it reuse its heap.
    np.empty(6 * _BLOCK)
    if not discrete.uses_duration:
        return _without_duration(discrete, clock)
    is_small = discrete.width * clock.step_count * _STEPS_AT_ONCE <= 8 * _BLOCK
    if clock.is_even and discrete.broadcasts and is_small:
        return _on_even_grid(discrete, clock)
    return (Moves(discrete, clock, step) for step in range(clock.step_count))


def _without_duration(discrete: DiscreteIntensity, clock: Clock) -> Iterator[Moves]:
    """Read the rates of many steps at once, with one column for each."""
    for batch in batches(clock.step_count, discrete.width):
        rates = discrete.rates(clock.times[batch], np.array(1.0))  # any duration will do
        if _exceeds(discrete, rates, clock.gamma):
            worst = int(discrete.by_source(rates).max(axis=0).argmax())
            raise _gamma_too_low(discrete, clock, batch.start + worst)
        for step, column in enumerate(rates.T, start=batch.start):
            yield Moves(discrete, clock, step, column[:, None])


def _on_even_grid(discrete: DiscreteIntensity, clock: Clock) -> Iterator[Moves]:
    """Read the rates of a few steps at once.

    The steps from k on share the durations (w + 1)/γ for w < k, which with their times form a grid.
    The longer durations of all those steps are read in one more call.
    """
    count = clock.step_count
    yield from (Moves(discrete, clock, step) for step in range(min(2, count)))
    for first in range(2, count, _STEPS_AT_ONCE):
        steps = range(first, min(first + _STEPS_AT_ONCE, count))
        times = clock.times[steps.start : steps.stop]
        shared = discrete.rates_on_grid(times, clock.arrivals[1 : first + 1])  # (channel, step, w)
        durations = [clock.durations(step, first) for step in steps]
        counts = [len(of_step) for of_step in durations]
        longer = discrete.rates(np.repeat(times, counts), np.concatenate(durations))

        used = 0
        for rank, step in enumerate(steps):
            columns = slice(used, used + counts[rank])
            used = columns.stop
            rates = np.concatenate([shared[:, rank], longer[:, columns]], axis=1)
            if _exceeds(discrete, rates, clock.gamma):
                raise _gamma_too_low(discrete, clock, step)
            yield Moves(discrete, clock, step, rates)


def _exceeds(discrete: DiscreteIntensity, rates: Array, gamma: float) -> bool:
    """Tell whether an exit rate is above γ. A rough bound mostly spares the sums."""
    if rates.max(initial=0) * discrete.most_channels <= gamma:
        return False
    return bool(discrete.by_source(rates).max() > gamma * (1 + _ROUNDING))


def _gamma_too_low(discrete: DiscreteIntensity, clock: Clock, step: int) -> ValueError:
    """Name the largest exit rate among some of the steps to come, not the first too large."""

    def exit_rates(k: int) -> Array:
        return discrete.by_source(discrete.rates(clock.time(k), clock.durations(k)))

    sampled = np.unique(np.linspace(step, clock.step_count - 1, 32).astype(int)).tolist()
    worst = max(sampled, key=lambda k: exit_rates(k).max())
    exits = exit_rates(worst)
    element, w = np.unravel_index(np.argmax(exits), exits.shape)
    point = discrete.basis.nodes[int(element)]
    t = float(clock.time(worst))
    u = float(clock.durations(worst)[w])
    return ValueError(gamma_fault(clock.gamma, float(exits.max()), point, t, u))


def gamma_fault(gamma: float, rate: float, point: object, t: float, u: float) -> str:
    """Say where γ is too low, and propose the rate, rounded up to four digits."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 3)
    enough = math.ceil(rate / unit * (1 - 1e-13)) * unit
    return (
        f"gamma={gamma:g} is below the exit rate {rate:.6g} of "
        f"{point!r} at t={t:.6g}, u={u:.6g}; use gamma >= {enough:.6g}."
    )
