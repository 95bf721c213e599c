"""Following every branch of a function, and joining the results into one graph.

A run of the function follows a given path, and then takes one way at each new fork. The ways that
it did not take are queued as further paths. The forks make up a tree, with the result of a run at
each leaf, and that tree becomes nested choices.
"""

from __future__ import annotations

import os
import traceback
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.graph.arithmetic import minus
from statespaces.expressions.graph.elementary import MAXIMUM, MINIMUM
from statespaces.expressions.graph.node import UNREAD, Node, apply, constant, variable
from statespaces.expressions.graph.steps import EQUAL, LESS, LESS_EQUAL, Band, Step, where
from statespaces.expressions.graph.tables import lookup, pick
from statespaces.expressions.sampling.call import Call
from statespaces.expressions.sampling.places import quietly
from statespaces.expressions.tracing.private_copy import Copier, is_in_copy
from statespaces.expressions.tracing.run import MOST_PATHS, Fork, Path, Run, Unreadable
from statespaces.expressions.tracing.stand_in import StandIn, value_of
from statespaces.expressions.tracing.ufuncs import Kind, Value
from statespaces.numerics.arrays import Array

# A few branches beyond the box are followed too, so that the graph holds if the box grows.
_PATHS_BEYOND = 32
_MOST_WORK = 500_000
_MERGE_DEPTH = 40  # of the nodes that are compared to make one formula of many branches


@final
@dataclass(frozen=True)
class Trace:
    """A graph, whose leaf is `UNREAD` on each branch that failed or was not followed.

    `failure` tells of the first such branch within the box. Unless the tracing `was_stopped` at
    something that it cannot follow, that was an exception, which the function may well raise on
    numbers too. `nodes` are those made on the way: their breaks are where the function can differ
    from its graph, and are breaks of a black box too.
    """

    root: Node
    failure: str | None
    was_stopped: bool
    counts_truths: bool  # whether a truth was negated with ~, or added
    nodes: Sequence[Node]


def trace(call: Call, box: Box, points: Mapping[str, Array], *, cautious: bool) -> Trace:
    """Record a function in a box of its variables, of which `points` has the points' numbers."""
    with quietly():
        return _Explorer(call, box, points, cautious).explore()


@final
class _Explorer:
    def __init__(self, call: Call, box: Box, points: Mapping[str, Array], cautious: bool) -> None:
        self._box = box
        self._points = points
        self._cautious = cautious
        self._copier = Copier(call.template, cautious=cautious)
        self._call = replace(call, function=self._copier.function(call.function))
        # What follows each way of each fork, in the order in which the forks were met.
        self._sequels: dict[Fork, list[Fork | Node]] = {}
        self._start: Fork | Node = UNREAD
        self._failures: list[BaseException] = []
        self._counts_truths = False
        self._nodes: dict[Node, None] = {}

    def explore(self) -> Trace:
        inside: deque[Path] = deque([()])
        beyond: deque[Path] = deque()
        runs = 0
        runs_beyond = 0
        work = 0
        while inside or (beyond and runs_beyond < _PATHS_BEYOND):
            if runs + len(inside) > MOST_PATHS or work > _MOST_WORK:
                return self._trace(UNREAD, "it has too many branches", was_stopped=True)
            runs += 1
            if not inside:
                runs_beyond += 1
            given = (inside or beyond).popleft()
            run = Run(given, self._box, self._points, real_integers=self._cautious)
            leaf = self._result(run)
            self._attach(run.path, len(given), leaf)
            work += run.work
            for depth in range(len(given), len(run.path)):
                fork, taken = run.path[depth]
                for way in set(range(len(fork.values))) - {taken}:
                    queue = inside if run.is_in_box and fork.in_box[way] else beyond
                    queue.append([*run.path[:depth], (fork, way)])
        stops = [failure for failure in self._failures if isinstance(failure, Unreadable)]
        failures = stops or self._failures
        description = _described(failures[0]) if failures else None
        return self._trace(self._joined(), description, was_stopped=bool(stops))

    def _trace(self, root: Node, failure: str | None, *, was_stopped: bool) -> Trace:
        return Trace(root, failure, was_stopped, self._counts_truths, list(self._nodes))

    def _result(self, run: Run) -> Node:
        """Call the function once. Return the node of its result, or `UNREAD` if it fails."""
        stand_ins = {name: self._stand_in(name, run) for name in self._call.variables}
        self._copier.guide = next(iter(stand_ins.values()), None)
        try:
            result = self._call.result(stand_ins)
            if isinstance(result, np.ndarray) and result.size == 1:
                result = result.item()
            number = value_of(result)
            if run.failure is not None:  # the function caught it
                raise run.failure
            if number is None:
                raise TypeError(f"it gives a {type(result).__name__}")
        except (Exception, Unreadable) as error:
            if run.is_in_box:
                self._failures.append(run.failure or error)
            return UNREAD
        finally:
            run.is_over = True
            self._counts_truths |= run.counts_truths
            if run.is_in_box:
                self._nodes |= run.nodes
        return number.node

    def _stand_in(self, name: str, run: Run) -> StandIn:
        is_integer = name in self._points and self._points[name].dtype.kind == "i"
        return StandIn(Value(variable(name), Kind.INTEGER if is_integer else Kind.REAL), run)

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
        """Turn the tree of forks into a graph, from the last forks back to the first."""
        joined: dict[Fork, Node] = {}

        def node_of(sequel: Fork | Node) -> Node:
            return sequel if isinstance(sequel, Node) else joined[sequel]

        for fork, sequels in reversed(self._sequels.items()):
            branches = [node_of(sequel) for sequel in sequels]
            if fork.is_truth:
                joined[fork] = _of_truth(fork.node, *branches)
            else:
                joined[fork] = _of_value(fork, branches)
        return node_of(self._start)


def _of_truth(truth: Node, otherwise: Node, then: Node) -> Node:
    """Join two branches. `a if a < b else b` is a minimum, and so known to be continuous."""
    if truth.operation in (LESS, LESS_EQUAL) and {then, otherwise} == set(truth.arguments):
        return apply(MINIMUM if then is truth.arguments[0] else MAXIMUM, *truth.arguments)
    return where(truth, then, otherwise)


def _of_value(fork: Fork, branches: Sequence[Node]) -> Node:
    """Join a branch for each value. Any other value leads to `UNREAD`."""
    is_read = [branch is not UNREAD for branch in branches]
    if not any(is_read):
        return UNREAD
    values = np.array(fork.values)
    if fork.node.name is None:  # a step, whose values are consecutive integers
        index = minus(fork.node, constant(values[0]))
        is_listed = apply(EQUAL, lookup(is_read, index), constant(1))
    else:  # a number of the point
        index = apply(Band.among(values[1:], "right"), fork.node)
        is_listed = apply(EQUAL, lookup(np.where(is_read, values, np.nan), index), fork.node)
    # A branch that failed is never chosen. Any other takes its place, so that they can be merged.
    filler = branches[is_read.index(True)]
    filled = [filler if branch is UNREAD else branch for branch in branches]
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
    users_frames = [(frame, line) for frame, line in frames if is_in_copy(frame)]
    if not users_frames:
        return what
    frame, line = users_frames[-1]
    return f"{what} ({os.path.basename(frame.f_code.co_filename)}, line {line})"
