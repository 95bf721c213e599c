"""The one type behind every function that a user hands over."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable, Hashable, Iterator
from typing import Literal, final

import numpy as np

from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.sampling.black_box import FEW
from statespaces.expressions.sampling.call import Call, Finish
from statespaces.expressions.sampling.places import numbers_in, one_by_one
from statespaces.expressions.signatures import declared_breaks
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import Points, layout_of, map_arrays

_ZERO = np.array(0.0)
# The least valid value of each kind of function that is checked.
_LEAST = {"rates": 0.0, "amounts": -sys.float_info.max}


@final
class Expression:
    """A real function of the time, the duration and a point, or of some of these, or a number.

    It means what it returns for one point at a time. As it is built it is live: each use calls the
    function as it is then. `read` returns a twin that records the function when first used, and
    keeps to that.

    `roles` and `finish` are as for a `Call`. Values that are `checked` as rates or as amounts must
    be finite, and rates not negative. `given` is what the user wrote, if that was no function.
    One that `is_costly` is sampled sparingly.
    """

    def __init__(
        self,
        function: Callable[..., object] | float,
        name: str,
        roles: str,
        *,
        checked: Literal["rates", "amounts"] | None = None,
        finish: Finish | None = None,
        given: object = None,
        is_costly: bool = False,
    ) -> None:
        self.name = name
        self.roles = roles
        self.checked = checked
        self.is_costly = is_costly
        self.given = function if given is None else given
        self.function = function if callable(function) else None
        self.constant = None if callable(function) else function
        self.domain: Domain | None = None
        self.time_breaks: tuple[float, ...] = ()
        self.duration_breaks: tuple[float, ...] = ()
        self.reads_point = finish is not None or bool(roles.strip("tu"))
        self._finish = finish
        self._origin = 0.0
        self._readings: dict[Hashable, Reading] = {}  # by the layout of the points
        self._values_at_labels: dict[Hashable, Array] = {}  # likewise, where it gets no number
        if self.constant is None:
            self._take_declared_breaks()
        elif not _LEAST.get(checked or "", -math.inf) <= self.constant < math.inf:
            raise self._invalid(self.constant, "")

    def _take_declared_breaks(self) -> None:
        self.time_breaks = declared_breaks(self.function, "time_breaks")
        self.duration_breaks = declared_breaks(self.function, "duration_breaks")

    @property
    def arity(self) -> int:
        """2 without a point, 3 with one, and 4 with the two points of a jump."""
        return 2 + self.reads_point + ("y" in self.roles)

    def read(self, domain: Domain | None = None) -> Expression:
        """Return the function as it is now. One that has been read stays as it was."""
        if self.constant is not None or self.domain is not None:
            return self
        twin = copy.copy(self)
        twin._readings = {}
        twin._values_at_labels = {}
        twin._take_declared_breaks()
        twin.domain = (domain or Domain()).declaring(twin.time_breaks, twin.duration_breaks)
        return twin

    def counted_from(self, origin: float) -> Expression:
        """Return this function, which has been read, of the time since an origin."""
        twin = copy.copy(self)
        twin._origin = origin
        return twin

    def cover(self, domain: Domain) -> None:
        """Announce that it will be used on a wider domain than it was read for."""
        if self.domain is not None:
            self.domain = self.domain.joined(domain)

    def readings(self, points: Points[Hashable]) -> Iterator[tuple[Indices, object, Reading]]:
        """Yield each block of some points, with the reading that serves it."""
        if self.constant is not None:
            return
        if not self.reads_point:
            yield np.arange(len(points)), None, self._reading(None)
            return
        for positions, batch in points.blocks:
            yield positions, batch, self._reading(batch)

    @property
    def all_readings(self) -> list[Reading]:
        return list(self._readings.values())

    def _call_for(self, batch: object) -> Call:
        if self.function is None:
            raise TypeError(f"{self.name} is a number, which cannot be called.")
        template = map_arrays(batch, lambda numbers: numbers.ravel()[:1])
        return Call(self.function, self.name, self.roles, self._finish, template, self.is_costly)

    def _reading(self, batch: object) -> Reading:
        """Return a reading that covers a batch of points. A live function keeps none."""
        if self.domain is None and TIME in self.roles:
            raise RuntimeError(f"{self.name} has no graph until it is read for a span of time.")
        layout = layout_of(batch)
        domain = self.domain or Domain()
        reading = self._readings.get(layout)
        if reading is not None:
            reading.cover(domain, numbers_in(batch))
            return reading
        may_have_poles = self.checked is not None and not domain.dates
        reading = Reading(self._call_for(batch), domain, numbers_in(batch), may_have_poles)
        if self.domain is not None:
            self._readings[layout] = reading
        return reading

    def _values(self, t: Array, u: Array, batch: object) -> Array:
        """Evaluate at arrays that broadcast together, those of the batch among them."""
        places = {name: x for name, x in ((TIME, t), (DURATION, u)) if name in self.roles}
        places |= numbers_in(batch)
        if any(not x.size for x in places.values()):
            return np.zeros(np.broadcast_shapes(*(x.shape for x in places.values())))
        if self.domain is None:  # it is live, and worth reading only for many values
            if np.broadcast(_ZERO, *places.values()).size <= FEW:
                return one_by_one(self._call_for(batch).at, places)
            return self.read(Domain.around(t, u))._values(t, u, batch)
        if self._origin:
            return self._reading(batch).counted_from(self._origin, places)
        if places:
            return self._reading(batch)(places)
        layout = layout_of(batch)
        if layout not in self._values_at_labels:
            self._values_at_labels[layout] = one_by_one(self._call_for(batch).at, places)
        return self._values_at_labels[layout]

    def __call__(self, t: Array, u: Array = _ZERO) -> Array:
        """Return f(t, u), in an array that broadcasts to the shape of the arguments."""
        if self.constant is not None:
            return np.array(self.constant)
        values = self._values(t, u, None)
        if not self._is_valid(values):
            raise self._invalid_among(values, t, u)
        return values

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return a row for each point, or one for all, and a column for each (t, u), or one.

        For a function of two points, each of `points` is the pair (x, y).
        """
        if not self.reads_point:
            return self(t, u).reshape(1, -1)
        values = np.empty((len(points), np.broadcast(t, u).size))
        for positions, batch in points.blocks:
            values[positions] = self._values(t, u, map_arrays(batch, lambda x: x[:, None]))
        if not self._is_valid(values):
            raise self._invalid_among(values, t, u, points, np.arange(len(points))[:, None])
        return values

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the values for times, durations and points that stand side by side."""
        if not self.reads_point or not len(points):
            return np.broadcast_to(self(t, u) if len(points) else 0.0, len(points))
        values = np.empty(len(points))
        for positions, batch in points.blocks:
            values[positions] = self._values(t[positions], u[positions], batch)
        if not self._is_valid(values):
            raise self._invalid_among(values, t, u, points, np.arange(len(points)))
        return values

    def at(self, points: Points[Hashable]) -> Array:
        """Return the values of a function of the point alone."""
        values = np.empty(len(points))
        for positions, batch in points.blocks:
            values[positions] = self._values(_ZERO, _ZERO, batch)
        return values

    def _is_valid(self, values: Array) -> bool:
        if self.checked is None or not values.size:
            return True
        return bool(values.min() >= _LEAST[self.checked] and values.max() < math.inf)

    def _invalid_among(
        self,
        values: Array,
        t: Array,
        u: Array,
        points: Points[Hashable] | None = None,
        positions: Indices | int = 0,
    ) -> ValueError:
        """Return the error for the first invalid value. `positions` has the point of each."""
        columns = [x.ravel() for x in np.broadcast_arrays(values, t, u, positions)]
        is_valid = np.isfinite(columns[0]) & (columns[0] >= _LEAST[self.checked or "amounts"])
        first = int(np.argmin(is_valid))
        value, time, duration, position = (column[first] for column in columns)
        point = "" if points is None else f", x={points[position]!r}"
        return self._invalid(value, f" at t={time:.6g}, u={duration:.6g}{point}")

    def _invalid(self, value: float, place: str) -> ValueError:
        remedy = "must not be negative" if np.isfinite(value) else "must be finite numbers"
        return ValueError(f"{self.name} is {value:.6g}{place}; {self.checked} {remedy}.")
