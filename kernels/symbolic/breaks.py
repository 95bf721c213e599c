"""The places where switches switch, found without SymPy's solvers, which can hang."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import sympy
from sympy import Expr, Symbol

from kernels.symbolic.enclosure import enclose
from kernels.symbolic.forms import (
    Power,
    Sign,
    T,
    U,
    Unprovable,
    as_stored,
    exact,
    normal_form,
    parts,
    sign_of,
)

_MOST_DEGREE = 6


def breaks_of(expression: Expr) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the constant times and durations at which a condition or a kink switches."""
    gaps: set[Expr] = set()
    for left, right in _compared(expression):
        with suppress(Unprovable, RecursionError):
            sign = sign_of(normal_form(left, as_stored) - normal_form(right, as_stored))
            gaps.update(switch.args[0] for switch in sign.atoms(Sign))
    return _places(gaps, T), _places(gaps, U)


def _compared(expression: Expr) -> Iterator[tuple[sympy.Basic, ...]]:
    for node in expression.atoms(sympy.Rel, sympy.Min, sympy.Max):
        yield from combinations(node.args, 2)
    for node in expression.atoms(sympy.Abs, sympy.Heaviside, sympy.sign):
        yield node.args[0], sympy.S.Zero


def _places(gaps: set[Expr], symbol: Symbol) -> tuple[float, ...]:
    places = {place_of(root) for gap in gaps for root in roots(gap, symbol) or () if root.is_number}
    return tuple(sorted(filter(math.isfinite, places)))


def place_of(number: Expr) -> float:
    """Return a constant form as a float, or NaN if it is not real."""
    if number.is_Rational:
        return float(number)
    with suppress(Unprovable):
        value = enclose(number, {})
        return (float(value.low) + float(value.high)) / 2
    return math.nan


def roots(gap: Expr, symbol: Symbol) -> list[Expr] | None:
    """Return a list that holds every isolated real zero, or None if none such is found."""
    return _solutions(gap, sympy.S.Zero, symbol) if gap.has(symbol) else []


def _solutions(form: Expr, level: Expr, symbol: Symbol) -> list[Expr] | None:
    if form == symbol:
        return [level]
    offset, rest = form.as_independent(symbol, as_Add=True)
    factor, rest = rest.as_independent(symbol, as_Add=False)
    if rest != form:
        return _solutions(rest, (level - offset) / factor, symbol)
    if isinstance(form, sympy.Mul) and level == 0:
        return _union([roots(part, symbol) for part in parts(form)])
    inverted = _inverted(form, level, symbol)
    if inverted is None:
        return _polynomial_roots(form - level, symbol)
    return _union([_solutions(inner, value, symbol) for inner, value in inverted])


def _union(lists: list[list[Expr] | None]) -> list[Expr] | None:
    return None if None in lists else [root for found in lists for root in found or ()]


def _inverted(form: Expr, level: Expr, symbol: Symbol) -> list[tuple[Expr, Expr]] | None:
    """Return the equations that are left when the outermost function is undone."""
    if not level.is_number:
        return None
    height, arguments = place_of(level), parts(form)
    if isinstance(form, sympy.log):
        return [(arguments[0], exact(sympy.exp(level)))]
    if not (level == 0 or abs(height) > 1e-9):  # The sign of the level is in doubt.
        return None
    if isinstance(form, sympy.exp):
        return [(arguments[0], exact(sympy.log(level)))] if height > 0 else []
    if not isinstance(form, sympy.Pow | Power):
        return None
    base, exponent = arguments
    if base.is_Rational and base > 0:
        return [(exponent, sympy.log(level) / sympy.log(base))] if height > 0 else []
    if not exponent.is_Rational:
        return None
    if level == 0:
        return [(base, level)] if exponent > 0 else []
    size = exact(Power(level if height > 0 else -level, 1 / exponent))
    sides = (1, -1) if exponent.is_Integer else (1,)
    return [(base, side * size) for side in sides if (exact(side) ** exponent > 0) == (height > 0)]


def _degree(form: Expr, symbol: Symbol) -> float:
    """Bound the degree without expanding; it is infinite for what is not a polynomial."""
    if form == symbol or not form.has(symbol):
        return float(form == symbol)
    if isinstance(form, sympy.Add | sympy.Mul):
        degrees = [_degree(part, symbol) for part in parts(form)]
        return max(degrees) if isinstance(form, sympy.Add) else sum(degrees)
    if isinstance(form, sympy.Pow) and form.exp.is_Integer and form.exp > 0:
        return float(form.exp) * _degree(form.base, symbol)
    return math.inf


def is_linear(form: Expr, symbol: Symbol) -> bool:
    return _degree(form, symbol) == 1


def _polynomial_roots(form: Expr, symbol: Symbol) -> list[Expr] | None:
    if is_linear(form, symbol):
        slope = form.diff(symbol)
        return [] if slope == 0 else [-form.xreplace({symbol: sympy.S.Zero}) / slope]
    if _degree(form, symbol) > _MOST_DEGREE:
        return None
    polynomial = sympy.Poly(form, symbol)
    if not all(coefficient.is_Rational for coefficient in polynomial.all_coeffs()):
        return None
    return list(dict.fromkeys(polynomial.real_roots()))
