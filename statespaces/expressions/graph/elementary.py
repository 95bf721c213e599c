"""Elementary functions, each with its enclosure and its derivative."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np
from scipy import special

from statespaces.expressions.graph import enclosure
from statespaces.expressions.graph.arithmetic import (
    MULTIPLY,
    UNIT,
    ZERO,
    divided,
    minus,
    plus,
    scaled,
    times,
)
from statespaces.expressions.graph.enclosure import Enclosure, Function
from statespaces.expressions.graph.node import CLOCKS, Node, Operation, apply, constant
from statespaces.expressions.graph.steps import FLOOR_DIVIDE, LESS, where
from statespaces.numerics.arrays import EPSILON, Array

_LINE = (-math.inf, math.inf)
_POSITIVE = (0.0, math.inf)
_GAUSSIAN_TAILS = (special.erfc, special.ndtr)
# Beyond this, the Gaussian tails have underflowed.
_END_OF_TAILS = 40.0
# Beyond this, exp has overflowed or underflowed.
_END_OF_EXPONENTS = 750.0
# The c for which a function is exp(c·x), but for a constant.
_GROWTHS: dict[np.ufunc, float] = {np.exp: 1.0, np.expm1: 1.0, np.exp2: math.log(2)}


@final
@dataclass(frozen=True, eq=False)
class Elementary(Operation):
    """A smooth y = f(x). `slope` gives f′ from the nodes x and y; it is singular at `ends`."""

    ufunc: np.ufunc
    rule: Callable[[Enclosure], Enclosure]
    slope: Callable[[Node, Node], Node]
    ends: tuple[float, ...] = ()
    bends = True

    def __reduce__(self) -> tuple[Callable[[np.ufunc], Elementary], tuple[np.ufunc]]:
        return _elementary, (self.ufunc,)

    @property
    def function(self) -> Function:
        return self.ufunc

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return self.rule(ranges[0])

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        if self.ufunc not in _GAUSSIAN_TAILS:
            return image.outward()
        # These are computed from exp(−x²) or exp(−x²/2), so a few roundings of the exponent give a
        # relative error of a few ε·x². It is 900 ε at the far end of `ndtr`.
        error = 4 * EPSILON * np.minimum(ranges[0].magnitude, _END_OF_TAILS) ** 2
        return Enclosure(image.low * (1 - error), image.high * (1 + error)).outward()

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return times(self.slope(node.arguments[0], node), slopes[0])

    def poles(self, node: Node) -> Sequence[Node]:
        return [minus(node.arguments[0], constant(end)) for end in self.ends]

    def companions(self, node: Node) -> Sequence[Node]:
        return _near_misses(self.poles(node))

    def growth(self, node: Node) -> tuple[Node, float] | None:
        return (node.arguments[0], _GROWTHS[self.ufunc]) if self.ufunc in _GROWTHS else None


def _elementary(ufunc: np.ufunc) -> Elementary:
    return ELEMENTARY[ufunc]


def _near_misses(poles: Sequence[Node]) -> list[Node]:
    """Return nodes that peak where an argument comes close to a pole, and turns back.

    √(x² + 10⁻¹⁴) is nowhere steep, yet it is all but kinked at 0, where 1 / (x² + 10⁻¹⁴) peaks.
    """
    return [divided(UNIT, pole) for pole in poles if pole.affine is None and not pole.is_flat]


def of(ufunc: np.ufunc, x: Node) -> Node:
    return apply(ELEMENTARY[ufunc], x)


def _monotone(
    ufunc: np.ufunc, slope: Callable[[Node, Node], Node], domain: tuple[float, float] = _LINE
) -> Elementary:
    rule = partial(enclosure.monotone, ufunc, domain)
    return Elementary(ufunc, rule, slope, tuple(filter(math.isfinite, domain)))


def _gaussian(factor: float, scale: float, x: Node) -> Node:
    """Return factor · exp(−scale · x²)."""
    return scaled(factor, of(np.exp, scaled(-scale, times(x, x))))


_ERF_SLOPE = 2 / math.sqrt(math.pi)

ELEMENTARY = {
    operation.ufunc: operation
    for operation in [
        _monotone(np.exp, lambda x, y: y),
        _monotone(np.expm1, lambda x, y: of(np.exp, x)),
        _monotone(np.exp2, lambda x, y: scaled(math.log(2), y)),
        _monotone(np.log, lambda x, y: divided(UNIT, x), _POSITIVE),
        _monotone(np.log2, lambda x, y: divided(constant(1 / math.log(2)), x), _POSITIVE),
        _monotone(np.log10, lambda x, y: divided(constant(1 / math.log(10)), x), _POSITIVE),
        _monotone(np.log1p, lambda x, y: divided(UNIT, plus(UNIT, x)), (-1.0, math.inf)),
        _monotone(np.sqrt, lambda x, y: divided(constant(0.5), y), _POSITIVE),
        _monotone(np.sinh, lambda x, y: of(np.cosh, x)),
        _monotone(np.tanh, lambda x, y: minus(UNIT, times(y, y))),
        _monotone(np.arctan, lambda x, y: divided(UNIT, plus(UNIT, times(x, x)))),
        _monotone(np.arcsinh, lambda x, y: divided(UNIT, of(np.cosh, y))),
        _monotone(np.arctanh, lambda x, y: divided(UNIT, minus(UNIT, times(x, x))), (-1.0, 1.0)),
        _monotone(np.arcsin, lambda x, y: divided(UNIT, of(np.cos, y)), (-1.0, 1.0)),
        _monotone(np.arccos, lambda x, y: divided(constant(-1), of(np.sin, y)), (-1.0, 1.0)),
        _monotone(special.erf, lambda x, y: _gaussian(_ERF_SLOPE, 1, x)),
        _monotone(special.erfc, lambda x, y: _gaussian(-_ERF_SLOPE, 1, x)),
        _monotone(special.ndtr, lambda x, y: _gaussian((2 * math.pi) ** -0.5, 0.5, x)),
        _monotone(special.expit, lambda x, y: times(y, minus(UNIT, y))),
        _monotone(special.logit, lambda x, y: divided(UNIT, times(x, minus(UNIT, x))), (0.0, 1.0)),
        _monotone(
            special.exp1,
            lambda x, y: divided(of(np.exp, minus(ZERO, x)), minus(ZERO, x)),
            _POSITIVE,
        ),
        Elementary(
            np.cbrt,
            partial(enclosure.monotone, np.cbrt, _LINE),
            lambda x, y: divided(UNIT, scaled(3, times(y, y))),
            (0.0,),
        ),
        Elementary(np.cosh, partial(enclosure.even, np.cosh), lambda x, y: of(np.sinh, x)),
        Elementary(np.sin, partial(enclosure.wave, np.sin, np.pi / 2), lambda x, y: of(np.cos, x)),
        Elementary(
            np.cos, partial(enclosure.wave, np.cos, 0.0), lambda x, y: minus(ZERO, of(np.sin, x))
        ),
    ]
}


@final
@dataclass(frozen=True)
class IntegerPower(Operation):
    exponent: int
    bends = True

    def __call__(self, *values: Array) -> Array:
        return np.asarray(values[0]) ** self.exponent

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.integer_power(self.exponent, ranges[0])

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        lower = power(node.arguments[0], constant(self.exponent - 1))
        return times(scaled(self.exponent, lower), slopes[0])

    def poles(self, node: Node) -> Sequence[Node]:
        return node.arguments if self.exponent < 0 else ()

    def centres(self, node: Node) -> Sequence[Node]:
        return () if self.exponent % 2 else node.arguments

    def degree(self, degrees: Sequence[float]) -> float:
        return self.exponent * degrees[0] if self.exponent > 0 else math.inf


@final
@dataclass(frozen=True)
class Power(Operation):
    bends = True

    @property
    def function(self) -> Function:
        return np.power

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.power(*ranges)

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        # (a^b)' = b a^(b−1) a' + a^b log(a) b'
        base, exponent = node.arguments
        in_base = times(exponent, power(base, minus(exponent, UNIT)))
        in_exponent = times(node, of(np.log, base))
        return plus(times(in_base, slopes[0]), times(in_exponent, slopes[1]))

    def poles(self, node: Node) -> Sequence[Node]:
        return node.arguments[:1]

    def companions(self, node: Node) -> Sequence[Node]:
        return _near_misses(self.poles(node))

    def growth(self, node: Node) -> tuple[Node, float] | None:
        base, exponent = node.arguments
        return (exponent, math.log(base.value)) if base.value and base.value > 0 else None


POWER = Power()


@final
@dataclass(frozen=True)
class Exponential(Operation):
    """base^b, for a finite base > 0. Floats take it as exp(b log base), in half the time."""

    base: float
    bends = True

    def __call__(self, *values: Array) -> Array:
        return np.asarray(np.exp(math.log(self.base) * values[0]))

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.monotone(self, _LINE, ranges[0])

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        # The logarithm and the product leave z = b log base with a relative error δ below 17 ε.
        # So e^z is off by the factor e^(δz), which is within 32 ε |z| of 1.
        size = np.minimum(abs(math.log(self.base)) * ranges[0].magnitude, _END_OF_EXPONENTS)
        error = 2 * enclosure.RELATIVE_ERROR * size
        wider = image.outward()
        return Enclosure(wider.low - np.abs(wider.low) * error, wider.high * (1 + error))

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        # (a^b)' = log(a) a^b b'. The widening of the product holds the rounding of log(a) too.
        return times(apply(MULTIPLY, constant(math.log(self.base)), node), slopes[0])

    def growth(self, node: Node) -> tuple[Node, float]:
        return node.arguments[0], math.log(self.base)


def power(base: Node, exponent: Node) -> Node:
    """Return base^exponent, by the operation that has the best enclosure and speed."""
    if exponent is ZERO or base is UNIT:
        return UNIT
    if exponent is UNIT:
        return base
    if exponent.value is not None and exponent.value.is_integer() and abs(exponent.value) < 2**31:
        return apply(IntegerPower(int(exponent.value)), base)
    is_of_clocks = exponent.axes <= CLOCKS and not exponent.is_flat
    if is_of_clocks and base.value is not None and 0 < base.value < math.inf:
        return apply(Exponential(base.value), exponent)
    return apply(POWER, base, exponent)


@final
@dataclass(frozen=True)
class Extreme(Operation):
    """The larger or the smaller of two. It has a kink, and unlike a choice it cannot jump."""

    is_larger: bool
    is_portable = True

    @property
    def function(self) -> Function:
        return np.maximum if self.is_larger else np.minimum

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.maximum(*ranges) if self.is_larger else enclosure.minimum(*ranges)

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        # Where a < b, the larger is b and the smaller is a.
        otherwise, where_less = slopes if self.is_larger else slopes[::-1]
        return where(apply(LESS, *node.arguments), where_less, otherwise)

    def companions(self, node: Node) -> Sequence[Node]:
        return [apply(LESS, *node.arguments)]

    def branches(self, node: Node) -> Sequence[Node]:
        return node.arguments


MAXIMUM = Extreme(is_larger=True)
MINIMUM = Extreme(is_larger=False)


def clamped(x: Node, lowest: Node, highest: Node) -> Node:
    return apply(MINIMUM, apply(MAXIMUM, x, lowest), highest)


@final
@dataclass(frozen=True)
class Absolute(Operation):
    is_portable = True

    def __call__(self, *values: Array) -> Array:
        return np.abs(values[0])

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.absolute(ranges[0])

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return where(self.companions(node)[0], minus(ZERO, slopes[0]), slopes[0])

    def companions(self, node: Node) -> Sequence[Node]:
        return [apply(LESS, node.arguments[0], ZERO)]

    def branches(self, node: Node) -> Sequence[Node]:
        return [node.arguments[0], minus(ZERO, node.arguments[0])]


ABSOLUTE = Absolute()


@final
@dataclass(frozen=True)
class Remainder(Operation):
    """a % b, of the arguments a, b and a // b. The last carries the jumps."""

    is_portable = True

    def __call__(self, *values: Array) -> Array:
        a, b, quotient = values
        exact = np.mod(a, b)
        # They differ by a whole b where the quotient has been tied to the next level.
        from_quotient = a - b * quotient
        return np.where(np.abs(from_quotient - exact) > np.abs(b) / 2, from_quotient, exact)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        a, b, quotient = ranges
        # a % b = a − b·(a // b), which lies between 0 and b.
        difference = enclosure.subtract(a, enclosure.multiply(b, quotient))
        return difference.within(Enclosure(np.minimum(b.low, 0), np.maximum(b.high, 0)))

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        # The difference cancels, so it keeps the rounding of terms as large as a.
        return image.outward(enclosure.RELATIVE_ERROR * ranges[0].magnitude)

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return minus(slopes[0], times(slopes[1], node.arguments[2]))


def remainder(a: Node, b: Node) -> Node:
    return apply(Remainder(), a, b, apply(FLOOR_DIVIDE, a, b))
