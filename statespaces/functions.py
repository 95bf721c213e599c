"""Calling a user's function on arrays, whether or not it was written for them."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import final

import numpy as np

from statespaces.arrays import Array
from statespaces.points import Points, arrays_in, map_arrays, unpack

# Catching warnings changes the state of all threads.
_SILENCE = threading.RLock()


@final
class _Counting(np.ndarray[tuple[int, ...], np.dtype[np.generic]]):
    """An array whose comparisons add up as Python's do. In NumPy, True + True is True."""

    # How often that has mattered.
    uses = 0

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        plain = [np.asarray(x) if isinstance(x, _Counting) else x for x in inputs]
        outputs = options.get("out")
        if ufunc in (np.add, np.subtract) and all(np.asarray(x).dtype == bool for x in plain):
            plain, outputs = [np.asarray(x, dtype=int) for x in plain], None
            options.pop("out", None)
            _Counting.uses += 1
        if isinstance(outputs, tuple):
            options["out"] = tuple(np.asarray(x) for x in outputs)
        result = getattr(ufunc, method)(*plain, **options)
        return result.view(_Counting) if isinstance(result, np.ndarray) else result


def _argument(array: Array) -> object:
    """Return a copy, because the function may write to its arguments."""
    return array.copy().view(_Counting) if array.ndim else array.item()


@final
class Vectorized:
    """A real function that takes arrays, and batches of points, that broadcast together.

    It tries the arrays as they are, then flattened to one length, then one entry at a time. Scalar
    code can run on arrays and mean something else, as `np.max([t, u])` does, so a way is trusted
    only once it has agreed with single entries.
    """

    def __init__(self, function: Callable[..., object], name: str) -> None:
        self.function = function
        self.name = name
        self._trusted: dict[Hashable, bool] = {}  # by the arguments' layout: whether to flatten
        self._refuted: set[Hashable] = set()  # ways that have disagreed, and so are not tried again
        self._plain: set[tuple[int, ...]] = set()  # the arrays' dimensions, where no care is needed

    def __call__(self, *arguments: object) -> Array:
        """Return the values, in an array that broadcasts to the arguments' shape."""
        arrays = [x for x in arguments if isinstance(x, np.ndarray) and (x.size > 1 or not x.ndim)]
        key = tuple(x.ndim for x in arrays) if len(arrays) == len(arguments) else ()
        if key and not any(key):
            with np.errstate(all="ignore"):
                return np.array(self._single(tuple(x.item() for x in arrays)))
        if key in self._plain and (values := self._plainly(arrays)) is not None:
            return values
        uses, values = _Counting.uses, self.on_arrays(arguments)
        if values is None:
            return self._one_by_one(arguments)
        if key and uses == _Counting.uses and not any(self._trusted.values()):
            self._plain.add(key)
        return values

    def _plainly(self, arrays: list[Array]) -> Array | None:
        """Call a function that has been seen to work on such arrays, with no further checks."""
        try:
            with np.errstate(all="ignore"):
                values = self.function(*[x.copy() if x.ndim else x.item() for x in arrays])
        except Exception:
            return None
        if type(values) is not np.ndarray or values.dtype.kind not in "biuf":
            return None
        fits = values.shape == np.broadcast(*arrays).shape
        return values.astype(float, copy=False) if fits else None

    def over(
        self, points: Points[Hashable], before: Sequence[Array] = (), after: Sequence[Array] = ()
    ) -> Array:
        """Return f(*before, x, *after) with a row for each point and a column for each entry."""
        columns = math.prod(_shape((*before, *after)))
        result = np.empty((len(points), columns))
        for positions, batch in points.blocks:
            values = self.on_arrays((*before, map_arrays(batch, lambda x: x[:, None]), *after))
            if values is not None:
                result[positions] = values
                continue
            for position, point in zip(positions, unpack(batch, len(positions)), strict=True):
                result[position] = self(*before, point, *after)
        return result

    def beside(self, points: Points[Hashable], *before: Array) -> Array:
        """Return f(*before, x) for points and entries that stand side by side."""
        result = np.empty(len(points))
        for positions, batch in points.blocks:
            result[positions] = self(*(array[positions] for array in before), batch)
        return result

    def on_arrays(self, arguments: tuple[object, ...]) -> Array | None:
        """Return the values from one call on arrays, or None if the function cannot do that."""
        shape = _shape(arguments)
        if math.prod(shape) <= 1:
            return None
        layout = tuple(tuple(a.size > 1 for a in arrays_in(argument)) for argument in arguments)
        for flatten in (True,) if self._trusted.get(layout) else (False, True):
            if (layout, flatten) in self._refuted:
                continue
            values = self._attempt(arguments, shape, flatten)
            if values is None:
                continue
            # A result that lacks an axis may come from a reduction over it, so it is checked anew.
            known = self._trusted.get(layout) == flatten and values.shape == shape
            if known or self._agrees(values, arguments, shape):
                self._trusted[layout] = flatten
                return values
            self._refuted.add((layout, flatten))
        return None

    def _attempt(
        self, arguments: tuple[object, ...], shape: tuple[int, ...], flatten: bool
    ) -> Array | None:
        own = map_arrays(
            arguments, lambda a: _argument(np.broadcast_to(a, shape).ravel() if flatten else a)
        )
        try:
            values = self._real(self._call(own))
            if flatten and values.ndim:
                return values.reshape(shape)
            return values if np.broadcast_shapes(values.shape, shape) == shape else None
        except Exception:  # a real fault shows again, with its place, on single entries
            return None

    def _agrees(self, values: Array, arguments: tuple[object, ...], shape: tuple[int, ...]) -> bool:
        count = math.prod(shape)
        picks = np.unravel_index([0, count // 3, count // 2, count - 1], shape)
        chosen = map_arrays(arguments, lambda a: np.broadcast_to(a, shape)[picks])
        try:
            with _SILENCE, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                singles = self._one_by_one(chosen)
        except Exception:  # written for arrays alone
            return values.shape == shape
        seen = np.broadcast_to(values, shape)[picks]
        noise = 1e-14 + 1e-8 * float(np.sort(np.nan_to_num(np.abs(singles), posinf=0))[2])
        pairs = zip(seen.tolist(), singles.tolist(), strict=True)
        return all(
            math.isclose(a, b, rel_tol=1e-8, abs_tol=noise) or (math.isnan(a) and math.isnan(b))
            for a, b in pairs
        )

    def _one_by_one(self, arguments: object) -> Array:
        shape = _shape(arguments)
        entries = unpack(map_arrays(arguments, lambda a: _flat(a, shape)), math.prod(shape))
        with np.errstate(all="ignore"):
            return np.array([self._single(entry) for entry in entries], dtype=float).reshape(shape)

    def _single(self, entry: object) -> float:
        try:
            value = self.function(*entry) if isinstance(entry, tuple) else None
        except Exception as error:
            value = self._as_short_arrays(entry)
            if value is None:
                error.add_note(f"This was raised by {self.name}, called with {entry!r}.")
                raise
        if isinstance(value, float):
            return value
        values = self._real(value)
        if values.size != 1:
            raise ValueError(
                f"{self.name} has the shape {values.shape} at {entry!r}; "
                "it must give one number for each entry of its arguments."
            )
        return float(values.item())

    def _as_short_arrays(self, entry: object) -> float | None:
        """Evaluate a function that needs arrays at a single entry."""
        if not isinstance(entry, tuple):
            return None
        _, pair = Points.of([entry, entry]).blocks[0]
        try:
            values = self._real(self._call(pair))
        except Exception:
            return None
        return float(values[0]) if values.shape == (2,) else None

    def _call(self, arguments: object) -> object:
        with np.errstate(all="ignore"):  # `np.where` evaluates the branches that it discards
            return self.function(*arguments) if isinstance(arguments, tuple) else None

    def _real(self, value: object) -> Array:
        values = np.asarray(value)
        if values.dtype.kind in "biuf" or (values.dtype.kind == "O" and value is not None):
            return values.astype(float, copy=False)
        raise TypeError(f"{self.name} gave {value!r}; it must give real numbers.")


def _shape(arguments: object) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape for array in arrays_in(arguments)))


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(array, shape).flatten()
