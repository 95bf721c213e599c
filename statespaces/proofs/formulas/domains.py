"""Where a node may be NaN.

An enclosure leaves out what lies beyond a function's domain. But a comparison turns NaN into a
number: √x < 10 is false for x < 0, though the enclosure of √x would have it true throughout.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.graph.arithmetic import Product, Quotient, Sum
from statespaces.expressions.graph.elementary import Elementary, Power
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Operation
from statespaces.expressions.graph.steps import Choice, Step
from statespaces.numerics.arrays import Array, Mask
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions import Special


@final
@dataclass(frozen=True)
class OnHalfLine(Special):
    """The first argument, which is defined only where the second is not negative."""

    def __call__(self, *values: Array) -> Array:
        return np.where(values[1] < 0, np.nan, values[0])

    def on_discs(self, *discs: Ball) -> Ball:
        return discs[0]

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        return ranges[0]


def may_be_nan(
    operation: Operation | None, image: Enclosure, ranges: Sequence[Enclosure], nans: Sequence[Mask]
) -> Mask:
    """Tell it of a node with some `image`, from the `ranges` of its arguments and their `nans`."""
    doubts = [(image.low == -np.inf) & (image.high == np.inf)]
    match operation:
        case Step():  # one that gives NaN has been given the whole line
            return np.asarray(doubts[0])
        case Choice():
            index = ranges[0]
            branches = enumerate(nans[1:])
            nans = [nans[0], *(x & (index.low <= k) & (k <= index.high) for k, x in branches)]
        case Sum():  # ∞ − ∞
            doubts.append(_is_unbounded(ranges[0]) & _is_unbounded(ranges[1]))
        case Product():  # 0·∞
            doubts += [_holds_zero(a) & _is_unbounded(b) for a, b in (ranges, ranges[::-1])]
        case Quotient():  # 0/0 and ∞/∞
            doubts += [test(ranges[0]) & test(ranges[1]) for test in (_holds_zero, _is_unbounded)]
        case OnHalfLine():
            doubts.append(ranges[1].low < 0)
        case Power():
            doubts.append(ranges[0].low < 0)
        case Elementary(ufunc, ends=(first, *others)) if ufunc is not np.cbrt:
            doubts += [ranges[0].low < first, *(ranges[0].high > last for last in others)]
    return np.asarray(reduce(np.logical_or, [*doubts, *nans]))


def _holds_zero(x: Enclosure) -> Mask:
    return (x.low <= 0) & (x.high >= 0)


def _is_unbounded(x: Enclosure) -> Mask:
    return np.isinf(x.magnitude)
