"""Exact proofs that a form is zero. False means only that no proof was found."""

from __future__ import annotations

from collections.abc import Callable

import sympy
from sympy import Expr, S

from kernels.symbolic.breaks import is_linear
from kernels.symbolic.enclosure import Box, enclose, ranges_of
from kernels.symbolic.forms import UNDEFINED, Choice, Larger, Sign, exact, parts, sign_of
from kernels.symbolic.intervals import Interval

_Substitution = dict[sympy.Basic, Expr]

_MOST_CASES = 300


def vanishes(form: Expr, box: Box) -> bool:
    """Return whether the form is zero on the box, whichever way its switches go."""
    ranges = ranges_of(form, box).items()
    fixed = {sympy.Symbol(name): sympy.Rational(str(a)) for name, (a, b) in ranges if a == b}
    return _in_every_case(exact(form.xreplace(fixed)), box, _solved)


def vanishes_with(form: Expr, gap: Expr, box: Box) -> bool:
    """Return whether the form is zero where the gap is, by eliminating a term of the gap."""
    # Other switches may flip together with this one, so they keep their gaps and all their cases.
    kept = {switch: switch for switch in form.atoms(Sign)}
    for term in sympy.Add.make_args(gap):
        coefficient, rest = term.as_coeff_Mul()
        if not rest.is_number:
            reduced = form.xreplace({**kept, rest: rest - gap / coefficient})
            if _in_every_case(reduced, box, lambda _: {}):
                return True
    return False


def _in_every_case(form: Expr, box: Box, solve: Callable[[Expr], _Substitution]) -> bool:
    cases = [exact(form.replace(Larger, lambda a, b: Choice(sign_of(a - b) - S.Half, a, b)))]
    for _ in range(_MOST_CASES):
        case = cases.pop()
        if case.has(S.NaN, S.ComplexInfinity, S.ImaginaryUnit):
            return False
        if switches := case.atoms(Sign):
            switch = min(switches, key=str)
            for sign in _possible_signs(switch, box):
                decided = case.xreplace({switch: exact(sign)})
                cases.append(decided if sign else decided.xreplace(solve(*parts(switch))))
        elif not _is_zero(case):
            return False
        if not cases:
            return True
    return False


def _possible_signs(switch: Expr, box: Box) -> range:
    cell = {name: Interval.of(*span) for name, span in ranges_of(switch, box).items()}
    signs = enclose(switch, cell)
    return range(int(signs.low), int(signs.high) + 1)


def _solved(gap: Expr) -> _Substitution:
    """Return a substitution that holds wherever the gap is zero."""
    for symbol in sorted(gap.atoms(sympy.Symbol), key=str):
        slope = gap.diff(symbol)
        if is_linear(gap, symbol) and slope.is_Rational and slope != 0:
            return {symbol: sympy.expand(symbol - gap / slope)}
    return {}


def _is_zero(form: Expr) -> bool:
    if form.has(UNDEFINED):
        return False
    return bool(form == 0 or sympy.expand(sympy.together(form).as_numer_denom()[0]) == 0)
