"""The places at which a function is called to check its graph, or its calls on arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from statespaces.expressions.call import Places, taken
from statespaces.expressions.domain import Domain, shares
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import Array, united

_SEEDED = 8
_SEEDED_POINTS = 32
_MOST_POINTS = 1024
_MOST_BREAKS = 2048
_MOST_CELLS = 32  # along each of t and u
# Along each axis, no stretch of a thousandth of the domain is without one of these.
_DENSE = 1024

_Clocks = tuple[Array, Array]


def spread(points: Places, most: int = _MOST_POINTS) -> dict[str, Array]:
    """Return some points, among them those with the least and the largest of each number."""
    flat = {name: x.ravel() for name, x in points.items()}
    count = max(map(len, flat.values()), default=0)
    if count <= most:
        return flat
    extremes = [find(x) for x in flat.values() for find in (np.argmin, np.argmax)]
    return taken(flat, np.union1d(extremes, (shares(most) * count).astype(np.intp)))


def beside_breaks(
    domain: Domain, variables: Sequence[str], points: Places, breaks: Mapping[str, Array]
) -> dict[str, Array]:
    """Return seeded places, places on both sides of every break, and some between crossing ones."""
    few = spread(points, _SEEDED_POINTS)
    count = max([_SEEDED, *map(len, few.values())])
    clocks = [domain.across(TIME, count), *_at_marks(domain, breaks)]
    if len(breaks.get(TIME, ())) and len(breaks.get(DURATION, ())) and not domain.dates:
        middles = (_middles(breaks[axis], domain.box[axis]) for axis in (TIME, DURATION))
        clocks.append(domain.within(*(x.ravel() for x in np.meshgrid(*middles))))
    parts = [_with_points(_joined(domain, clocks), variables, few)]
    for name, numbers in points.items():
        sides = _sides(breaks[name], (float(numbers.min()), float(numbers.max())))
        if numbers.dtype.kind != "f":
            sides = np.union1d(np.floor(sides), np.ceil(sides)).astype(numbers.dtype)
        if len(sides):
            own = _with_points(_joined(domain, clocks[:1], len(sides)), variables, few)
            parts.append(own | {name: np.resize(sides, len(own[name]))})
    return {name: np.concatenate([part[name] for part in parts]) for name in variables}


def dense(
    domain: Domain, variables: Sequence[str], points: Places, breaks: Mapping[str, Array]
) -> dict[str, Array]:
    """Return places all over the domain, and between any two breaks."""
    if TIME not in variables and DURATION not in variables:
        return spread(points, 2 * _DENSE)
    axes = (TIME, DURATION, ENTRY) if DURATION in variables else (TIME,)
    declared = {TIME: domain.time_breaks, DURATION: domain.duration_breaks}
    marks = {axis: united(breaks.get(axis, ()), declared.get(axis, ())) for axis in axes}
    clocks = [*(domain.across(axis, _DENSE) for axis in axes), *_at_marks(domain, marks)]
    return _with_points(_joined(domain, clocks), variables, spread(points, _DENSE // 8))


def _at_marks(domain: Domain, breaks: Mapping[str, Array]) -> list[_Clocks]:
    marked = [axis for axis in domain.box if len(breaks.get(axis, ()))]
    return [domain.through(axis, _sides(breaks[axis], domain.box[axis])) for axis in marked]


def _sides(breaks: Array, ends: tuple[float, float]) -> Array:
    """Return a place just inside each end of each band between breaks."""
    inner = breaks[(ends[0] < breaks) & (breaks < ends[1])]
    if not len(inner):
        return inner
    edges = united(inner, ends)
    chosen = slice(None, None, len(edges) // _MOST_BREAKS + 1)
    widths = np.diff(edges)
    before = edges[1:-1] - 1e-3 * widths[:-1]
    after = edges[1:-1] + 1e-3 * widths[1:]
    return np.append(before[chosen], after[chosen])


def _middles(breaks: Array, ends: tuple[float, float]) -> Array:
    edges = united(breaks, ends)
    middles = (edges[1:] + edges[:-1]) / 2
    return np.asarray(middles[:: len(middles) // _MOST_CELLS + 1])


def _joined(domain: Domain, clocks: Sequence[_Clocks], least: int = 1) -> _Clocks:
    """Put places together, and repeat them to some number. If there are none, take a corner."""
    t, u = (np.concatenate(column) for column in zip(*clocks, strict=True))
    if not len(t):
        t, u = np.array([domain.times[1]]), np.array([domain.durations[0]])
    return (t, u) if len(t) >= least else (np.resize(t, least), np.resize(u, least))


def _with_points(clocks: _Clocks, variables: Sequence[str], points: Places) -> dict[str, Array]:
    count = max([len(clocks[0]), *map(len, points.values())])
    columns = {TIME: clocks[0], DURATION: clocks[1], **points}
    turns = np.arange(count)
    return {name: columns[name].take(turns, mode="wrap") for name in variables}
