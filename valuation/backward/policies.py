"""Reading a user's arrays of policies."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from approximations.plane.span import Span
from statespaces import MeasurableSpace, Points
from statespaces.numerics.arrays import Array, Indices, Mask, floats
from statespaces.spaces.space import has_point

P = TypeVar("P", bound=Hashable)


States: TypeAlias = list[P] | NDArray[np.generic]


@final
@dataclass(frozen=True)
class Policies:
    """Flat arrays of policies. The state of each is one of the distinct `points`."""

    shape: tuple[int, ...]
    times: Array
    durations: Array
    states: Indices
    points: Points[Hashable]

    @staticmethod
    def read(
        space: MeasurableSpace[Hashable],
        span: Span,
        t: ArrayLike,
        state: object,
        duration: ArrayLike,
        tol: float,
    ) -> Policies:
        points, codes = _distinct(space, state)
        arrays = floats(t, "the time"), floats(duration, "the duration"), codes
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            raise ValueError(
                f"the times, states and durations have the shapes {arrays[0].shape}, {codes.shape} "
                f"and {arrays[1].shape}; give one entry for each policy, or one for all."
            ) from None
        times, durations = (np.broadcast_to(array, shape).ravel() for array in arrays[:2])
        states = np.broadcast_to(codes, shape).ravel()
        slack, known = span.resolution, np.array([has_point(space, x) for x in points], dtype=bool)
        if (row := _first(~known[states])) is not None:
            raise ValueError(
                f"{_name(row, shape)} has the state {points[states[row]]!r}, which is not in "
                f"{space!r}; use one of its points."
            )
        inside = (span.first - slack <= times) & (times <= span.last + slack)
        if (row := _first(~inside)) is not None:
            raise ValueError(
                f"{_name(row, shape)} has the time {times[row]:.12g}, outside the span "
                f"({span.first:g}, {span.last:g}); times are absolute, so widen the span."
            )
        # Beyond this, rounding a duration moves the breaks by more than the tolerance can bear.
        longest = max(100 * max(abs(span.first), abs(span.last), 1), 1e10 * tol)
        if (row := _first(~((durations >= 0) & (durations <= longest)))) is not None:
            raise ValueError(
                f"{_name(row, shape)} has the duration {durations[row]:g}; give the time since "
                f"its last jump, from 0 to {longest:g}."
            )
        return Policies(shape, times, durations, states, Points.of(points))


def _distinct(space: MeasurableSpace[Hashable], given: object) -> tuple[list[Hashable], Indices]:
    shape: tuple[int, ...]
    if has_point(space, given) or isinstance(given, str | tuple) or not isinstance(given, Iterable):
        listed, shape = [given], ()
    elif isinstance(given, np.ndarray):
        listed, shape = given.ravel().tolist(), given.shape
    else:
        listed = list(given)
        shape = (len(listed),)
    try:
        index = {point: code for code, point in enumerate(dict.fromkeys(listed))}
    except TypeError:
        raise TypeError(
            "a state is a list or an array; give points of a product as tuples."
        ) from None
    codes = np.fromiter(map(index.__getitem__, listed), np.intp, len(listed))
    return list(index), codes.reshape(shape)


def _first(wrong: Mask) -> int | None:
    return int(np.argmax(wrong)) if wrong.any() else None


def _name(row: int, shape: tuple[int, ...]) -> str:
    index = tuple(map(int, np.unravel_index(row, shape)))
    return f"the policy in row {index[0] if len(index) == 1 else index}" if index else "the policy"
