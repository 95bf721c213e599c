"""SymPy expressions, as functions of numbers or stand-ins. Importing this loads SymPy.

An expression is computed from its leaves with NumPy's functions, so on stand-ins it is traced like
any other code. A function that has no rule here becomes one opaque operation.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from typing import final

import numpy as np
import sympy
from scipy import special

from statespaces.expressions.analysis.breaks import gap_of, locate
from statespaces.expressions.graph.node import DURATION, TIME, apply, ordered, variable
from statespaces.expressions.graph.opaque import Opaque
from statespaces.expressions.graph.steps import Comparison
from statespaces.expressions.tracing.run import Run, Unreadable
from statespaces.expressions.tracing.stand_in import StandIn, first_stand_in
from statespaces.expressions.tracing.ufuncs import Kind, Value
from statespaces.notices import warn
from statespaces.numerics.arrays import Array

_Function = Callable[..., object]


def _fold(function: _Function, *operands: object) -> object:
    return reduce(function, operands)


_RULES: dict[type, _Function] = {
    sympy.Add: partial(_fold, np.add),
    sympy.Mul: partial(_fold, np.multiply),
    sympy.Max: partial(_fold, np.maximum),
    sympy.Min: partial(_fold, np.minimum),
    sympy.And: partial(_fold, np.logical_and),
    sympy.Or: partial(_fold, np.logical_or),
    sympy.Xor: partial(_fold, np.logical_xor),
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
    sympy.Pow: np.float_power,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Abs: np.absolute,
    sympy.Heaviside: np.heaviside,
    sympy.Mod: np.remainder,
    sympy.frac: lambda x: np.remainder(x, 1.0),
    sympy.ceiling: np.ceil,
    sympy.asin: np.arcsin,
    sympy.acos: np.arccos,
    sympy.atan: np.arctan,
    sympy.asinh: np.arcsinh,
    sympy.atanh: np.arctanh,
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
    sympy.sech: lambda x: 1 / np.cosh(x),
    sympy.csch: lambda x: 1 / np.sinh(x),
    sympy.coth: lambda x: 1 / np.tanh(x),
    sympy.UnevaluatedExpr: np.positive,
    **{
        getattr(sympy, name): getattr(np, name)
        for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor")
    },
}


def with_distinct_names(expression: sympy.Expr, name: str) -> sympy.Expr:
    """Make the symbols of one name one symbol. SymPy tells them apart by their assumptions."""
    symbols: dict[str, sympy.Basic] = {}
    doubles = {}
    for symbol in sorted(expression.free_symbols, key=sympy.default_sort_key):
        if symbols.setdefault(str(symbol), symbol) is not symbol:
            doubles[symbol] = symbols[str(symbol)]
    if doubles:
        warn(
            f"{name} has two symbols of the same name, {next(iter(doubles))}, which are taken to "
            "be one; create each symbol once, or give them different names."
        )
    merged: sympy.Expr = expression.xreplace(doubles)
    return merged


@final
@dataclass(frozen=True)
class Formula:
    """An expression in the first few of the symbols t, u, x and y."""

    expression: sympy.Expr
    name: str

    @cached_property
    def symbols(self) -> set[str]:
        return {str(symbol) for symbol in self.expression.free_symbols}

    @cached_property
    def time_breaks(self) -> tuple[float, ...]:
        return self._breaks(TIME)

    @cached_property
    def duration_breaks(self) -> tuple[float, ...]:
        return self._breaks(DURATION)

    def _breaks(self, axis: str) -> tuple[float, ...]:
        """Return the breaks that need no span: where an affine condition or kink switches."""
        run = Run((), {}, {}, real_integers=False)
        values = {name: StandIn(Value(variable(name), Kind.REAL), run) for name in self.symbols}
        try:
            result = _computed(self.expression, values)
        except (Unreadable, TypeError):
            return ()
        if not isinstance(result, StandIn):
            return ()
        nodes = ordered([result.node], with_companions=True)
        steps = [x for x in nodes if isinstance(x.operation, Comparison) and x.axes == {axis}]
        affine = [step for step in steps if gap_of(step).affine is not None]
        return tuple(locate(affine, {axis: (-1e300, 1e300)}, {}).along(axis).tolist())

    def __call__(self, *arguments: object) -> object:
        if unknown := sorted(self.symbols - set("tuxy"[: len(arguments)])):
            raise ValueError(
                f"{self.name} has the free symbols {unknown}; only t, u and x may remain, "
                "so give the others values with .subs()."
            )
        return _computed(self.expression, dict(zip("tuxy", arguments, strict=False)))


def _computed(expression: sympy.Basic, values: Mapping[str, object]) -> object:
    """Compute an expression with NumPy's functions, from a value for the name of each symbol."""
    if isinstance(expression, sympy.Symbol):
        return values[str(expression)]
    if expression in (sympy.true, sympy.false):
        return bool(expression)
    if isinstance(expression, sympy.Expr) and expression.is_number and expression.is_extended_real:
        return float(expression)
    if isinstance(expression, sympy.Piecewise):
        result: object = np.nan
        for piece in reversed(expression.args):
            value, condition = (_computed(part, values) for part in piece.args)
            result = _RULES[sympy.ITE](condition, value, result)
        return result
    if isinstance(expression, sympy.SingularityFunction) and expression.args[2].is_nonnegative:
        return _computed(expression.rewrite(sympy.Piecewise), values)
    if isinstance(expression, sympy.Contains) and isinstance(expression.args[1], sympy.Interval):
        return _computed(expression.args[1].as_relational(expression.args[0]), values)
    if type(expression) in _RULES:
        return _RULES[type(expression)](*(_computed(part, values) for part in expression.args))
    return _special(expression, values)


def _special(expression: sympy.Basic, values: Mapping[str, object]) -> object:
    """Compute what has no rule as one opaque operation: of its arguments, if it is a function."""
    inputs = sorted(expression.free_symbols, key=str)
    if expression.is_Function and all(isinstance(part, sympy.Expr) for part in expression.args):
        inputs = [part for part in dict.fromkeys(expression.args) if part.free_symbols]
    names = tuple(sympy.Symbol(f"_{rank}") for rank in range(len(inputs)))
    template = expression.xreplace(dict(zip(inputs, names, strict=True)))
    operation = Opaque(_Special(template, names), type(expression).__name__)
    operands = [_computed(part, values) for part in inputs]
    guide = first_stand_in(operands)
    if guide is None:
        return operation(*(np.asarray(operand, dtype=float) for operand in operands))
    nodes = [guide.value_of(operand).node for operand in operands]
    return guide.like(apply(operation, *nodes))


@final
@dataclass(frozen=True)
class _Special:
    """An expression that SymPy compiles when it is first called. It can be pickled and hashed."""

    expression: sympy.Basic
    symbols: tuple[sympy.Symbol, ...]

    def __call__(self, *values: Array) -> object:
        try:
            return _compiled(self, "scipy")(*values)
        except (NameError, TypeError, NotImplementedError):  # SciPy lacks it
            return np.vectorize(_compiled(self, "mpmath"), otypes=[complex])(*values)


def _exponential_integral(order: float, x: Array) -> object:
    if np.ndim(order) or order < 0 or order % 1:
        raise TypeError("SciPy has this only for whole orders")
    return special.expn(int(order), x)


@lru_cache(maxsize=256)
def _compiled(function: _Special, library: str) -> _Function:
    modules: object = library
    if library == "scipy":
        modules = [{"expint": _exponential_integral}, "scipy", "numpy"]
    compiled: _Function = sympy.lambdify(function.symbols, function.expression, modules)
    return compiled
