"""How a kernel f(t, u) depends on the time and the duration, as its graph tells.

The function is called on stand-ins, which the density or the map of the resulting kernel captures.
Those are then called on stand-ins for their points, so one graph in (t, u, x, y) results. Its
largest parts that hold no point are the kernel's *parameters*. They tell along which axes it
changes, where it breaks or peaks, and how often it swings. The graph only places the nodes of an
interpolation: no value is taken from it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from kernels.intensity.landing import AnyKernel
from kernels.intensity.varying.family import Family
from kernels.kernel import Kernel
from statespaces import MeasurableSpace
from statespaces.expressions.analysis.outline import Features
from statespaces.expressions.composite import Composite
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import CLOCKS, DURATION, ENTRY, TIME, UNREAD, Node, ordered
from statespaces.expressions.graph.program import Program
from statespaces.expressions.reading.record import values_or_nan
from statespaces.expressions.sampling.call import Call
from statespaces.expressions.sampling.places import numbers_in, quietly
from statespaces.expressions.tracing.private_copy import package_of
from statespaces.expressions.tracing.stand_in import StandIn
from statespaces.expressions.tracing.trace import trace
from statespaces.numerics.arrays import Array, united
from statespaces.points import with_arrays

# Stand-ins for the numbers of a source and of a target, so many each.
_COORDINATES = 8
# A function is called on at most so many kinds of points, or of pairs of them.
_MOST_LAYOUTS = 64
# The swings of a parameter are counted on so many samples, if they exceed its rounding.
_SAMPLES = 4096
_LEAST_SWING = 1e-13


@final
@dataclass(frozen=True)
class Dependence:
    """Along each axis of a `domain`, the `edges` between which the kernel has no known break.

    Between them it changes only along the `smooth` axes, and it breaks along no curve in time and
    duration if it `is_aligned`. With an `obstacle`, all this is only what was seen up to that.
    """

    domain: Domain
    edges: Mapping[str, Array]
    smooth: frozenset[str]
    parameters: Sequence[Node]
    is_aligned: bool
    obstacle: str | None

    @staticmethod
    def read(family: Family, domain: Domain) -> Dependence:
        pool = tuple(np.zeros(1) for _ in range(2 * _COORDINATES))
        call = Call(family.function, family.title, "tu", _sum_of_numbers, pool, is_costly=True)
        box = domain.box | dict.fromkeys(numbers_in(pool), (-math.inf, math.inf))
        traced = trace(call, box, {}, cautious=False)
        of_clocks = [node for node in ordered([*traced.nodes, traced.root]) if _is_of_clocks(node)]
        features = Features(UNREAD, of_clocks)
        located = features.locate(domain.box, {})
        outline = features.outline(domain.box, {}, located, 0.0)

        declared = {TIME: domain.time_breaks, DURATION: domain.duration_breaks, ENTRY: ()}
        edges = {}
        for axis, (low, high) in domain.box.items():
            breaks = _sided(features.steps, axis, united(outline.along(axis), declared[axis]))
            edges[axis] = edges_between(low, high, breaks, domain.resolution)
        parameters = _parameters([traced.root] if traced.failure is None else traced.nodes)
        smooth = frozenset().union(*(node.axes for node in parameters if not node.is_flat))
        obstacle = traced.failure or next(iter(outline.sampling_reasons), None)
        return Dependence(domain, edges, smooth, parameters, not located.curved, obstacle)

    @property
    def axes(self) -> list[str]:
        """Those along which the kernel changes or breaks."""
        return [axis for axis, edges in self.edges.items() if axis in self.smooth or len(edges) > 2]

    def swings(self, axis: str, low: float, high: float) -> int:
        """Return the most turning points that a parameter has in a range of one axis."""
        samples = np.linspace(low, high, _SAMPLES + 2)[1:-1]
        nodes = [node for node in self.parameters if axis in node.axes and not node.is_flat]
        steps = (np.diff(_along(node, axis, samples, self.domain.times[1])) for node in nodes)
        return max(map(_changes_of_sign, steps), default=0)


def edges_between(low: float, high: float, breaks: Array, resolution: float) -> Array:
    """Return the ends of a range and the breaks in it, but for those within rounding of another."""
    inner = np.unique(breaks[(low + resolution < breaks) & (breaks < high - resolution)])
    is_apart = np.diff(inner, prepend=-np.inf) > resolution
    return np.concatenate([[low], inner[is_apart], [high]])


def _is_of_clocks(node: Node) -> bool:
    return bool(node.axes) and node.axes <= CLOCKS


def _parameters(roots: Sequence[Node]) -> list[Node]:
    """Return the largest parts of some graphs that read only the time and the duration."""
    mixed = [node for node in ordered(roots) if node.axes - CLOCKS]
    parts = itertools.chain(roots, *(node.arguments for node in mixed))
    return list(dict.fromkeys(filter(_is_of_clocks, parts)))


def _along(node: Node, axis: str, values: Array, latest: float) -> Array:
    """Evaluate a node on a line along an axis: at the `latest` time, or at the duration 0."""
    places = {TIME: values, DURATION: np.zeros(len(values))}
    if axis == DURATION:
        places = {TIME: np.full(len(values), latest), DURATION: values}
    with quietly():
        return np.broadcast_to(values_or_nan(Program([node]), places), values.shape)


def _changes_of_sign(steps: Array) -> int:
    finite = steps[np.isfinite(steps)]
    signs = np.sign(finite[np.abs(finite) > _LEAST_SWING * np.abs(finite).sum()])
    return int(np.count_nonzero(np.diff(signs)))


def _sided(steps: Sequence[Node], axis: str, breaks: Array) -> Array:
    """Make each break the first float of the piece after it, so that t ≤ 1 differs from t < 1."""
    before = np.nextafter(breaks, -np.inf)
    after = np.nextafter(breaks, np.inf)
    is_early = np.zeros(len(breaks), dtype=bool)
    for step in steps:
        if step.axes == {axis}:
            left, at, right = (_along(step, axis, x, 0.0) for x in (before, breaks, after))
            is_early |= (left == at) & (at != right)
    return np.where(is_early, after, breaks)


def _sum_of_numbers(kernel: object, pool: object) -> object:
    """Add up all the numbers that a kernel holds or computes.

    Each is first joined with a point's number, so that parameters stay apart and none cancels.
    """
    if not isinstance(kernel, Kernel) or not isinstance(pool, tuple):
        raise TypeError("it gives no kernel")
    return sum(pool[0] * number for number in _numbers(kernel, kernel, pool))


def _numbers(value: object, kernel: AnyKernel, pool: Sequence[StandIn]) -> Iterator[StandIn]:
    """Yield the stand-ins within a part of a kernel, and those that its functions give."""
    if isinstance(value, StandIn):
        yield value
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _numbers(part, kernel, pool)
    elif isinstance(value, Expression):
        yield from _numbers(_results(value, kernel, pool), kernel, pool)
    elif isinstance(value, Kernel) and package_of(type(value)) != package_of(Kernel):
        pool[0].run.stop(f"it gives a {type(value).__name__}, whose methods are not read")
    elif isinstance(value, Composite):
        owner = value if isinstance(value, Kernel) else kernel
        yield from _numbers(list(vars(value).values()), owner, pool)


def _results(expression: Expression, kernel: AnyKernel, pool: Sequence[StandIn]) -> list[object]:
    """Call a kernel's function on each kind of point. It need not suit them all."""
    if expression.function is None:
        return []
    points = [_layouts(kernel.source, pool[:_COORDINATES])]
    if "y" in expression.roles:
        points.append(_layouts(kernel.target, pool[_COORDINATES:]))
    if math.prod(map(len, points)) > _MOST_LAYOUTS:
        pool[0].run.stop("it acts on too many kinds of points")
    results = []
    for call in (partial(expression.function, *x) for x in itertools.product(*points)):
        with suppress(Exception):
            results.append(call())
    if not results:
        pool[0].run.stop(f"{expression.name} in it raised an error on stand-ins")
    return results


def _layouts(space: MeasurableSpace[Hashable], pool: Sequence[StandIn]) -> list[object]:
    """Return a point of each layout of a space, with stand-ins for its numbers."""
    batches = [batch for _, batch in space.basis.nodes.blocks]
    return [with_arrays(batch, itertools.cycle(pool)) for batch in batches] or [pool[0]]
