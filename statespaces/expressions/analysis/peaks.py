"""Finding smooth features that are narrow enough to lie between a solver's nodes.

Such a feature begins at one node of the graph: an exponential, a quotient or the like, which covers
much of its range within a short stretch. This module chooses the nodes and the points to examine,
and `steep_cells` searches them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

from statespaces.expressions.analysis.breaks import distinct_points
from statespaces.expressions.analysis.ranges import hull_of
from statespaces.expressions.analysis.slow_variation import without_slow_nodes
from statespaces.expressions.analysis.steep_cells import SteepCellSearch
from statespaces.expressions.graph.arithmetic import MULTIPLY
from statespaces.expressions.graph.node import CLOCKS, DURATION, TIME, Node
from statespaces.expressions.graph.program import Program
from statespaces.numerics.arrays import Array, united

_POINTS_PER_SEARCH = 32
# Of more points than these, only a selection is searched.
_MOST_POINTS = 1024


@final
@dataclass(frozen=True)
class Peaks:
    """Along each axis, the `edges` that close in on narrow features, and whether that is all."""

    edges: Mapping[str, Array]
    is_complete: bool


def may_peak(node: Node) -> bool:
    if node.operation is None or node.is_flat or node.affine is not None:
        return False
    # Repeated squaring makes a high power of a few products.
    is_square = node.operation is MULTIPLY and node.arguments[0] is node.arguments[1]
    return node.operation.bends or is_square


def find_peaks(
    nodes: Sequence[Node], bands: Mapping[str, Array], fixed: Mapping[str, Array]
) -> Peaks:
    """Find the narrow features of some nodes, at points that fix the other variables.

    `bands` has the edges of the smooth stretches along each axis, with the two ends.
    """
    candidates = [node for node in nodes if may_peak(node) and not node.is_opaque]
    candidates = without_slow_nodes(candidates, hull_of({**fixed, **bands}))
    edges: dict[str, Array] = {}
    is_complete = True
    for axes, group in _by_axes(candidates, bands, fixed).items():
        program = Program(group)
        points = distinct_points(fixed, {node.name for node in program.nodes if node.name})
        count = max(map(len, points.values()), default=1)
        is_complete = is_complete and count <= _MOST_POINTS
        for batch in _batches(count):
            batch_points = {name: numbers[batch] for name, numbers in points.items()}
            found = SteepCellSearch(program, axes, bands, batch_points).edges()
            if found is None:
                return Peaks({}, is_complete=False)
            for axis, new_edges in zip(axes, found, strict=True):
                edges[axis] = united(edges.get(axis, ()), new_edges)
    return Peaks(edges, is_complete)


def _by_axes(
    nodes: Sequence[Node], bands: Mapping[str, Array], fixed: Mapping[str, Array]
) -> dict[tuple[str, ...], list[Node]]:
    """Group the nodes by the one or two free axes along which they change. Others are left out."""
    fixed_axes = set(fixed)
    if fixed_axes >= {TIME, DURATION}:
        fixed_axes |= CLOCKS
    groups: dict[tuple[str, ...], list[Node]] = {}
    for node in nodes:
        axes = node.axes - fixed_axes
        if not axes <= bands.keys():
            continue
        if len(axes) > 1 and axes <= CLOCKS:  # any two of t, u and t − u span the same plane
            groups.setdefault((TIME, DURATION), []).append(node)
        elif len(axes) in (1, 2):
            groups.setdefault(tuple(sorted(axes)), []).append(node)
    return groups


def _batches(count: int) -> list[slice]:
    """Deal the points out to searches, so that each has some from all over their range."""
    stride = -(-count // _POINTS_PER_SEARCH)
    batch_count = stride if count <= _MOST_POINTS else 1
    return [slice(first, None, stride) for first in range(batch_count)]
