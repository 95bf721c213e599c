"""A mesh of the plane of entry time and duration.

Sojourns that begin in one panel of time form a strip, and strip 0 is the start's own sojourn. Lines
cut each strip into patches. A patch is the image of the unit square: ρ runs across the cohorts of
the strip, and σ along their sojourns. Breaks of the rates lie on edges.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from statespaces.numerics.arrays import EPSILON, Array, Indices, expand


@final
@dataclass(frozen=True)
class Patches:
    """Each array has a row for each patch, and a column for the first and for the last cohort."""

    births: Array
    lower: Array  # how long the sojourn has lasted
    upper: Array
    offsets: Array  # the duration at birth, in one column

    def __len__(self) -> int:
        return len(self.births)

    def __getitem__(self, index: slice | Indices) -> Patches:
        return Patches(*(array[index] for array in vars(self).values()))

    def lengths(self, across: Array) -> Array:
        """Return the time that each cohort ρ spends in each patch."""
        return _blend(self.upper - self.lower, across)

    def place(self, across: Array, along: Array) -> tuple[Array, Array]:
        """Return the entry times (patches, ρ, 1) and the lengths of stay (patches, ρ, σ)."""
        stays = _blend(self.lower, across)[..., None] + self.lengths(across)[..., None] * along
        return _blend(self.births, across)[..., None], stays


def _blend(ends: Array, across: Array) -> Array:
    return np.asarray(ends[:, 1:] + (ends[:, :1] - ends[:, 1:]) * (1 - across))


@final
@dataclass(frozen=True)
class Mesh:
    """The panels' `edges`, and for each strip its lines, as lengths of stay at its two sides."""

    span: Span
    breaks: Breaks
    edges: Array
    lines: Sequence[Array]

    @staticmethod
    def along(span: Span, breaks: Breaks) -> Mesh:
        """Return the coarsest mesh with these breaks on its edges."""
        nothing = Breaks.declared(span, (), ())
        if not span.length:
            return Mesh(span, nothing, np.zeros(1), [np.zeros((1, 2))])
        horizon = [np.array([[0, 0], [span.length, end]]) for end in (span.length, 0.0)]
        return Mesh(span, nothing, np.array([0, span.length]), horizon).with_breaks(breaks)

    @cached_property
    def starts(self) -> Indices:
        """The number of the first patch of each strip, and of all patches."""
        return np.cumsum([0, *(len(lines) - 1 for lines in self.lines)])

    @cached_property
    def strips(self) -> Indices:
        """The strip of each patch."""
        return expand(np.diff(self.starts))[0]

    @cached_property
    def patches(self) -> Patches:
        births = np.column_stack([np.append(0, self.edges[:-1]), self.edges])[self.strips]
        lower = np.vstack([lines[:-1] for lines in self.lines])
        upper = np.vstack([lines[1:] for lines in self.lines])
        return Patches(births, lower, upper, np.where(self.strips == 0, self.span.duration, 0))

    def arguments(
        self, patches: Patches, across: Array, along: Array
    ) -> tuple[Array, Array, Array]:
        """Return flat times, durations and elapsed times.

        The first two are kept from rounding across a break.
        """
        entries, stays = patches.place(across, along)
        middle = (patches.lower + patches.upper).mean(axis=1) / 2
        times = np.concatenate([[0], self.breaks.times, [self.span.length]])
        centres = patches.births.mean(axis=1) + middle
        exact = entries + stays
        elapsed = confine(exact, centres, times, self.span.resolution)
        own = patches.births[:, 1] == 0  # the start's sojourn meets the breaks as times of entry
        lengths = np.concatenate([[-np.inf], self.breaks.durations, [np.inf]])
        margin = self.span.resolution
        stays[~own] = confine(stays[~own], middle[~own], lengths, margin)
        t, u = self.span.time(elapsed), stays
        if own.any():
            ends = np.concatenate([[-np.inf], self.breaks.entries, [np.inf]])
            margin += 8 * EPSILON * self.span.duration
            lengths = confine(stays[own], middle[own], ends, 2 * margin) + self.span.duration
            u[own] = self.span.snap_to_entry(t[own], lengths)
        return t.ravel(), u.ravel(), exact.ravel()

    def locate(self, strips: Indices, across: Array, stays: Array) -> tuple[Indices, Array]:
        """Return the patch of each point of a strip, and its σ."""
        patches, lower, lengths = self.band(strips, across, stays)
        return patches, ((stays - lower) / np.where(lengths > 0, lengths, 1)).clip(0, 1)

    def band(self, strips: Indices, across: Array, stays: Array) -> tuple[Indices, Array, Array]:
        """Return the patch of each point, the stay at which its sojourn enters, and its length."""
        lower, lengths, rest = (
            self.patches.lower,
            self.patches.upper - self.patches.lower,
            1 - across,
        )

        def line(sides: Array, at: Indices) -> Array:
            return np.asarray(sides[:, 1][at] + (sides[:, 0] - sides[:, 1])[at] * rest)

        low, high = self.starts[strips], self.starts[strips + 1]
        for _ in range(int((high - low).max(initial=1) - 1).bit_length()):
            middle = (low + high) // 2
            reached = line(lower, middle) <= stays
            low, high = np.where(reached, middle, low), np.where(reached, high, middle)
        return low, line(lower, low), line(lengths, low)

    def with_breaks(self, more: Breaks) -> Mesh:
        """Add breaks. Of the present lines, those that a break would cross are dropped."""
        span = self.span
        if not span.length:
            return self
        breaks = (self.breaks | more).within(span)
        if all(map(np.array_equal, vars(breaks).values(), vars(self.breaks).values())):
            return self
        times = np.append(breaks.times, span.length)
        # With an edge wherever a time meets a duration, no two breaks cross inside a strip.
        corners = np.subtract.outer(times, np.append(0, breaks.durations)).ravel()
        wanted = Breaks(np.zeros(0), np.zeros(0), np.append(corners, breaks.entries)).within(span)
        mesh = self.split(wanted.entries[_far_from(self.edges, wanted.entries, span.resolution)])
        own = np.union1d(np.append(0, breaks.entries), times)
        required = [np.column_stack([own, own])] + [
            _lines_of_breaks(times, breaks.durations, *panel, span.resolution)
            for panel in itertools.pairwise(mesh.edges.tolist())
        ]
        lines = [_merge(a, b, span.resolution) for a, b in zip(required, mesh.lines, strict=True)]
        return Mesh(span, breaks, mesh.edges, lines)

    def at_most(self, longest: float) -> Mesh:
        """Halve the panels and the patches that are longer than this."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        mesh = self.split(middles[np.diff(self.edges) > longest])
        long = np.flatnonzero((mesh.patches.upper - mesh.patches.lower).max(axis=1) > longest)
        return mesh.cut(long, np.full(len(long), 0.5))

    def split(self, entries: Array) -> Mesh:
        """Add edges between panels."""
        edges = np.union1d(self.edges, entries)
        lines, known = [self.lines[0]], self.edges.tolist()
        for first, last in itertools.pairwise(edges.tolist()):
            parent = bisect.bisect(known, first)
            (left, right), sides = known[parent - 1 : parent + 1], self.lines[parent]
            if (first, last) != (left, right):
                rest = (right - np.array([first, last])) / (right - left)
                sides = sides[:, 1:] + (sides[:, :1] - sides[:, 1:]) * rest
            lines.append(sides)
        return Mesh(self.span, self.breaks, edges, lines)

    def cut(self, patches: Indices, along: Array) -> Mesh:
        """Add a line at σ to each of these patches."""
        chosen = self.patches[patches]
        new = chosen.lower + (chosen.upper - chosen.lower) * along[:, None]
        lines = list(self.lines)
        for strip in np.unique(self.strips[patches]).tolist():
            lines[strip] = _ordered(np.vstack([lines[strip], new[self.strips[patches] == strip]]))
        return Mesh(self.span, self.breaks, self.edges, lines)


def confine(values: Array, centres: Array, edges: Array, margin: float) -> Array:
    """Keep the values of each patch inside the band between edges that its centre is in."""
    band = edges[1:-1].searchsorted(centres) + 1
    low, high = edges[band - 1, None, None] + margin, edges[band, None, None] - margin
    return np.asarray(np.minimum(np.maximum(values, low), high))


def _far_from(edges: Array, values: Array, distance: float) -> Indices:
    below, above = (np.searchsorted(edges, values + shift) for shift in (-distance, distance))
    return np.flatnonzero(below == above)


def _lines_of_breaks(
    times: Array, durations: Array, first: float, last: float, gap: float
) -> Array:
    lengths, ahead = (
        durations[durations <= times[-1] - last + 2 * gap],
        times[times >= last - 2 * gap],
    )
    lines = np.zeros((1 + len(lengths) + len(ahead), 2))
    lines[1 : 1 + len(lengths)] = lengths[:, None]
    lines[1 + len(lengths) :] = np.maximum(ahead[:, None] - (first, last), 0)
    return np.asarray(np.minimum(lines, lines[-1]))


def _merge(required: Array, optional: Array, gap: float) -> Array:
    """Add the optional lines that cross no required one, and are none but for rounding."""
    if len(optional) == 2:  # the start of the sojourns, and the horizon
        return _ordered(required)
    left, right = (optional[:, side, None] - required[:, side] for side in (0, 1))
    slack = np.minimum(gap, 1e-3 * optional.max(axis=1))[:, None]
    apart = (np.maximum(left, right) > slack) != (np.minimum(left, right) < -slack)
    return _ordered(np.concatenate([required, optional[apart.all(axis=1)]]))


def _ordered(lines: Array) -> Array:
    """Sort lines that do not cross, but for rounding, and drop repeats."""
    rising = np.maximum.accumulate(lines[(lines[:, 0] + lines[:, 1]).argsort(kind="stable")])
    new = np.ones(len(lines), dtype=bool)
    new[1:] = (rising[1:] != rising[:-1]).any(axis=1)
    return np.asarray(rising[new])
