"""What a private copy of a function finds in the place of `math.exp`, `float` and the like."""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal, final

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from statespaces.expressions.sampling.strict_numbers import is_strict, strict
from statespaces.expressions.tracing.functions import band, choose
from statespaces.expressions.tracing.stand_in import (
    StandIn,
    as_objects,
    as_traceable,
    first_stand_in,
)

_Function = Callable[..., object]


def _dispatch(
    original: _Function, traced: _Function, *arguments: object, **options: object
) -> object:
    """Call `traced` if there is a stand-in, and the original if not."""
    if first_stand_in(arguments) is not None:
        return traced(*arguments, **options)
    result = original(*arguments, **options)
    return strict(result) if any(map(is_strict, arguments)) else as_traceable(result)


@final
@dataclass(frozen=True, eq=False)
class _Conversion:
    """A type of numbers: to be called, to be a `dtype`, and to be given to `isinstance`."""

    original: type

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(self.original)

    def __call__(self, *arguments: object) -> object:
        return _dispatch(
            self.original, lambda x: np.asarray(x).item().astype(self.dtype), *arguments
        )

    def __getattr__(self, name: str) -> object:
        if name.startswith("__array"):  # which would make it look like an array to NumPy
            raise AttributeError(name)
        return getattr(self.original, name)

    def __instancecheck__(self, value: object) -> bool:
        return _is_instance(value, self.original)

    def __or__(self, other: object) -> object:
        return operator.or_(self.original, getattr(other, "original", other))

    def __ror__(self, other: object) -> object:
        return self | other

    def __eq__(self, other: object) -> bool:
        return other is self or other is self.original

    def __hash__(self) -> int:
        return hash(self.original)


def _is_instance(value: object, kinds: type | tuple[type, ...]) -> bool:
    return isinstance(value.python_type() if isinstance(value, StandIn) else value, kinds)


def _type(value: object) -> object:
    kind = value.python_type if isinstance(value, StandIn) else type(value)
    return REPLACEMENTS.get(kind, kind)


def _array(value: object, dtype: DTypeLike | None = None, ndmin: int = 0, **_: object) -> object:
    objects = np.array(as_objects(value), ndmin=ndmin)
    each = np.frompyfunc(partial(_converted, dtype), 1, 1)
    return as_traceable(each(objects))


def _converted(dtype: DTypeLike | None, number: object) -> object:
    if not isinstance(number, StandIn):
        return number
    return number[...] if dtype in (None, object) else number.astype(dtype)


def _logarithm(x: StandIn, base: StandIn | None = None) -> object:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _bisection(side: Literal["left", "right"], a: Sequence[float], x: StandIn) -> object:
    found = band(a, x, side)
    return found.__trunc__() if isinstance(found, StandIn) else found


def _is_close(a: StandIn, b: StandIn, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> object:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _extreme(
    original: _Function, ufunc: _Function, *arguments: object, **options: object
) -> object:
    """Take a built-in `max` or `min` of numbers without a fork."""
    numbers = arguments[0] if len(arguments) == 1 else arguments
    if options or not isinstance(numbers, list | tuple) or any(map(np.ndim, numbers)):
        return original(*arguments, **options)
    return reduce(ufunc, numbers)


def filled(guide: StandIn, original: _Function, *arguments: object, **options: object) -> object:
    """Return a new array, as `np.zeros` does, into which stand-ins can be written."""
    if first_stand_in([*arguments, *options.values()]) is not None:
        options = {**options, "dtype": object}
    array = np.asarray(original(*arguments, **options))
    if array.dtype.kind not in "fO":
        return array
    if original is np.empty:
        array[...] = 0
    return as_traceable(array.astype(object)) if array.ndim else guide.like(*guide.value_of(array))


NEW_ARRAYS = (np.zeros, np.ones, np.empty, np.full)

# The functions of `math` that NumPy has under the same name.
_SAME_NAMES = "exp exp2 expm1 log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh fabs fmod hypot"
_TRACED: dict[_Function, _Function] = {
    **{getattr(math, name): getattr(np, name) for name in _SAME_NAMES.split()},
    math.log: _logarithm,
    math.pow: np.float_power,
    math.asin: np.arcsin,
    math.acos: np.arccos,
    math.atan: np.arctan,
    math.asinh: np.arcsinh,
    math.atanh: np.arctanh,
    math.atan2: np.arctan2,
    math.erf: special.erf,
    math.erfc: special.erfc,
    math.gamma: special.gamma,
    math.lgamma: special.gammaln,
    math.copysign: np.copysign,
    math.radians: np.radians,
    math.isnan: np.isnan,
    math.isinf: np.isinf,
    math.isfinite: np.isfinite,
    math.isclose: _is_close,
    math.fsum: sum,
    math.floor: math.floor,
    math.ceil: math.ceil,
    max: partial(_extreme, max, np.maximum),
    min: partial(_extreme, min, np.minimum),
    bisect.bisect_left: partial(_bisection, "left"),
    bisect.bisect_right: partial(_bisection, "right"),
    np.array: _array,
    np.asarray: _array,
    np.asanyarray: _array,
    np.where: choose,
    np.mean: lambda a: np.divide(np.sum(as_objects(a)), as_objects(a).size),
    np.isscalar: lambda x: isinstance(x, StandIn),
}
_TYPES = (bool, float, int, np.float64, np.int64)

REPLACEMENTS: dict[object, object] = {
    **{original: partial(_dispatch, original, traced) for original, traced in _TRACED.items()},
    **{kind: _Conversion(kind) for kind in _TYPES},
    isinstance: _is_instance,
    type: _type,
    np.vectorize: lambda function, *_, **__: function,
}
