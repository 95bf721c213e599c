"""The most that a leg is still worth, from any state, at the start of each stretch of time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.laws.solution import SOURCES
from approximations.plane.span import Span
from approximations.proofs.plane import limits_of
from statespaces import Between
from statespaces.expressions.graph.node import DURATION, Node
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import above, total
from statespaces.proofs.sites import Sites
from valuation.proofs.suprema import between, largest, rectangles

_STRETCHES = 32
_BANDS = 8


@final
class Stretches:
    """Equal parts of a span, between the absolute times `edges`."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self.edges = np.sort(np.linspace(span.first, span.last, _STRETCHES + 1).clip(max=span.last))

    def sizes(self, groups: Sequence[Sites], factor: Node, window: Between) -> Array:
        """Bound |amount × factor| in each, at the durations within a window."""
        durations = bands(window, limits_of(self._span)[DURATION][1])
        return largest(
            groups, rectangles(self._span, between(self.edges), durations), _STRETCHES, factor
        )

    def integrals(self, rates: Array) -> Array:
        """Bound the integral of a step function, from each on."""
        amounts = above(rates * np.diff(self.edges))
        return above(np.cumsum(amounts[::-1])[::-1], _STRETCHES)

    def crossings(self, duration: float) -> Array:
        """Bound how often a path reaches a duration from each on: once, and then that far apart."""
        return 1 + np.floor(above((self._span.last - self.edges[:-1]) / duration))

    def weighed(self, accruals: Mapping[str, Accrual], worth: Array) -> Array:
        """Weigh the amounts of each of the `SOURCES` by a worth that falls from one to the next."""
        errors = np.zeros(len(SOURCES))
        for rank, source in enumerate(SOURCES):
            accrual = accruals[source]
            if len(accrual.times):
                stretches = np.searchsorted(self._starts, accrual.times, side="right")
                errors[rank] = total(products(accrual.amounts, worth[stretches]))
        return errors

    @cached_property
    def _starts(self) -> Array:
        """Elapsed times that are not before the start of each but the first."""
        return above(self.edges[1:-1] - self._span.first)


def bands(window: Between, longest: float) -> Array:
    """Cut the durations within a window, up to the longest, into (band, end)."""
    if window.low == window.high:
        return np.array([[window.low]], dtype=float)
    low, high = np.clip([window.low, window.high], 0, longest).tolist()
    return between(np.linspace(low, high, _BANDS + 1))


def products(a: Array | float, b: Array) -> Array:
    """Bound the products of sizes, of which one may be infinite where the other is 0."""
    return np.where((a == 0) | (b == 0), 0, above(a * b))
