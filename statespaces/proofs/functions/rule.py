"""What a proof needs to know of a function, and the parts from which the rules are made."""

from __future__ import annotations

import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure, negative
from statespaces.expressions.graph.node import Operation
from statespaces.numerics.arrays import Array, Mask
from statespaces.proofs.ball import UNIT, Ball
from statespaces.proofs.intervals import exactly, stacked

HUGE = sys.float_info.max
LEAST_NORMAL = sys.float_info.min
# Below this relative change, a cheap bound on it is good enough.
NARROW = 2.0**-30


class Rule(NamedTuple):
    """The proved enclosures of a real function.

    Where `on_discs` gives a finite centre and radius, the function continues analytically to the
    whole closed disc, and its values there lie in the result.

    `on_intervals` encloses the values on the part of an interval that lies within the domain. It
    gives the whole line if there is no such part.
    """

    on_discs: Callable[[Ball], Ball]
    on_intervals: Callable[[Enclosure], Enclosure]


class Special(Operation):
    """An operation that brings its own proved enclosures, which promise what those of a rule do."""

    def __call__(self, *values: Array) -> Array:
        with np.errstate(all="ignore"):
            return Ball.around(self.on_intervals(*map(exactly, values))).mid

    @abstractmethod
    def on_discs(self, *discs: Ball) -> Ball: ...

    @abstractmethod
    def on_intervals(self, *ranges: Enclosure) -> Enclosure: ...


def coefficients(exact: Iterable[Fraction]) -> tuple[float, ...]:
    return tuple(map(float, exact))


def horner(terms: Sequence[float], x: Array) -> Array:
    """Return Σ c_k x^k, with an error of at most UNIT·Σ (2k + 2)|c_k||x|^k to first order.

    The term k passes through k products and k + 1 sums, and its coefficient was rounded.
    """
    result = x * terms[-1]
    for term in terms[-2:0:-1]:
        result += term
        result *= x
    return result + terms[0]


def head_and_tail(exact: Fraction, places: int) -> tuple[float, float]:
    """Cut a positive number after so many binary places, and round the rest."""
    head = Fraction(math.floor(exact * 2**places), 2**places)
    return float(head), float(exact - head)


def with_relative_error(y: Array, units: int) -> Enclosure:
    """Enclose numbers that are within units·UNIT·|y| of y, or beyond that if y has overflowed.

    Two more units pay for the rounding here, and the last term for underflow. Signs are kept.
    """
    y = np.minimum(np.maximum(y, -HUGE), HUGE)
    size = np.abs(y)
    error = (units + 2) * UNIT * size + np.minimum(size, LEAST_NORMAL)
    return Enclosure(y - error, y + error)


def select(condition: Mask, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    low = np.where(condition, then.low, otherwise.low)
    return Enclosure(low, np.where(condition, then.high, otherwise.high))


def rising(
    at: Callable[[Array], Enclosure], a: Enclosure, first: float = -np.inf, last: float = np.inf
) -> Enclosure:
    """Enclose a function that rises from `first` to `last`, given its enclosure at floats."""
    ends = stacked(np.fmax(a.low, first), np.fmin(a.high, last))
    meets = ends[0] <= ends[1]
    low, high = at(np.where(meets, ends + 0.0, min(max(first, 0.0), last)))
    low = np.where(meets, low[0], -np.inf)
    return Enclosure(low, np.where(meets, high[1], np.inf)).without_nan()


def falling(
    at: Callable[[Array], Enclosure], a: Enclosure, first: float = -np.inf, last: float = np.inf
) -> Enclosure:
    return negative(rising(lambda x: negative(at(x)), a, first, last))


def clipped(a: Enclosure, lowest: float, highest: float = np.inf) -> Enclosure:
    """Use what is known of a function's range."""
    return a.within(Enclosure.between(lowest, highest))


def by_cases(
    condition: Mask, then: Callable[[Array], Ball], otherwise: Callable[[Array], Ball], x: Array
) -> Ball:
    """Evaluate each of two functions only where it is needed."""
    mid = np.empty(np.shape(x))
    radius = np.empty(np.shape(x))
    for chosen, function in ((condition, then), (~condition, otherwise)):
        if chosen.any():
            part = function(np.asarray(x)[chosen])
            mid[chosen] = part.mid
            radius[chosen] = part.radius
    return Ball(mid, radius)


def known_where(condition: Mask, mid: Array, radius: Array) -> Ball:
    return Ball(np.asarray(mid), np.where(condition, radius, np.inf))
