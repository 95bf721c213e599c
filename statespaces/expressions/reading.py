"""A function on the points of one layout, as it was when a solver was called."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import final

import numpy as np

from statespaces.arrays import Array, Mask
from statespaces.expressions import samples
from statespaces.expressions.analysis.breaks import Roots, Steps
from statespaces.expressions.analysis.origin import counted_from
from statespaces.expressions.analysis.outline import Anatomy, Outline
from statespaces.expressions.analysis.ranges import Box, Range
from statespaces.expressions.analysis.ties import with_ties
from statespaces.expressions.black_box import FEW, BlackBox, values_at
from statespaces.expressions.call import Call, Places, agree, each_place, flattened, taken
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import CLOCKS, DURATION, ENTRY, TIME, UNREAD, Node
from statespaces.expressions.graph.program import Program
from statespaces.expressions.single_points import quietly
from statespaces.expressions.tracing.private_copy import Copier
from statespaces.expressions.tracing.trace import Trace, trace

_WRONG_GRAPH = "it does not do on numbers what it did on stand-ins"


@final
@dataclass(frozen=True)
class _Scope:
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
class _Record:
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


@final
class Reading:
    """The graph of a function. Where that gives no finite number, the function itself is asked."""

    def __init__(self, call: Call, domain: Domain, points: Places, may_have_poles: bool) -> None:
        self._call = call
        self._may_have_poles = may_have_poles
        self._doubts: dict[str, None] = {}
        self._scope = _Scope(domain, samples.spread(points), call.variables)
        self._hull = self._scope.hull
        self._adopt(_recorded(call, self._scope))
        self._black_box = BlackBox(call, self._record.places, self._record.values)
        self._is_stale = False  # whether the function is known to have changed

    def _adopt(self, record: _Record) -> None:
        self._record = record
        self.root = record.root
        self.obstacle = record.obstacle
        self.anatomy = record.anatomy
        self._outline: Outline | None = None
        self._program = record.program
        self._shifted: dict[float, Program] = {}
        domain = self._scope.domain
        if domain.dates:
            latest = max(map(abs, domain.times))
            self._program = Program([with_ties(record.root, latest, domain.resolution)])

    def cover(self, domain: Domain, points: Places) -> None:
        """Read the function where it has not been read yet, unless it has changed since."""
        scope = self._scope
        wider = domain if domain is scope.domain else scope.domain.joined(domain)
        beyond = any(
            x.min() < self._hull[name][0] or x.max() > self._hull[name][1]
            for name, x in points.items()
        )
        if wider is scope.domain and not beyond:
            return
        merged = {
            name: np.append(scope.points[name], x) for name, x in samples.spread(points).items()
        }
        self._scope = replace(scope, domain=wider, points=samples.spread(merged or scope.points))
        self._hull = self._scope.hull
        self._outline = None
        self._is_stale = self._is_stale or not self._is_unchanged(scope)
        if self._is_stale:
            steps = self.anatomy.locate(self._scope.clocks, self._scope.points)
            self._record = replace(self._record, steps=steps)
            return
        self._adopt(_recorded(self._call, self._scope))
        if wider is not scope.domain or not self._black_box.is_surveyed:
            self._black_box = BlackBox(self._call, self._record.places, self._record.values)

    def _is_unchanged(self, scope: _Scope) -> bool:
        record = self._record
        if record.obstacle is not None:
            return bool(agree(values_at(self._call, record.places)[0], record.values).all())
        again = trace(self._call, scope.box, scope.points, cautious=record.cautious)
        return again.root is record.traced.roots[0]

    def __call__(self, places: Places) -> Array:
        """Return the values, in an array that broadcasts to the shape of the places."""
        values = self._ask(places) if self.root is UNREAD else _attempt(self._program, places)
        if np.isfinite(values).all():
            return values.astype(float) if self.root.operation is None else values
        flat, shape = flattened(places)
        filled = np.broadcast_to(values, shape).flatten()
        if self.obstacle is None:
            self._step_off_poles(filled, flat, partial(_attempt, self._program))
        missing = ~np.isfinite(filled)
        if missing.any() and self.root is not UNREAD:
            filled[missing] = self._ask(taken(flat, missing))
            if self.obstacle is None and np.isfinite(filled[missing]).sum() > FEW:
                self.obstacle = "a part of it was not reached when it was read"
        if self.obstacle is not None:
            self._step_off_poles(filled, flat, lambda own: values_at(self._call, own)[0])
        return filled.reshape(shape)

    def counted_from(self, origin: float, places: Places) -> Array:
        """Return the values at times since an origin, which a graph has to their last digit."""
        if self.obstacle is not None:
            return self(
                {**places, TIME: origin + np.maximum(places[TIME], self._scope.domain.resolution)}
            )
        if origin not in self._shifted:
            self._shifted[origin] = Program([counted_from(self.root, origin)])
        return self._shifted[origin](places)[0]

    def _step_off_poles(
        self, values: Array, places: Places, function: Callable[[Places], Array]
    ) -> None:
        """Where rounding has put a place exactly on a pole of a rate, read it just beside.

        The solvers count what lies so near a break as an error.
        """
        domain = self._scope.domain
        for name, sign in itertools.product(sorted(places.keys() & CLOCKS), (1, -1)):
            at = np.flatnonzero(~np.isfinite(values))
            if not (self._may_have_poles and len(at)):
                return
            moved = taken(places, at)
            moved[name] = np.clip(moved[name] + sign * domain.resolution, *domain.box[name])
            values[at] = np.where(np.isfinite(beside := function(moved)), beside, values[at])

    def _ask(self, places: Places) -> Array:
        if self.obstacle is not None and max((x.size for x in places.values()), default=0) > FEW:
            self._survey(places)
        return self._black_box(places)

    def _survey(self, places: Places) -> None:
        if not self._black_box.is_surveyed and not self._call.is_costly:
            points = flattened({name: places[name] for name in self._hull})[0]
            dense = samples.dense(self._scope.domain, self._call.variables, points, self._marks())
            self._black_box.survey(dense)

    def _marks(self) -> dict[str, Array]:
        return {axis: self._record.steps.along(axis) for axis in self._scope.clocks}

    def assumptions(self) -> list[str]:
        """Return the ends of sentences that begin with the function's name."""
        narrow = "is taken to have no undeclared feature narrower than a thousandth of its range"
        if self.obstacle is None:
            return [f"is sampled, as {doubt}, and {narrow}." for doubt in self._doubts]
        sentences = [f"is a black box, as {self.obstacle}, and {narrow}."]
        if self._black_box.takes_arrays:
            sentences.append(
                "means on arrays what it does on single points, as it did where checked."
            )
        return sentences

    @property
    def is_portable(self) -> bool:
        """Whether the graph gives the very floats that the function does."""
        operations = (node.operation for node in self._program.nodes)
        return self.obstacle is None and all(x is None or x.is_portable for x in operations)

    def require_unchanged(self) -> None:
        self._black_box.require_unchanged(FEW)

    def uses_duration(self) -> bool:
        if self.root.axes & {DURATION, ENTRY}:
            return True
        if self.obstacle is None or DURATION not in self._call.variables:
            return False
        self._survey(self._scope.points)
        return self._black_box.uses_duration

    def outline(self, points: Places, negligible: float) -> Outline:
        """Return the breaks in time and duration, at some points."""
        box = self._scope.clocks
        if self.anatomy.axes & points.keys():
            outline = self.anatomy.outline(
                box, points, self.anatomy.locate(box, points), negligible
            )
        else:
            outline = self._outline or self.anatomy.outline(
                box, points, self._record.steps, negligible
            )
            self._outline = outline
        self._doubts |= dict.fromkeys(outline.doubts)
        return outline if self.obstacle is None else replace(outline, doubts=(self.obstacle,))

    def crossings(self, entries: Array, points: Places) -> list[Roots]:
        """Return when the sojourns that begin at some times meet each curved break."""
        curved = self.anatomy.locate(self._scope.clocks, points).curved
        times = self._scope.domain.times
        return [self.anatomy.crossings(step, entries, times, points) for step in curved]

    @property
    def box(self) -> Box:
        return self._scope.box


def _recorded(call: Call, scope: _Scope) -> _Record:
    """Trace a function, and once more with caution if that does not give all of it."""
    first = _compared(call, scope, cautious=False)
    if first.obstacle is None:
        return first
    second = _compared(call, scope, cautious=True)
    is_better = second.obstacle is None or (first.root is UNREAD and second.root is not UNREAD)
    return second if is_better else first


def _compared(call: Call, scope: _Scope, *, cautious: bool) -> _Record:
    """Trace a function, and check the graph at seeded places and on both sides of every break."""
    traced = trace(call, scope.box, scope.points, cautious=cautious)
    program = Program([traced.root])
    anatomy = Anatomy(traced.root)
    steps = anatomy.locate(scope.clocks, scope.points)
    in_points = anatomy.locate(scope.hull, {}) if anatomy.axes & scope.hull.keys() else Steps()
    marks = {axis: steps.along(axis) for axis in scope.clocks}
    marks |= {name: in_points.along(name) for name in scope.points}
    places = samples.beside_breaks(scope.domain, call.variables, scope.points, marks)
    expected = np.broadcast_to(_attempt(program, places), max(map(len, places.values()), default=1))
    values, answered = _meant(call, places, expected, traced, cautious)
    is_unread = ~np.isfinite(expected) & np.isfinite(values)
    is_wrong = np.isfinite(expected) & answered & ~agree(expected, values)
    checked = (taken(places, answered), values[answered])
    if is_wrong.any():
        return _Record(
            Program([UNREAD]), Anatomy(UNREAD), Steps(), _WRONG_GRAPH, program, cautious, *checked
        )
    is_whole = not (traced.is_ours or traced.root is UNREAD or is_unread.any())
    obstacle = None if is_whole else traced.failure or _WRONG_GRAPH
    return _Record(program, anatomy, steps, obstacle, program, cautious, *checked)


def _attempt(program: Program, places: Places) -> Array:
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
        calls.append(replace(call, function=Copier(cautious=cautious).function(call.function)))
    for own in calls:
        open_ = ~(agree(expected, values) & np.isfinite(values))
        if open_.any():
            values[open_], answered[open_] = values_at(own, taken(places, open_))
    return values, answered
