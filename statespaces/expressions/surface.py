"""A density k(x, y) as a function of two numbers: one of the source x, and one of the target y."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions.cuts import landmarks_along
from statespaces.expressions.expression import Expression
from statespaces.expressions.landmarks import Landmarks, Marks
from statespaces.expressions.reading.reading import Reading
from statespaces.expressions.sampling.places import Places, numbers_in
from statespaces.numerics.arrays import Array, Indices
from statespaces.points import Points, side_by_side


@final
@dataclass(frozen=True)
class _Plane:
    """A reading, and the names of the two numbers. The lines of one layout share it."""

    reading: Reading
    x: str
    y: str
    typical: Places

    @cached_property
    def along_x(self) -> Landmarks:
        return landmarks_along(self.reading, self.x, self.typical)

    @cached_property
    def along_y(self) -> Landmarks:
        return landmarks_along(self.reading, self.y, self.typical)


@final
@dataclass(frozen=True)
class Surface:
    """The density from a line of sources to one of targets. The `others` numbers are fixed."""

    _plane: _Plane
    _others: Places

    @staticmethod
    def along_lines(
        density: Expression, sources: Points[Hashable], lines: Indices, targets: Points[Hashable]
    ) -> Iterator[Surface]:
        """Yield one for each row of `lines`, which lists sources that differ in just one number.

        So do the `targets`. It is read at these points, which must span where it is used.
        """
        list(density.readings(side_by_side(sources, targets)))
        planes: dict[Reading, _Plane] = {}
        for line in lines:
            pairs = side_by_side(sources.take(line), targets)
            ((_, batch, reading),) = density.readings(pairs)
            numbers = numbers_in(batch)
            x, y = (name for name in numbers if np.ptp(numbers[name]))
            plane = planes.setdefault(reading, _Plane(reading, x, y, numbers))
            yield Surface(
                plane, {name: numbers[name][:1] for name in numbers if name not in (x, y)}
            )

    @property
    def has_moving_break(self) -> bool:
        return self._plane.along_y.breaks_with(self._plane.x)

    @property
    def has_moving_peak(self) -> bool:
        return self._plane.along_y.peaks_with(self._plane.x)

    def values(self, x: Array, y: Array) -> Array:
        """Evaluate at arrays that broadcast. What is no value of a density becomes NaN."""
        plane = self._plane
        values = plane.reading({**self._others, plane.x: x, plane.y: y})
        if not (values.min() >= 0 and values.max() < np.inf):
            values = np.where((values >= 0) & (values < np.inf), values, np.nan)
        return np.broadcast_to(values, np.broadcast_shapes(x.shape, y.shape))

    def marks_in_x(self, y: Array) -> Marks:
        """Return the landmarks of k(·, y) for each of some y."""
        return self._plane.along_x.at({**self._repeated(len(y)), self._plane.y: y}, len(y))

    def marks_in_y(self, x: Array) -> Marks:
        """Return the landmarks of k(x, ·) for each of some x."""
        return self._plane.along_y.at({**self._repeated(len(x)), self._plane.x: x}, len(x))

    def _repeated(self, count: int) -> Places:
        return {name: np.repeat(number, count) for name, number in self._others.items()}
