"""The size of an amount where a basis has no points: beyond its cells, or its atoms.

Mass that the basis loses or misplaces could be there. So the amount is read on ladders of points,
which run outward from the basis in each coordinate, in steps that grow geometrically.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.laws.amounts import Places
from statespaces import MeasurableSet, MeasurableSpace, Points, ProductSpace
from statespaces.expressions.cuts import breaks_along, cuts_along
from statespaces.expressions.expression import Expression
from statespaces.expressions.sampling.places import numbers_in, quietly
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import with_arrays
from statespaces.sets import Rectangle
from statespaces.spaces.space import coordinate_ranges, has_points, is_covered

# Distances from the outermost point, in units of the spread of the points.
_RUNGS = 2.0 ** np.arange(-3, 24.5, 0.5)
# Integers stay below this distance, so that an amount's arithmetic is unlikely to overflow.
_FARTHEST_INTEGER = 2**30
# An amount has levelled off if the last third of a ladder adds less than this share to its size.
_LEVEL = 1e-3


@final
@dataclass(frozen=True)
class _Ladder:
    points: Points[Hashable]
    past_breaks: int  # the first rung that is twice as far out as the amount's last break


def with_far_points(
    amount: Expression,
    points: Points[Hashable],
    space: MeasurableSpace[Hashable],
    sets: tuple[MeasurableSet, ...],
    places: Places,
) -> Points[Hashable]:
    """Add points beyond those of a basis, at which an amount is larger than on it.

    An amount that grows without bound has no largest size, so it counts only as far as it breaks,
    and the error is then an assumption.
    """
    if not amount.reads_point or is_covered(space) or not len(points):
        return points
    largest_within = float(np.abs(amount.outer(*places, points)).max())
    far_points = []
    for ladder, rungs, sizes in _climbs(amount, points, space, sets, places):
        if not _levels_off(sizes):
            first_paid = int(rungs[np.argmax(sizes > 0)])
            counts = rungs <= max(ladder.past_breaks, first_paid)
            sizes = np.where(counts & np.isfinite(sizes), sizes, 0)
        if sizes.max() > largest_within:
            peak = int(np.argmax(sizes))
            far_points.append(ladder.points.take(rungs[[peak]]))

    if far_points and not largest_within:
        warn(
            f"{amount.name} is paid only beyond the cells or the atoms, in the tail near "
            f"{far_points[0][0]!r}; widen the scale or the truncation, or raise Limits(atoms=...)."
        )
    return Points.concatenate([points, *far_points])


def grows_without_bound(
    amount: Expression,
    points: Points[Hashable],
    space: MeasurableSpace[Hashable],
    sets: tuple[MeasurableSet, ...],
    places: Places,
) -> bool:
    """Tell whether an amount fails to level off, in some direction beyond some points."""
    if not amount.reads_point or is_covered(space) or not len(points):
        return False
    climbs = _climbs(amount, points, space, sets, places)
    return not all(_levels_off(sizes) for _, _, sizes in climbs)


def has_limits(
    amount: Expression,
    points: Points[Hashable],
    space: MeasurableSpace[Hashable],
    sets: tuple[MeasurableSet, ...],
    places: Places,
) -> bool:
    """Tell whether an amount settles in every direction beyond some points, as cos x does not."""
    if not amount.reads_point or is_covered(space) or not len(points):
        return True
    climbs = _climbs(amount, points, space, sets, places)
    return all(_settles(sizes) for _, _, sizes in climbs)


def _climbs(
    amount: Expression,
    points: Points[Hashable],
    space: MeasurableSpace[Hashable],
    sets: tuple[MeasurableSet, ...],
    places: Places,
) -> Iterator[tuple[_Ladder, Indices, Array]]:
    """Yield each ladder, the rungs at which the amount is paid, and its sizes there."""
    subset = sets[0]
    if amount.arity == 4:  # its points are pairs (x, y)
        space = ProductSpace(space, space, max_points=sys.maxsize)
        subset = Rectangle(sets)
    for ladder in _ladders(amount, points, space):
        rungs = np.flatnonzero(has_points(space, ladder.points))
        rungs = rungs[subset.indicator(ladder.points.take(rungs))]
        sizes = np.zeros(0)
        # Far out, an amount need not be defined.
        with suppress(ValueError, ArithmeticError, LookupError), quietly():
            sizes = _sizes(amount, ladder.points.take(rungs), places)
        if len(sizes) > 1:
            yield ladder, rungs, sizes


def _sizes(amount: Expression, points: Points[Hashable], places: Places) -> Array:
    """Ask the function afresh, so that what was read of it need not reach so far."""
    afresh = Expression(amount.function or 0.0, amount.name, amount.roles).read(amount.domain)
    return np.asarray(np.abs(afresh.outer(*places, points)).max(axis=1))


def _levels_off(sizes: Array) -> bool:
    near, far = np.split(sizes, [len(sizes) * 2 // 3])
    return bool(np.isfinite(sizes).all() and far.max() <= (1 + _LEVEL) * near.max())


def _settles(sizes: Array) -> bool:
    far = sizes[len(sizes) * 2 // 3 :]
    return _levels_off(sizes) and bool(np.ptp(far) <= _LEVEL * sizes.max())


def _ladders(
    amount: Expression, points: Points[Hashable], space: MeasurableSpace[Hashable]
) -> Iterator[_Ladder]:
    """Yield a ladder down and a ladder up, for each numeric coordinate of each kind of point."""
    for positions, batch, reading in amount.readings(points):
        coordinates = numbers_in(batch)
        ranges = coordinate_ranges(space, points[positions[0]])
        for (name, values), ends in zip(coordinates.items(), ranges, strict=True):
            cuts = cuts_along(reading, name)
            breaks = breaks_along(reading, name)
            for sign, end in zip((-1, 1), ends, strict=True):
                outermost = int(np.argmax(sign * values))
                foot = values[outermost]
                distances = _distances(values, sign * (cuts - foot), sign * (end - foot))
                rungs = (foot + sign * distances).astype(values.dtype)
                # The other coordinates stay those of the outermost point.
                columns = [
                    rungs if column is values else np.full(len(rungs), column[outermost])
                    for column in coordinates.values()
                ]
                block = (np.arange(len(rungs)), with_arrays(batch, columns))
                to_last_break = (sign * (breaks - foot)).max(initial=0)
                yield _Ladder(Points([block]), int(distances.searchsorted(2 * to_last_break)))


def _distances(values: Array, to_cuts: Array, to_end: float) -> Array:
    """Return a ladder's rising distances: the `_RUNGS`, and some at, past and between the cuts."""
    spread = float(np.ptp(values)) or 1.0
    cuts = np.sort(to_cuts[to_cuts > 0])
    between = (cuts[1:] + cuts[:-1]) / 2
    distances = np.concatenate([spread * _RUNGS, between, cuts, 1.001 * cuts])
    distances = np.unique(np.minimum(distances, to_end))
    if values.dtype.kind == "f":
        return distances
    return np.unique(np.ceil(distances[distances < _FARTHEST_INTEGER]))
