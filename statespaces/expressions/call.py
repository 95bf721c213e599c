"""How a user's function is called on the points of one layout."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias, final

import numpy as np

from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.expressions.single_points import corrected, plain, strict
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.points import arrays_in, with_arrays

# An array for each variable.
Places: TypeAlias = Mapping[str, Array]
# From a function's result and the point, to the number that is wanted of it.
Finish: TypeAlias = Callable[[object, object], object]


def numbers_in(batch: object) -> dict[str, Array]:
    """Name the arrays of a batch of points."""
    return {f"x{rank}": array for rank, array in enumerate(arrays_in(batch))}


@final
@dataclass(frozen=True)
class Call:
    """`roles` has a letter for each argument: t, u, p for the point, or x and y for its halves.

    `template` is a batch of points, whose arrays the variables x0, x1, … replace.
    """

    function: Callable[..., object]
    name: str
    roles: str
    finish: Finish | None
    template: object
    is_costly: bool

    @cached_property
    def variables(self) -> list[str]:
        return [*(name for name in (TIME, DURATION) if name in self.roles), *self._numbers]

    @cached_property
    def _numbers(self) -> list[str]:
        return list(numbers_in(self.template))

    def point(self, values: Mapping[str, object]) -> object:
        if isinstance(self.template, np.ndarray):
            return values[self._numbers[0]]
        return with_arrays(self.template, map(values.get, self._numbers))

    def _arguments(self, values: Mapping[str, object], point: object) -> tuple[object, ...]:
        if "x" in self.roles and isinstance(point, tuple):
            values = {**values, **dict(zip("xy", point, strict=False))}
        return tuple([point if role == "p" else values[role] for role in self.roles])

    def of(self, function: Callable[..., object], values: Mapping[str, object]) -> object:
        """Call the function, or a copy of it, with anything for each variable."""
        point = None if self.template is None else self.point(values)
        result = function(*self._arguments(values, point))
        return result if self.finish is None else self.finish(result, point)

    def at(self, values: Mapping[str, object]) -> float:
        """Return what the function means at one place.

        That is its value on Python's own numbers, unless strict ones correct an operation.
        """
        try:
            value, is_corrected = corrected(partial(self._strictly, values))
        except Exception:  # some code takes only Python's own numbers
            return self._plainly(values)
        if not is_corrected:
            with suppress(Exception):
                return self.number(self.of(self.function, values), values)
        return value

    def quickly(self, values: Mapping[str, object]) -> float:
        """Do the same for a function that is known to need no correction."""
        try:
            return self.number(self.of(self.function, values), values)
        except Exception:
            return self.at(values)

    def _strictly(self, values: Mapping[str, object]) -> float:
        own = {name: strict(value) for name, value in values.items()}
        return self.number(self.of(self.function, own), values)

    def _plainly(self, values: Mapping[str, object]) -> float:
        try:
            result = self.of(self.function, values)
        except Exception as error:
            value = self._on_short_arrays(values)
            if value is not None:
                return value
            if isinstance(error, ZeroDivisionError):  # on a pole, as in 0.0 ** -0.5
                return math.inf
            error.add_note(f"This was raised by {self.name}, called with {self._shown(values)!r}.")
            raise
        return self.number(result, values)

    def _on_short_arrays(self, values: Mapping[str, object]) -> float | None:
        """Evaluate a function that needs arrays, on two copies of one place."""
        for names in (values.keys(), values.keys() - self._numbers):
            pairs = {name: strict(np.array([values[name]] * 2, dtype=float)) for name in names}
            try:
                result = self.numbers(self.of(self.function, {**values, **pairs}))
            except Exception:
                continue
            if result.shape == (2,):
                return float(result[0])
        return None

    def number(self, result: object, values: Mapping[str, object]) -> float:
        if isinstance(result, float):
            return float(result)
        array = self.numbers(result)
        if array.size != 1:
            raise ValueError(
                f"{self.name} has the shape {array.shape} at {self._shown(values)!r}; "
                "it must give one number for each entry of its arguments."
            )
        return float(array.item())

    def numbers(self, result: object) -> Array:
        array = np.asarray(plain(result))
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and result is not None):
            return array.astype(float, copy=False)
        raise TypeError(f"{self.name} gave {result!r}; it must give real numbers.")

    def _shown(self, values: Mapping[str, object]) -> tuple[object, ...]:
        return self._arguments(values, self.point(values))


def each_place(places: Places) -> list[dict[str, object]]:
    """List the entries of flat arrays, as Python's numbers."""
    rows = zip(*(array.tolist() for array in places.values()), strict=True)
    return [dict(zip(places, row, strict=True)) for row in rows] if places else [{}]


def flattened(places: Places) -> tuple[dict[str, Array], tuple[int, ...]]:
    """Broadcast the arrays together. Return them flat, and their common shape."""
    shape = np.broadcast_shapes(*(array.shape for array in places.values()))
    return {name: np.broadcast_to(x, shape).flatten() for name, x in places.items()}, shape


def taken(places: Places, chosen: Indices | Mask | slice) -> dict[str, Array]:
    return {name: array[chosen] for name, array in places.items()}


def agree(one: Array, other: Array) -> Mask:
    """Tell where two computations of the same values differ by no more than rounding."""
    if (one == other).all():
        return np.ones(len(other), dtype=bool)
    sizes = np.sort(np.abs(other[np.isfinite(other)]))
    noise = 1e-13 * sizes[len(sizes) // 2] if len(sizes) else 0.0
    with np.errstate(invalid="ignore"):
        close = np.abs(one - other) <= 1e-11 * np.abs(other) + noise
    return np.asarray(
        (close & np.isfinite(other)) | (one == other) | (np.isnan(one) & np.isnan(other))
    )
