"""One call of a function on stand-ins, which takes a given way at each fork."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn, TypeAlias, final

import numpy as np

from statespaces.expressions.analysis.breaks import gap_of
from statespaces.expressions.analysis.ranges import Box, range_of
from statespaces.expressions.graph.node import (
    ONE,
    Node,
    constant,
    ordered,
    slope_along,
    substituted,
)
from statespaces.expressions.graph.steps import EQUAL, LESS, Comparison, Step
from statespaces.numerics.arrays import Array

# A number and −1, 0 or 1: just below it, at it, or just above it.
_End: TypeAlias = tuple[float, int]

_NO_LIMITS: tuple[_End, _End] = ((-math.inf, 0), (math.inf, 0))
MOST_PATHS = 6_000
_MOST_OPERATIONS = 30_000
# Beyond the box, a loop need not end, so a run there may add only so many forks.
_FORKS_BEYOND = 32


class Unreadable(BaseException):
    """The function did what a stand-in cannot follow. No `except Exception` swallows this."""


@final
@dataclass(frozen=True, eq=False)
class Fork:
    """A node on whose value the function branched, its `values`, and which the box allows."""

    node: Node
    values: tuple[float, ...]
    in_box: tuple[bool, ...]
    is_truth: bool = False


# The forks of a run, each with the number of the value that was taken.
Path: TypeAlias = Sequence[tuple[Fork, int]]


@final
class Run:
    """Follows the `path`, and then takes the first way in the box at each new fork.

    With `real_integers`, `int` and `math.floor` fork and give an `int`, as some libraries need.
    """

    def __init__(
        self, path: Path, box: Box, points: Mapping[str, Array], *, real_integers: bool
    ) -> None:
        self.path = list(path)
        self.real_integers = real_integers
        self.is_over = False
        self.failure: Unreadable | None = None
        self.counts_truths = False  # whether a truth was negated with ~, or added
        self.work = 0  # operations, forks, and the nodes that were enclosed for those
        self.nodes: dict[Node, None] = {}  # all that it made, whether or not the result has them
        self._given = len(path)
        self._depth = 0
        self._box = box
        self._points = points
        self._limits: dict[Hashable, tuple[_End, _End]] = {}
        self._known: dict[Node, Node] = {}
        self.is_in_box = all(fork.in_box[way] for fork, way in path)

    def stop(self, reason: str) -> NoReturn:
        if self.is_over:
            raise TypeError("a function kept an argument from the call in which it was read.")
        failure = Unreadable(reason)
        self.failure = self.failure or failure
        raise failure

    def count(self, work: int = 1) -> None:
        self.work += work
        if self.work > _MOST_OPERATIONS:
            self.stop("it takes too many steps")

    def decide(self, truth: Node) -> bool:
        """Return a truth value, as `if` needs it."""
        truth = self._known.get(truth, truth)
        if truth.value is not None:
            return bool(truth.value)
        order = _Order.of(truth)
        if order is not None and (implied := order.implied(self._limits)) is not None:
            return implied
        holds = bool(self._fork(truth, is_truth=True))
        if order is not None:
            order.record(holds, self._limits)
        return holds

    def value_of(self, node: Node, *, of_points: bool) -> float:
        """Return the number of a node that has few. With `of_points`, a point's numbers count."""
        while (node := substituted(node, self._known)).value is None:
            parts = ordered([node])
            steps = [part for part in parts if isinstance(part.operation, Step)]
            names = [part for part in parts if part.name in self._points]
            if node.is_flat and steps:
                self._fork(steps[-1], is_truth=False)
            elif of_points and names and node.axes <= self._points.keys():
                self._fork(names[0], is_truth=False)
            else:
                self.stop("it hands an argument to code that needs a plain number")
        return node.value

    def _fork(self, node: Node, *, is_truth: bool) -> float:
        if self.is_over or self.failure:
            self.stop("it went on after an error")
        self.count()
        if self._depth == len(self.path):
            if self._depth - self._given > (MOST_PATHS if self.is_in_box else _FORKS_BEYOND):
                self.stop("it has too many branches")
            new = self._on_truth(node) if is_truth else self._on_value(node)
            self.path.append((new, new.in_box.index(True)))
        fork, way = self.path[self._depth]
        if fork.node is not node:
            self.stop("it does not do the same on each call")
        value = fork.values[way]
        self._depth += 1
        self._known[node] = constant(value)
        if not is_truth:
            self._confine(node, value)
        return value

    def _on_truth(self, truth: Node) -> Fork:
        self.count(len(ordered([truth])))
        low, high = range_of(truth, self._narrowed_box())
        return Fork(truth, (0.0, 1.0), (low <= 0, high > 0), is_truth=True)

    def _on_value(self, node: Node) -> Fork:
        if node.name is not None:
            values = np.unique(self._points[node.name]).astype(float)
        else:
            low, high = range_of(node, self._narrowed_box())
            values = np.arange(low, high + 1) if high - low < MOST_PATHS else np.zeros(0)
        if not 0 < len(values) < MOST_PATHS or (not self.is_in_box and len(values) > _FORKS_BEYOND):
            self.stop("it has too many branches")
        return Fork(node, tuple(values.tolist()), (True,) * len(values))

    def _confine(self, step: Node, value: float) -> None:
        """Record that an affine gap lies between the levels around the value of its step."""
        gap = gap_of(step)
        if gap.affine is None or len(gap.axes) != 1 or not isinstance(step.operation, Step):
            return
        (axis,) = gap.axes
        slope = slope_along(gap.affine, axis)
        ends = [(end - gap.affine.get(ONE, 0.0)) / slope for end in step.operation.between(value)]
        margin = 1e-12 * max((abs(end) for end in ends if math.isfinite(end)), default=0)
        low, high = self._limits.get(axis, _NO_LIMITS)
        self._limits[axis] = (max(low, (min(ends) - margin, 0)), min(high, (max(ends) + margin, 0)))

    def _narrowed_box(self) -> Box:
        box = dict(self._box)
        for axis, (low, high) in self._box.items():
            (first, _), (last, _) = self._limits.get(axis, _NO_LIMITS)
            if first <= high and low <= last:
                box[axis] = (max(low, first), min(high, last))
        return box


@final
@dataclass(frozen=True)
class _Order:
    """A comparison as "the subject is at most `end`", or as the opposite of that."""

    subject: Hashable
    end: _End
    is_opposite: bool

    @staticmethod
    def of(truth: Node) -> _Order | None:
        if not isinstance(truth.operation, Comparison) or truth.operation == EQUAL:
            return None
        left, right = truth.arguments
        gap = gap_of(truth)
        subject: Hashable
        if gap.affine is not None and len(gap.axes) == 1:
            (axis,) = gap.axes
            slope = slope_along(gap.affine, axis)
            subject, level, is_opposite = axis, -gap.affine.get(ONE, 0.0) / slope, slope < 0
        elif right.value is not None:
            subject, level, is_opposite = left, right.value, False
        elif left.value is not None:
            subject, level, is_opposite = right, left.value, True
        else:
            return None
        excludes_level = (truth.operation == LESS) != is_opposite
        return _Order(subject, (level, -excludes_level), is_opposite)

    def implied(self, limits: Mapping[Hashable, tuple[_End, _End]]) -> bool | None:
        low, high = limits.get(self.subject, _NO_LIMITS)
        if high <= self.end or low > self.end:
            return (high <= self.end) != self.is_opposite
        return None

    def record(self, holds: bool, limits: dict[Hashable, tuple[_End, _End]]) -> None:
        low, high = limits.get(self.subject, _NO_LIMITS)
        above = (self.end[0], self.end[1] + 1)
        limits[self.subject] = (low, self.end) if holds != self.is_opposite else (above, high)
