"""The graphs of rates, on boxes of points, from which constants can be proved."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces import MeasurableSpace, Points
from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import Node, constant, substituted, variable
from statespaces.expressions.sampling.places import numbers_in
from statespaces.spaces.space import coordinate_ranges, is_covered


@final
@dataclass(frozen=True, eq=False)
class RateGroup:
    """The graphs of rates that act together, and a box that holds the numbers of their points."""

    rates: list[Node]
    box: Box


def graphs_of(
    rate: Expression, points: Points[Hashable], space: MeasurableSpace[Hashable] | None
) -> list[RateGroup] | None:
    """Return a rate's graph for each layout of some points, unless it is a black box.

    The numbers range over a `space`. Without one, they are those of the first point.
    """
    if rate.constant is not None:
        return [RateGroup([constant(rate.constant)], {})]
    groups = []
    for positions, batch, reading in rate.readings(points):
        numbers = numbers_in(batch)
        ranges = [(float(values[0]), float(values[0])) for values in numbers.values()]
        if space is not None and batch is not None:
            ranges = coordinate_ranges(space, points[positions[0]])
            is_enclosed = np.isfinite(ranges).all() if ranges else is_covered(space)
            if not is_enclosed:  # there may be points of other layouts
                return None
        if reading.obstacle is not None:
            return None
        box = dict(zip(numbers, ranges, strict=True))
        fixed = {variable(name): constant(low) for name, (low, high) in box.items() if low == high}
        groups.append(RateGroup([substituted(reading.root, fixed)], box))
    return groups
