"""NumPy's functions on stand-ins, where they are no ufuncs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from statespaces.expressions.graph.elementary import clamped
from statespaces.expressions.graph.node import apply, constant
from statespaces.expressions.graph.steps import LESS, Band, where
from statespaces.expressions.graph.tables import piecewise
from statespaces.expressions.tracing.indexing import entry
from statespaces.expressions.tracing.stand_in import (
    FUNCTIONS,
    StandIn,
    as_objects,
    as_traceable,
    first_stand_in,
)
from statespaces.expressions.tracing.ufuncs import Kind, truth_of
from statespaces.numerics.arrays import Array

_Function = Callable[..., object]


def _in_place_of(*originals: _Function) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        FUNCTIONS.update(dict.fromkeys(originals, function))
        return function

    return register


def each(function: _Function, *arguments: object) -> object:
    """Apply a function of single numbers, to arrays of stand-ins too."""
    if all(isinstance(argument, StandIn | float | int) for argument in arguments):
        return function(*arguments)
    ufunc = np.frompyfunc(function, len(arguments), 1)
    return as_traceable(ufunc(*map(as_objects, arguments)))


@_in_place_of(np.where)
def choose(condition: object, *branches: object) -> object:
    if not branches:
        return np.nonzero(np.atleast_1d(as_objects(condition).astype(bool)))
    return each(_choose_one, condition, *branches)


def _choose_one(condition: object, then: object, otherwise: object) -> object:
    guide = first_stand_in([condition, then, otherwise])
    if guide is None:
        return then if condition else otherwise
    if any(isinstance(argument, str) for argument in (condition, then, otherwise)):
        # A graph holds no labels, so the run forks on the condition.
        return _choose_one(bool(condition), then, otherwise) if guide is condition else None
    truth = truth_of(guide.value_of(condition))
    first = guide.value_of(then)
    second = guide.value_of(otherwise)
    return guide.like(where(truth, first.node, second.node), max(first.kind, second.kind))


@_in_place_of(np.select)
def _select(
    condlist: Sequence[object], choicelist: Sequence[object], default: object = 0
) -> object:
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = choose(condition, choice, result)
    return result


@_in_place_of(np.piecewise)
def _piecewise(x: object, condlist: object, funclist: Sequence[object], *extra: object) -> object:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [piece(x, *extra) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], default)  # the last that holds


@_in_place_of(np.clip)
def _clip(a: object, a_min: object = None, a_max: object = None, **bounds: object) -> object:
    lowest = bounds.get("min", a_min)
    highest = bounds.get("max", a_max)
    above = a if lowest is None else each(np.maximum, a, lowest)
    return above if highest is None else each(np.minimum, above, highest)


@_in_place_of(np.searchsorted)
def band(a: ArrayLike, v: StandIn, side: Literal["left", "right"] = "left") -> object:
    edges = np.asarray(a, dtype=float)
    if not (np.diff(edges) >= 0).all():
        v.run.stop("it searches a list that is not sorted")
    return v.like(apply(Band.among(edges, side), v.node), Kind.INTEGER)


@_in_place_of(np.digitize)
def _digitize(x: StandIn, bins: ArrayLike, right: bool = False) -> object:
    return band(bins, x, "left" if right else "right")


@_in_place_of(np.interp)
def _interpolate(
    x: StandIn,
    xp: ArrayLike,
    fp: ArrayLike,
    left: float | None = None,
    right: float | None = None,
    period: float | None = None,
) -> object:
    knots = np.asarray(xp, dtype=float)
    heights = np.asarray(fp, dtype=float)
    if period is not None:
        return _interpolate(x % period, *_unrolled(knots, heights, period))
    widths = np.diff(knots)
    has_width = widths > 0  # a knot that is repeated is a jump
    if not (has_width.any() and (widths >= 0).all()):
        x.run.stop("it interpolates between knots that do not rise")
    first = constant(knots[0])
    last = constant(knots[-1])
    slopes = np.diff(heights)[has_width] / widths[has_width]
    coefficients = np.array([slopes, heights[:-1][has_width]])  # (power, piece)
    node = piecewise(coefficients, knots[:-1][has_width], clamped(x.node, first, last))
    if left is not None or not has_width[0]:
        before = constant(heights[0] if left is None else left)
        node = where(apply(LESS, x.node, first), before, node)
    if not has_width[-1]:
        node = where(apply(LESS, x.node, last), node, constant(heights[-1]))
    if right is not None:
        node = where(apply(LESS, last, x.node), constant(right), node)
    return x.like(node)


def _unrolled(knots: Array, heights: Array, period: float) -> tuple[Array, Array]:
    """Return the knots within one period, with the nearest one on either side."""
    order = np.argsort(knots % period)
    within = (knots % period)[order]
    around = np.concatenate([within[-1:] - period, within, within[:1] + period])
    return around, np.pad(heights[order], 1, "wrap")


@_in_place_of(np.polyval)
def _polynomial(p: Iterable[object], x: object) -> object:
    coefficients = list(p)
    if isinstance(x, StandIn) and first_stand_in(coefficients) is None:
        column = np.array(coefficients, dtype=float)[:, None]
        return x.like(piecewise(column, np.zeros(1), x.node))
    value = coefficients[0]
    for coefficient in coefficients[1:]:  # Horner's rule
        value = each(np.add, each(np.multiply, value, x), coefficient)
    return value


@_in_place_of(np.take)
def _take(a: ArrayLike, indices: StandIn, mode: str = "raise") -> object:
    if mode == "clip":
        return entry(np.ravel(a), _clip(indices, 0, np.size(a) - 1))
    return entry(np.ravel(a), indices % np.size(a) if mode == "wrap" else indices)


@_in_place_of(np.choose)
def _nth(a: StandIn, choices: Sequence[object]) -> object:
    return _take(as_objects(list(choices)), a.like(a.node, Kind.INTEGER))


@_in_place_of(np.isin)
def _is_among(element: object, test_elements: ArrayLike, invert: bool = False) -> object:
    found: object = False
    for candidate in np.ravel(test_elements).tolist():
        found = each(np.logical_or, found, each(np.equal, element, candidate))
    return each(np.not_equal, found, invert)


@_in_place_of(np.nan_to_num)
def _without_nan(x: StandIn, nan: float = 0.0) -> object:
    return choose(np.isnan(x), nan, x)


@_in_place_of(np.putmask)
def _put(a: StandIn, mask: object, values: object) -> None:
    a[mask] = values


@_in_place_of(np.copyto)
def _copy_to(dst: StandIn, src: object, where: object = ...) -> None:
    dst[where] = src


@_in_place_of(np.isclose)
def _is_close(a: object, b: object, rtol: float = 1e-5, atol: float = 1e-8) -> object:
    return each(lambda x, y: abs(x - y) <= atol + rtol * abs(y), a, b)


@_in_place_of(np.round, np.around)
def _round(a: StandIn, decimals: int = 0) -> object:
    return a.__round__(decimals)


@_in_place_of(np.full_like)
def _full_like(a: StandIn, fill_value: object, dtype: DTypeLike | None = None) -> object:
    return a.like(*a.value_of(fill_value)).astype(a.dtype if dtype is None else dtype)


@_in_place_of(np.broadcast_arrays)
def _broadcast(*arguments: object) -> object:
    arrays = np.broadcast_arrays(*map(as_objects, arguments))
    return tuple(as_traceable(array[()]) for array in arrays)


@_in_place_of(np.broadcast_to, np.reshape)
def _shaped(a: StandIn, shape: tuple[int, ...]) -> object:
    return a if shape == () else as_traceable(np.full(np.abs(shape), as_objects(a)))


def _on_objects(function: _Function, *arguments: object, **options: object) -> object:
    """Run NumPy's own code, on arrays that hold the stand-ins."""
    return as_traceable(function(*map(_wrapped, arguments), **options))


def _wrapped(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_wrapped(part) for part in value]
    return as_objects(value) if isinstance(value, StandIn) else value


FUNCTIONS.update(
    {
        np.zeros_like: partial(_full_like, fill_value=0),
        np.empty_like: partial(_full_like, fill_value=0),
        np.ones_like: partial(_full_like, fill_value=1),
        np.shape: lambda a: (),
        np.ndim: lambda a: 0,
        np.size: lambda a: 1,
        np.copy: lambda a: a[...],
        np.fix: np.trunc,
        np.any: lambda a, axis=None: a.astype(bool),
        np.all: lambda a, axis=None: a.astype(bool),
    }
)
# These leave a single number as it is.
for _reduction in (np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin, np.squeeze, np.real):
    FUNCTIONS[_reduction] = lambda a, axis=None: a
for _function in (
    np.atleast_1d,
    np.ravel,
    np.stack,
    np.hstack,
    np.column_stack,
    np.append,
    np.dot,
    np.outer,
):
    FUNCTIONS[_function] = partial(_on_objects, _function)
