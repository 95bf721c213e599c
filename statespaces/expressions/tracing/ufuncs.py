"""What each of NumPy's ufuncs, and so each operator, adds to a graph."""

from __future__ import annotations

import operator
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from statespaces.expressions.graph import elementary
from statespaces.expressions.graph.arithmetic import ADD, DIVIDE, MULTIPLY, SUBTRACT, UNIT, ZERO
from statespaces.expressions.graph.elementary import ABSOLUTE, ELEMENTARY, MAXIMUM, MINIMUM, of
from statespaces.expressions.graph.node import CLOCKS, Node, apply, constant
from statespaces.expressions.graph.opaque import Exact, Opaque
from statespaces.expressions.graph.steps import (
    EQUAL,
    FLOOR,
    FLOOR_DIVIDE,
    LESS,
    LESS_EQUAL,
    NEAREST,
    negation,
    where,
)


class Kind(IntEnum):
    """The type that a number would have in Python. Each holds those before it."""

    TRUTH = 0
    INTEGER = 1
    REAL = 2


class Value(NamedTuple):
    node: Node
    kind: Kind


def truth_of(value: Value) -> Node:
    return value.node if value.kind is Kind.TRUTH else negation(negation(value.node))


def _negative(a: Node) -> Node:
    return apply(SUBTRACT, ZERO, a)


def ceiling(a: Node) -> Node:
    return _negative(apply(FLOOR, _negative(a)))


def truncated(a: Node) -> Node:
    return where(apply(LESS, a, ZERO), ceiling(a), apply(FLOOR, a))


def _sign(a: Node) -> Node:
    return apply(SUBTRACT, apply(LESS, ZERO, a), apply(LESS, a, ZERO))


def _with_sign(a: Node, b: Node) -> Node:
    size = apply(ABSOLUTE, a)
    return where(apply(LESS, b, ZERO), _negative(size), size)


def _heaviside(a: Node, at_zero: Node) -> Node:
    return where(apply(EQUAL, a, ZERO), at_zero, apply(LESS, ZERO, a))


def _log_of_sum(a: Node, b: Node) -> Node:
    """Return log(e^a + e^b) as max(a, b) + log(1 + e^−|a − b|), which cannot overflow."""
    smaller = of(np.exp, _negative(apply(ABSOLUTE, apply(SUBTRACT, a, b))))
    return apply(ADD, apply(MAXIMUM, a, b), of(np.log1p, smaller))


def _hypotenuse(a: Node, b: Node) -> Node:
    return of(np.sqrt, apply(ADD, apply(MULTIPLY, a, a), apply(MULTIPLY, b, b)))


def _truncated_remainder(a: Node, b: Node) -> Node:
    return apply(MULTIPLY, _sign(a), elementary.remainder(apply(ABSOLUTE, a), apply(ABSOLUTE, b)))


def _is_finite(a: Node) -> Node:
    return apply(LESS, apply(ABSOLUTE, a), constant(np.inf))


# From the nodes of a ufunc's arguments to that of its result.
_Rule = Callable[..., Node]

_COMPARISONS: dict[np.ufunc, _Rule] = {
    np.less: partial(apply, LESS),
    np.less_equal: partial(apply, LESS_EQUAL),
    np.greater: lambda a, b: apply(LESS, b, a),
    np.greater_equal: lambda a, b: apply(LESS_EQUAL, b, a),
    np.equal: partial(apply, EQUAL),
    np.not_equal: lambda a, b: negation(apply(EQUAL, a, b)),
    np.isfinite: _is_finite,
    np.isinf: lambda a: apply(EQUAL, apply(ABSOLUTE, a), constant(np.inf)),
    np.isnan: lambda a: negation(apply(LESS_EQUAL, apply(ABSOLUTE, a), constant(np.inf))),
}
_LOGIC: dict[np.ufunc, _Rule] = {
    np.logical_and: partial(apply, MINIMUM),
    np.logical_or: partial(apply, MAXIMUM),
    np.logical_xor: _COMPARISONS[np.not_equal],
    np.logical_not: negation,
}
_BITS: dict[np.ufunc, np.ufunc] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
# These take integers to integers.
_ARITHMETIC: dict[np.ufunc, _Rule] = {
    np.add: partial(apply, ADD),
    np.subtract: partial(apply, SUBTRACT),
    np.multiply: partial(apply, MULTIPLY),
    np.floor_divide: partial(apply, FLOOR_DIVIDE),
    np.remainder: elementary.remainder,
    np.fmod: _truncated_remainder,
    np.power: elementary.power,
    np.square: lambda a: apply(MULTIPLY, a, a),
    np.negative: _negative,
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.absolute: partial(apply, ABSOLUTE),
    np.sign: _sign,
    np.maximum: partial(apply, MAXIMUM),
    np.minimum: partial(apply, MINIMUM),
    np.fmax: partial(apply, MAXIMUM),
    np.fmin: partial(apply, MINIMUM),
}
_REAL: dict[np.ufunc, _Rule] = {
    **{ufunc: partial(apply, operation) for ufunc, operation in ELEMENTARY.items()},
    np.divide: partial(apply, DIVIDE),
    np.reciprocal: partial(apply, DIVIDE, UNIT),
    np.float_power: elementary.power,
    np.fabs: partial(apply, ABSOLUTE),
    np.floor: partial(apply, FLOOR),
    np.ceil: ceiling,
    np.trunc: truncated,
    np.rint: partial(apply, NEAREST),
    np.heaviside: _heaviside,
    np.copysign: _with_sign,
    np.hypot: _hypotenuse,
    np.logaddexp: _log_of_sum,
    np.tan: lambda a: apply(DIVIDE, of(np.sin, a), of(np.cos, a)),
    np.deg2rad: partial(apply, MULTIPLY, constant(np.pi / 180)),
    np.radians: partial(apply, MULTIPLY, constant(np.pi / 180)),
    special.expm1: partial(of, np.expm1),
    special.log1p: partial(of, np.log1p),
}
# Sums with a constant beyond this may come near 2⁵³, where floats begin to skip integers.
_LARGE_INTEGER = 2**40
# What Python's integers do, where floats could round.
_IN_INTEGERS: dict[np.ufunc, Callable[..., object]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.absolute: abs,
    np.maximum: max,
    np.minimum: min,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}


def traced(ufunc: np.ufunc, *values: Value) -> Value | None:
    """Return the result of a ufunc, or None if it is none that a graph can hold."""
    kind = max(value.kind for value in values)
    if ufunc in _BITS:
        return traced(_BITS[ufunc], *values) if kind is Kind.TRUTH else None
    if ufunc in _LOGIC:
        return Value(_LOGIC[ufunc](*map(truth_of, values)), Kind.TRUTH)
    nodes = [value.node for value in values]
    if ufunc in _REAL:
        return Value(_REAL[ufunc](*nodes), Kind.REAL)
    if ufunc in _COMPARISONS:
        return Value(_applied(ufunc, _COMPARISONS[ufunc], nodes, kind), Kind.TRUTH)
    if ufunc in _ARITHMETIC:
        if ufunc is np.power and (nodes[1].value or 0) < 0:
            kind = Kind.REAL
        # A product of truths is their conjunction, so it can be negated with ~.
        keeps_truths = ufunc in (np.multiply, np.maximum, np.minimum)
        result_kind = kind if keeps_truths else max(kind, Kind.INTEGER)
        return Value(_applied(ufunc, _ARITHMETIC[ufunc], nodes, kind), result_kind)
    takes_doubles = any(types.startswith("d") for types in ufunc.types)
    if ufunc.nout > 1 or ufunc.signature or not takes_doubles:
        return None
    return Value(apply(Opaque(ufunc, ufunc.__name__), *nodes), Kind.REAL)


def _applied(ufunc: np.ufunc, rule: _Rule, nodes: list[Node], kind: Kind) -> Node:
    """Apply a rule, or else exact arithmetic where the integers of a point could outgrow floats."""
    on_integers = kind is Kind.INTEGER and not any(node.axes & CLOCKS for node in nodes)
    may_be_large = ufunc in (np.multiply, np.power) or any(
        isinstance(node.operation, Exact) or abs(node.value or 0) > _LARGE_INTEGER for node in nodes
    )
    if not (on_integers and may_be_large and ufunc in _IN_INTEGERS):
        return rule(*nodes)
    return apply(Exact(ufunc, _IN_INTEGERS[ufunc]), *nodes)
