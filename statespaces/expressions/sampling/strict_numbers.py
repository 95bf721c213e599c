"""Numbers on which Python and NumPy agree about what a function means.

In Python `~True` is −2. In NumPy `True + True` is `True`, and integers wrap. On strict numbers and
arrays a comparison negates with `~` and adds as 0 or 1, and an integer is as large as it needs.
Each such operation is counted as a correction. A function that needs none can be given ordinary
numbers, which are much quicker.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar, final

import numpy as np
from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")

# The ufuncs whose integers can wrap, each with Python's exact operation.
_ON_INTEGERS: dict[np.ufunc, Callable[..., object]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.power: operator.pow,
    np.square: lambda x: x * x,
}


def noting_corrections(function: Callable[[], T]) -> tuple[T, bool]:
    """Call a function. Return its result, and whether strict numbers corrected an operation."""
    before = _Strict.corrections
    result = function()
    return result, _Strict.corrections > before


class _Strict:
    # Counts the operations whose result could be another on ordinary numbers.
    corrections = 0

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        values = [_plain(value) for value in inputs]
        can_wrap = method == "__call__" and ufunc in _ON_INTEGERS
        if can_wrap and all(isinstance(value, int) for value in values):
            _Strict.corrections += 1
            return strict(_ON_INTEGERS[ufunc](*values))
        outputs = options.get("out")
        if "where" in options:
            options["where"] = _plain(options["where"])
        if ufunc in (np.add, np.subtract) and all(np.asarray(x).dtype == bool for x in values):
            _Strict.corrections += 1
            values = [np.asarray(value, dtype=int) for value in values]
            options.pop("out", None)  # an array of truths cannot hold a count
        elif isinstance(outputs, tuple):
            options["out"] = tuple(map(_plain, outputs))
        return strict(getattr(ufunc, method)(*values, **options))


class _StrictNumber(_Strict):
    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        plain_options = {name: _for_numpy(value) for name, value in options.items()}
        return strict(function(*map(_for_numpy, arguments), **plain_options))

    def __hash__(self) -> int:
        return hash(_plain(self))

    def __getattr__(self, name: str) -> object:
        """Lend it the attributes of NumPy's scalars, such as `astype` and `shape`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.array(_plain(self))[()], name)


@final
class _Real(_StrictNumber, float):
    pass


@final
class _Integer(_StrictNumber, int):
    pass


@final
class _Truth(_StrictNumber):
    """It is no `int`, so that as an index of an array it is a mask."""

    def __init__(self, holds: bool) -> None:
        self.holds = holds

    def __bool__(self) -> bool:
        return self.holds

    def __int__(self) -> int:
        return int(self.holds)

    def __float__(self) -> float:
        return float(self.holds)

    def __invert__(self) -> _Truth:
        _Strict.corrections += 1
        return _TRUTHS[not self.holds]

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.generic]:
        return np.array(self.holds, dtype)


@final
class _StrictArray(_Strict, np.ndarray[tuple[int, ...], np.dtype[np.generic]]):
    pass


_TRUTHS = (_Truth(holds=False), _Truth(holds=True))


def is_strict(value: object) -> bool:
    return isinstance(value, _Strict)


def strict(value: object) -> object:
    """Return a number or an array in its strict form, and anything else as it is."""
    if isinstance(value, float):
        return _Real(value)
    if isinstance(value, bool | np.bool_):
        return _TRUTHS[bool(value)]
    if isinstance(value, int | np.integer):
        return _Integer(value)
    if type(value) is np.ndarray:
        return value.view(_StrictArray)
    return value


def _plain(value: object) -> object:
    if isinstance(value, float | np.floating):
        return float(value)
    if isinstance(value, bool | np.bool_ | _Truth):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    return np.asarray(value) if isinstance(value, _StrictArray) else value


def plain(value: object) -> object:
    """Return a result with ordinary numbers, also within tuples."""
    if type(value) is tuple:
        return tuple(map(plain, value))
    return _plain(value) if is_strict(value) else value


def strictly(function: Callable[..., T], *numbers: float) -> T:
    """Call a function on strict numbers, or on Python's own if it takes only those."""
    try:
        return function(*map(strict, numbers))
    except Exception:
        return function(*numbers)


def _for_numpy(value: object) -> object:
    return [_for_numpy(entry) for entry in value] if type(value) is list else plain(value)


def _method(function: Callable[..., object], *, reflected: bool = False) -> Callable[..., object]:
    def method(*operands: object) -> object:
        result = function(*map(_plain, operands[::-1] if reflected else operands))
        if type(result) is int and function in _ON_INTEGERS.values():
            _Strict.corrections += 1
        return strict(math.nan if isinstance(result, complex) else result)  # as in NumPy

    return method


# Every operator works on the ordinary numbers, and makes its result strict again.
for _kind in (_Real, _Integer, _Truth):
    for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
        _function = getattr(operator, f"__{_name}__")
        setattr(_kind, f"__{_name}__", _method(_function))
        setattr(_kind, f"__r{_name}__", _method(_function, reflected=True))
    for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs"):
        setattr(_kind, f"__{_name}__", _method(getattr(operator, _name)))
    for _function in (math.floor, math.ceil, math.trunc, round):
        setattr(_kind, f"__{_function.__name__}__", _method(_function))
