"""Free SymPy symbols in rates: giving them values, and differentiating by them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeVar

from kernels.intensity.functions import as_amount, as_rate, sympy_form
from kernels.intensity.intensity import Intensity, terms_of, with_terms
from statespaces.expressions.expression import Expression

if TYPE_CHECKING:
    import sympy

P = TypeVar("P", bound=Hashable)
K = TypeVar("K", bound=Hashable)


def substituted(intensity: Intensity[P], values: Mapping[K, float]) -> Intensity[P]:
    """Return the intensity with values for symbols, which may be given by their names."""

    def change(rate: Expression) -> Expression:
        formula = sympy_form(rate)
        return rate if formula is None else as_rate(_at(formula, values), rate.name)

    return with_terms(intensity, [term.with_rates(change) or term for term in terms_of(intensity)])


def derivative(intensity: Intensity[P], values: Mapping[K, float], parameter: K) -> Intensity[P]:
    """Return the derivative of the rates. They can be negative, so it drives no process."""

    def change(rate: Expression) -> Expression:
        name = f"the derivative of {rate.name}"
        symbol = _symbol(rate, parameter)
        formula = sympy_form(rate)
        if formula is None or symbol is None:
            return as_amount(0.0, name)
        return as_amount(_at(_slope(formula, symbol, rate.name), values), name)

    terms = [
        term.with_rates(change)
        for term in terms_of(intensity)
        if any(_symbol(rate, parameter) is not None for rate in term.functions)
    ]
    if not terms or str(parameter) in ("t", "u", "x"):
        raise ValueError(
            f"no rate has the parameter {parameter}; use a free symbol of a SymPy rate."
        )
    return with_terms(intensity, [term for term in terms if term is not None])


def _symbol(rate: Expression, parameter: Hashable) -> sympy.Basic | None:
    formula = sympy_form(rate)
    symbols = set() if formula is None else formula.free_symbols
    return next((symbol for symbol in symbols if str(symbol) == str(parameter)), None)


def _at(expression: sympy.Expr, values: Mapping[K, float]) -> sympy.Expr:
    named = {str(key): float(value) for key, value in values.items()}
    if clash := [key for key, value in values.items() if named[str(key)] != value]:
        raise ValueError(
            f"two parameters have the name {clash[0]} and different values; give them two names."
        )
    known = [(s, named[str(s)]) for s in expression.free_symbols if str(s) in named]
    result: sympy.Expr = expression.subs(known)
    return result


def _slope(expression: sympy.Expr, symbol: sympy.Basic, name: str) -> sympy.Expr:
    import sympy

    steps = expression.atoms(sympy.Rel, sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling)
    if any(step.has(symbol) for step in steps):
        raise ValueError(
            f"{symbol} moves a break of {name}, which differentiating the rate would miss; "
            "use finite differences for it."
        )
    # SymPy differentiates |·| only for real symbols.
    reals = {s: sympy.Dummy(str(s), real=True) for s in expression.free_symbols}
    slope: sympy.Expr = expression.xreplace(reals).diff(reals[symbol])
    result: sympy.Expr = slope.xreplace({dummy: s for s, dummy in reals.items()})
    return result
