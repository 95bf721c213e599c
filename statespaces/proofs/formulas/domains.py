"""Where a node may be NaN.

An enclosure leaves out what lies beyond a function's domain. But a comparison turns NaN into a
number: √x < 10 is false for x < 0, though the enclosure of √x would have it true throughout.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from statespaces.expressions.graph.elementary import Elementary, Power
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Operation
from statespaces.expressions.graph.steps import Choice, Step
from statespaces.numerics.arrays import Mask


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
        case Power():
            doubts.append(ranges[0].low < 0)
        case Elementary(ufunc, ends=(first, *others)) if ufunc is not np.cbrt:
            doubts += [ranges[0].low < first, *(ranges[0].high > last for last in others)]
    return np.asarray(reduce(np.logical_or, [*doubts, *nans]))
