"""Finding from samples where an intensity is not Lipschitz: a jump, or a slope without bound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.segments import Direction, Segments, close_in
from approximations.plane.span import Span
from approximations.plane.supremum import Places
from approximations.verification.slopes import SAMPLES, Slopes
from statespaces.numerics.arrays import Array, Mask
from statespaces.numerics.quadrature import Pieces

# Where a line is crossed, as shares of its length.
_SHARES = np.linspace(0.001, 0.999, 33)


@final
@dataclass(frozen=True)
class _Line:
    """Places at which a `variable` has one `value`, and a direction that leads `across` them."""

    variable: str
    value: float
    places: Places
    across: Direction


def find_obstacle(slopes: Slopes) -> str | None:
    """Say why an intensity is not Lipschitz, if the samples show that."""
    lines = list(_lines_of_breaks(slopes.span, slopes.breaks))
    return (
        _largest_jump(slopes, lines)
        or _unbounded_slope(slopes, lines)
        or _largest_jump(slopes, list(_hidden_breaks(slopes)))
    )


def jump_at(variable: str, place: float, size: float) -> str:
    return f"not Lipschitz: a rate jumps by {size:.2g} at {variable}={place:.8g}"


def _lines_of_breaks(span: Span, breaks: Breaks) -> Iterator[_Line]:
    for elapsed in breaks.times.tolist():
        places = _places(elapsed, elapsed * _SHARES)
        yield _Line("t", span.first + elapsed, places, Direction.TIME)
    for duration in breaks.durations.tolist():
        places = _places(duration + (span.length - duration) * _SHARES, duration)
        yield _Line("u", duration, places, Direction.DURATION)
    for entry in breaks.entries.tolist():
        stays = (span.length - entry) * _SHARES
        yield _Line("t − u", span.first + entry, _places(entry + stays, stays), Direction.TIME)
        # It may instead be the time at which the start's own sojourn meets a break in duration.
        duration = span.duration + entry
        yield _Line("u", duration, _places(entry, duration), Direction.DURATION)


def _places(elapsed: Array | float, durations: Array | float) -> Places:
    return Places(*np.broadcast_arrays(np.atleast_1d(elapsed), durations))


def _largest_jump(slopes: Slopes, lines: list[_Line]) -> str | None:
    """Name the largest jump. A kink's change shrinks with the step, and a jump's does not."""
    step = max(1e-10 * slopes.span.length, 100 * slopes.span.resolution)
    jumps = []
    for line in lines:
        near = slopes.changes_across(line.places, line.across, step).max()
        far = slopes.changes_across(line.places, line.across, 4 * step).max()
        if near > max(0.75 * far, 1e-10 * slopes.exit_rate):
            # The norm counts a rate twice: once leaving, once arriving.
            jumps.append((float(near) / 2, line.variable, line.value))
    if not jumps:
        return None
    size, variable, value = max(jumps)
    return jump_at(variable, value, size)


def _unbounded_slope(slopes: Slopes, lines: list[_Line]) -> str | None:
    """Name a break, or a border of the plane, towards which a slope keeps growing."""
    span = slopes.span
    borders = [
        _Line("u", 0, _places(span.length * _SHARES, 0.0), Direction.DURATION),
        _Line("t", span.first, _places(0.0, span.duration + 1e-4 * span.length), Direction.TIME),
    ]
    for side, approached in ((1, borders + lines), (-1, lines)):
        for line in approached:
            if _steepens(slopes, line, side):
                place = f"{line.variable}={line.value:.6g}"
                return f"not Lipschitz: a rate's slope has no bound near {place}"
    return None


def _steepens(slopes: Slopes, line: _Line, side: int) -> bool:
    """Tell whether a slope that matters grows each time that a line is a hundred times nearer."""
    length = slopes.span.length

    def slope_at(share: float) -> float:
        step = share * length
        return slopes.slope(line.places.moved(line.across, 2 * side * step), line.across, step)

    near, middle, far = map(slope_at, (1e-8, 1e-6, 1e-4))
    return near > 1.2 * middle and middle > 1.2 * far and far * length > 1e-3 * slopes.exit_rate


def _hidden_breaks(slopes: Slopes) -> Iterator[_Line]:
    """Find changes across cells that no sampled slope explains, as where a kernel is switched."""
    span = slopes.span
    width = span.length / SAMPLES
    half = 0.499999 * width  # which keeps off the borders of the plane
    # The cells of every eighth duration and of every eighth time.
    rows, columns = np.tril_indices(SAMPLES)
    chosen = (columns % 8 == 0) | (rows % 8 == 7)
    centres = Places(width * (rows[chosen] + 0.5), width * (columns[chosen] + 0.5))
    for direction, steepest in slopes.steepest.items():
        changes = slopes.changes_across(centres, direction, half)
        if changes.max() <= 2 * steepest * width + 1e-9 * slopes.exit_rate:
            continue
        worst = int(np.argmax(changes))
        cell = _segment_around(centres[worst : worst + 1], direction, half)
        place = _place_of_change(slopes, cell)
        if direction is Direction.TIME:
            yield _Line("t", span.first + float(place.elapsed[0]), place, direction)
        else:
            yield _Line("u", float(place.durations[0]), place, direction)


def _segment_around(centre: Places, direction: Direction, half: float) -> Segments:
    x = centre.elapsed if direction is Direction.TIME else centre.durations
    origin = centre.moved(direction, -float(x[0]))
    return Segments(np.array([origin.elapsed, origin.durations]), direction, x - half, x + half)


def _place_of_change(slopes: Slopes, segment: Segments) -> Places:
    """Close in on the largest change along one segment."""

    def changes_most(parts: Pieces) -> Mask:
        before = Places(*segment.place(parts.owners, parts.lower))
        after = Places(*segment.place(parts.owners, parts.upper))
        return np.asarray(np.arange(len(parts)) == np.argmax(slopes.changes(before, after)))

    whole = segment.pieces(Breaks.of())
    found = close_in(whole, changes_most, finest=4e-15 * slopes.span.length)
    return Places(*segment.place(found.owners, (found.lower + found.upper) / 2))
