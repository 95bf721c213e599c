"""What each operation of the normal form gives on real intervals, and on complex discs."""

from __future__ import annotations

import numpy as np

from statespaces.expressions.graph.arithmetic import Product, Quotient, Sum
from statespaces.expressions.graph.elementary import Elementary, IntegerPower, Power
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Operation
from statespaces.expressions.graph.opaque import LARGEST_EXACT, Exact
from statespaces.expressions.graph.steps import Band, Choice, Comparison, Rounding
from statespaces.expressions.graph.tables import Lookup
from statespaces.proofs import intervals
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions import RULES, Special, power, power_range

# These only compare and select floats, so their own enclosures are exact.
_SELECTING = (Comparison, Rounding, Band, Choice, Lookup)
_ANALYTIC = (Sum, Product, Quotient, IntegerPower, Power, Special)


def has_rule(operation: Operation) -> bool:
    if isinstance(operation, Elementary):
        return operation.ufunc in RULES
    return isinstance(operation, (*_SELECTING, *_ANALYTIC, Exact))


def on_intervals(operation: Operation, *ranges: Enclosure) -> Enclosure:
    match operation:
        case Sum():
            return (intervals.add if operation.sign > 0 else intervals.subtract)(*ranges)
        case Product():
            a, b = ranges
            return intervals.integer_power(a, 2) if a is b else intervals.multiply(a, b)
        case Quotient():
            return intervals.divide(*ranges)
        case IntegerPower():
            return intervals.integer_power(ranges[0], operation.exponent)
        case Power():
            return power_range(*ranges)
        case Elementary():
            return RULES[operation.ufunc].on_intervals(ranges[0])
        case Special():
            return operation.on_intervals(*ranges)
        case Exact():  # floats hold only the smaller integers
            image = operation.enclose(*ranges)
            is_exact = image.magnitude < LARGEST_EXACT
            return Enclosure(*np.where(is_exact, image, np.nan)).without_nan()
    return operation.enclose(*ranges).without_nan()


def on_discs(operation: Operation, *discs: Ball) -> Ball:
    """Apply an operation that is not flat. A choice needs an exact index."""
    match operation:
        case Sum():
            return discs[0] + discs[1] if operation.sign > 0 else discs[0] - discs[1]
        case Product():
            return discs[0] * discs[1]
        case Quotient():
            return discs[0] / discs[1]
        case IntegerPower():
            return _integer_power(discs[0], operation.exponent)
        case Power():
            return power(*discs)
        case Elementary():
            return RULES[operation.ufunc].on_discs(discs[0])
        case Special():
            return operation.on_discs(*discs)
    index, *branches = discs
    chosen = Ball.of(np.nan)
    for number, branch in enumerate(branches):
        is_chosen = (index.mid == number) & (index.radius == 0)
        if is_chosen.any():
            chosen = Ball.where(is_chosen, branch, chosen)
    return chosen


def _integer_power(base: Ball, exponent: int) -> Ball:
    if exponent < 0:  # a disc that avoids 0 can have a power whose enclosure does not
        return _integer_power(1 / base, -exponent)
    result = base if exponent else Ball.of(1.0)
    for digit in f"{exponent:b}"[1:]:
        result = result * result
        if digit == "1":
            result = result * base
    return result
