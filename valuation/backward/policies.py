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

    shape: tuple[int, ...]  # to which the user's arrays broadcast
    times: Array
    durations: Array
    states: Indices  # into the points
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
        points, codes = _distinct_states(space, state)
        times = floats(t, "the time")
        durations = floats(duration, "the duration")
        try:
            shape = np.broadcast_shapes(times.shape, durations.shape, codes.shape)
        except ValueError:
            raise ValueError(
                f"the times, states and durations have the shapes {times.shape}, {codes.shape} "
                f"and {durations.shape}; give one entry for each policy, or one for all."
            ) from None
        times = np.broadcast_to(times, shape).ravel()
        durations = np.broadcast_to(durations, shape).ravel()
        states = np.broadcast_to(codes, shape).ravel()
        _check_states(space, points, states, shape)
        _check_times(span, times, shape)
        _check_durations(span, tol, durations, shape)
        return Policies(shape, times, durations, states, Points.of(points))

    def point_of_each(self) -> Points[Hashable]:
        return self.points.take(self.states)


def _distinct_states(
    space: MeasurableSpace[Hashable], given: object
) -> tuple[list[Hashable], Indices]:
    """Return the distinct points, and the index among them of each entry, in the shape given."""
    shape: tuple[int, ...]
    if has_point(space, given) or isinstance(given, str | tuple) or not isinstance(given, Iterable):
        listed = [given]
        shape = ()
    elif isinstance(given, np.ndarray):
        listed = given.ravel().tolist()
        shape = given.shape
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


def _check_states(
    space: MeasurableSpace[Hashable],
    points: list[Hashable],
    states: Indices,
    shape: tuple[int, ...],
) -> None:
    is_in_space = np.array([has_point(space, point) for point in points], dtype=bool)
    row = _first_failure(is_in_space[states])
    if row is not None:
        raise ValueError(
            f"{_name(row, shape)} has the state {points[states[row]]!r}, which is not in "
            f"{space!r}; use one of its points."
        )


def _check_times(span: Span, times: Array, shape: tuple[int, ...]) -> None:
    slack = span.resolution
    row = _first_failure((span.first - slack <= times) & (times <= span.last + slack))
    if row is not None:
        raise ValueError(
            f"{_name(row, shape)} has the time {times[row]:.12g}, outside the span "
            f"({span.first:g}, {span.last:g}); times are absolute, so widen the span."
        )


def _check_durations(span: Span, tol: float, durations: Array, shape: tuple[int, ...]) -> None:
    # Beyond this, rounding a duration moves the breaks by more than the tolerance can bear.
    longest = max(100 * max(abs(span.first), abs(span.last), 1), 1e10 * tol)
    row = _first_failure((durations >= 0) & (durations <= longest))
    if row is not None:
        raise ValueError(
            f"{_name(row, shape)} has the duration {durations[row]:g}; give the time since "
            f"its last jump, from 0 to {longest:g}."
        )


def _first_failure(passes: Mask) -> int | None:
    return None if passes.all() else int(np.argmin(passes))


def _name(row: int, shape: tuple[int, ...]) -> str:
    """Name a policy by its place in the user's arrays."""
    if not shape:
        return "the policy"
    index = tuple(map(int, np.unravel_index(row, shape)))
    return f"the policy in row {index[0] if len(index) == 1 else index}"
