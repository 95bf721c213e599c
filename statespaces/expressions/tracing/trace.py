"""Following every branch of a function, and joining the results into one graph."""

from __future__ import annotations

import os
import traceback
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.call import Call
from statespaces.expressions.graph.arithmetic import minus
from statespaces.expressions.graph.elementary import MAXIMUM, MINIMUM
from statespaces.expressions.graph.node import UNREAD, Node, apply, constant, variable
from statespaces.expressions.graph.steps import EQUAL, LESS, LESS_EQUAL, Band, Step, where
from statespaces.expressions.graph.tables import lookup, pick
from statespaces.expressions.single_points import quietly
from statespaces.expressions.tracing.private_copy import Copier, is_in_copy
from statespaces.expressions.tracing.run import MOST_PATHS, Fork, Path, Run, Unreadable
from statespaces.expressions.tracing.stand_in import StandIn, value_of
from statespaces.expressions.tracing.ufuncs import Kind, Value
from statespaces.numerics.arrays import Array

# A few branches beyond the box are followed too, so that the graph holds if the box grows.
_PATHS_BEYOND = 32
_MOST_WORK = 500_000
_MERGE_DEPTH = 40


@final
@dataclass(frozen=True)
class Trace:
    """A graph, whose leaf is `UNREAD` on each branch that failed or was not followed.

    `failure` tells of the first within the box. Unless it `is_ours`, it was an exception, which
    the function may well raise on numbers too. `nodes` are those made on the way: their breaks
    are where the function can differ from its graph, and are breaks of a black box too.
    """

    root: Node
    failure: str | None
    is_ours: bool
    counts_truths: bool
    nodes: Sequence[Node]


def trace(call: Call, box: Box, points: Mapping[str, Array], *, cautious: bool) -> Trace:
    """Record a function in a box of its variables, of which `points` has the points' numbers."""
    with quietly():
        return _Explorer(call, box, points, cautious).explore()


@final
class _Explorer:
    def __init__(self, call: Call, box: Box, points: Mapping[str, Array], cautious: bool) -> None:
        self._call = call
        self._box = box
        self._points = points
        self._cautious = cautious
        self._copier = Copier(call.template, cautious=cautious)
        self._function = self._copier.function(call.function)
        # What follows each way of each fork, in the order in which the forks were met.
        self._sequels: dict[Fork, list[Fork | Node]] = {}
        self._start: Fork | Node = UNREAD
        self._failures: list[BaseException] = []
        self._counts_truths = False
        self._nodes: dict[Node, None] = {}

    def explore(self) -> Trace:
        inside: deque[Path] = deque([()])
        beyond: deque[Path] = deque()
        runs = runs_beyond = work = 0
        while inside or (beyond and runs_beyond < _PATHS_BEYOND):
            if runs + len(inside) > MOST_PATHS or work > _MOST_WORK:
                return Trace(UNREAD, "it has too many branches", True, False, [*self._nodes])
            runs += 1
            runs_beyond += not inside
            given = (inside or beyond).popleft()
            run = Run(given, self._box, self._points, real_integers=self._cautious)
            self._attach(run.path, len(given), self._result(run))
            work += run.work
            for depth, (fork, taken) in list(enumerate(run.path))[len(given) :]:
                for way in set(range(len(fork.values))) - {taken}:
                    waiting = inside if run.is_in_box and fork.in_box[way] else beyond
                    waiting.append([*run.path[:depth], (fork, way)])
        ours = [failure for failure in self._failures if isinstance(failure, Unreadable)]
        first = _described((ours or self._failures)[0]) if self._failures else None
        return Trace(self._joined(), first, bool(ours), self._counts_truths, [*self._nodes])

    def _result(self, run: Run) -> Node:
        stand_ins: dict[str, object] = {}
        for name in self._call.variables:
            is_integer = name in self._points and self._points[name].dtype.kind == "i"
            value = Value(variable(name), Kind.INTEGER if is_integer else Kind.REAL)
            stand_ins[name] = self._copier.guide = StandIn(value, run)
        try:
            result = self._call.of(self._function, stand_ins)
            if isinstance(result, np.ndarray) and result.size == 1:
                result = result.item()
            number = value_of(result)
            if run.failure is not None:  # the function caught it
                raise run.failure
            if number is None:
                raise TypeError(f"it gives a {type(result).__name__}")
        except (Exception, Unreadable) as error:
            self._failures += [run.failure or error] * run.is_in_box
            return UNREAD
        finally:
            run.is_over = True
            self._counts_truths |= run.counts_truths
            self._nodes |= run.nodes if run.is_in_box else {}
        return number.node

    def _attach(self, path: Path, known: int, leaf: Node) -> None:
        """Record the new forks of a path, and the leaf at its end."""
        for fork, _ in path[known:]:
            self._sequels[fork] = [UNREAD] * len(fork.values)
        sequels: list[Fork | Node] = [*(fork for fork, _ in path), leaf]
        for depth in range(known, len(sequels)):
            if depth:
                fork, way = path[depth - 1]
                self._sequels[fork][way] = sequels[depth]
            else:
                self._start = sequels[0]

    def _joined(self) -> Node:
        nodes: dict[Fork, Node] = {}
        for fork, sequels in reversed(self._sequels.items()):
            branches = [own if isinstance(own, Node) else nodes[own] for own in sequels]
            nodes[fork] = (
                _of_truth(fork.node, *branches) if fork.is_truth else _of_value(fork, branches)
            )
        return self._start if isinstance(self._start, Node) else nodes[self._start]


def _of_truth(truth: Node, otherwise: Node, then: Node) -> Node:
    """Join two branches. `a if a < b else b` is a minimum, and so known to be continuous."""
    if truth.operation in (LESS, LESS_EQUAL) and {then, otherwise} == set(truth.arguments):
        return apply(MINIMUM if then is truth.arguments[0] else MAXIMUM, *truth.arguments)
    return where(truth, then, otherwise)


def _of_value(fork: Fork, branches: Sequence[Node]) -> Node:
    """Join a branch for each value. Any other value leads to `UNREAD`."""
    node, values = fork.node, np.array(fork.values)
    read = [branch for branch in branches if branch is not UNREAD]
    if not read:
        return UNREAD
    if node.name is None:  # consecutive integers
        index = minus(node, constant(values[0]))
        is_listed = apply(
            EQUAL, lookup([branch is not UNREAD for branch in branches], index), constant(1)
        )
    else:
        index = apply(Band.among(values[1:], "right"), node)
        listed = np.where([branch is not UNREAD for branch in branches], values, np.nan)
        is_listed = apply(EQUAL, lookup(listed, index), node)
    filled = [read[0] if branch is UNREAD else branch for branch in branches]
    return where(is_listed, _merged(filled, index, _MERGE_DEPTH), UNREAD)


def _merged(branches: Sequence[Node], index: Node, depth: int) -> Node:
    """Turn branches that differ only in their constants into one formula that looks those up."""
    first = branches[0]
    if all(branch is first for branch in branches):
        return first
    alike = all(
        x.operation == first.operation and len(x.arguments) == len(first.arguments)
        for x in branches
    )
    if not depth or first.operation is None or not alike or isinstance(first.operation, Step):
        return pick(branches, index)
    columns = zip(*(branch.arguments for branch in branches), strict=True)
    return apply(first.operation, *(_merged(column, index, depth - 1) for column in columns))


def _described(error: BaseException) -> str:
    """Say what happened, and on which line of the user's code."""
    what = str(error)
    if not isinstance(error, Unreadable):
        what = f"it raised {type(error).__name__} when it was called on a stand-in"
    frames = traceback.walk_tb(error.__traceback__)
    own = [(frame, line) for frame, line in frames if is_in_copy(frame)]
    if not own:
        return what
    frame, line = own[-1]
    return f"{what} ({os.path.basename(frame.f_code.co_filename)}, line {line})"
