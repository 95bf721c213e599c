"""What the backward solver is asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array

# An equation at fixed places (t, u). It takes the number of a row, the values V(t, ·, u) and the
# entry values V(t, ·, 0), both (row, element, place). It returns that row's rates (channel, place)
# and its source (element, place).
Coefficients: TypeAlias = Callable[[int, Array, Array], tuple[Array, Array]]


class Equation(ABC):
    """−(∂_t + ∂_u) V = source + Σ rate · (V after the jump − V), for several `rows` of values.

    V is 0 after the span. It steps where a sum is paid: at the `dates`, and at the durations in
    `milestones`. The right-hand side is called the drift.

    The system is triangular. If it `is_linear`, all rows have the same rates, and the source of a
    row reads only the rows before it. Otherwise rates and source may read the row itself too.
    """

    discrete: DiscreteIntensity
    rows: int
    dates: Array
    milestones: Array
    is_linear = True

    @abstractmethod
    def coefficients(self, t: Array, u: Array) -> Coefficients:
        """Evaluate, once for all rows, whatever depends only on the places."""

    @abstractmethod
    def due(self, date: float, u: Array) -> Array:
        """Return the sums (element, place) that are paid at a date."""

    @abstractmethod
    def on_reaching(self, t: Array, duration: float) -> Array:
        """Return the sums (element, place) that are paid at a milestone."""

    @abstractmethod
    def steps(self, values: Array, sums: Array) -> Array:
        """Return how much higher each row is before some sums are paid than its `values` after.

        The step of a row may read only the rows before it.
        """

    @final
    def drift(self, t: Array, u: Array, values: Array, entry_values: Array) -> Array:
        """Return the right-hand side (row, element, place)."""
        coefficients = self.coefficients(t, u)
        drift = np.empty_like(values)
        for row in range(self.rows):
            rates, source = coefficients(row, values, entry_values)
            drift[row] = source + self.discrete.gain(rates, values[row], entry_values[row])
        return drift
