"""Changing the layout of a slab whose error exceeds its budget.

Each of the three parts of the error may take a third of the budget, and has its own remedy:

    the entry mismatch          start the slab on a break of the entry values
    the error along sojourns    add lines: graded towards a break, or halfway between two
    the error across sojourns   halve the strips

Where none of these applies, the slab is narrowed. All of this only steers the work.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from approximations.solvers.backward.layout import Layout
from approximations.solvers.backward.slab import Slab
from approximations.solvers.backward.time_error import TimeError
from statespaces.numerics.arrays import Array, Mask

_PART_OF_BUDGET = 1 / 3
# A strip is halved a little before it fails, which saves an attempt.
_WIDE_STRIP = 1 / 4
_MOST_SPLITS = 200
# Breaks of later generations are too weak to explain an entry mismatch.
_LAST_GENERATION = 6

# A residual this many times larger at the start of a patch than at its end is taken for a sign of
# a rate that falls with the duration, of one that falls steeply, or of a pole.
_FALLING = 1.5
_STEEP = 4
_POLE = 100
# The first lines above a break, as shares of the distance up to which the residual is too large.
_ABOVE_A_STEEP_RATE = np.array([0.25])
_ABOVE_A_POLE = 32.0 ** np.arange(-3, 0)
# Lines are graded no more finely than this ratio of their distances from the break.
_FINEST_GRADING = 1.2
_SHORTEST_DURATION = 1e-200
# A band is halved only while it is so many slacks wide.
_THINNEST_BAND = 64


def refined(layout: Layout, error: TimeError, budget: Array) -> Layout:
    """Return the next layout to try, for a `budget` (row,) that the `error` has exceeded."""
    if not np.isfinite(error.total).all():
        return _shrunk(layout)

    has_mismatch = (error.entry_mismatch / budget).max() > _PART_OF_BUDGET
    if has_mismatch:
        for generation in range(_LAST_GENERATION + 1):
            narrower = layout.up_to_break(generation)
            if narrower is not layout:
                return narrower

    along = _share(error.along, budget)
    if layout.slab.sum_by_strip(along).max() > _PART_OF_BUDGET:
        end_residuals = (error.end_residuals / budget[:, None, None]).max(axis=0)
        return _with_shorter_patches(layout, along, end_residuals)

    if has_mismatch or len(layout.young_splits) + len(layout.old_splits) > _MOST_SPLITS:
        return _shrunk(layout)
    return _with_halved_strips(layout, _share(error.across, budget) > _WIDE_STRIP)


def _share(errors: Array, budget: Array) -> Array:
    """Return the share of the budget that errors (row, n) take, in the worst row."""
    return np.asarray((errors / budget[:, None]).max(axis=0))


def _shrunk(layout: Layout) -> Layout:
    """Narrow the slab to a half, and by more each time that this has not been enough."""
    factor = max(0.5 / 1.5**layout.shrinkings, 1e-2)
    return replace(layout.narrowed(layout.width * factor), shrinkings=layout.shrinkings + 1)


def _with_halved_strips(layout: Layout, is_wide: Mask) -> Layout:
    slab = layout.slab
    young = _midpoints(slab.young_edges)[is_wide[: slab.young_count]]
    old = _midpoints(slab.old_edges)[is_wide[slab.young_count :]]
    return replace(
        layout,
        young_splits=np.append(layout.young_splits, young),
        old_splits=np.append(layout.old_splits, old),
    )


def _midpoints(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _with_shorter_patches(layout: Layout, shares: Array, end_residuals: Array) -> Layout:
    """Add lines if they would help the patch with the largest share, and else narrow the slab."""
    slab = layout.slab
    patches_in_strip = np.diff(slab.starts)[slab.strips]
    failing = shares > _PART_OF_BUDGET / patches_in_strip
    worst = int(np.argmax(shares))
    lines = np.union1d(layout.lines, _graded_lines(slab, failing, worst, end_residuals))
    if len(lines) == len(layout.lines):
        lines = np.union1d(layout.lines, _halving_lines(slab, failing, worst))
    return replace(layout, lines=lines) if len(lines) > len(layout.lines) else _shrunk(layout)


def _graded_lines(slab: Slab, failing: Mask, worst: int, end_residuals: Array) -> Array:
    """Return lines for the bands whose residual comes from the duration break below them.

    They form a geometric mesh towards that break, as a singularity (u − break)^a needs.
    """
    at_start, at_end = end_residuals.T
    shortest, longest = slab.duration_ranges
    line_below = slab.band_edges[slab.bands]
    breaks = np.append(0, slab.region.breaks.durations)
    origins = breaks[np.searchsorted(breaks, line_below, side="right") - 1]
    # The distances from the break: of the line below each patch, and of the patch's top.
    near = line_below - origins
    far = longest - origins

    is_steep = (at_start > _STEEP * at_end) & (shortest - origins < far / 2)
    # Between graded lines, a narrower slab would help only once it is thinner than the band.
    is_coarsely_graded = (near > 0) & (far > _FINEST_GRADING * near)
    needs_line = (far < slab.width / 2) | (at_start > _FALLING * at_end)
    chosen = failing & (is_steep | (is_coarsely_graded & needs_line))
    if not chosen[worst]:
        return np.zeros(0)

    is_pole = at_start > _POLE * at_end
    lines = []
    for band in np.unique(slab.bands[chosen]).tolist():
        patches = np.flatnonzero(chosen & (slab.bands == band))
        origin = origins[patches[0]]
        distances = _graded(near[patches[0]], far[patches].max(), bool(is_pole[patches].any()))
        least = slab.region.slack if origin else _SHORTEST_DURATION
        lines.append(origin + distances[distances > least])
    return np.concatenate(lines)


def _graded(near: float, far: float, is_pole: bool) -> Array:
    """Return the distances from a break at which to cut the band from `near` to `far`."""
    if near:
        return np.sqrt([near * far])
    return far * (_ABOVE_A_POLE if is_pole else _ABOVE_A_STEEP_RATE)


def _halving_lines(slab: Slab, failing: Mask, worst: int) -> Array:
    """Return the middles of the bands between breaks too close for a narrower slab to help."""
    line_below = slab.band_edges[slab.bands]
    band_widths = np.diff(slab.band_edges)[slab.bands]
    breaks = np.concatenate([[0], slab.region.breaks.durations, [np.inf]])
    between_breaks = np.diff(breaks)[breaks.searchsorted(line_below, "right") - 1]
    can_be_halved = band_widths > _THINNEST_BAND * slab.region.slack
    chosen = failing & can_be_halved & (between_breaks < slab.width / 2)
    if not chosen[worst]:
        return np.zeros(0)
    return np.asarray((line_below + band_widths / 2)[chosen])
