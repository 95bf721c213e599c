"""The patches of a mesh in rational numbers, which tile the plane without a gap or an overlap.

The floats of the mesh are taken as exact, but for the end of the span, which is made exact. On a
patch, ρ runs across the cohorts, and y is the stay within it as a share of the longest one.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias, final

import numpy as np

from approximations.plane.mesh import Mesh
from approximations.plane.span import Span
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import Array, Indices
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.profiles import Exact
from statespaces.proofs.series import ACROSS, HEIGHT, LENGTH

# The ends (ρ, y, ℓ) of the segment in which a line meets a patch.
_Chord: TypeAlias = list[tuple[Fraction | int, Fraction, Fraction]]


def exact(values: Array | float) -> Exact:
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(np.asarray(values, dtype=float)), dtype=object)


def elapsed_at(span: Span, t: float) -> Fraction:
    """Return the time since the start. One that rounding has put outside the span is at its end."""
    span.elapsed([t])  # checks it
    return Fraction(min(max(t, span.first), span.last)) - Fraction(span.first)


def limits_of(span: Span) -> dict[str, tuple[float, float]]:
    longest = Fraction(span.duration) + elapsed_at(span, span.last)
    rounded = float(longest)
    upper = rounded if rounded >= longest else float(np.nextafter(rounded, np.inf))
    return {TIME: (span.first, span.last), DURATION: (0.0, upper)}


@final
class Clock:
    """The time or the duration, at the `corners` (patch, side, end) of some patches."""

    def __init__(self, corners: Exact) -> None:
        self.corners = corners
        floats = corners.astype(float)  # rounding keeps the order
        self.firsts: Array = floats.min(axis=(1, 2), initial=np.inf)
        self._lasts = floats.max(axis=(1, 2), initial=-np.inf)

    def reaching(self, level: Fraction) -> Indices:
        """Return the patches in which a cohort brings it up to a level."""
        near = np.flatnonzero((self.firsts <= float(level)) & (float(level) <= self._lasts))
        reaches = [corners.min() < level <= corners.max() for corners in self.corners[near]]
        return np.asarray(near[np.array(reaches, dtype=bool)])


@final
@dataclass(frozen=True)
class Plane:
    """The patches that have an area, with their `numbers` in the mesh. Arrays are (patch, side).

    In strip 0, the start's sojourn, ρ is a mere label, over which the mass is spread.
    """

    span: Span
    numbers: Indices
    strips: Indices
    births: Exact
    lower: Exact
    upper: Exact

    @staticmethod
    def of(mesh: Mesh) -> Plane:
        span = mesh.span
        length = elapsed_at(span, span.last)
        edges = np.minimum(exact(mesh.edges), np.array(length))
        edges[-1] = length
        births = np.column_stack([np.append(edges[:1], edges[:-1]), edges])[mesh.strips]
        ends = np.subtract(np.array(length), births)
        # Each patch begins where the one before it ends, and the last one ends with the span.
        upper = np.minimum(exact(mesh.patches.upper), ends)
        is_last = np.diff(mesh.strips, append=-1) != 0
        upper[is_last] = ends[is_last]
        lower = np.roll(upper, 1, axis=0)
        lower[np.roll(is_last, 1)] = Fraction(0)
        is_start = mesh.strips == 0
        is_flat = (upper[:, 0] == upper[:, 1]) | ~is_start
        if not ((lower <= upper).all() and is_flat.all() and (np.diff(edges) >= 0).all()):
            raise ArithmeticError("the lines of the mesh cross.")
        has_width = is_start | (births[:, 0] < births[:, 1])
        kept = np.flatnonzero((lower < upper).any(axis=1) & has_width)
        return Plane(span, kept, mesh.strips[kept], births[kept], lower[kept], upper[kept])

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def lengths(self) -> Exact:
        return np.asarray(self.upper - self.lower)

    @cached_property
    def longest(self) -> Exact:
        return np.asarray(self.lengths.max(axis=1, initial=0))

    @cached_property
    def shapes(self) -> Exact:
        """ℓ on each side."""
        return np.asarray(self.lengths / self.longest[:, None])

    @cached_property
    def times(self) -> Clock:
        """The elapsed time."""
        return Clock(self.births[..., None] + self._stays)

    @cached_property
    def durations(self) -> Clock:
        ages = np.where(self.strips == 0, exact(self.span.duration), exact(0.0))
        return Clock(ages[:, None, None] + self._stays)

    @cached_property
    def boxes(self) -> Boxes:
        """The patches, with the measure dρ dt."""
        shapes = Ball.rounded(self.shapes)
        entries = Ball.exactly(self.births + exact(self.span.first))
        corners = {
            ENTRY: Ball.where(self.strips[:, None] == 0, self.span.entry, entries)[..., None],
            TIME: Ball.rounded(self.times.corners + exact(self.span.first)),
            DURATION: Ball.rounded(self.durations.corners),
            ACROSS: Ball.of(np.tile([[0.0], [1.0]], (len(self), 1, 1))),
            HEIGHT: Ball.stack([Ball.of(0.0), shapes], axis=2),
            LENGTH: shapes[..., None],
        }
        density = Ball.rounded(self.lengths)[..., None]
        return Boxes(np.arange(len(self)), corners, density, limits_of(self.span), True)

    def chords(self, clock: Clock, patches: Indices, levels: Sequence[Fraction]) -> Exact:
        """Return (patch, end, coordinate) where a clock has some levels: ρ, y and ℓ."""
        pairs = zip(patches.tolist(), levels, strict=True)
        chords = [self._chord(clock.corners[patch], patch, level) for patch, level in pairs]
        return np.array(chords, dtype=object).reshape(len(patches), 2, 3)

    def between_corners(self) -> tuple[Indices, Exact, Exact]:
        """Cut each patch at the times of its corners.

        Return for each part its patch, its first and last time, and the chords (part, time, …)
        there. Between those, the ends of a chord move at constant speeds.
        """
        levels = [sorted(set(corners.flat)) for corners in self.times.corners]
        patches = np.repeat(np.arange(len(self)), list(map(len, levels)))
        listed = list(itertools.chain.from_iterable(levels))
        firsts = np.flatnonzero(patches[:-1] == patches[1:])
        ends = np.column_stack([firsts, firsts + 1])
        chords = self.chords(self.times, patches, listed)
        return patches[firsts], np.array(listed, dtype=object)[ends], chords[ends]

    @cached_property
    def _stays(self) -> Exact:
        return np.stack([self.lower, self.upper], axis=2)

    def _chord(self, corners: Exact, patch: int, level: Fraction) -> _Chord:
        # At each side, how far the level is past the lower edge, and before the upper one.
        past = (level - corners[0, 0], level - corners[1, 0])
        before = (corners[0, 1] - level, corners[1, 1] - level)
        starts, stops = zip(_not_negative(*past), _not_negative(*before), strict=True)
        ends = (max(starts), min(stops))
        shapes = (self.shapes[patch, 0], self.shapes[patch, 1])
        return [(x, _blend(*past, x) / self.longest[patch], _blend(*shapes, x)) for x in ends]


def chord_boxes(patches: Indices, chords: Exact, widths: Exact) -> Boxes:
    """Return the regions between `chords` (box, time, end, coordinate), of some `widths` in time.

    Their measure is dρ dt. With one chord for each, and the width 1, it is dρ.
    """
    coordinates = Ball.rounded(chords)
    corners = {name: coordinates[..., k] for k, name in enumerate((ACROSS, HEIGHT, LENGTH))}
    density = (chords[:, :, 1, 0] - chords[:, :, 0, 0]) * widths[:, None]
    return Boxes(patches, corners, Ball.rounded(density)[..., None], {})


def _not_negative(first: Fraction, last: Fraction) -> tuple[Fraction | int, Fraction | int]:
    """Return the range of ρ on which an affine function is not negative. There is one."""
    if first >= 0 and last >= 0:
        return 0, 1
    zero = first / (first - last)
    return (0, zero) if first >= 0 else (zero, 1)


def _blend(first: Fraction, last: Fraction, across: Fraction | int) -> Fraction:
    if across in (0, 1):
        return last if across else first
    return first + (last - first) * across
