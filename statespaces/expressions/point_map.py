"""A function whose values are points.

A graph gives one number, so the image of a point is encoded as a row of them: the rank of its
shape among those met so far, and then the numbers within it. For example, ("ill", 3, 0.5) has the
shape ({"ill"}, int, float), and the row (rank, 3, 0.5, 0, …). The map is read as one expression of
the point and an index into that row.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import final

import numpy as np

from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.opaque import LARGEST_EXACT
from statespaces.expressions.sampling.places import numbers_in
from statespaces.expressions.sampling.strict_numbers import plain, strict
from statespaces.expressions.tracing.indexing import entry
from statespaces.expressions.tracing.stand_in import StandIn, as_objects
from statespaces.numerics.arrays import Array, Mask, runs
from statespaces.points import Points, arrays_in

# A point with more numbers than this is not recorded.
_WIDTH = 8


@final
class _Encoding:
    """Gives the entry of an image's row at the index that comes with the point."""

    def __init__(self) -> None:
        self.shapes: list[Hashable] = []
        self._ranks: dict[Hashable, int] = {}

    def __call__(self, image: object, indexed_point: object) -> object:
        numbers: list[object] = []
        shape = _shape(plain(image), numbers)
        if shape not in self._ranks:
            self._ranks[shape] = len(self.shapes)
            self.shapes.append(shape)
        padding = [0] * (_WIDTH - len(numbers))
        row = [self._ranks[shape], *numbers, *padding]
        index = indexed_point[1] if isinstance(indexed_point, tuple) else 0
        if isinstance(index, StandIn):
            return entry(as_objects(row), index)
        return row[index]


def _shape(image: object, numbers: list[object]) -> Hashable:
    """Return a point with the type of each number in its place, and collect those numbers.

    A label is wrapped in a set, which tells it from a tuple and from a type.
    """
    if type(image) is tuple:
        return tuple(_shape(part, numbers) for part in image)
    if isinstance(image, np.ndarray) and not image.ndim:
        image = image.item()
    kind = image.python_type if isinstance(image, StandIn) else type(image)
    if isinstance(image, bool) or not issubclass(kind, float | int | np.integer):
        if kind.__module__ != "builtins" and not _is_compared_by_identity(image):
            raise TypeError("it builds an object")
        return frozenset([image])
    numbers.append(image)
    if len(numbers) > _WIDTH:
        raise TypeError("it gives too many numbers")
    if issubclass(kind, float):
        return float
    return bool if kind is bool else int


def _is_compared_by_identity(image: object) -> bool:
    classes = type(image).__mro__[:-1]
    return not isinstance(image, tuple) and all("__eq__" not in vars(kind) for kind in classes)


def _rebuilt(shape: Hashable, numbers: list[float]) -> Hashable:
    """Undo `_shape`, using up the numbers. Raise `ArithmeticError` if an integer was rounded."""
    if isinstance(shape, tuple):
        return tuple([_rebuilt(part, numbers) for part in shape])
    if isinstance(shape, frozenset):
        label: Hashable = next(iter(shape))
        return label
    number = numbers.pop(0)
    if shape is float:
        return number
    if not (number.is_integer() and abs(number) < LARGEST_EXACT):
        raise ArithmeticError
    return bool(number) if shape is bool else int(number)


def _batch(shape: Hashable, columns: list[Array]) -> object:
    """Do as `_rebuilt` does, for many points. Raise unless arrays can hold their numbers."""
    if isinstance(shape, tuple):
        return tuple([_batch(part, columns) for part in shape])
    if isinstance(shape, frozenset):
        return next(iter(shape))
    numbers = columns.pop(0)
    if shape is float:
        return numbers
    if shape is bool or not (np.abs(numbers) < 2**31).all():
        raise ArithmeticError
    return numbers.astype(int)


def _has_repeated_float(points: Points[Hashable]) -> Mask:
    is_repeated = np.zeros(len(points), dtype=bool)
    for positions, batch in points.blocks:
        for numbers in arrays_in(batch):
            _, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
            is_repeated[positions] |= (counts[ranks] > 1) & (numbers.dtype.kind == "f")
    return is_repeated


@final
class PointMap(Composite):
    """A user's map from points to points.

    An atom must be the very point that the function gives, to the last bit. So the graph gives the
    images only if it rounds as Python does. If not, the function is asked.
    """

    def __init__(self, function: Callable[..., object], name: str) -> None:
        self._function = function
        self._encoding = _Encoding()
        self.expression = Expression(function, name, "x", finish=self._encoding)

    def indexed(self, points: Points[Hashable]) -> Points[Hashable]:
        """Return the arguments of the expression: each point, with each index of its encoding."""
        return Points.product([points, Points.of(np.arange(_WIDTH + 1))])

    def images(self, points: Points[Hashable]) -> list[object]:
        has_numbers = all(numbers_in(batch) for _, batch in points.blocks)
        if self.expression.domain is None or not has_numbers:
            return self._images_from_function(points)
        indexed = self.indexed(points)
        readings = [reading for _, _, reading in self.expression.readings(indexed)]
        if all(reading.is_portable for reading in readings):
            with suppress(ArithmeticError):
                rows = self.expression.at(indexed).reshape(-1, _WIDTH + 1).tolist()
                return [_rebuilt(self._encoding.shapes[int(row[0])], row[1:]) for row in rows]
        for reading in readings:
            reading.require_unchanged()
        return self._images_from_function(points)

    def spread_images(self, points: Points[Hashable]) -> Points[Hashable]:
        """Return the images of many points that stand for a density.

        A float that comes only once among those is no atom, so the graph may give it.
        """
        images = self._images_from_graph(points)
        if images is None:
            return Points.of(self.images(points))
        if all(reading.is_portable for reading in self.expression.all_readings):
            return images
        repeated = np.flatnonzero(_has_repeated_float(images))
        return images.replaced(repeated, Points.of(self.images(points.take(repeated))))

    def _images_from_graph(self, points: Points[Hashable]) -> Points[Hashable] | None:
        if self.expression.domain is None or not all(numbers_in(x) for _, x in points.blocks):
            return None
        indexed = self.indexed(points)
        if any(reading.obstacle for _, _, reading in self.expression.readings(indexed)):
            return None
        rows = self.expression.at(indexed).reshape(-1, _WIDTH + 1)
        ranks = rows[:, 0].astype(np.intp)
        with suppress(ArithmeticError):
            return Points(
                (run, _batch(self._encoding.shapes[ranks[run[0]]], list(rows[run, 1:].T)))
                for run in runs(ranks)
            )
        return None

    def _images_from_function(self, points: Points[Hashable]) -> list[object]:
        return [self._image(point) for point in points]

    def _image(self, point: object) -> object:
        try:
            image = plain(self._function(_strict(point)))
            _shape(image, [])  # an object of another kind could hold a strict number
        except Exception:  # some code takes only Python's own numbers
            image = self._function(point)
        return image.item() if isinstance(image, np.ndarray) and not image.ndim else image


def _strict(point: object) -> object:
    if type(point) is tuple:
        return tuple(map(_strict, point))
    return strict(point) if type(point) in (int, float) else point
