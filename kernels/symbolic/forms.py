"""A normal form for expressions, in which only `Sign` can jump and all numbers are exact.

SymPy's own Piecewise, Max and Abs are slow to rebuild and depend on assumptions about symbols.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import sympy
from sympy import Basic, Expr, Rational, S

T, U = sympy.Symbol("t"), sympy.Symbol("u")
UNDEFINED = sympy.Dummy("undefined")

Reading = Callable[[sympy.Float], Expr]

_SMOOTH = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.atan, sympy.erf)


class Unprovable(Exception):
    """A function has no enclosure, or continuity can be neither shown nor refuted."""


class Sign(sympy.Function):
    """−1, 0 or 1. Its argument, the gap, holds no other switch."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        (gap,) = args
        if gap.is_Rational:
            return exact(sympy.sign(gap))
        return exact(-cls(-gap)) if gap.could_extract_minus_sign() else None


class Choice(sympy.Function):
    """Choice(test, a, b) is a where the test is positive, and b elsewhere."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        test, then, otherwise = args
        if test.is_Rational:
            return then if test > 0 else otherwise
        return then if then == otherwise else None


class Larger(sympy.Function):
    """The maximum of two arguments."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        first, second = args
        gap = first - second
        return (first if gap > 0 else second) if gap.is_Rational else None


class Power(sympy.Function):
    """A power kept whole, since SymPy can take forever over 12**(p/q) with long p and q."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        base, exponent = args
        if isinstance(exponent, Rational):
            short = max(abs(exponent.p), exponent.q) <= 200
            if short or exponent.q == 1 or base == 0:
                return exact(base**exponent)
        return base if base == 1 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = parts(self)
        if argindex == 1:
            return exact(exponent * Power(base, exponent - 1))
        return exact(self * sympy.log(base))


class Tanh(sympy.Function):
    """tanh kept whole, since SymPy expands its argument to learn whether it is real."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        (argument,) = args
        if argument == 0:
            return argument
        return exact(-cls(-argument)) if argument.could_extract_minus_sign() else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return exact(1 - self**2)


def exact(value: object) -> Expr:
    """Return a result of SymPy's unannotated arithmetic as the expression that it is."""
    expression = sympy.sympify(value, strict=True)
    if not isinstance(expression, Expr):
        raise Unprovable(f"{value} is not a real expression; write conditions in a Piecewise.")
    return expression


def parts(form: Basic) -> list[Expr]:
    return [exact(argument) for argument in form.args]


def as_stored(number: sympy.Float) -> Expr:
    return exact(Rational(number))


def as_printed(number: sympy.Float) -> Expr:
    return exact(Rational(str(number)))


def normal_form(expression: Basic, read: Reading) -> Expr:
    """Return the expression with plain symbols, exact numbers and this module's switches."""
    if isinstance(expression, sympy.Symbol):
        return sympy.Symbol(expression.name)
    if isinstance(expression, sympy.Float):
        return read(expression)
    if isinstance(expression, Rational | sympy.NumberSymbol):
        return exact(expression)
    if expression in (S.NaN, S.Infinity, S.NegativeInfinity, S.ComplexInfinity):
        return UNDEFINED
    if isinstance(expression, sympy.Piecewise):
        form: Expr = UNDEFINED
        for value, condition in (piece.args for piece in reversed(expression.args)):
            form = exact(Choice(_test(condition, read), normal_form(value, read), form))
        return form
    return exact(_rebuilt(expression, [normal_form(part, read) for part in expression.args]))


def _rebuilt(node: Basic, arguments: list[Expr]) -> object:
    if isinstance(node, (sympy.Add, sympy.Mul, *_SMOOTH)):
        return node.func(*arguments)
    if isinstance(node, sympy.Pow):
        return Power(*arguments)
    if isinstance(node, sympy.tanh):
        return Tanh(*arguments)
    if isinstance(node, sympy.Max):
        return _largest(arguments)
    if isinstance(node, sympy.Min):
        return _smallest(arguments)
    if isinstance(node, sympy.Abs):
        return Larger(arguments[0], -arguments[0])
    if isinstance(node, sympy.sign):
        return sign_of(arguments[0])
    if isinstance(node, sympy.Heaviside):
        return _by_sign(sign_of(arguments[0]), S.Zero, arguments[1], S.One)
    raise Unprovable(
        f"{type(node).__name__} has no enclosure; write {node} with arithmetic, exp, log, sin, "
        "cos, tanh, atan, erf, Abs, Min, Max or Piecewise."
    )


def _largest(forms: list[Expr]) -> Expr:
    return reduce(lambda first, second: exact(Larger(first, second)), forms)


def _smallest(forms: list[Expr]) -> Expr:
    return exact(-_largest([-form for form in forms]))


def _by_sign(sign: Expr, below: Expr, at: Expr, above: Expr) -> Expr:
    return exact(Choice(sign - S.Half, above, Choice(sign + S.Half, at, below)))


def _test(condition: Basic, read: Reading) -> Expr:
    """Return a step function that is positive where the condition holds, and else negative."""
    if condition in (S.true, S.false):
        return exact(1 if condition == S.true else -1)
    if isinstance(condition, sympy.Rel):
        return _comparison(condition, read)
    if not isinstance(condition, sympy.And | sympy.Or | sympy.Not | sympy.ITE):
        raise Unprovable(f"{condition} has no enclosure; use comparisons with And, Or and Not.")
    tests = [_test(part, read) for part in condition.args]
    if isinstance(condition, sympy.ITE):
        return exact(Choice(*tests))
    if isinstance(condition, sympy.Not):
        return exact(-tests[0])
    return _smallest(tests) if isinstance(condition, sympy.And) else _largest(tests)


def _comparison(relation: sympy.Rel, read: Reading) -> Expr:
    left, right = parts(relation)
    if left.is_infinite or right.is_infinite:
        sign = exact(sympy.sign(left if left.is_infinite else -right))
    else:
        sign = sign_of(normal_form(left, read) - normal_form(right, read))
    if isinstance(relation, sympy.Eq | sympy.Ne):
        differs = Larger(sign, -sign) - S.Half
        return exact(differs if isinstance(relation, sympy.Ne) else -differs)
    ahead = sign if isinstance(relation, sympy.Gt | sympy.Ge) else -sign
    return exact(ahead + (S.Half if isinstance(relation, sympy.Ge | sympy.Le) else -S.Half))


def outer_switches(form: Expr) -> list[Expr]:
    """Return the switches that lie within no other switch."""
    if isinstance(form, Sign | Choice | Larger):
        return [form]
    return list(dict.fromkeys(switch for part in parts(form) for switch in outer_switches(part)))


def sign_of(gap: Expr) -> Expr:
    """Return the sign of a form, as a choice between the signs of its smooth branches."""
    switches = outer_switches(gap)
    if not switches:
        return exact(Sign(gap))
    switch = switches[0]

    def given(branch: Expr) -> Expr:
        return sign_of(gap.xreplace({switch: branch}))

    if isinstance(switch, Sign):
        return _by_sign(switch, given(S.NegativeOne), given(S.Zero), given(S.One))
    *_, first, second = parts(switch)
    test = switch.args[0] if isinstance(switch, Choice) else sign_of(first - second) - S.Half
    return exact(Choice(test, given(first), given(second)))


def derivative(form: Expr, symbol: sympy.Symbol) -> Expr:
    """Return the derivative almost everywhere. It ignores jumps, so rule those out first."""
    if form == UNDEFINED:
        return form
    if isinstance(form, Sign):
        return exact(0)
    if isinstance(form, Choice | Larger):
        *_, first, second = parts(form)
        test = form.args[0] if isinstance(form, Choice) else first - second
        return exact(Choice(test, derivative(first, symbol), derivative(second, symbol)))
    # The chain rule through stand-ins keeps a polynomial in a switch a polynomial.
    stand_ins = {switch: sympy.Dummy() for switch in outer_switches(form)}
    smooth = form.xreplace(stand_ins)
    chained = [smooth.diff(name) * derivative(switch, symbol) for switch, name in stand_ins.items()]
    total = sympy.Add(smooth.diff(symbol), *chained)
    return exact(total.xreplace({name: switch for switch, name in stand_ins.items()}))
