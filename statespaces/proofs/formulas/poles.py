"""Enclosures x^p·c, for a variable x that reaches 0, where a formula may have no supremum."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from statespaces.expressions.graph.arithmetic import Product, Quotient, Sum
from statespaces.expressions.graph.elementary import ELEMENTARY, Elementary, IntegerPower, Power
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Node, Operation
from statespaces.expressions.graph.steps import Choice
from statespaces.numerics.arrays import Array
from statespaces.proofs import intervals
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.domains import OnHalfLine
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.formulas.rules import on_intervals
from statespaces.proofs.functions import RULES, power, power_range
from statespaces.proofs.functions.rule import select
from statespaces.proofs.intervals import ONE, exactly

_ZERO = exactly(0.0)
_ROOTS: dict[np.ufunc, Enclosure] = {np.sqrt: exactly(0.5)}
# The derivatives of some functions that are 0 at 0.
_SLOPES: dict[np.ufunc, Callable[[Enclosure], Enclosure]] = {
    np.expm1: RULES[np.exp].on_intervals,
    np.log1p: lambda x: intervals.divide(ONE, intervals.add(ONE, x)),
    np.sin: RULES[np.cos].on_intervals,
    np.sinh: RULES[np.cosh].on_intervals,
}
# A logarithm counts as a pole of this order.
_WEAK = 1 / 32


class _Term(NamedTuple):
    """At each point, the value is x^p·c for some p within the `order` and c within the `factor`."""

    order: Enclosure
    factor: Enclosure


class _Exponent(NamedTuple):
    """At each point, the value is p·log x + c, for p within the `order` and c within the `rest`."""

    order: Enclosure
    rest: Enclosure


class Pole(NamedTuple):
    """|f| ≤ size·x^order, with an order of at most 0."""

    order: Array
    size: Array


def pole_of(formula: Formula, ranges: Mapping[Node, Enclosure], name: str, top: Array) -> Pole:
    """Bound a formula where 0 < x ≤ top, given the `ranges` of its nodes there."""
    reach = Enclosure(np.zeros(top.shape), top)
    terms: dict[Node, _Term] = {}
    exponents: dict[Node, _Exponent] = {}
    for node in formula.smooth:
        term = _Term(ONE, ONE) if node.name == name else None
        exponents[node] = _Exponent(_ZERO, ranges[node])
        if node.operation is not None and node not in formula.flat:
            arguments = [terms[x] for x in node.arguments]
            term = _applied(node.operation, arguments, [ranges[x] for x in node.arguments], reach)
            exponents[node] = _as_exponent(node, terms, exponents, ranges) or exponents[node]
        if node.operation is ELEMENTARY[np.exp] and node not in formula.flat:
            exponent = exponents[node.arguments[0]]
            term = _Term(exponent.order, RULES[np.exp].on_intervals(exponent.rest))
        terms[node] = _better(term, ranges[node])
    root = terms[formula.root]
    order = np.minimum(root.order.low, 0)
    return Pole(order, _factor_for(order, root, reach).magnitude)


def mean_size(formula: Formula, ranges: Mapping[Node, Enclosure], boxes: Boxes, name: str) -> Array:
    """Bound the mean of |f| on boxes where a variable is not negative, by its pole at 0.

    If x reaches h, then {x < s} has at most the share s/w, for w = h/d: see `branches`. So the
    mean of x^p is at most ∫_0^w s^p ds/w = w^p/(1 + p), for −1 < p ≤ 0.
    """
    reach = boxes.range_of(name)
    pole = pole_of(formula, ranges, name, reach.high)
    axes = tuple(range(1, boxes.axes + 1))
    width = Ball.of(boxes.corners[name].ends.low.max(axes, keepdims=True)) / boxes.axes
    order = Ball.of(pole.order)
    mean = (power(width, order) * pole.size / (order + 1)).magnitude
    return np.where((reach.low >= 0) & (pole.order > -1), mean, np.inf)


def _applied(
    operation: Operation, terms: Sequence[_Term], ranges: Sequence[Enclosure], reach: Enclosure
) -> _Term | None:
    orders = [term.order for term in terms]
    factors = [term.factor for term in terms]
    match operation:
        case Product():
            return _Term(intervals.add(*orders), intervals.multiply(*factors))
        case Quotient():
            return _Term(intervals.subtract(*orders), intervals.divide(*factors))
        case IntegerPower(exponent):
            order = intervals.multiply(orders[0], exactly(exponent))
            return _Term(order, intervals.integer_power(factors[0], exponent))
        case Power():
            return _Term(
                intervals.multiply(orders[0], ranges[1]), power_range(factors[0], ranges[1])
            )
        case Elementary(ufunc) if ufunc in _ROOTS:
            order = intervals.multiply(orders[0], _ROOTS[ufunc])
            return _Term(order, on_intervals(operation, factors[0]))
        case Elementary(np.log):
            return _logarithm(terms[0], reach)
        case Elementary(ufunc) if ufunc in _SLOPES:  # f(z) = z·f′(ξ), for some ξ between 0 and z
            around = Enclosure(np.minimum(ranges[0].low, 0), np.maximum(ranges[0].high, 0))
            return _Term(orders[0], intervals.multiply(factors[0], _SLOPES[ufunc](around)))
        case OnHalfLine():
            return terms[0]
        case Sum():
            least = _least(map(_lowest_order, terms))
            parts = [_factor_for(least, term, reach) for term in terms]
            return _Term(exactly(least), on_intervals(operation, *parts))
        case Choice():
            index = ranges[0]
            lows = [
                np.where((index.low <= k) & (k <= index.high), _lowest_order(term), np.inf)
                for k, term in enumerate(terms[1:])
            ]
            least = _least(lows)
            parts = [_factor_for(least, term, reach) for term in terms[1:]]
            return _Term(exactly(least), on_intervals(operation, index, *parts))
    return None


def _as_exponent(
    node: Node,
    terms: Mapping[Node, _Term],
    exponents: Mapping[Node, _Exponent],
    ranges: Mapping[Node, Enclosure],
) -> _Exponent | None:
    """Follow logarithms through sums and multiples, since densities are written as exp(Σ …)."""
    parts = [exponents[x] for x in node.arguments]
    match node.operation:
        case Elementary(np.log):
            order, factor = terms[node.arguments[0]]
            return _Exponent(order, RULES[np.log].on_intervals(factor))
        case Sum() as operation:
            return _Exponent(*(on_intervals(operation, a, b) for a, b in zip(*parts, strict=True)))
        case Product():
            rank = int(parts[1].order.magnitude.any())  # of the factor that holds the logarithm
            other = ranges[node.arguments[1 - rank]]
            return _Exponent(*(intervals.multiply(x, other) for x in parts[rank]))
    return None


def _lowest_order(term: _Term) -> Array:
    """A term that is 0 has every order."""
    return np.where(term.factor.magnitude == 0, np.inf, term.order.low)


def _least(orders: Iterable[Array]) -> Array:
    least = reduce(np.minimum, orders)
    return np.where(least < np.inf, least, 0)


def _logarithm(term: _Term, reach: Enclosure) -> _Term:
    """Use log(x^p·c) = x^−δ (p x^δ log x + x^δ log c), where −1/δ < x^δ log x < x^(2δ)/δ."""
    small = power_range(reach, exactly(_WEAK))
    damped = Enclosure(-ONE.low, intervals.integer_power(small, 2).high)
    of_power = intervals.multiply(term.order, intervals.divide(damped, exactly(_WEAK)))
    of_factor = intervals.multiply(small, RULES[np.log].on_intervals(term.factor))
    return _Term(exactly(-_WEAK), intervals.add(of_power, of_factor))


def _factor_for(order: Array, term: _Term, reach: Enclosure) -> Enclosure:
    """Enclose a term divided by x^order."""
    rest = intervals.subtract(term.order, exactly(order))
    return intervals.multiply(term.factor, power_range(reach, rest))


def _better(term: _Term | None, plain: Enclosure) -> _Term:
    """Keep a term that tells more than the plain range: a pole or a zero, with a finite factor."""
    if term is None:
        return _Term(_ZERO, plain)
    is_kept = np.isfinite(term.factor.magnitude) & np.isfinite(term.order.magnitude)
    is_kept = is_kept & ((term.order.low > 0) | ~np.isfinite(plain.magnitude))
    return _Term(select(is_kept, term.order, _ZERO), select(is_kept, term.factor, plain))
