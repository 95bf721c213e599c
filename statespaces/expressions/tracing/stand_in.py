"""What a function is given in the place of a number, and arrays that such things can index."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import NoReturn, final

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from statespaces.expressions.graph.arithmetic import UNIT, ZERO
from statespaces.expressions.graph.node import Node, apply, constant
from statespaces.expressions.graph.opaque import LARGEST_EXACT
from statespaces.expressions.graph.steps import FLOOR, NEAREST, where
from statespaces.expressions.tracing.run import Run
from statespaces.expressions.tracing.ufuncs import Kind, Value, ceiling, traced, truncated, truth_of

# NumPy's functions that are no ufuncs, each with what takes its place. `functions` fills it.
FUNCTIONS: dict[Callable[..., object], Callable[..., object]] = {}

# By NumPy's letter for the kind of a dtype.
KINDS = {"b": Kind.TRUTH, "i": Kind.INTEGER, "u": Kind.INTEGER, "f": Kind.REAL}
_TYPES = {Kind.TRUTH: bool, Kind.INTEGER: int, Kind.REAL: float}
# The methods of an array that leave a single number as it is.
_UNCHANGED = {"item", "tolist", "squeeze", "sum", "prod", "mean", "max", "min"}


@final
class StandIn(NDArrayOperatorsMixin):
    """A number that is known only as a node. It also acts as an array without axes."""

    shape = ()
    ndim = 0
    size = 1

    def __init__(self, value: Value, run: Run) -> None:
        self.node, self.kind = value
        self.run = run

    def like(self, node: Node, kind: Kind = Kind.REAL) -> StandIn:
        """Return a stand-in for another node, in the same run."""
        self.run.count()
        self.run.nodes[node] = None
        return StandIn(Value(node, kind), self.run)

    def value_of(self, other: object) -> Value:
        """Read any number that meets this one."""
        if isinstance(other, StandIn) and other.run is not self.run:
            other.run.stop("it keeps an argument for later")
        value = value_of(other)
        if value is None:
            self.run.stop(f"it combines an argument with a {type(other).__name__}")
        return value

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        if method == "__call__" and not options and _SINGLE.issuperset(map(type, inputs)):
            return _on_numbers(self, ufunc, *inputs)
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        if function not in FUNCTIONS:
            self.run.stop(f"it calls numpy.{function.__name__}")
        return FUNCTIONS[function](*arguments, **options)

    def __getattr__(self, name: str) -> object:
        if name in _UNCHANGED:
            return lambda *_, **__: self
        if name in ("any", "all"):
            return lambda *_, **__: self.astype(bool)
        function = getattr(np, name, None) if not name.startswith("_") else None
        if isinstance(function, np.ufunc) or (callable(function) and function in FUNCTIONS):
            return partial(function, self)  # as for an array, and as arrays of objects need
        if not name.startswith("_") and (hasattr(float, name) or hasattr(np.ndarray, name)):
            self.run.stop(f"it reads .{name} of an argument")
        raise AttributeError(name)

    @property
    def python_type(self) -> type:
        return _TYPES[self.kind]

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(self.python_type)

    @property
    def real(self) -> StandIn:
        return self

    def astype(self, dtype: DTypeLike, copy: bool = True) -> object:
        wanted = np.dtype(dtype)
        kind = KINDS.get(wanted.kind)
        if kind is None or (kind is Kind.REAL and wanted.itemsize < 8):
            self.run.stop(f"it converts an argument to {wanted}")
        if kind is Kind.INTEGER:
            return self.__trunc__()
        return self.like(truth_of(self.value_of(self)) if kind is Kind.TRUTH else self.node, kind)

    def _integer(self, rounding: Callable[[Node], Node]) -> object:
        node = rounding(self.node) if self.kind is Kind.REAL else self.node
        integer = self.like(node, Kind.INTEGER)
        return integer.__index__() if self.run.real_integers else integer

    def __trunc__(self) -> object:
        return self._integer(truncated)

    def __floor__(self) -> object:
        return self._integer(partial(apply, FLOOR))

    def __ceil__(self) -> object:
        return self._integer(ceiling)

    def __round__(self, digits: int | None = None) -> object:
        if digits is None:
            return self._integer(partial(apply, NEAREST))
        if digits < 0:  # a negative power of 10 is no float
            return np.rint(self / 10.0**-digits) * 10.0**-digits
        if self.kind is not Kind.REAL:
            return self
        return np.rint(self * 10.0**digits) / 10.0**digits

    def __divmod__(self, other: object) -> tuple[object, object]:
        return self // other, self % other

    def __bool__(self) -> bool:
        return self.run.decide(truth_of(self.value_of(self)))

    def __index__(self) -> int:
        if self.kind is Kind.REAL:
            raise TypeError("a float cannot be interpreted as an integer")
        return int(self.run.value_of(self.node, of_points=True))

    def __int__(self) -> int:
        return self.like(truncated(self.node), Kind.INTEGER).__index__()

    def __float__(self) -> float:
        return self.run.value_of(self.node, of_points=self.kind is not Kind.REAL)

    def __hash__(self) -> int:
        # Only equal keys get compared, so a lookup is right only once the number is settled.
        self.node = constant(self.run.value_of(self.node, of_points=True))
        return hash(self.node.value)

    def __copy__(self) -> StandIn:
        return self[...]

    def __deepcopy__(self, _: object) -> StandIn:
        return self[...]

    def __format__(self, specification: str) -> NoReturn:
        self.run.stop("it turns an argument into text")

    def __str__(self) -> NoReturn:
        self.__format__("")

    def __repr__(self) -> str:
        return "<a number>"

    def __getitem__(self, index: object) -> StandIn:
        """Take the entries under a mask. What follows from them goes back under that mask."""
        if not (index is ... or (type(index) is tuple and not index) or _is_truth(index)):
            raise TypeError("a float is not subscriptable")
        return self.like(self.node, self.kind)

    def __iter__(self) -> NoReturn:
        raise TypeError("a float is not iterable")

    def __setitem__(self, mask: object, new: object) -> None:
        if mask is not ... and not _is_truth(mask):
            raise TypeError("a float does not support item assignment")
        chosen = UNIT if mask is ... else self.value_of(mask).node
        value = self.value_of(new)
        self.node = where(chosen, value.node, self.node)
        self.kind = max(self.kind, value.kind)


numbers.Real.register(StandIn)
# The usual operands, which need no handling of arrays.
_SINGLE = frozenset([StandIn, float, int, np.float64])


def _is_truth(index: object) -> bool:
    value = value_of(index)
    return value is not None and value.kind is Kind.TRUTH


def value_of(number: object) -> Value | None:
    """Return the node and the kind of a single real number, or None for anything else."""
    if isinstance(number, StandIn):
        return Value(number.node, number.kind)
    if isinstance(number, float):
        return Value(constant(float(number)), Kind.REAL)
    if type(number) is int and abs(number) < LARGEST_EXACT:
        return Value(constant(number), Kind.INTEGER)
    if isinstance(number, np.ndarray) and not number.ndim:
        return value_of(number.item())
    if isinstance(number, bool | np.bool_):
        return Value(UNIT if number else ZERO, Kind.TRUTH)
    if isinstance(number, numbers.Integral):
        fits = abs(int(number)) < 1e308 and float(number) == int(number)
        return Value(constant(float(number)), Kind.INTEGER) if fits else None
    if isinstance(number, numbers.Real | Decimal):
        return Value(constant(float(number)), Kind.REAL)
    return None


def first_stand_in(values: Iterable[object]) -> StandIn | None:
    """Find a stand-in among values, or within their lists and arrays.

    Any one will do as a `guide`: a way to the present run, in which to make further stand-ins.
    """
    for value in values:
        if isinstance(value, StandIn):
            return value
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = value.ravel().tolist()
        if isinstance(value, list | tuple) and (inner := first_stand_in(value)) is not None:
            return inner
    return None


def _apply_ufunc(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, object]
) -> object:
    """Apply a ufunc, or a method such as its `reduce`, to anything that may hold stand-ins."""
    guide = first_stand_in([*inputs, options.get("where")])
    outputs = options.get("out")
    if guide is None:
        return _without_stand_ins(ufunc, method, inputs, options)
    if "where" in options and method == "__call__":
        before = outputs[0] if isinstance(outputs, tuple) else np.nan
        return np.where(as_objects(options["where"])[()], ufunc(*inputs), before)
    if ufunc.__name__ == "clip":  # as the method of an array calls it
        return FUNCTIONS[np.clip](*inputs)
    if ufunc.signature:  # a product of matrices
        return as_traceable(ufunc(*map(as_objects, inputs)))
    if method == "__call__" and not any(map(_has_axes, inputs)):
        return _on_numbers(guide, ufunc, *inputs)
    each = np.frompyfunc(partial(_on_numbers, guide, ufunc), ufunc.nin, 1)
    kept = {name: options[name] for name in ("axis", "keepdims", "initial") if name in options}
    if options.get("where", True) is not True:
        guide.run.stop(f"it calls {ufunc.__name__}.{method} with a mask")
    result = as_traceable(getattr(each, method)(*map(as_objects, inputs), **kept))
    if isinstance(outputs, tuple) and getattr(outputs[0], "dtype", None) == np.object_:
        outputs[0][...] = result
    return result


def _without_stand_ins(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, object]
) -> object:
    plain_inputs = [_as_numbers(value) for value in inputs]
    plain_options = {name: _as_numbers(value) for name, value in options.items()}
    outputs = plain_options.pop("out", None)
    result = getattr(ufunc, method)(*plain_inputs, **plain_options)
    if isinstance(outputs, tuple) and isinstance(outputs[0], np.ndarray):
        outputs[0][...] = result
        return outputs[0]
    return as_traceable(result)


def _as_numbers(value: object) -> object:
    if not isinstance(value, Traceable):
        return value
    return np.array(value.tolist()) if value.dtype == object else np.asarray(value)


def _has_axes(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _on_numbers(guide: StandIn, ufunc: np.ufunc, *inputs: object) -> object:
    if ufunc in (np.equal, np.not_equal) and any(isinstance(x, str | None) for x in inputs):
        return ufunc is np.not_equal  # a number is no label
    values = [guide.value_of(x) for x in inputs]
    if ufunc in (np.add, np.invert) and all(value.kind is Kind.TRUTH for value in values):
        guide.run.counts_truths = True
    result = traced(ufunc, *values)
    if result is None:
        guide.run.stop(f"it calls {ufunc.__name__}")
    return guide.like(*result)


def as_objects(value: object) -> NDArray[np.object_]:
    return np.asarray(value, dtype=object)


def as_traceable(value: object) -> object:
    return value.view(Traceable) if type(value) is np.ndarray and value.ndim else value


@final
class Traceable(np.ndarray[tuple[int, ...], np.dtype[np.generic]]):
    """An array that a stand-in can index or search, in one node, and that can hold stand-ins."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        return _apply_ufunc(ufunc, method, inputs, options)
