"""Where a graph is not smooth, and what keeps that list from being complete."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import (
    Roots,
    StepLocations,
    distinct_points,
    locate,
    roots,
    steps_among,
)
from statespaces.expressions.analysis.peaks import Peaks, find_peaks, may_peak
from statespaces.expressions.analysis.ranges import Box, Range
from statespaces.expressions.analysis.thinning import FEW_BREAKS, significant_breaks
from statespaces.expressions.graph.arithmetic import minus
from statespaces.expressions.graph.node import DURATION, TIME, Node, ordered, substituted, variable
from statespaces.expressions.graph.program import Program
from statespaces.numerics.arrays import Array, united

# A variable for the time of entry of a sojourn that is followed.
_COHORT = "cohort"


@final
@dataclass(frozen=True)
class Outline:
    """Along each axis: the `breaks`, and the `edges` that close in on narrow smooth features.

    `sampling_reasons` say why there may be more, so that the function has to be sampled too.
    """

    breaks: Mapping[str, Array] = field(default_factory=dict)
    edges: Mapping[str, Array] = field(default_factory=dict)
    sampling_reasons: tuple[str, ...] = ()
    has_curves: bool = False

    @staticmethod
    def joined(outlines: Iterable[Outline]) -> Outline:
        parts = list(outlines)
        if len(parts) == 1:
            return parts[0]
        return Outline(
            _united([part.breaks for part in parts]),
            _united([part.edges for part in parts]),
            tuple(dict.fromkeys(reason for part in parts for reason in part.sampling_reasons)),
            any(part.has_curves for part in parts),
        )

    def along(self, axis: str) -> Array:
        """Return the breaks and the edges."""
        return np.concatenate([self.breaks.get(axis, ()), self.edges.get(axis, ())])


def _united(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    axes = {axis for part in parts for axis in part}
    return {axis: united(*(part.get(axis, ()) for part in parts)) for axis in axes}


@final
class Features:
    """Where a function may break or peak: the nodes of its graph, `others`, and companions."""

    def __init__(self, root: Node, others: Sequence[Node] = ()) -> None:
        self.root = root
        self.nodes = ordered([*others, root], with_companions=True)
        self.steps = steps_among(self.nodes)

    @cached_property
    def axes(self) -> frozenset[str]:
        """Those along which it breaks or may peak."""
        peaking = filter(may_peak, self.nodes)
        return frozenset().union(*(node.axes for node in (*self.steps, *peaking)))

    def locate(self, box: Box, fixed: Mapping[str, Array]) -> StepLocations:
        return locate(self.steps, box, self._distinct(fixed))

    def outline(
        self, box: Box, fixed: Mapping[str, Array], located: StepLocations, negligible: float
    ) -> Outline:
        """Add the narrow peaks to the steps that were located in a box."""
        breaks = {axis: located.along(axis) for axis in box}
        bands = {axis: united(breaks[axis], ends) for axis, ends in box.items()}
        peaks = find_peaks(self.nodes, bands, self._distinct(fixed))
        reasons = self._sampling_reasons(box, located, peaks)
        for axis in box:
            if len(breaks[axis]) <= FEW_BREAKS:
                continue
            kept = significant_breaks(Program([self.root]), axis, breaks, box, fixed, negligible)
            if not kept.all():
                breaks[axis] = breaks[axis][kept]
                reasons.append("it has too many small breaks to follow each")
        return Outline(breaks, peaks.edges, tuple(dict.fromkeys(reasons)), bool(located.curved))

    def _sampling_reasons(self, box: Box, located: StepLocations, peaks: Peaks) -> list[str]:
        varying = [node for node in self.nodes if node.axes & box.keys()]
        operations = [node.operation for node in varying if node.operation is not None]
        reasons = [reason for operation in operations if (reason := operation.sampling_reason)]
        if located.curved:
            reasons.append("it breaks along a curve")
        has_unsearched_peaks = any(node.is_opaque and may_peak(node) for node in varying)
        is_incomplete = bool(located.unlisted) or has_unsearched_peaks or not peaks.is_complete
        if is_incomplete and not reasons:
            reasons.append("its breaks and peaks could not all be listed")
        return reasons

    def _distinct(self, fixed: Mapping[str, Array]) -> dict[str, Array]:
        return distinct_points(fixed, self.axes)

    def crossings(
        self, step: Node, entries: Array, times: Range, fixed: Mapping[str, Array]
    ) -> Roots:
        """Return the times at which sojourns that begin at some `entries` meet a curved step."""
        points = self._distinct(fixed)
        point_count = max(map(len, points.values()), default=1)
        # Each entry is paired with each point, as (entry, point) flattened.
        pairs = {name: np.tile(values, len(entries)) for name, values in points.items()}
        pairs[_COHORT] = np.repeat(entries, point_count)
        # Along a sojourn, u = t − entry.
        duration = minus(variable(TIME), variable(_COHORT))
        along_sojourn = substituted(step, {variable(DURATION): duration})
        found = roots(along_sojourn, TIME, times, pairs) if TIME in along_sojourn.axes else None
        if found is None:
            return Roots.joined([])
        return Roots(found.owners // point_count, found.places)
