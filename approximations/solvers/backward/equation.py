"""What the backward solver is asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array

# From a row, V(t, ·, u) and V(t, ·, 0), each (row, element, N), to that row's rates and source.
Linearized: TypeAlias = Callable[[int, Array, Array], tuple[Array, Array]]


class Equation(ABC):
    """−(∂_t + ∂_u) V = source + Σ rate · (V after the jump − V), for several rows of values.

    V is 0 after the span, and steps where a sum is paid: at `dates`, and at the durations in
    `milestones`. A row reads only those before it, and itself unless the equation `is_linear`.
    """

    discrete: DiscreteIntensity
    rows: int
    dates: Array
    milestones: Array
    is_linear = True

    @abstractmethod
    def at(self, t: Array, u: Array) -> Linearized: ...

    @abstractmethod
    def due(self, date: float, u: Array) -> Array:
        """Return the sums (element, N) that are paid at a date."""

    @abstractmethod
    def on_reaching(self, t: Array, duration: float) -> Array:
        """Return the sums (element, N) that are paid at a milestone."""

    @abstractmethod
    def steps(self, values: Array, sums: Array) -> Array:
        """Return how much higher each row is before these sums are paid than after."""

    @abstractmethod
    def doubt(self, t: Array, u: Array, values: Array, entries: Array) -> Array:
        """Return (row, N) how far the drift can be off, where the basis cannot hold a kernel."""

    @final
    def drift(self, t: Array, u: Array, values: Array, entries: Array) -> Array:
        """Return the right-hand side, for each row."""
        linearized, drifts = self.at(t, u), np.empty_like(values)
        for row in range(self.rows):
            rates, source = linearized(row, values, entries)
            drifts[row] = source + self.discrete.gain(rates, values[row], entries[row])
        return drifts
