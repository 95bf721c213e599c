"""Bringing a rate or an amount, however it is given, to an `Expression`."""

from __future__ import annotations

import numbers
import operator
import reprlib
import sys
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Literal, Protocol, SupportsFloat, TypeAlias, TypeGuard, final

import numpy as np

from kernels.intensity.rate_table import RateTable
from statespaces.expressions.expression import Expression
from statespaces.expressions.signatures import arity_of
from statespaces.expressions.tracing.private_copy import Wrapper
from statespaces.numerics.arrays import floats

if TYPE_CHECKING:
    import sympy


class _Pandas(Protocol):
    @property
    def iloc(self) -> object: ...


# A SymPy expression supports `float`.
RateLike: TypeAlias = SupportsFloat | Callable[..., object] | _Pandas

# By the number of arguments.
_ROLES = {2: "tu", 3: "tup", 4: "tuxy"}


def as_rate(given: object, name: str) -> Expression:
    return _as_expression(given, name, "rates", 3)


def as_amount(given: object, name: str, most: int = 3) -> Expression:
    """`most` is 4 where the amount may also read the target of a jump."""
    return _as_expression(given, name, "amounts", most)


def _as_expression(
    given: object, name: str, checked: Literal["rates", "amounts"], most: int
) -> Expression:
    if type(given) is float:
        return Expression(given, name, "tu", checked=checked)
    if hasattr(given, "iloc") and hasattr(given, "__array__"):
        given = RateTable(given)
    if _is_sympy(given):
        return _of_sympy(given, name, checked, most)
    if isinstance(given, numbers.Real) or (isinstance(given, np.ndarray) and not given.ndim):
        return Expression(float(floats(given, name)), name, "tu", checked=checked, given=given)
    if not callable(given):
        raise TypeError(
            f"{name} is {reprlib.repr(given)}; give a number, a function f(t, u), a SymPy "
            "expression, a RateTable for an array, or a Hazard for a distribution."
        )
    arity = given.arity if isinstance(given, _Multiple) else arity_of(given, name, most)
    return Expression(given, name, _ROLES[arity], checked=checked)


def _of_sympy(
    given: sympy.Expr, name: str, checked: Literal["rates", "amounts"], most: int
) -> Expression:
    from statespaces.expressions.formula import Formula, with_distinct_names

    formula = Formula(with_distinct_names(given, name), name)
    if not formula.symbols:
        return Expression(float(given), name, "tu", checked=checked, given=given)
    arity = max([2, *(rank + 1 for rank in range(most) if "tuxy"[rank] in formula.symbols)])
    return Expression(formula, name, _ROLES[arity], checked=checked, given=formula.expression)


def sympy_form(rate: Expression) -> sympy.Expr | None:
    """Return the SymPy expression that was given, if one was."""
    return rate.given if _is_sympy(rate.given) else None


def _is_sympy(given: object) -> TypeGuard[sympy.Expr]:
    return "sympy" in sys.modules and isinstance(given, sys.modules["sympy"].Expr)


def exact_value(rate: Expression, t: object, u: object, point: Hashable) -> sympy.Expr:
    """Return the value of a number or of a SymPy rate, in SymPy's arithmetic."""
    import sympy

    if sympy_form(rate) is None and rate.constant is None:
        raise TypeError(f"{rate.name} is a function; exact kernels need numbers or SymPy rates.")
    expression: sympy.Expr = sympy.nsimplify(rate.given, rational=True)
    values = dict(zip("tux", sympy.Tuple(t, u, point if rate.reads_point else 0), strict=True))
    known = [(s, values[str(s)]) for s in expression.free_symbols if str(s) in values]
    value: sympy.Expr = expression.subs(known, simultaneous=True)
    return value


def multiple(amount: Expression, factor: float) -> RateLike:
    """Return an amount times a number, in a form that users could have given."""
    if (formula := sympy_form(amount)) is not None:
        scaled: sympy.Expr = factor * formula
        return scaled
    if amount.function is None:
        return factor * (amount.constant or 0.0)
    return _Multiple(factor, amount.function, amount.arity)


@final
class _Multiple(Wrapper):
    def __init__(self, factor: float, function: Callable[..., object], arity: int) -> None:
        self.factor = factor
        self.arity = arity
        self.__wrapped__ = function  # whose declared breaks hold here too

    def __call__(self, *arguments: object) -> object:
        return operator.mul(self.factor, self.__wrapped__(*arguments))

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.__wrapped__!r}"
