"""The size of an amount where a basis has no points: beyond its cells, or its atoms."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np

from statespaces import MeasurableSet, MeasurableSpace, Points, ProductSpace
from statespaces.expressions.call import numbers_in
from statespaces.expressions.cuts import along, breaks_along
from statespaces.expressions.expression import Expression
from statespaces.expressions.single_points import quietly
from statespaces.notices import warn
from statespaces.numerics.arrays import Array
from statespaces.points import with_arrays
from statespaces.sets import Rectangle
from statespaces.spaces.space import has_points

# Distances from the last point, in units of the spread of the points.
_LADDER = 2.0 ** np.arange(-3, 24.5, 0.5)
# An amount has levelled off if the last third of the ladder adds less than this share to its size.
_LEVEL = 1e-3


def with_far_points(
    amount: Expression,
    points: Points[Hashable],
    space: MeasurableSpace[Hashable],
    sets: tuple[MeasurableSet, ...],
    places: tuple[Array, Array],
) -> Points[Hashable]:
    """Add points beyond those of a basis, at which an amount is larger than on it.

    Mass that the basis loses or misplaces could be there. An amount that grows without bound has
    no largest size, so it counts only as far as it breaks, and the error is then an assumption.
    """
    if not amount.reads_point or space.is_covered() or not len(points):
        return points
    subset = sets[0]
    if amount.arity == 4:
        space = ProductSpace(space, space, max_points=sys.maxsize)
        subset = Rectangle(sets)
    within = float(np.abs(amount.outer(*places, points)).max())
    found = [points]
    for ladder, reach in _ladders(amount, points, space):
        kept = np.flatnonzero(has_points(space, ladder))
        kept = kept[subset.indicator(ladder.take(kept))]
        with suppress(ValueError, ArithmeticError, LookupError), quietly():
            # Far out, an amount need not be defined.
            sizes = _sizes(amount, ladder.take(kept), places)
            if not _levels_off(sizes):
                last = max(reach, int(kept[np.argmax(sizes > 0)]))
                sizes = np.where((kept <= last) & np.isfinite(sizes), sizes, 0)
            if sizes.max() > within:
                found.append(ladder.take(kept[[int(np.argmax(sizes))]]))
    if len(found) > 1 and not within:
        warn(
            f"{amount.name} is paid only beyond the cells or the atoms, in the tail near "
            f"{found[1][0]!r}; widen the scale or the truncation, or raise Limits(atoms=...)."
        )
    return Points.concatenate(found)


def _sizes(amount: Expression, points: Points[Hashable], places: tuple[Array, Array]) -> Array:
    """Ask the function itself, so that what was read of it need not reach so far."""
    live = Expression(amount.function or 0.0, amount.name, amount.roles)
    return np.asarray(np.abs(live.read(amount.domain).outer(*places, points)).max(axis=1))


def _levels_off(sizes: Array) -> bool:
    near, far = np.split(sizes, [len(sizes) * 2 // 3])
    return bool(np.isfinite(sizes).all() and far.max() <= (1 + _LEVEL) * near.max())


def _ladders(
    amount: Expression, points: Points[Hashable], space: MeasurableSpace[Hashable]
) -> Iterator[tuple[Points[Hashable], int]]:
    """Yield points that run outward in one number, and how many reach past the amount's breaks."""
    for positions, batch, reading in amount.readings(points):
        numbers = numbers_in(batch)
        ranges = space.coordinate_ranges(points[positions[0]])
        for (name, own), ends in zip(numbers.items(), ranges, strict=True):
            cuts = along(reading, name)
            breaks = breaks_along(reading, name)
            for sign, end in zip((-1, 1), ends, strict=True):
                last = int(np.argmax(sign * own))
                unit = float(np.ptp(own)) or 1.0
                marks = np.sort(sign * (cuts - own[last]))
                marks = marks[marks > 0]
                between = (marks[1:] + marks[:-1]) / 2
                distances = np.unique([*unit * _LADDER, *between, *marks, *1.001 * marks])
                distances = np.unique(np.minimum(distances, sign * (end - own[last])))
                if own.dtype.kind != "f":
                    distances = np.unique(np.ceil(distances[distances < 2**30]))
                values = (own[last] + sign * distances).astype(own.dtype)
                columns = [
                    values if x is own else np.full(len(values), x[last]) for x in numbers.values()
                ]
                reach = int(
                    distances.searchsorted(2 * (sign * (breaks - own[last])).max(initial=0))
                )
                yield Points([(np.arange(len(values)), with_arrays(batch, columns))]), reach
