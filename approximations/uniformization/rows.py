"""Rows of the Π recursion on a basis, each operation acting on a whole row at once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, final

import numpy as np

from approximations.recursion import Row, Step
from approximations.uniformization.clock import Clock
from kernels.network import Network
from statespaces.arrays import Array, apply


@dataclass(frozen=True)
class KernelRow(ABC):
    """A kernel for each entry of a row, built from the channels' rates over γ, a column each."""

    network: Network
    chances: Array

    @abstractmethod
    def push(self, weights: Array) -> Array: ...

    def push_and_sum(self, weights: Array) -> Array:
        return np.asarray(self.push(weights).sum(axis=1))

    def flows(self, weights: Array) -> Array:
        return np.asarray(weights[self.network.sources] * self.chances)


@final
@dataclass(frozen=True)
class _Stay(KernelRow):
    """Q^d = I + (K − λ)/γ."""

    leaving: Array

    def push(self, weights: Array) -> Array:
        # Forming 1 − λ/γ first would round the same way at every step.
        stayed = weights - weights * self.leaving
        if self.network.keeps:
            stayed += apply(self.network.keeping, self.flows(weights))
        return stayed


@final
class _Jump(KernelRow):
    """Q^n = R/γ."""

    def push(self, weights: Array) -> Array:
        return apply(self.network.resetting, self.flows(weights))

    def push_and_sum(self, weights: Array) -> Array:
        # Summing over durations first applies each kernel once a step.
        return apply(self.network.resetting, self.flows(weights).sum(axis=1))


@final
@dataclass(frozen=True)
class ArrayRow(Row[Array, KernelRow]):
    """The weights of Π(k, w) in column w.

    Where no rate reads the duration, a `lumped` row has just two columns: the sum of all entries
    that have been reset, and Π(k, k).
    """

    weights: Array
    lumped: bool

    def compose(self, kernels: KernelRow) -> Self:
        return type(self)(kernels.push(self.weights), self.lumped)

    def compose_and_sum(self, kernels: KernelRow) -> Array:
        return kernels.push_and_sum(self.weights)

    def prepend(self, entry: Array) -> Self:
        older = self.weights
        if self.lumped and older.shape[1] > 1:
            entry, older = entry + older[:, 0], older[:, 1:]
        return type(self)(np.concatenate([entry[:, None], older], axis=1), self.lumped)


def step_at(network: Network, clock: Clock, index: int) -> Step[KernelRow]:
    """Return the step kernels (ℓ, ·)."""
    durations = clock.durations(index) if network.uses_duration else np.ones(1)
    chances = network.rates(clock.time(index), durations) / clock.gamma
    leaving = network.by_source(chances)
    if leaving.max(initial=0) > 1 + 1e-12:
        raise _gamma_too_low(network, clock, index)
    return Step(_Stay(network, chances, leaving), _Jump(network, chances))


def rows(
    network: Network, clock: Clock, start: Array, lumped: bool = False
) -> Iterator[tuple[ArrayRow, Step[KernelRow]]]:
    """Yield each row with its step, as far as the clock goes."""
    row, step = ArrayRow(start[:, None], lumped), step_at(network, clock, 0)
    yield row, step
    for index in range(1, len(clock.arrivals) - 1):
        row = row.next(step)
        if not network.is_constant:
            step = step_at(network, clock, index)
        yield row, step


def _gamma_too_low(network: Network, clock: Clock, index: int) -> ValueError:
    """Name the largest exit rate among some of the steps to come, not the first too large."""
    peaks = []
    for step in np.unique(np.linspace(index, len(clock.arrivals) - 2, 32).astype(int)).tolist():
        time, durations = clock.time(step), clock.durations(step)
        exits = network.by_source(network.rates(time, durations))
        element, column = np.unravel_index(np.argmax(exits), exits.shape)
        peaks.append((float(exits.max()), -float(time), float(durations[column]), int(element)))
    rate, earliness, duration, element_index = max(peaks)
    point = network.basis.nodes[element_index]
    return ValueError(gamma_fault(clock.gamma, rate, point, -earliness, duration))


def gamma_fault(gamma: float, rate: float, point: object, t: float, u: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(rate)) - 3)
    return (
        f"gamma={gamma:g} is below the exit rate {rate:.6g} of "
        f"{point!r} at t={t:.6g}, u={u:.6g}; "
        f"use gamma >= {math.ceil(rate / unit * (1 - 1e-13)) * unit:.6g}."
    )
