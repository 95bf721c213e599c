"""The four operations of arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.graph import enclosure
from statespaces.expressions.graph.enclosure import Enclosure, Function
from statespaces.expressions.graph.node import ONE, Affine, Node, Operation, apply, constant
from statespaces.numerics.arrays import Array

ZERO = constant(0.0)
UNIT = constant(1.0)


@final
@dataclass(frozen=True, eq=False)
class Sum(Operation):
    """a + b, or a − b."""

    sign: int
    is_portable = True

    def __reduce__(self) -> str:
        return "ADD" if self.sign > 0 else "SUBTRACT"

    @property
    def function(self) -> Function:
        return np.add if self.sign > 0 else np.subtract

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.add(*ranges) if self.sign > 0 else enclosure.subtract(*ranges)

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        # A sum that comes out as 0 is exact, and can decide a comparison.
        wider = image.outward()
        low = np.where(image.low == 0, 0, wider.low)
        return Enclosure(low, np.where(image.high == 0, 0, wider.high))

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return plus(*slopes) if self.sign > 0 else minus(*slopes)

    def degree(self, degrees: Sequence[float]) -> float:
        return max(degrees)

    def affine(self, forms: Sequence[Affine]) -> Affine:
        total = dict(forms[0])
        for name, coefficient in forms[1].items():
            total[name] = total.get(name, 0.0) + self.sign * coefficient
        return total


@final
class Product(Operation):
    is_portable = True

    def __reduce__(self) -> str:
        return "MULTIPLY"

    @property
    def function(self) -> Function:
        return np.multiply

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        a, b = ranges
        # Each node has its own enclosure, so one that comes twice is a square, and not negative.
        return enclosure.integer_power(2, a) if a is b else enclosure.multiply(a, b)

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        a, b = node.arguments
        return plus(times(slopes[0], b), times(a, slopes[1]))

    def degree(self, degrees: Sequence[float]) -> float:
        return sum(degrees)

    def centres(self, node: Node) -> Sequence[Node]:
        a, b = node.arguments
        return [a] if a is b else []

    def affine(self, forms: Sequence[Affine]) -> Affine | None:
        for factor, other in (forms, forms[::-1]):
            if factor.keys() == {ONE}:
                return {name: factor[ONE] * coefficient for name, coefficient in other.items()}
        return None


@final
class Quotient(Operation):
    bends = True
    is_portable = True

    def __reduce__(self) -> str:
        return "DIVIDE"

    @property
    def function(self) -> Function:
        return np.divide

    def __call__(self, *values: Array) -> Array:
        return self.function(*values)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return enclosure.divide(*ranges)

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        # (a/b)' = (a' − (a/b) b') / b
        return divided(minus(slopes[0], times(node, slopes[1])), node.arguments[1])

    def poles(self, node: Node) -> Sequence[Node]:
        return node.arguments[1:]

    def affine(self, forms: Sequence[Affine]) -> Affine | None:
        top, bottom = forms
        if bottom.keys() != {ONE} or not bottom[ONE]:
            return None
        return {name: coefficient / bottom[ONE] for name, coefficient in top.items()}


ADD = Sum(1)
SUBTRACT = Sum(-1)
MULTIPLY = Product()
DIVIDE = Quotient()


# These leave out terms with 0 and factors of 1, which keeps derivatives small.


def plus(a: Node, b: Node) -> Node:
    if a is ZERO:
        return b
    return a if b is ZERO else apply(ADD, a, b)


def minus(a: Node, b: Node) -> Node:
    return a if b is ZERO else apply(SUBTRACT, a, b)


def times(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    if a is UNIT:
        return b
    return a if b is UNIT else apply(MULTIPLY, a, b)


def divided(a: Node, b: Node) -> Node:
    return a if a is ZERO or b is UNIT else apply(DIVIDE, a, b)


def scaled(factor: float, a: Node) -> Node:
    return times(constant(factor), a)
