"""What a few columns of a kernel f(t, u) tell of how it changes, where its graph cannot."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple, final

import numpy as np

from kernels.intensity.varying.dependence import Dependence, edges_between
from kernels.intensity.varying.family import Family, Place, places_of
from statespaces import Basis
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.sampling.black_box import changed_error
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import dense
from statespaces.spaces.parts import basis_of_part

# The kernel is sounded from so many of its sources.
_SOURCES = 5
# The direction in (t, u) in which a function of each axis alone stays the same.
_LEVEL_LINES = {TIME: (0, 1), DURATION: (1, 0), ENTRY: (1, 1)}
# A graph is checked at so many places. A black box is sampled so often along each axis.
_CHECKS = 3
SAMPLES = 100
# Columns that differ by less in total variation are the same.
_SAME = 1e-11
# A black box jumps between two samples whose distance is so many times that of a pair beside them.
_STANDING_OUT = 4


class Sounding(NamedTuple):
    columns: Array  # (element, source)
    defect: float  # the largest

    def distance(self, other: Sounding) -> float:
        return float(np.abs(self.columns - other.columns).sum(axis=0).max())


@final
class Soundings:
    """The columns of a family on a `basis`, from a few of its sources."""

    def __init__(
        self, family: Family, basis: Basis[Hashable], sources: Indices, domain: Domain
    ) -> None:
        self.basis = basis
        self._family = family
        self._domain = domain
        ranks = np.unique(np.linspace(0, len(sources) - 1, _SOURCES).astype(np.intp))
        self._points = basis.nodes.take(sources[ranks])
        self._witnesses = {x: self.at(x) for x in places_of(*domain.across(TIME, _CHECKS))}

    def at(self, place: Place) -> Sounding:
        kernel = self._family.at(*place)
        offset, target = basis_of_part(self._family.space, kernel.target, self.basis)
        assembled = kernel.columns(self._points, target)
        columns = np.zeros((self.basis.size, len(self._points)))
        columns[offset : offset + target.size] = dense(assembled.matrix)
        return Sounding(columns, float(assembled.defect.max()))

    def along(self, t: Array, u: Array) -> list[Sounding]:
        return list(map(self.at, places_of(t, u)))

    def require_unchanged(self) -> None:
        if any(old.distance(self.at(place)) > _SAME for place, old in self._witnesses.items()):
            raise changed_error(self._family.title)

    def completed(self, dependence: Dependence) -> Dependence:
        """Check what a graph tells. For a black box, add the axes and jumps that samples show."""
        if dependence.obstacle is None and self._keeps_to(dependence):
            return dependence
        obstacle = dependence.obstacle or "it does not do on numbers what it did on stand-ins"
        edges = dict(dependence.edges)
        smooth = set()
        for axis, other in ((TIME, DURATION), (DURATION, TIME)):
            if self._changes(_LEVEL_LINES[other], SAMPLES):
                smooth.add(axis)
                breaks = np.append(edges[axis], self._jumps(axis))
                edges[axis] = edges_between(
                    *self._domain.box[axis], breaks, self._domain.resolution
                )
        axes = frozenset(smooth | dependence.smooth or {TIME})
        return replace(dependence, edges=edges, smooth=axes, obstacle=obstacle)

    def _keeps_to(self, dependence: Dependence) -> bool:
        """Tell whether the kernel changes along no other axis than those of its graph."""
        axes = dependence.axes
        if len(axes) > 1 or not dependence.is_aligned:
            return True
        return not any(self._changes(_LEVEL_LINES[x], _CHECKS) for x in axes or (TIME, DURATION))

    def _changes(self, direction: tuple[int, int], count: int) -> bool:
        """Tell whether the kernel differs between some places and others far off in a direction."""
        domain = self._domain
        t, u = domain.across(TIME if direction[0] else DURATION, count)
        room = domain.times[1] - t if direction[0] else t - u - domain.earliest
        moved = places_of(t + direction[0] * room / 2, u + direction[1] * room / 2)
        pairs = zip(places_of(t, u), moved, strict=True)
        return any(self.at(here).distance(self.at(there)) > _SAME for here, there in pairs)

    def _jumps(self, axis: str) -> list[float]:
        """Return where the kernel jumps by more than its defect, on the longest line of an axis."""
        low, high = self._domain.box[axis]
        values = (low + (high - low) * (np.arange(SAMPLES) + 2**-0.5) / SAMPLES).tolist()
        # The line along the time keeps off the duration 0, at which a kernel may degenerate.
        shortest = (values[0] - low) / 2

        def on_line(value: float) -> Sounding:
            return self.at((value, shortest) if axis == TIME else (self._domain.times[1], value))

        soundings = list(map(on_line, values))
        gaps = _gaps(soundings)
        padded = np.pad(gaps, 1, mode="reflect")
        defects = np.array([sounding.defect for sounding in soundings[1:]])
        expected = _STANDING_OUT * np.minimum(padded[:-2], padded[2:]) + defects + _SAME
        suspects = np.flatnonzero(gaps > expected).tolist()
        found = (_bisected(on_line, values[k], values[k + 1]) for k in suspects)
        return [jump for jump in found if jump is not None]


def _gaps(soundings: Iterable[Sounding]) -> Array:
    return np.array(list(itertools.starmap(Sounding.distance, itertools.pairwise(soundings))))


def _bisected(sound: Callable[[float], Sounding], low: float, high: float) -> float | None:
    """Return the first float after a jump, or None if the gap turns out to be spread."""
    left = sound(low)
    right = sound(high)
    gap = left.distance(right)
    while low < (middle := (low + high) / 2) < high:
        between = sound(middle)
        if left.distance(between) > between.distance(right):
            high = middle
            right = between
        else:
            low = middle
            left = between
        if left.distance(right) < gap / _STANDING_OUT:
            return None
    return high
