"""Telling whether curved breaks in a point enclose a band that a grid can miss."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from statespaces.arrays import Array, united
from statespaces.expressions.analysis.breaks import roots
from statespaces.expressions.call import Places, taken
from statespaces.expressions.graph.node import Node
from statespaces.expressions.reading import Reading

_LINES = 16
# A band is thin below this share of the range, and below the spacing of the finer grid.
_THIN = 0.01
_FINER_NODES = 1.5
# It matters if the function leaves the range of its values beside it by this share of its size.
_NOTICEABLE = 0.01


def has_thin_band(reading: Reading, curved: Sequence[Node], name: str, nodes: int) -> bool:
    """Look along one number of the point, on lines at which the other variables are fixed.

    Two curves that cross are close on a few lines, and a band is thin on most that it meets.
    """
    low, high = reading.box[name]
    thin = (high - low) * min(_THIN, 1 / (_FINER_NODES * nodes))
    count = len(reading.places[name])
    verdicts = []
    for row in np.unique(np.linspace(0, count - 1, _LINES).astype(np.intp)).tolist():
        line = taken(reading.places, slice(row, row + 1))
        fixed = {other: x for other, x in line.items() if other != name}
        found = (roots(step, name, (low, high), fixed) for step in curved)
        places = united(*(own.places for own in found if own is not None))
        if len(places) > 1:
            clusters = np.split(places, np.flatnonzero(np.diff(places) > thin) + 1)
            narrow = (own for own in clusters if 0 < own[-1] - own[0] < thin)
            verdicts.append(any(_stands_out(reading, fixed, name, own) for own in narrow))
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)


def _stands_out(reading: Reading, fixed: Places, name: str, breaks: Array) -> bool:
    width = breaks[-1] - breaks[0]
    beside = np.clip([breaks[0] - width, breaks[-1] + width], *reading.box[name])
    places = np.append(beside, (breaks[1:] + breaks[:-1]) / 2)
    values = np.broadcast_to(reading({**fixed, name: places}), places.shape)
    excess = np.ptp(values) - np.ptp(values[:2])
    return bool(excess > _NOTICEABLE * np.abs(values).max())
