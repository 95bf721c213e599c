"""A function on the points of one layout, as it was when a solver was called."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import final

import numpy as np

from statespaces.expressions import samples
from statespaces.expressions.analysis.breaks import Roots
from statespaces.expressions.analysis.origin import counted_from
from statespaces.expressions.analysis.outline import Outline
from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.analysis.ties import with_ties
from statespaces.expressions.black_box import FEW, BlackBox, changed, values_at
from statespaces.expressions.call import Call, Places, agree, flattened, taken
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import CLOCKS, DURATION, ENTRY, TIME, UNREAD
from statespaces.expressions.graph.program import Program
from statespaces.expressions.record import Record, Scope, attempt, recorded
from statespaces.expressions.tracing.trace import trace
from statespaces.numerics.arrays import Array


@final
class Reading:
    """The graph of a function. Where that gives no finite number, the function itself is asked."""

    def __init__(self, call: Call, domain: Domain, points: Places, may_have_poles: bool) -> None:
        self._call = call
        self._may_have_poles = may_have_poles
        self.doubts: dict[str, None] = {}  # why it was sampled too, in the order met
        self.escapes_cells = False  # whether it has a feature in the point that a grid can miss
        self._scope = Scope(domain, samples.spread(points), call.variables)
        self._hull = self._scope.hull
        self._adopt(recorded(call, self._scope))
        self._black_box = BlackBox(call, self._record.places, self._record.values)
        self._is_stale = False  # whether the function is known to have changed

    def _adopt(self, record: Record) -> None:
        self._record = record
        self.root = record.root
        self.obstacle = record.obstacle
        self.anatomy = record.anatomy
        self._outline: Outline | None = None
        self._program = record.program
        self._shifted: dict[float, Program] = {}
        self._may_change = any(x.operation and x.operation.may_change for x in record.program.nodes)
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
        self._adopt(recorded(self._call, self._scope))
        if wider is not scope.domain or not self._black_box.is_surveyed:
            self._black_box = BlackBox(self._call, self._record.places, self._record.values)

    def _is_unchanged(self, scope: Scope) -> bool:
        record = self._record
        if record.obstacle is not None:
            return bool(agree(values_at(self._call.at, record.places)[0], record.values).all())
        again = trace(self._call, scope.box, scope.points, cautious=record.cautious)
        return again.root is record.traced.roots[0]

    def __call__(self, places: Places) -> Array:
        """Return the values, in an array that broadcasts to the shape of the places."""
        if self._may_change:
            self._require_same_graph()
        values = self._ask(places) if self.root is UNREAD else attempt(self._program, places)
        if np.isfinite(values).all():
            return values.astype(float) if self.root.operation is None else values
        flat, shape = flattened(places)
        filled = np.broadcast_to(values, shape).flatten()
        if self.obstacle is None:
            self._step_off_poles(filled, flat, partial(attempt, self._program))
        missing = ~np.isfinite(filled)
        if missing.any() and self.root is not UNREAD:
            filled[missing] = self._ask(taken(flat, missing))
            if self.obstacle is None and np.isfinite(filled[missing]).sum() > FEW:
                self.obstacle = "a part of it was not reached when it was read"
        if self.obstacle is not None:
            self._step_off_poles(filled, flat, lambda own: values_at(self._call.at, own)[0])
        return filled.reshape(shape)

    def _require_same_graph(self) -> None:
        record = self._record
        values = np.broadcast_to(attempt(record.program, record.places), record.values.shape)
        if not (agree(values, record.values) | np.isnan(values)).all():
            raise changed(self._call.name)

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
        """Where rounding has put a place exactly on a pole, read it just beside.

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
            return [f"is sampled, as {doubt}, and {narrow}." for doubt in self.doubts]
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
        self.doubts |= dict.fromkeys(outline.doubts)
        return outline if self.obstacle is None else replace(outline, doubts=(self.obstacle,))

    def crossings(self, entries: Array, points: Places) -> list[Roots]:
        """Return when the sojourns that begin at some times meet each curved break."""
        curved = self.anatomy.locate(self._scope.clocks, points).curved
        times = self._scope.domain.times
        return [self.anatomy.crossings(step, entries, times, points) for step in curved]

    @property
    def box(self) -> Box:
        return self._scope.box

    @property
    def dates(self) -> tuple[float, ...]:
        return self._scope.domain.dates

    @property
    def places(self) -> Places:
        """Some places all over its domain."""
        return self._record.places
