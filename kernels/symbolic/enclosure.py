"""Enclosures of a normal form over many boxes at once, and their tightening by bisection."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial, reduce

import numpy as np
import sympy
from scipy import special

from kernels.symbolic import intervals
from kernels.symbolic.forms import UNDEFINED, Choice, Larger, Power, Sign, Tanh, Unprovable, parts
from kernels.symbolic.intervals import Interval
from statespaces.arrays import Array

Box = Mapping[str, tuple[float, float]]
Cells = Mapping[str, Interval]

_TOLERANCE = 0.01
_ROUNDS = 10
_FIRST_CELLS, _CELLS = 512, 4096
_MOST_DEGREE = 20
_WHOLE_LINE = Interval.of(-np.inf, np.inf)

_RULES: dict[type, Callable[..., Interval]] = {
    sympy.exp: intervals.exp,
    sympy.log: intervals.log,
    sympy.sin: partial(intervals.wave, np.sin, np.pi / 2),
    sympy.cos: partial(intervals.wave, np.cos, 0.0),
    Tanh: partial(intervals.odd_increasing, np.tanh),
    sympy.atan: partial(intervals.odd_increasing, np.arctan),
    sympy.erf: partial(intervals.odd_increasing, special.erf),
    sympy.Pow: intervals.power,
    Power: intervals.power,
    Sign: intervals.sign,
    Larger: Interval.larger,
    Choice: intervals.choice,
}


class _Enclosures:
    """The enclosures of a form's nodes over the same cells, each computed once."""

    def __init__(self, cells: Cells) -> None:
        self._known: dict[sympy.Expr, Interval] = {sympy.Symbol(n): c for n, c in cells.items()}
        self._known[UNDEFINED] = _WHOLE_LINE

    def of(self, form: sympy.Expr) -> Interval:
        if form not in self._known:
            self._known[form] = self._computed(form)
        return self._known[form]

    def _computed(self, form: sympy.Expr) -> Interval:
        if isinstance(form, sympy.Rational | sympy.NumberSymbol | sympy.CRootOf):
            return _constant(form)
        if isinstance(form, sympy.Add):
            return self._sum(parts(form))
        if isinstance(form, sympy.Mul):
            if form.args[0] == -1:  # Negation is exact.
                return -self.of(-form)
            return reduce(operator.mul, map(self.of, parts(form)))
        if isinstance(form, sympy.Pow) and form.exp.is_Integer and abs(form.exp) < 2**53:
            return intervals.integer_power(self.of(form.base), int(form.exp))
        if isinstance(form, Choice) and form.args[2] == UNDEFINED:
            # Like a domain, the last condition counts only against cells wholly outside it.
            test, then, _ = map(self.of, parts(form))
            return intervals.choice(Interval(test.high, test.high), then, _WHOLE_LINE)
        if type(form) not in _RULES:
            raise Unprovable(f"{form} has no enclosure; a rate must be real and finite.")
        return _RULES[type(form)](*map(self.of, parts(form)))

    def _sum(self, terms: list[sympy.Expr]) -> Interval:
        total: Interval = reduce(operator.add, map(self.of, terms))
        for base, powers in _polynomials(terms).items():
            coefficients = [powers.get(k, (sympy.S.Zero,))[0] for k in range(max(powers) + 1)]
            tight = intervals.polynomial([self.of(c) for c in coefficients], self.of(base))
            used = {term for _, term in powers.values()}
            tight = reduce(operator.add, (self.of(t) for t in terms if t not in used), tight)
            total = total.clipped(tight.low, tight.high)
        return total


_Powers = dict[int, tuple[sympy.Expr, sympy.Expr]]


def _polynomials(terms: list[sympy.Expr]) -> dict[sympy.Expr, _Powers]:
    """Return, for each base with several powers among the terms, their coefficients and terms."""
    found: dict[sympy.Expr, _Powers] = {}
    for term in terms:
        coefficient, rest = term.as_coeff_Mul()
        base, degree = rest.args if isinstance(rest, sympy.Pow) else (rest, sympy.S.One)
        if degree.is_Integer and 0 < degree <= _MOST_DEGREE:
            found.setdefault(base, {})[int(degree)] = coefficient, term
    return {base: powers for base, powers in found.items() if len(powers) > 1}


def _constant(number: sympy.Expr) -> Interval:
    value = float(number)
    rational = Fraction(number.p, number.q) if isinstance(number, sympy.Rational) else None
    if rational == value:
        return Interval.of(value, value)
    return intervals.outward(np.array(value), np.array(value))


def enclose(form: sympy.Expr, cells: Cells) -> Interval:
    """Return intervals that hold every value that the form takes in each cell."""
    with np.errstate(all="ignore"):
        return _Enclosures(cells).of(form)


def ranges_of(form: sympy.Expr, box: Box) -> dict[str, tuple[float, float]]:
    """Return the checked ranges of the form's symbols."""
    names = sorted(str(symbol) for symbol in form.free_symbols - {UNDEFINED})
    for name in names:
        if name not in box:
            raise Unprovable(f"{name} has no range; give it one, or a value with .subs().")
        if not box[name][0] <= box[name][1]:
            raise ValueError(f"The range of {name} is {box[name]}; give (lowest, highest).")
    return {name: box[name] for name in names}


def extent(form: sympy.Expr, box: Box) -> tuple[float, float]:
    """Return proved lower and upper bounds."""
    return -supremum(-form, box) + 0.0, supremum(form, box)


def supremum(form: sympy.Expr, box: Box, enough: float = -np.inf) -> float:
    """Return a proved upper bound, tightened until it is close, `enough`, or out of budget."""
    ranges = ranges_of(form, box)
    cells = np.array(list(ranges.values()), dtype=float).reshape(1, len(ranges), 2)
    axes = [axis for axis, (low, high) in enumerate(ranges.values()) if low < high]
    waiting, waiting_bounds, attained = cells[:0], np.empty(0), -np.inf
    for budget in [_FIRST_CELLS] + [_CELLS] * (_ROUNDS - 1):
        cells = _divided(cells, axes, budget)
        bounds, at_middles = _bounds(form, ranges, cells)
        if not axes or np.isinf(at_middles.high).any():
            return float(np.concatenate([bounds, waiting_bounds]).max())
        attained = max(attained, float(at_middles.low.max()))
        cells, bounds = np.concatenate([cells, waiting]), np.concatenate([bounds, waiting_bounds])
        goal = max(enough, attained + _TOLERANCE * abs(attained))
        count = min(int((bounds > goal).sum()), _CELLS // 2 ** len(axes))
        if not count:
            break
        order = np.argsort(-bounds, kind="stable")
        waiting, waiting_bounds = cells[order[count:]], bounds[order[count:]]
        cells = cells[order[:count]]
    return float(bounds.max())


def _bounds(form: sympy.Expr, names: Iterable[str], cells: Array) -> tuple[Array, Interval]:
    """Return each cell's upper bound, and the enclosure at its middle."""
    with np.errstate(all="ignore"):
        middles = Interval(cells[..., 0], cells[..., 1]).middle().low
    both = np.concatenate([cells, np.stack([middles, middles], axis=-1)])
    values = enclose(form, {n: Interval(*both[:, axis].T.copy()) for axis, n in enumerate(names)})
    low, high = (np.broadcast_to(e, len(both)).reshape(2, -1) for e in (values.low, values.high))
    return high[0], Interval(low[1], high[1])


def _divided(cells: Array, axes: list[int], budget: int) -> Array:
    """Bisect along every axis in turn, for as long as the budget allows."""
    while axes and len(cells) * 2 ** len(axes) <= budget:
        for axis in axes:
            low, high = cells[:, axis].T
            with np.errstate(all="ignore"):
                middle = Interval(low, high).middle().low
            lower, upper = cells.copy(), cells.copy()
            lower[:, axis, 1] = upper[:, axis, 0] = middle
            cells = np.concatenate([lower, upper])
    return cells
