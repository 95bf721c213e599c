"""How a user's function is called on the points of one layout."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias, final

import numpy as np

from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.expressions.sampling.places import Place, numbers_in
from statespaces.expressions.sampling.strict_numbers import noting_corrections, plain, strict
from statespaces.numerics.arrays import Array
from statespaces.points import with_arrays

# From a function's result and the point, to the number that is wanted of it.
Finish: TypeAlias = Callable[[object, object], object]


@final
@dataclass(frozen=True)
class Call:
    """A function, with the way to build its arguments from a place.

    `roles` has a letter for each argument: t, u, p for the point, or x and y for its halves.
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
        clocks = [name for name in (TIME, DURATION) if name in self.roles]
        return [*clocks, *self._point_variables]

    @cached_property
    def _point_variables(self) -> list[str]:
        return list(numbers_in(self.template))

    def result(self, place: Place) -> object:
        """Call the function with anything for each variable: numbers, arrays or stand-ins."""
        point = None if self.template is None else self._point(place)
        result = self.function(*self._arguments(place, point))
        return result if self.finish is None else self.finish(result, point)

    def _point(self, place: Place) -> object:
        if isinstance(self.template, np.ndarray):
            return place[self._point_variables[0]]
        return with_arrays(self.template, map(place.get, self._point_variables))

    def _arguments(self, place: Place, point: object) -> tuple[object, ...]:
        if "x" in self.roles and isinstance(point, tuple):
            place = {**place, **dict(zip("xy", point, strict=False))}
        return tuple([point if role == "p" else place[role] for role in self.roles])

    def number(self, place: Place) -> float:
        """Return the result at one place, whose numbers are passed as they are."""
        return self._as_number(self.result(place), place)

    def numbers(self, places: Place) -> Array:
        """Return the result for variables that may be arrays."""
        return self._as_array(self.result(places))

    def at(self, place: Place) -> float:
        """Return what the function means at one place.

        That is its value on Python's own numbers, unless strict ones correct an operation.
        """
        try:
            value, is_corrected = noting_corrections(partial(self._on_strict_numbers, place))
        except Exception:  # some code takes only Python's own numbers
            return self._on_plain_numbers(place)
        if not is_corrected:
            with suppress(Exception):
                return self.number(place)
        return value

    def uncorrected_at(self, place: Place) -> float:
        """Do the same in one call, for a function that is known to need no correction."""
        try:
            return self.number(place)
        except Exception:
            return self.at(place)

    def _on_strict_numbers(self, place: Place) -> float:
        strict_place = {name: strict(value) for name, value in place.items()}
        return self._as_number(self.result(strict_place), place)

    def _on_plain_numbers(self, place: Place) -> float:
        try:
            result = self.result(place)
        except Exception as error:
            value = self._on_short_arrays(place)
            if value is not None:
                return value
            if isinstance(error, ZeroDivisionError):  # on a pole, as in 0.0 ** -0.5
                return math.inf
            error.add_note(f"This was raised by {self.name}, called with {self._shown(place)!r}.")
            raise
        return self._as_number(result, place)

    def _on_short_arrays(self, place: Place) -> float | None:
        """Evaluate a function that needs arrays, on two copies of one place.

        First all variables are arrays, and then only the time and the duration.
        """
        for names in (place.keys(), place.keys() - self._point_variables):
            pairs = {name: strict(np.array([place[name]] * 2, dtype=float)) for name in names}
            try:
                values = self.numbers({**place, **pairs})
            except Exception:
                continue
            if values.shape == (2,):
                return float(values[0])
        return None

    def _as_number(self, result: object, place: Place) -> float:
        if isinstance(result, float):
            return float(result)
        array = self._as_array(result)
        if array.size != 1:
            raise ValueError(
                f"{self.name} has the shape {array.shape} at {self._shown(place)!r}; "
                "it must give one number for each entry of its arguments."
            )
        return float(array.item())

    def _as_array(self, result: object) -> Array:
        array = np.asarray(plain(result))
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and result is not None):
            return array.astype(float, copy=False)
        raise TypeError(f"{self.name} gave {result!r}; it must give real numbers.")

    def _shown(self, place: Place) -> tuple[object, ...]:
        return self._arguments(place, self._point(place))
