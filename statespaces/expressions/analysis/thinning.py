"""Leaving out breaks that are too many and too small to deserve edges, as those of daily steps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from statespaces.expressions.analysis.ranges import Box, Range
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.graph.program import Program
from statespaces.numerics.arrays import Array, Mask

# Up to so many breaks along an axis are all kept.
FEW_BREAKS = 200
# Of more than these, only those are kept that are so many times the median of their run.
_MOST_BREAKS = 2_000
_STANDING_OUT = 30
_RUN_LENGTH = 64
# A break is measured on at least so many lines across it, and at so many points.
_LINES = 8
_POINTS = 8
# The samples lie at these shares of the distance to the nearest other break.
_OFFSETS = np.array([-0.75, -0.25, 0.25, 0.75])[:, None]
_MOST_SAMPLES = 4_000_000


def significant_breaks(
    program: Program,
    axis: str,
    breaks: Mapping[str, Array],
    box: Box,
    points: Mapping[str, Array],
    negligible: float,
) -> Mask:
    """Tell which breaks along an axis to keep. One whose size is NaN is kept."""
    sizes = _sizes(program, axis, breaks, box, points)
    kept = ~(sizes <= negligible)
    if kept.sum() > _MOST_BREAKS:
        kept &= ~(sizes <= _STANDING_OUT * _typical(sizes))
    return np.asarray(kept)


def _typical(sizes: Array) -> Array:
    """Return the median size in each run of breaks, since sizes may drift along the axis."""
    runs = np.array_split(np.nan_to_num(sizes), len(sizes) // _RUN_LENGTH)
    return np.repeat([np.median(run) for run in runs], [len(run) for run in runs])


def _sizes(
    program: Program, axis: str, breaks: Mapping[str, Array], box: Box, points: Mapping[str, Array]
) -> Array:
    """Measure each break from four evenly spaced samples, two on each side of it.

    Of their three differences, the middle one holds the jump, and the outer ones the two slopes.
    """
    widths = np.diff(np.concatenate([[box[axis][0]], breaks[axis], [box[axis][1]]]))
    room = np.minimum(widths[:-1], widths[1:])  # (break,)
    along = breaks[axis] + room * _OFFSETS  # (sample, break)
    other_axis = TIME if axis == DURATION else DURATION
    lines = _lines(breaks.get(other_axis, np.zeros(0)), box.get(other_axis, (0.0, 0.0)))
    if along.size * len(lines) * (_POINTS if points else 1) > _MOST_SAMPLES:
        return np.full(len(room), np.inf)

    # The places broadcast to (point, line, sample, break).
    places = {other_axis: lines[:, None, None]}
    if axis == ENTRY:
        places[TIME] = along + places[DURATION]
    else:
        places[axis] = along
    for name, numbers in points.items():
        few = np.linspace(0, numbers.size - 1, _POINTS).astype(np.intp)
        places[name] = numbers.ravel()[few, None, None, None]
    values = program(places)[0] + np.zeros((1, len(lines), *along.shape))
    with np.errstate(invalid="ignore"):
        before, across, after = np.moveaxis(np.diff(values, axis=2), 2, 0)  # (point, line, break)
        jumps = np.abs(across - (before + after) / 2)
        kinks = np.abs(after - before) / 4
    return np.asarray((jumps + kinks).max(axis=(0, 1)))


def _lines(breaks: Array, ends: Range) -> Array:
    """Return values spread along an axis, with at least one between any two of its breaks."""
    edges = np.union1d(breaks, np.linspace(*ends, _LINES + 1))
    return (edges[1:] + edges[:-1]) / 2 if len(edges) > 1 else edges
