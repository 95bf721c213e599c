"""One call of a function on stand-ins, which takes a given way at each fork.

A run remembers what its earlier ways imply: after t < 3 has held, t < 5 needs no fork. So a chain
of n comparisons of one subject has n + 1 paths, and not 2ⁿ.
"""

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

# The ends between which each subject is known to lie. A subject is an axis, or a node.
_Limits: TypeAlias = dict[Hashable, tuple[_End, _End]]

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
        self._limits: _Limits = {}
        self._known: dict[Node, Node] = {}  # the constant that was taken for each fork's node
        self.is_in_box = all(fork.in_box[way] for fork, way in path)

    def stop(self, reason: str) -> NoReturn:
        """Give up this run. The failure is kept, in case the function catches it."""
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
        inequality = _Inequality.of(truth)
        if inequality is None:
            return bool(self._fork(truth, is_truth=True))
        holds = inequality.implied(self._limits)
        if holds is None:
            holds = bool(self._fork(truth, is_truth=True))
            inequality.record(holds, self._limits)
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
        """Return the value that the path takes for a node, after extending the path if it ends."""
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
        rounding = 1e-12 * max((abs(end) for end in ends if math.isfinite(end)), default=0)
        first = (min(ends) - rounding, 0)
        last = (max(ends) + rounding, 0)
        low, high = self._limits.get(axis, _NO_LIMITS)
        self._limits[axis] = (max(low, first), min(high, last))

    def _narrowed_box(self) -> Box:
        """Return the box, cut down to the limits of each axis where those meet it."""
        box = dict(self._box)
        for axis, (low, high) in self._box.items():
            (first, _), (last, _) = self._limits.get(axis, _NO_LIMITS)
            if first <= high and low <= last:
                box[axis] = (max(low, first), min(high, last))
        return box


@final
@dataclass(frozen=True)
class _Inequality:
    """A comparison as "the subject is at most `end`", or as the opposite of that."""

    subject: Hashable
    end: _End
    is_opposite: bool

    @staticmethod
    def of(truth: Node) -> _Inequality | None:
        """Read left < right or left ≤ right, if it compares one subject with a number."""
        if not isinstance(truth.operation, Comparison) or truth.operation == EQUAL:
            return None
        is_strict = truth.operation == LESS
        left, right = truth.arguments
        gap = gap_of(truth)
        if gap.affine is not None and len(gap.axes) == 1:
            (axis,) = gap.axes
            slope = slope_along(gap.affine, axis)
            level = -gap.affine.get(ONE, 0.0) / slope
            return _Inequality._at(axis, level, is_strict, is_opposite=slope < 0)
        if right.value is not None:
            return _Inequality._at(left, right.value, is_strict, is_opposite=False)
        if left.value is not None:
            return _Inequality._at(right, left.value, is_strict, is_opposite=True)
        return None

    @staticmethod
    def _at(subject: Hashable, level: float, is_strict: bool, *, is_opposite: bool) -> _Inequality:
        # x < c ends just below c, and so does x ≥ c, which is its opposite.
        ends_below = is_strict != is_opposite
        return _Inequality(subject, (level, -1 if ends_below else 0), is_opposite)

    def implied(self, limits: _Limits) -> bool | None:
        """Return the outcome, if the limits decide it."""
        low, high = limits.get(self.subject, _NO_LIMITS)
        if high <= self.end:
            return not self.is_opposite
        if low > self.end:
            return self.is_opposite
        return None

    def record(self, holds: bool, limits: _Limits) -> None:
        """Narrow the limits by the outcome that was taken."""
        low, high = limits.get(self.subject, _NO_LIMITS)
        if holds != self.is_opposite:
            limits[self.subject] = (low, self.end)
        else:
            level, side = self.end
            limits[self.subject] = ((level, side + 1), high)
