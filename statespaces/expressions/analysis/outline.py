"""Where a graph is not smooth, and what keeps that list from being complete."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import Roots, Steps, locate, roots, steps_among
from statespaces.expressions.analysis.peaks import edges_at_peaks, may_peak
from statespaces.expressions.analysis.ranges import Box, Range
from statespaces.expressions.analysis.thinning import FEW_BREAKS, telling
from statespaces.expressions.graph.arithmetic import minus
from statespaces.expressions.graph.node import DURATION, TIME, Node, ordered, substituted, variable
from statespaces.expressions.graph.program import Program
from statespaces.numerics.arrays import Array, united

_COHORT = "cohort"


@final
@dataclass(frozen=True)
class Outline:
    """Along each axis: the `breaks`, and the `edges` that close in on narrow smooth features.

    `doubts` says why there may be more, so that the function has to be sampled too.
    """

    breaks: Mapping[str, Array] = field(default_factory=dict)
    edges: Mapping[str, Array] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    has_curves: bool = False

    @staticmethod
    def joined(outlines: Iterable[Outline]) -> Outline:
        parts = list(outlines)
        if len(parts) == 1:
            return parts[0]
        return Outline(
            _united([part.breaks for part in parts]),
            _united([part.edges for part in parts]),
            tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
            any(part.has_curves for part in parts),
        )

    def along(self, axis: str) -> Array:
        """Return the breaks and the edges."""
        return np.concatenate([self.breaks.get(axis, ()), self.edges.get(axis, ())])


def _united(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    axes = {axis for part in parts for axis in part}
    return {axis: united(*(x.get(axis, ()) for x in parts)) for axis in axes}


@final
class Anatomy:
    """A graph with its companions and some other nodes, and the steps among them."""

    def __init__(self, root: Node, others: Sequence[Node] = ()) -> None:
        self.root = root
        self.nodes = ordered([*others, root], with_companions=True)
        self.steps = steps_among(self.nodes)

    @cached_property
    def axes(self) -> frozenset[str]:
        """Those along which it breaks or may peak."""
        peaking = filter(may_peak, self.nodes)
        return frozenset().union(*(node.axes for node in (*self.steps, *peaking)))

    def locate(self, box: Box, fixed: Mapping[str, Array]) -> Steps:
        return locate(self.steps, box, self._distinct(fixed))

    def outline(
        self, box: Box, fixed: Mapping[str, Array], found: Steps, negligible: float
    ) -> Outline:
        """Add the narrow features to the steps that were found in a box."""
        breaks = {axis: found.along(axis) for axis in box}
        bands = {axis: united(breaks[axis], ends) for axis, ends in box.items()}
        edges = edges_at_peaks(self.nodes, bands, self._distinct(fixed))
        operations = (x.operation for x in self.nodes if x.operation and x.axes & box.keys())
        doubts = [operation.doubt for operation in operations if operation.doubt]
        hidden = [x for x in self.nodes if x.is_opaque and may_peak(x) and x.axes & box.keys()]
        if found.curved:
            doubts.append("it breaks along a curve")
        if (found.unlisted or hidden or edges is None) and not doubts:
            doubts.append("its breaks and peaks could not all be listed")
        for axis in [axis for axis, places in breaks.items() if len(places) > FEW_BREAKS]:
            kept = telling(Program([self.root]), axis, breaks, box, fixed, negligible)
            if not kept.all():
                breaks[axis] = breaks[axis][kept]
                doubts.append("it has too many small breaks to follow each")
        return Outline(breaks, edges or {}, tuple(dict.fromkeys(doubts)), bool(found.curved))

    def _distinct(self, fixed: Mapping[str, Array]) -> dict[str, Array]:
        """Keep the numbers of points that matter here, each combination once."""
        names = [name for name in fixed if name in self.axes]
        if not names:
            return {}
        rows = np.unique(np.array([fixed[name] for name in names], dtype=float), axis=1)
        return dict(zip(names, rows, strict=True))

    def crossings(
        self, step: Node, entries: Array, times: Range, fixed: Mapping[str, Array]
    ) -> Roots:
        """Return the times at which sojourns that begin at some `entries` meet a curved step."""
        numbers = self._distinct(fixed)
        count = max(map(len, numbers.values()), default=1)
        pairs = {name: np.tile(values, len(entries)) for name, values in numbers.items()}
        pairs[_COHORT] = np.repeat(entries, count)
        duration = minus(variable(TIME), variable(_COHORT))
        own = substituted(step, {variable(DURATION): duration})
        found = roots(own, TIME, times, pairs) if TIME in own.axes else None
        if found is None:
            return Roots(np.zeros(0, np.intp), np.zeros(0))
        return Roots(found.owners // count, found.places)
