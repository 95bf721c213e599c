"""A mesh of the triangle of times and durations that a process can reach.

Edges cut the time of entry into panels. The sojourns that begin in one panel form a strip, and
strip 0 is the start's own sojourn. Lines cut each strip into patches. A line is given by the stays
at which the strip's first and last cohort cross it: for the panel (a, b), the duration d is the
line (d, d), and the time s is the line (s − a, s − b). Every break lies on an edge or on a line.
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
from approximations.plane.patches import Patches, blend_pairs, confine, with_infinite_ends
from approximations.plane.span import Span
from statespaces.numerics.arrays import Array, Indices, expand


@final
@dataclass(frozen=True)
class Mesh:
    """The `edges` of the panels in elapsed time, and for each strip its `lines` (line, side).

    The lines of a strip rise from the stay 0 to the end of the span, and do not cross.
    """

    span: Span
    breaks: Breaks
    edges: Array
    lines: Sequence[Array]

    @staticmethod
    def along(span: Span, breaks: Breaks) -> Mesh:
        """Return the coarsest mesh that follows these breaks."""
        if not span.length:
            return Mesh(span, Breaks.of(), np.zeros(1), [np.zeros((1, 2))])
        of_start = np.array([[0, 0], [span.length, span.length]], dtype=float)
        of_later = np.array([[0, 0], [span.length, 0]], dtype=float)
        one_panel = Mesh(span, Breaks.of(), np.array([0, span.length]), [of_start, of_later])
        return one_panel.with_breaks(breaks)

    @cached_property
    def starts(self) -> Indices:
        """The number of the first patch of each strip, and then the count of all patches."""
        return np.cumsum([0, *(len(lines) - 1 for lines in self.lines)])

    @cached_property
    def strips(self) -> Indices:
        """The strip of each patch."""
        return expand(np.diff(self.starts))[0]

    @cached_property
    def patches(self) -> Patches:
        """The patches, strip by strip, with times that count from the start of the span."""
        panels = np.column_stack([np.append(0, self.edges[:-1]), self.edges])  # (strip, side)
        ages = np.zeros(panels.shape)
        ages[0] = self.span.duration
        lower = np.vstack([lines[:-1] for lines in self.lines])
        upper = np.vstack([lines[1:] for lines in self.lines])
        return Patches(panels[self.strips], ages[self.strips], lower, upper)

    def arguments(
        self, patches: Patches, across: Array, along: Array
    ) -> tuple[Array, Array, Array]:
        """Return the times, the durations and the elapsed times at (patch, ρ, σ), flattened.

        The first two are for a user's functions, and are kept from rounding across a break.
        """
        span = self.span
        stays = patches.stays(across, along)
        elapsed = patches.times(across, stays)
        time_edges = np.concatenate([[0], self.breaks.times, [span.length]])
        t = span.time(confine(elapsed, patches.middle_times, time_edges, span.resolution))

        middles = patches.middle_stays
        u = confine(stays, middles, with_infinite_ends(self.breaks.durations), span.resolution)
        is_start = patches.births[:, 1] == 0
        if is_start.any():
            # The stays at which the start's sojourn meets a break are listed among the entries.
            stay_edges = with_infinite_ends(self.breaks.entries)
            inset = 2 * span.duration_resolution
            confined = confine(stays[is_start], middles[is_start], stay_edges, inset)
            u[is_start] = span.snap_to_entry(t[is_start], confined + span.duration)
        return t.ravel(), u.ravel(), elapsed.ravel()

    def locate(self, strips: Indices, across: Array, stays: Array) -> tuple[Indices, Array]:
        """Return the patch and the σ of each point (strip, ρ, stay)."""
        patches = self._patches_at(strips, across, stays)
        return patches, self.patches.along(patches, across, stays)

    def band(self, strips: Indices, across: Array, stays: Array) -> tuple[Indices, Array, Array]:
        """Return the patch of each point, the stay at which its cohort enters, and for how long."""
        patches = self._patches_at(strips, across, stays)
        return patches, *self.patches.passage(patches, across)

    def with_breaks(self, added: Breaks) -> Mesh:
        """Follow these breaks too. Present lines that one of them would cross are dropped."""
        span = self.span
        if not span.length:
            return self
        breaks = (self.breaks | added).within(span)
        if breaks.equals(self.breaks):
            return self

        # With an edge wherever a time meets a duration, no two breaks cross inside a strip.
        times = np.append(breaks.times, span.length)
        corners = np.subtract.outer(times, np.append(0, breaks.durations)).ravel()
        entries = Breaks.of(entries=np.append(corners, breaks.entries)).within(span).entries
        mesh = self.split(_far_from(self.edges, entries, span.resolution))

        stays_of_start = np.union1d(np.append(0, breaks.entries), times)
        required = [np.column_stack([stays_of_start, stays_of_start])]
        for first, last in itertools.pairwise(mesh.edges.tolist()):
            required.append(_lines_of_breaks(times, breaks.durations, first, last, span.resolution))
        pairs = zip(required, mesh.lines, strict=True)
        lines = [_merged(needed, present, span.resolution) for needed, present in pairs]
        return Mesh(span, breaks, mesh.edges, lines)

    def at_most(self, longest: float) -> Mesh:
        """Halve the panels and the patches that are longer than this."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        mesh = self.split(middles[np.diff(self.edges) > longest])
        lengths = (mesh.patches.upper - mesh.patches.lower).max(axis=1)
        too_long = np.flatnonzero(lengths > longest)
        return mesh.cut(too_long, np.full(len(too_long), 0.5))

    def split(self, entries: Array) -> Mesh:
        """Add edges. Each part of a strip inherits its lines."""
        old_edges = self.edges.tolist()
        edges = np.union1d(self.edges, entries)
        lines = [self.lines[0]]
        for first, last in itertools.pairwise(edges.tolist()):
            parent = bisect.bisect(old_edges, first)
            left, right = old_edges[parent - 1 : parent + 1]
            inherited = self.lines[parent]
            if (first, last) != (left, right):
                # Reckoned from the last cohort, where lines meet at the stay 0: 1 − ρ would
                # lose the digits of a part that is very close to it.
                to_last = (right - np.array([first, last])) / (right - left)
                inherited = inherited[:, 1:] + (inherited[:, :1] - inherited[:, 1:]) * to_last
            lines.append(inherited)
        return Mesh(self.span, self.breaks, edges, lines)

    def cut(self, patches: Indices, along: Array) -> Mesh:
        """Add a line to each of these patches, at its σ."""
        chosen = self.patches[patches]
        added = chosen.lower + (chosen.upper - chosen.lower) * along[:, None]  # (line, side)
        strips = self.strips[patches]
        lines = list(self.lines)
        for strip in np.unique(strips).tolist():
            lines[strip] = _ordered(np.vstack([lines[strip], added[strips == strip]]))
        return Mesh(self.span, self.breaks, self.edges, lines)

    def _patches_at(self, strips: Indices, across: Array, stays: Array) -> Indices:
        """Bisect each point's strip for the last patch that its cohort has entered."""
        low = self.starts[strips]
        high = self.starts[strips + 1]
        most_patches = int((high - low).max(initial=1))
        for _ in range((most_patches - 1).bit_length()):
            middle = (low + high) // 2
            has_entered = blend_pairs(self.patches.lower, middle, across) <= stays
            low = np.where(has_entered, middle, low)
            high = np.where(has_entered, high, middle)
        return low


def _far_from(edges: Array, values: Array, distance: float) -> Array:
    """Return the values that have no edge within a distance."""
    below = np.searchsorted(edges, values - distance)
    above = np.searchsorted(edges, values + distance)
    return np.asarray(values[below == above])


def _lines_of_breaks(
    times: Array, durations: Array, first: float, last: float, resolution: float
) -> Array:
    """Return the lines of the stay 0, and of the breaks that the panel (first, last) meets.

    The last of the `times` is the end of the span.
    """
    reached = durations[durations <= times[-1] - last + 2 * resolution]
    ahead = times[times >= last - 2 * resolution]
    lines = np.zeros((1 + len(reached) + len(ahead), 2))
    lines[1 : 1 + len(reached)] = reached[:, None]
    lines[1 + len(reached) :] = np.maximum(ahead[:, None] - (first, last), 0)
    return np.asarray(np.minimum(lines, lines[-1]))


def _merged(required: Array, optional: Array, resolution: float) -> Array:
    """Add the optional lines that neither cross a required one nor equal it but for rounding."""
    if len(optional) == 2:  # the stay 0 and the end of the span, which are required anyway
        return _ordered(required)
    at_first = optional[:, 0, None] - required[:, 0]  # (optional, required)
    at_last = optional[:, 1, None] - required[:, 1]
    # Lines that are graded towards the stay 0 are distinct far below the resolution.
    slack = np.minimum(resolution, 1e-3 * optional.max(axis=1))[:, None]
    rises_above = np.maximum(at_first, at_last) > slack
    falls_below = np.minimum(at_first, at_last) < -slack
    is_clear = (rises_above != falls_below).all(axis=1)
    return _ordered(np.concatenate([required, optional[is_clear]]))


def _ordered(lines: Array) -> Array:
    """Sort lines that do not cross, but for rounding, and drop repeats."""
    order = (lines[:, 0] + lines[:, 1]).argsort(kind="stable")
    rising = np.maximum.accumulate(lines[order])
    is_new = np.ones(len(lines), dtype=bool)
    is_new[1:] = (rising[1:] != rising[:-1]).any(axis=1)
    return np.asarray(rising[is_new])
