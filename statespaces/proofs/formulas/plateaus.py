"""The stretches of its gap on which a step is constant."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Operation
from statespaces.expressions.graph.steps import Band, Comparison, Rounding
from statespaces.numerics.arrays import Array

# Below this, whole numbers and their halves are floats.
_LARGEST = 2.0**51


class Plateau(NamedTuple):
    """A step has one `value` on the open interval from `low` to `high`. NaN is unknown."""

    value: Array
    low: Array
    high: Array


def plateau(step: Operation, gap: Array, *, above: bool) -> Plateau:
    """Return the plateau that holds the numbers just above a gap, or just below it."""
    if isinstance(step, Band):
        count = step.edges.searchsorted(gap, "right" if above else "left")
        edges = np.concatenate([[-np.inf], step.edges, [np.inf]])
        return Plateau(count.astype(float), edges[count], edges[count + 1])
    if isinstance(step, Comparison):
        is_negative = gap < 0 if above else gap <= 0
        value = step(np.where(is_negative, -1.0, 1.0), np.zeros(()))
        low = np.where(is_negative, -np.inf, 0.0)
        return Plateau(value, low, np.where(is_negative, 0.0, np.inf))
    shift = 0.5 if isinstance(step, Rounding) and step.to_nearest else 0.0
    value = np.where(np.abs(gap) < _LARGEST, step(gap), np.nan)
    value = value + (gap == value - shift + 1) if above else value - (gap == value - shift)
    return Plateau(value, value - shift, value - shift + 1)


def values_between(step: Operation, gaps: Enclosure) -> Enclosure:
    """Enclose a step on open intervals, but for the single points at its levels."""
    first = plateau(step, gaps.low, above=True).value
    last = plateau(step, gaps.high, above=False).value
    return Enclosure(np.minimum(first, last), np.maximum(first, last)).without_nan()
