"""The operations that jump, and the choice between branches. Every break comes from a step."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, final

import numpy as np

from statespaces.expressions.graph import enclosure
from statespaces.expressions.graph.arithmetic import SUBTRACT, ZERO, divided, minus, plus
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Affine, Node, Operation, apply, constant
from statespaces.numerics.arrays import Array

# More levels than this are not listed.
_MOST_LEVELS = 100_000


class Step(Operation):
    """A whole number that changes only where a gap passes one of some levels."""

    is_flat = True
    is_portable = True

    def gap(self, node: Node) -> Node:
        """Return the node that is compared with the levels, such as a − b for a < b."""
        return node.arguments[0]

    @abstractmethod
    def levels(self, low: float, high: float) -> Array | None:
        """Return at least the levels within a range, or None if they are too many."""

    def between(self, value: float) -> tuple[float, float]:
        """Return a range that holds every gap at which the step has this value."""
        return -math.inf, math.inf

    @abstractmethod
    def tied(self, node: Node, slack: Node) -> Node:
        """Return the step for which a gap within `slack` of a level is on that level."""

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return ZERO


@final
@dataclass(frozen=True)
class Comparison(Step):
    relation: Literal["<", "<=", "=="]

    @property
    def ufunc(self) -> np.ufunc:
        return _RELATIONS[self.relation]

    def __call__(self, *values: Array) -> Array:
        return np.asarray(self.ufunc(*values), dtype=float)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        a, b = ranges
        if self.relation != "==":  # it surely holds if it does for the largest a and the least b
            return Enclosure(self(a.high, b.low), self(a.low, b.high))
        surely = (a.low == b.high) & (a.high == b.low)
        possibly = (a.low <= b.high) & (b.low <= a.high)
        return Enclosure(np.asarray(surely, dtype=float), np.asarray(possibly, dtype=float))

    def gap(self, node: Node) -> Node:
        return minus(*node.arguments)

    def subject(self, forms: Sequence[Affine]) -> Affine:
        return SUBTRACT.affine(forms)

    def levels(self, low: float, high: float) -> Array:
        return np.zeros(1)

    def tied(self, node: Node, slack: Node) -> Node:
        # With the gap g and the slack s, these are g < −s, g ≤ s, and −s ≤ g ≤ s.
        gap = self.gap(node)
        if self.relation == "<":
            return apply(LESS, plus(gap, slack), ZERO)
        at_most = apply(LESS_EQUAL, gap, slack)
        if self.relation == "<=":
            return at_most
        return where(at_most, apply(LESS_EQUAL, ZERO, plus(gap, slack)), ZERO)


_RELATIONS: dict[str, np.ufunc] = {"<": np.less, "<=": np.less_equal, "==": np.equal}
LESS = Comparison("<")
LESS_EQUAL = Comparison("<=")
EQUAL = Comparison("==")


@final
@dataclass(frozen=True)
class Rounding(Step):
    """The floor, or the nearest integer."""

    to_nearest: bool

    def __call__(self, *values: Array) -> Array:
        return np.rint(values[0]) if self.to_nearest else np.floor(values[0])

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return Enclosure(self(ranges[0].low), self(ranges[0].high))

    def levels(self, low: float, high: float) -> Array | None:
        if not high - low < _MOST_LEVELS:
            return None
        return np.arange(math.floor(low), math.floor(high) + 1.0) + 0.5 * self.to_nearest

    def between(self, value: float) -> tuple[float, float]:
        low = value - 0.5 * self.to_nearest
        return low, low + 1

    def tied(self, node: Node, slack: Node) -> Node:
        return node if self.to_nearest else apply(FLOOR, plus(node.arguments[0], slack))


FLOOR = Rounding(to_nearest=False)
NEAREST = Rounding(to_nearest=True)


@final
@dataclass(frozen=True)
class FloorDivision(Step):
    """a // b, which floats can put one below the floor of the rounded a / b."""

    def __call__(self, *values: Array) -> Array:
        return np.floor_divide(values[0], values[1])

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        a, b = ranges
        corners = enclosure.hull(*(self(top, bottom) for top in a for bottom in b))
        is_nonzero = (b.low > 0) | (b.high < 0)
        low = np.where(is_nonzero, corners.low, -np.inf)
        high = np.where(is_nonzero, corners.high, np.inf)
        return Enclosure(low, high)

    def gap(self, node: Node) -> Node:
        return divided(*node.arguments)

    def levels(self, low: float, high: float) -> Array | None:
        return FLOOR.levels(low, high)

    def between(self, value: float) -> tuple[float, float]:
        return FLOOR.between(value)

    def tied(self, node: Node, slack: Node) -> Node:
        return apply(FLOOR, plus(self.gap(node), slack))


FLOOR_DIVIDE = FloorDivision()


@final
@dataclass(frozen=True)
class Band(Step):
    """The number of edges below the argument, as `np.searchsorted` counts them."""

    packed: bytes  # the edges, in a form that can be hashed
    side: Literal["left", "right"]

    @staticmethod
    def among(edges: Array, side: Literal["left", "right"]) -> Band:
        return Band(np.asarray(edges, dtype=float).tobytes(), side)

    @cached_property
    def edges(self) -> Array:
        return np.frombuffer(self.packed)

    def __call__(self, *values: Array) -> Array:
        return np.asarray(self.edges.searchsorted(values[0], self.side), dtype=float)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        return Enclosure(self(ranges[0].low), self(ranges[0].high))

    def levels(self, low: float, high: float) -> Array:
        return self.edges[(low <= self.edges) & (self.edges <= high)]

    def tied(self, node: Node, slack: Node) -> Node:
        shift = plus if self.side == "right" else minus
        return apply(self, shift(node.arguments[0], slack))


@final
@dataclass(frozen=True)
class Choice(Operation):
    """The first argument is a number from 0, which picks one of the others."""

    is_portable = True

    def __call__(self, *values: Array) -> Array:
        index, *branches = values
        if len(branches) == 2:
            return np.where(index, branches[1], branches[0])
        stack = np.array(np.broadcast_arrays(*branches))  # (branch, …)
        # This is stack[index, position], for an index that may have more axes than the branches.
        positions = np.arange(stack[0].size).reshape(stack.shape[1:])
        rows = np.asarray(index).astype(np.intp).clip(0, len(stack) - 1)
        return np.asarray(stack.ravel()[rows * positions.size + positions])

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        index, *branches = ranges
        low = np.array(np.inf)
        high = np.array(-np.inf)
        for number, branch in enumerate(branches):
            possible = (index.low <= number) & (number <= index.high)
            low = np.where(possible, np.minimum(low, branch.low), low)
            high = np.where(possible, np.maximum(high, branch.high), high)
        return Enclosure(low, high)

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return apply(self, node.arguments[0], *slopes[1:])

    def branches(self, node: Node) -> Sequence[Node]:
        return node.arguments[1:]

    def simplified(self, arguments: Sequence[Node]) -> Node | None:
        index, *branches = arguments
        if index.value is not None:
            listed = 0 <= index.value < len(branches)
            return branches[int(index.value)] if listed else constant(math.nan)
        return branches[0] if all(branch is branches[0] for branch in branches) else None


CHOICE = Choice()


def where(truth: Node, then: Node, otherwise: Node) -> Node:
    return apply(CHOICE, truth, otherwise, then)


def negation(truth: Node) -> Node:
    return apply(EQUAL, truth, ZERO)
