"""The places at which a function is called to check its graph, or its calls on arrays.

They are the same in every run. Each function returns flat arrays, with one entry for each place.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from statespaces.expressions.domain import Domain, shares
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.sampling.places import Places, taken
from statespaces.numerics.arrays import Array, united

# Besides the places at its breaks, a graph is checked at so many times and points.
_SEEDED_TIMES = 8
_SEEDED_POINTS = 32
_MOST_POINTS = 1024
_MOST_BREAKS = 2048
_MOST_CELLS = 32  # along each of t and u
# A place next to a break lies at this share of the way to the next one.
_INSET = 1e-3
# Along each axis, no stretch of a thousandth of the domain is without one of these.
_DENSE = 1024

# The times and the durations of some places.
_Clocks = tuple[Array, Array]


def spread(points: Places, most: int = _MOST_POINTS) -> dict[str, Array]:
    """Return some points, among them those with the least and the largest of each number."""
    flat = {name: x.ravel() for name, x in points.items()}
    count = max(map(len, flat.values()), default=0)
    if count <= most:
        return flat
    extremes = [find(x) for x in flat.values() for find in (np.argmin, np.argmax)]
    return taken(flat, np.union1d(extremes, (shares(most) * count).astype(np.intp)))


def around_breaks(
    domain: Domain, variables: Sequence[str], points: Places, breaks: Mapping[str, Array]
) -> dict[str, Array]:
    """Return seeded places, places on both sides of every break, and some between crossing ones."""
    few_points = spread(points, _SEEDED_POINTS)
    seeded = domain.across(TIME, max([_SEEDED_TIMES, *map(len, few_points.values())]))
    clocks = [seeded, *_around_clock_breaks(domain, breaks)]
    if len(breaks.get(TIME, ())) and len(breaks.get(DURATION, ())) and not domain.dates:
        middles = [_middles(breaks[axis], domain.box[axis]) for axis in (TIME, DURATION)]
        t, u = np.meshgrid(*middles)
        clocks.append(domain.within(t.ravel(), u.ravel()))
    parts = [_with_points(_joined(domain, clocks), variables, few_points)]
    for name, numbers in points.items():
        sides = _sides(breaks[name], (float(numbers.min()), float(numbers.max())))
        if numbers.dtype.kind != "f":
            sides = np.union1d(np.floor(sides), np.ceil(sides)).astype(numbers.dtype)
        if len(sides):
            part = _with_points(_joined(domain, [seeded], len(sides)), variables, few_points)
            part[name] = np.resize(sides, len(part[name]))
            parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in variables}


def dense(
    domain: Domain, variables: Sequence[str], points: Places, breaks: Mapping[str, Array]
) -> dict[str, Array]:
    """Return places all over the domain, and between any two breaks."""
    if TIME not in variables and DURATION not in variables:
        return spread(points, 2 * _DENSE)
    axes = (TIME, DURATION, ENTRY) if DURATION in variables else (TIME,)
    declared = {TIME: domain.time_breaks, DURATION: domain.duration_breaks}
    all_breaks = {axis: united(breaks.get(axis, ()), declared.get(axis, ())) for axis in axes}
    clocks = [domain.across(axis, _DENSE) for axis in axes]
    clocks += _around_clock_breaks(domain, all_breaks)
    return _with_points(_joined(domain, clocks), variables, spread(points, _DENSE // 8))


def _around_clock_breaks(domain: Domain, breaks: Mapping[str, Array]) -> list[_Clocks]:
    axes = [axis for axis in domain.box if len(breaks.get(axis, ()))]
    return [domain.through(axis, _sides(breaks[axis], domain.box[axis])) for axis in axes]


def _sides(breaks: Array, ends: tuple[float, float]) -> Array:
    """Return a value just before and just after each break, or some of very many."""
    inner = breaks[(ends[0] < breaks) & (breaks < ends[1])]
    if not len(inner):
        return inner
    edges = united(inner, ends)
    chosen = slice(None, None, len(edges) // _MOST_BREAKS + 1)
    widths = np.diff(edges)
    before = edges[1:-1] - _INSET * widths[:-1]
    after = edges[1:-1] + _INSET * widths[1:]
    return np.append(before[chosen], after[chosen])


def _middles(breaks: Array, ends: tuple[float, float]) -> Array:
    edges = united(breaks, ends)
    middles = (edges[1:] + edges[:-1]) / 2
    return np.asarray(middles[:: len(middles) // _MOST_CELLS + 1])


def _joined(domain: Domain, clocks: Sequence[_Clocks], least: int = 1) -> _Clocks:
    """Put places together, and repeat them to some number. If there are none, take a corner."""
    t = np.concatenate([times for times, _ in clocks])
    u = np.concatenate([durations for _, durations in clocks])
    if not len(t):
        t = np.array([domain.times[1]])
        u = np.array([domain.durations[0]])
    if len(t) < least:
        return np.resize(t, least), np.resize(u, least)
    return t, u


def _with_points(clocks: _Clocks, variables: Sequence[str], points: Places) -> dict[str, Array]:
    """Pair the clocks with the points, going round the fewer until the others are used up."""
    count = max([len(clocks[0]), *map(len, points.values())])
    columns = {TIME: clocks[0], DURATION: clocks[1], **points}
    turns = np.arange(count)
    return {name: columns[name].take(turns, mode="wrap") for name in variables}
