"""A function on the points of one layout, as it was when a solver was called."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import Roots
from statespaces.expressions.analysis.origin import counted_from
from statespaces.expressions.analysis.outline import Outline
from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.analysis.ties import with_ties
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import CLOCKS, DURATION, ENTRY, TIME, UNREAD
from statespaces.expressions.graph.program import Program
from statespaces.expressions.reading.record import Record, Scope, recorded, values_or_nan
from statespaces.expressions.sampling import samples
from statespaces.expressions.sampling.black_box import FEW, BlackBox, changed_error
from statespaces.expressions.sampling.call import Call
from statespaces.expressions.sampling.places import Places, agree, flattened, taken, values_at
from statespaces.expressions.tracing.trace import trace
from statespaces.numerics.arrays import Array


@final
class Reading:
    """The graph of a function. Where that gives no finite number, the function itself is asked.

    With an `obstacle`, the graph under `root` is incomplete, and the function is a black box.
    """

    def __init__(self, call: Call, domain: Domain, points: Places, may_have_poles: bool) -> None:
        self.escapes_cells = False  # whether it has a feature in the point that a grid can miss
        self._call = call
        self._may_have_poles = may_have_poles
        self._sampling_reasons: dict[str, None] = {}  # a set, in the order met
        self._has_changed = False
        self._scope = Scope(domain, samples.spread(points), call.variables)
        self._adopt(recorded(call, self._scope))
        self._black_box = BlackBox(call, self._record.places, self._record.values)

    def _adopt(self, record: Record) -> None:
        self.root = record.root
        self.obstacle = record.obstacle
        self.features = record.features
        self._record = record
        self._outline: Outline | None = None
        self._programs_by_origin: dict[float, Program] = {}
        self._may_change = any(operation.may_change for operation in record.program.operations)
        self._program = record.program
        domain = self._scope.domain
        if domain.dates:
            latest = max(map(abs, domain.times))
            self._program = Program([with_ties(record.root, latest, domain.resolution)])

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

    @property
    def is_portable(self) -> bool:
        """Whether the graph gives the very floats that the function does."""
        operations = self._program.operations
        return self.obstacle is None and all(operation.is_portable for operation in operations)

    def cover(self, domain: Domain, points: Places) -> None:
        """Read the function where it has not been read yet, unless it has changed since."""
        old = self._scope
        wider = domain if domain is old.domain else old.domain.joined(domain)
        has_new_points = any(
            x.min() < old.hull[name][0] or x.max() > old.hull[name][1] for name, x in points.items()
        )
        if wider is old.domain and not has_new_points:
            return
        new_points = samples.spread(points)
        merged = {name: np.append(old.points[name], x) for name, x in new_points.items()}
        self._scope = replace(old, domain=wider, points=samples.spread(merged or old.points))
        self._outline = None
        self._has_changed = self._has_changed or not self._is_as_recorded(old)
        if self._has_changed:  # the old graph must serve in the wider scope
            steps = self.features.locate(self._scope.clocks, self._scope.points)
            self._record = replace(self._record, steps=steps)
            return
        self._adopt(recorded(self._call, self._scope))
        if wider is not old.domain or not self._black_box.is_surveyed:
            self._black_box = BlackBox(self._call, self._record.places, self._record.values)

    def _is_as_recorded(self, scope: Scope) -> bool:
        record = self._record
        if record.obstacle is not None:
            return bool(agree(self._try_function(record.places), record.values).all())
        again = trace(self._call, scope.box, scope.points, cautious=record.cautious)
        return again.root is record.traced.roots[0]

    def require_unchanged(self) -> None:
        """Raise an error if a few samples show that the function has changed."""
        self._black_box.require_unchanged(FEW)

    def _require_same_graph(self) -> None:
        """Raise an error if an object that the graph calls has been altered."""
        record = self._record
        values = np.broadcast_to(values_or_nan(record.program, record.places), record.values.shape)
        if not (agree(values, record.values) | np.isnan(values)).all():
            raise changed_error(self._call.name)

    def __call__(self, places: Places) -> Array:
        """Return the values, in an array that broadcasts to the shape of the places."""
        if self._may_change:
            self._require_same_graph()
        if self.root is UNREAD:
            values = self._ask_black_box(places)
        else:
            values = values_or_nan(self._program, places)
        if not np.isfinite(values).all():
            return self._completed(values, places)
        # A graph that is only a leaf gives an array that is not ours to hand out.
        return values.astype(float) if self.root.operation is None else values

    def _completed(self, values: Array, places: Places) -> Array:
        """Replace what is not finite: by values next to a pole, or by those of the function."""
        flat, shape = flattened(places)
        filled = np.broadcast_to(values, shape).flatten()
        if self.obstacle is None:
            self._step_off_poles(filled, flat, partial(values_or_nan, self._program))
        missing = ~np.isfinite(filled)
        if missing.any() and self.root is not UNREAD:
            filled[missing] = self._ask_black_box(taken(flat, missing))
            if self.obstacle is None and np.isfinite(filled[missing]).sum() > FEW:
                self.obstacle = "a part of it was not reached when it was read"
        if self.obstacle is not None:
            self._step_off_poles(filled, flat, self._try_function)
        return filled.reshape(shape)

    def _step_off_poles(
        self, values: Array, places: Places, function: Callable[[Places], Array]
    ) -> None:
        """Where rounding has put a place exactly on a pole, write the value just next to it.

        The solvers count what lies so near a break as an error.
        """
        if not self._may_have_poles:
            return
        domain = self._scope.domain
        for name, sign in itertools.product(sorted(places.keys() & CLOCKS), (1, -1)):
            on_poles = np.flatnonzero(~np.isfinite(values))
            if not len(on_poles):
                return
            moved = taken(places, on_poles)
            moved[name] = np.clip(moved[name] + sign * domain.resolution, *domain.box[name])
            nearby = function(moved)
            values[on_poles] = np.where(np.isfinite(nearby), nearby, values[on_poles])

    def _try_function(self, places: Places) -> Array:
        values, _ = values_at(self._call.at, places)
        return values

    def _ask_black_box(self, places: Places) -> Array:
        if self.obstacle is not None and any(x.size > FEW for x in places.values()):
            self._survey(places)
        return self._black_box(places)

    def _survey(self, places: Places) -> None:
        """Let the black box learn how it may be called, at the points of some places."""
        if self._black_box.is_surveyed or self._call.is_costly:
            return
        scope = self._scope
        points, _ = flattened({name: places[name] for name in scope.points})
        breaks = {axis: self._record.steps.along(axis) for axis in scope.clocks}
        self._black_box.survey(samples.dense(scope.domain, scope.variables, points, breaks))

    def counted_from(self, origin: float, places: Places) -> Array:
        """Return the values at times since an origin, which a graph has to their last digit."""
        if self.obstacle is not None:
            elapsed = np.maximum(places[TIME], self._scope.domain.resolution)
            return self({**places, TIME: origin + elapsed})
        if origin not in self._programs_by_origin:
            self._programs_by_origin[origin] = Program([counted_from(self.root, origin)])
        return self._programs_by_origin[origin](places)[0]

    def uses_duration(self) -> bool:
        if self.root.axes & {DURATION, ENTRY}:
            return True
        if self.obstacle is None or DURATION not in self._call.variables:
            return False
        self._survey(self._scope.points)
        return self._black_box.uses_duration

    def outline(self, points: Places, negligible: float) -> Outline:
        """Return the breaks in time and duration, at some points."""
        clocks = self._scope.clocks
        if self.features.axes & points.keys():
            steps = self.features.locate(clocks, points)
            outline = self.features.outline(clocks, points, steps, negligible)
        else:  # it is the same at all points
            if self._outline is None:
                steps = self._record.steps
                self._outline = self.features.outline(clocks, points, steps, negligible)
            outline = self._outline
        self._sampling_reasons |= dict.fromkeys(outline.sampling_reasons)
        if self.obstacle is not None:
            return replace(outline, sampling_reasons=(self.obstacle,))
        return outline

    def crossings(self, entries: Array, points: Places) -> list[Roots]:
        """Return when the sojourns that begin at some times meet each curved break."""
        curved = self.features.locate(self._scope.clocks, points).curved
        times = self._scope.domain.times
        return [self.features.crossings(step, entries, times, points) for step in curved]

    def assumptions(self) -> list[str]:
        """Return the ends of sentences that begin with the function's name."""
        narrow = "is taken to have no undeclared feature narrower than a thousandth of its range"
        if self.obstacle is None:
            return [f"is sampled, as {reason}, and {narrow}." for reason in self._sampling_reasons]
        sentences = [f"is a black box, as {self.obstacle}, and {narrow}."]
        if self._black_box.takes_arrays:
            sentences.append(
                "means on arrays what it does on single points, as it did where checked."
            )
        return sentences
