"""Leaving out breaks that are too many and too small to deserve edges, as those of daily steps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from statespaces.expressions.analysis.ranges import Box
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.graph.program import Program
from statespaces.numerics.arrays import Array, Mask

# Up to so many along an axis are all kept, and no more than the second number that are alike.
FEW_BREAKS = 200
_MOST_BREAKS = 2_000
_STANDING_OUT = 30
_LINES = 9
_POINTS = 8
_MOST_SAMPLES = 4_000_000


def telling(
    program: Program,
    axis: str,
    breaks: Mapping[str, Array],
    box: Box,
    points: Mapping[str, Array],
    negligible: float,
) -> Mask:
    """Tell which breaks along an axis to keep."""
    sizes = _sizes(program, axis, breaks, box, points)
    kept = ~(sizes <= negligible)
    if kept.sum() > _MOST_BREAKS:
        kept &= ~(sizes <= _STANDING_OUT * _typical(sizes))
    return np.asarray(kept)


def _typical(sizes: Array) -> Array:
    """Return the median size in each run of breaks, since sizes may drift along the axis."""
    runs = np.array_split(np.nan_to_num(sizes), len(sizes) // 64)
    return np.repeat([np.median(run) for run in runs], [len(run) for run in runs])


def _sizes(
    program: Program, axis: str, breaks: Mapping[str, Array], box: Box, points: Mapping[str, Array]
) -> Array:
    """Measure each break by the third difference of two samples on either side of it."""
    edges = np.concatenate([[box[axis][0]], breaks[axis], [box[axis][1]]])
    gaps = np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:])
    along = breaks[axis] + gaps * np.array([-0.75, -0.25, 0.25, 0.75])[:, None]  # (sample, break)
    other = TIME if axis == DURATION else DURATION
    ends = box.get(other, (0.0, 0.0))
    bands = np.union1d(breaks.get(other, ()), np.linspace(*ends, _LINES))
    across = ((bands[1:] + bands[:-1]) / 2 if len(bands) > 1 else bands)[:, None, None]
    if along.size * len(across) * (_POINTS if points else 1) > _MOST_SAMPLES:
        return np.full(len(gaps), np.inf)
    places = {other: across, TIME if axis == ENTRY else axis: along + across * (axis == ENTRY)}
    for name, numbers in points.items():
        few = np.linspace(0, numbers.size - 1, _POINTS).astype(np.intp)
        places[name] = numbers.ravel()[few, None, None, None]
    values = program(places)[0] + np.zeros((1, len(across), *along.shape))
    with np.errstate(invalid="ignore"):
        first = np.diff(values, axis=2)  # (point, line, 3, break)
        jumps = np.abs(np.diff(first, 2, axis=2))[:, :, 0] / 2
        kinks = np.abs(first[:, :, 2] - first[:, :, 0]) / 4
    return np.asarray((jumps + kinks).max(axis=(0, 1)))
