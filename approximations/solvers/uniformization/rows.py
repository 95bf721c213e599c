"""Rows of the Π recursion on a basis, each operation acting on a whole row at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, final

import numpy as np

from approximations.recursion import Row, Step
from approximations.solvers.uniformization.clock import Clock
from approximations.solvers.uniformization.moves import Moves, moves_of
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply


@dataclass(frozen=True)
class KernelRow(ABC):
    """A kernel for each entry of a row."""

    moves: Moves

    @abstractmethod
    def push(self, weights: Array) -> Array:
        """Apply to each column of the weights (element, w) its kernel."""

    def push_and_sum(self, weights: Array) -> Array:
        """Apply the kernels, and add up over w."""
        return np.asarray(self.push(weights).sum(axis=1))


@final
class _Stay(KernelRow):
    """Q^d = I + (K − λ)/γ."""

    def push(self, weights: Array) -> Array:
        return self.moves.outcome(weights).stayed


@final
class _Jump(KernelRow):
    """Q^n = R/γ."""

    def push(self, weights: Array) -> Array:
        return apply(self.moves.discrete.resetting, self.moves.moved(weights))

    def push_and_sum(self, weights: Array) -> Array:
        # Summing over durations first applies each kernel once a step.
        return apply(self.moves.discrete.resetting, self.moves.outcome(weights).moved)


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
            entry = entry + older[:, 0]
            older = older[:, 1:]
        return type(self)(np.concatenate([entry[:, None], older], axis=1), self.lumped)


def step_of(moves: Moves) -> Step[KernelRow]:
    """Return the step kernels (ℓ, ·)."""
    return Step(_Stay(moves), _Jump(moves))


def rows(
    discrete: DiscreteIntensity, clock: Clock, start: Array, lumped: bool = False
) -> Iterator[tuple[ArrayRow, Step[KernelRow]]]:
    """Yield each row with the step that acts on it, as far as the clock goes."""
    row = ArrayRow(start[:, None], lumped)
    previous = None
    for moves in moves_of(discrete, clock):
        if previous is not None:
            row = row.next(previous)
        step = step_of(moves)
        yield row, step
        previous = step
