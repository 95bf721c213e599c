"""Reading the arguments of a user's query: times, windows of durations, sets and functions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from approximations.laws.observable import ANY_DURATION
from approximations.plane.span import Span
from statespaces import Between, MeasurableSpace
from statespaces.expressions.expression import Expression
from statespaces.expressions.signatures import parameter_counts, warn_of_optional_duration
from statespaces.numerics.arrays import Array, floats
from statespaces.spaces.space import has_point

P = TypeVar("P", bound=Hashable)

Times: TypeAlias = Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
Window: TypeAlias = tuple[float, float] | Between | None
Sets: TypeAlias = Iterable[object] | None


def shaped(values: Array) -> float | Array:
    """Answer one time with a float, and an array of times with an array."""
    return values if values.ndim else float(values)


def read_window(duration: Window) -> Between:
    if duration is None:
        return ANY_DURATION
    if isinstance(duration, Between):
        return duration
    if np.shape(duration) != (2,):
        raise TypeError(f"duration={duration!r} is not a window; give (shortest, longest).")
    shortest, longest = floats(duration, "the duration").tolist()
    if not 0 <= shortest <= longest:
        raise ValueError(f"duration={duration!r} is reversed or negative; give 0 <= low <= high.")
    return Between(shortest, longest)


def named_sets(space: MeasurableSpace[P], sets: Sets) -> dict[Hashable, object]:
    """Name the columns of a table, or the lines of a plot. A point is its own name."""
    if isinstance(sets, Mapping):
        return dict(sets)
    if sets is None:
        if not space.is_finite:
            raise ValueError(
                f"{space!r} has no list of states; name those to show, in a list or a dict."
            )
        sets = space.basis.nodes
    elif has_point(space, sets):
        sets = [sets]
    return {subset if has_point(space, subset) else repr(subset): subset for subset in sets}


def function_of_point(function: Callable[..., object], span: Span) -> Expression:
    """Read f(x, u), for the dates of a span."""
    if not callable(function) or 2 not in parameter_counts(function):
        raise TypeError(f"{function!r} cannot be called as f(x, u); give a function that can.")
    warn_of_optional_duration(function, "the function", "x")
    return Expression(function, "the function", "pu", checked="amounts").read(span.domain)
