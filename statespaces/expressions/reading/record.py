"""Tracing a function, and comparing its graph with what it does on numbers.

A wrong graph is worse than none, and code can do one thing on stand-ins and another on numbers. So
a graph is accepted only if it has the function's values at seeded places and on both sides of every
break. That includes the breaks of whatever was computed on the way, even if the result lacks it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import StepLocations, gap_of, steps_among
from statespaces.expressions.analysis.outline import Features
from statespaces.expressions.analysis.ranges import Box, Range, hull_of
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import CLOCKS, ENTRY, UNREAD, Node
from statespaces.expressions.graph.program import Program
from statespaces.expressions.sampling import samples
from statespaces.expressions.sampling.call import Call
from statespaces.expressions.sampling.places import (
    Places,
    agree,
    each_place,
    quietly,
    taken,
    values_at,
)
from statespaces.expressions.tracing.private_copy import Copier
from statespaces.expressions.tracing.trace import Trace, trace
from statespaces.numerics.arrays import Array, Mask

_WRONG_GRAPH = "it does not do on numbers what it did on stand-ins"
# Of more intermediate results than this, only the affine steps are examined.
_MOST_INTERMEDIATES = 300


@final
@dataclass(frozen=True)
class Scope:
    """Where a function was read: a domain, and the numbers of some points."""

    domain: Domain
    points: Places
    variables: list[str]

    @cached_property
    def clocks(self) -> dict[str, Range]:
        """The ranges of t and u, if the function takes them, and of t − u if it takes both."""
        names = {name for name in self.variables if name in CLOCKS}
        if len(names) == 2:
            names.add(ENTRY)
        return {axis: ends for axis, ends in self.domain.box.items() if axis in names}

    @cached_property
    def hull(self) -> dict[str, Range]:
        """The range of each number of the points."""
        return hull_of(self.points)

    @property
    def box(self) -> Box:
        return self.clocks | self.hull


@final
@dataclass(frozen=True)
class Record:
    """A graph that was compared with the function, which had these `values` at these `places`."""

    program: Program
    features: Features
    steps: StepLocations  # along the clocks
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
    first = _checked_trace(call, scope, cautious=False)
    if first.obstacle is None:
        return first
    second = _checked_trace(call, scope, cautious=True)
    is_better = second.obstacle is None or (first.root is UNREAD and second.root is not UNREAD)
    return second if is_better else first


def _checked_trace(call: Call, scope: Scope, *, cautious: bool) -> Record:
    traced = trace(call, scope.box, scope.points, cautious=cautious)
    program = Program([traced.root])
    features = Features(traced.root, _intermediates(traced))
    steps = features.locate(scope.clocks, scope.points)

    places = _test_places(scope, features, steps)
    count = max(map(len, places.values()), default=1)
    predicted = np.broadcast_to(values_or_nan(program, places), count)
    values, answered = _true_values(call, places, predicted, traced, cautious)
    record = Record(
        program=program,
        features=features,
        steps=steps,
        obstacle=None,
        traced=program,
        cautious=cautious,
        places=taken(places, answered),
        values=values[answered],
    )

    is_wrong = np.isfinite(predicted) & answered & ~agree(predicted, values)
    if is_wrong.any():
        # The graph is dropped, but its breaks are still the likely ones of the black box.
        hints = Features(UNREAD, features.nodes)
        return replace(record, program=Program([UNREAD]), features=hints, obstacle=_WRONG_GRAPH)
    is_missing = ~np.isfinite(predicted) & np.isfinite(values)
    if traced.was_stopped or traced.root is UNREAD or is_missing.any():
        return replace(record, obstacle=traced.failure or _WRONG_GRAPH)
    if set(program.nodes).issuperset(traced.nodes):
        return record
    # The graph is right, so the breaks of what it does not use need no edges.
    features = Features(traced.root)
    return replace(record, features=features, steps=features.locate(scope.clocks, scope.points))


def _intermediates(traced: Trace) -> Sequence[Node]:
    if len(traced.nodes) <= _MOST_INTERMEDIATES:
        return traced.nodes
    return [step for step in steps_among(traced.nodes) if gap_of(step).affine]


def _test_places(scope: Scope, features: Features, in_clocks: StepLocations) -> Places:
    in_points = StepLocations()
    if features.axes & scope.hull.keys():
        in_points = features.locate(scope.hull, {})
    breaks = {axis: in_clocks.along(axis) for axis in scope.clocks}
    breaks |= {name: in_points.along(name) for name in scope.points}
    return samples.around_breaks(scope.domain, scope.variables, scope.points, breaks)


def values_or_nan(program: Program, places: Places) -> Array:
    try:
        return program(places)[0]
    except (ValueError, ArithmeticError):  # from another library, on a branch that is not taken
        return np.array(np.nan)


def _true_values(
    call: Call, places: Places, predicted: Array, traced: Trace, cautious: bool
) -> tuple[Array, Mask]:
    """Return the function's values, and where it gave one.

    Ordinary numbers are tried first, as they are quickest. Strict ones are needed only where those
    do not confirm the prediction.
    """
    values = np.full(len(predicted), np.nan)
    if traced.root is not UNREAD:
        with quietly():
            for index, place in enumerate(each_place(places)):
                with suppress(Exception):
                    values[index] = call.number(place)
    strict_calls = [call]
    if traced.counts_truths:  # only in the copy do `float` and `math` keep a number strict
        copier = Copier(call.template, cautious=cautious)
        strict_calls.append(replace(call, function=copier.function(call.function)))
    answered = np.ones(len(values), dtype=bool)
    for strict_call in strict_calls:
        unconfirmed = ~(agree(predicted, values) & np.isfinite(values))
        if unconfirmed.any():
            retried = values_at(strict_call.at, taken(places, unconfirmed))
            values[unconfirmed], answered[unconfirmed] = retried
    return values, answered
