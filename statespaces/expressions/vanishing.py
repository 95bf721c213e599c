"""The points at which a function of (t, u, x) is 0 throughout."""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from statespaces.expressions.analysis.ranges import as_cells, enclose
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import DURATION, TIME, ordered
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.sampling import samples
from statespaces.expressions.sampling.black_box import FEW
from statespaces.expressions.sampling.places import Places, numbers_in, taken
from statespaces.numerics.arrays import Mask
from statespaces.points import Points


def vanishes(function: Expression, points: Points[Hashable]) -> Mask:
    """Tell where a function that has been read is 0 at all its times and durations.

    A graph shows that by its enclosure. A black box is sampled, as densely as is assumed of it.
    """
    is_zero = np.zeros(len(points), dtype=bool)
    if function.domain is None or not function.reads_point:
        return is_zero
    for positions, batch, reading in function.readings(points):
        numbers = numbers_in(batch)
        one_place = {name: reading.places[name][:1] for name in (TIME, DURATION)}
        suspects = np.broadcast_to(_is_zero_at(one_place, reading, numbers), len(positions))
        if suspects.any():
            test = _is_enclosed if reading.obstacle is None else _is_sampled
            is_zero[positions[suspects]] = test(reading, function.domain, taken(numbers, suspects))
    return is_zero


def is_plainly_nonzero(function: Expression, points: Points[Hashable]) -> bool:
    """Tell whether one call at each of a few points shows that a function vanishes at none.

    That spares reading it again for each new atom of a walk.
    """
    if function.function is None or function.domain is None or len(points) > FEW:
        return False
    live = Expression(function.function, function.name, function.roles)
    with suppress(Exception):
        return bool(live.outer(*function.domain.across(TIME, 1), points).all())
    return False


def _is_enclosed(reading: Reading, domain: Domain, numbers: Places) -> Mask:
    """Any duration counts, since a query may yet ask for a longer one."""
    clocks = as_cells({TIME: domain.times, DURATION: (0.0, math.inf)})
    points = {name: Enclosure(x.astype(float), x.astype(float)) for name, x in numbers.items()}
    low, high = enclose(ordered([reading.root]), {**clocks, **points})[reading.root]
    return np.asarray((low == 0) & (high == 0))


def _is_sampled(reading: Reading, domain: Domain, numbers: Places) -> Mask:
    return _is_zero_at(samples.dense(domain, [TIME, DURATION], {}, {}), reading, numbers)


def _is_zero_at(clocks: Places, reading: Reading, numbers: Places) -> Mask:
    values = reading({**clocks, **{name: x[:, None] for name, x in numbers.items()}})
    return np.asarray((np.atleast_1d(values) == 0).all(axis=-1))
