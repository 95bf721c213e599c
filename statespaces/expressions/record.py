"""Tracing a function, and comparing its graph with what it does on numbers."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions import samples
from statespaces.expressions.analysis.breaks import Steps, gap_of, steps_among
from statespaces.expressions.analysis.outline import Anatomy
from statespaces.expressions.analysis.ranges import Box, Range
from statespaces.expressions.black_box import values_at
from statespaces.expressions.call import Call, Places, agree, each_place, taken
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import CLOCKS, ENTRY, UNREAD, Node
from statespaces.expressions.graph.program import Program
from statespaces.expressions.single_points import quietly
from statespaces.expressions.tracing.private_copy import Copier
from statespaces.expressions.tracing.trace import Trace, trace
from statespaces.numerics.arrays import Array, Mask

_WRONG_GRAPH = "it does not do on numbers what it did on stand-ins"
_MOST_DROPPED = 300


@final
@dataclass(frozen=True)
class Scope:
    """Where a function was read: a domain, and the numbers of some points."""

    domain: Domain
    points: Places
    variables: list[str]

    @cached_property
    def clocks(self) -> dict[str, Range]:
        names = {name for name in self.variables if name in CLOCKS}
        names |= {ENTRY} if len(names) == 2 else set()
        return {axis: ends for axis, ends in self.domain.box.items() if axis in names}

    @cached_property
    def hull(self) -> dict[str, Range]:
        return {name: (float(x.min()), float(x.max())) for name, x in self.points.items()}

    @property
    def box(self) -> Box:
        return self.clocks | self.hull


@final
@dataclass(frozen=True)
class Record:
    """A graph that was compared with the function, which had these `values` at these `places`."""

    program: Program
    anatomy: Anatomy
    steps: Steps
    obstacle: str | None  # why the graph does not hold all of the function
    traced: Program  # the graph as it was traced, even if it was wrong
    cautious: bool
    places: Places
    values: Array

    @property
    def root(self) -> Node:
        return self.program.roots[0]


def recorded(call: Call, scope: Scope) -> Record:
    """Trace a function, and once more with caution if that does not give all of it."""
    first = _compared(call, scope, cautious=False)
    if first.obstacle is None:
        return first
    second = _compared(call, scope, cautious=True)
    is_better = second.obstacle is None or (first.root is UNREAD and second.root is not UNREAD)
    return second if is_better else first


def _compared(call: Call, scope: Scope, *, cautious: bool) -> Record:
    """Trace a function, and check the graph at seeded places and on both sides of every break."""
    traced = trace(call, scope.box, scope.points, cautious=cautious)
    program = Program([traced.root])
    anatomy = _with_dropped_nodes(traced)
    steps = anatomy.locate(scope.clocks, scope.points)
    places = _places(scope, anatomy, steps)
    expected = np.broadcast_to(attempt(program, places), max(map(len, places.values()), default=1))
    values, answered = _meant(call, places, expected, traced, cautious)
    checked = (taken(places, answered), values[answered])
    if (np.isfinite(expected) & answered & ~agree(expected, values)).any():
        hints = Anatomy(UNREAD, anatomy.nodes)
        return Record(Program([UNREAD]), hints, steps, _WRONG_GRAPH, program, cautious, *checked)
    is_unread = ~np.isfinite(expected) & np.isfinite(values)
    if traced.is_ours or traced.root is UNREAD or is_unread.any():
        obstacle = traced.failure or _WRONG_GRAPH
        return Record(program, anatomy, steps, obstacle, program, cautious, *checked)
    if not set(program.nodes).issuperset(traced.nodes):
        anatomy = Anatomy(traced.root)
        steps = anatomy.locate(scope.clocks, scope.points)
    return Record(program, anatomy, steps, None, program, cautious, *checked)


def _with_dropped_nodes(traced: Trace) -> Anatomy:
    """Add what the function computed besides its result. Of very many, keep the linear steps."""
    if len(traced.nodes) <= _MOST_DROPPED:
        return Anatomy(traced.root, traced.nodes)
    return Anatomy(traced.root, [x for x in steps_among(traced.nodes) if gap_of(x).affine])


def _places(scope: Scope, anatomy: Anatomy, steps: Steps) -> Places:
    in_points = anatomy.locate(scope.hull, {}) if anatomy.axes & scope.hull.keys() else Steps()
    marks = {axis: steps.along(axis) for axis in scope.clocks}
    marks |= {name: in_points.along(name) for name in scope.points}
    return samples.beside_breaks(scope.domain, scope.variables, scope.points, marks)


def attempt(program: Program, places: Places) -> Array:
    try:
        return program(places)[0]
    except (ValueError, ArithmeticError):  # from another library, on a branch that is not taken
        return np.array(np.nan)


def _meant(
    call: Call, places: Places, expected: Array, traced: Trace, cautious: bool
) -> tuple[Array, Mask]:
    """Return the function's values, asked in the quickest way that gives the expected ones."""
    values = np.full(len(expected), np.nan)
    with quietly():
        for index, entry in enumerate(each_place(places) if traced.root is not UNREAD else ()):
            with suppress(Exception):
                values[index] = call.number(call.of(call.function, entry), entry)
    answered = np.ones(len(values), dtype=bool)
    calls = [call]
    if traced.counts_truths:  # only in the copy do `float` and `math` keep a number strict
        calls.append(
            replace(call, function=Copier(call.template, cautious=cautious).function(call.function))
        )
    for own in calls:
        open_ = ~(agree(expected, values) & np.isfinite(values))
        if open_.any():
            values[open_], answered[open_] = values_at(own.at, taken(places, open_))
    return values, answered
