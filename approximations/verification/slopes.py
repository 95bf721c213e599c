"""How fast an intensity changes, from central differences at samples."""

from __future__ import annotations

from functools import cached_property
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.segments import Direction
from approximations.plane.span import Span
from approximations.plane.supremum import Places, largest_rate, spread
from approximations.verification.norms import ChangeNorm
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, batches

# So many even samples are taken in each direction, besides those between breaks.
SAMPLES = 96
# The step of a difference, as a share of the span.
_STEP = 1e-6


@final
class Slopes:
    """Changes of an intensity, in the norm of `ChangeNorm`."""

    def __init__(self, discrete: DiscreteIntensity, span: Span, breaks: Breaks) -> None:
        self.span = span
        self.breaks = breaks
        self._discrete = discrete
        self._norm = ChangeNorm(discrete)
        self._places = _places(span, breaks)

    @cached_property
    def steepest(self) -> dict[Direction, float]:
        """The largest sampled slope in time, and that in duration."""
        step = _STEP * self.span.length
        directions = (Direction.TIME, Direction.DURATION)
        return {direction: self.slope(self._places, direction, step) for direction in directions}

    @cached_property
    def exit_rate(self) -> float:
        """The largest sampled exit rate."""
        return largest_rate(self._discrete, self.span, self._places)

    def slope(self, places: Places, direction: Direction, step: float) -> float:
        """Return the largest central difference quotient at some places."""
        return float(self.changes_across(places, direction, step).max() / (2 * step))

    def changes_across(self, places: Places, direction: Direction, step: float) -> Array:
        """Return the change from a step before each place to a step after it."""
        return self.changes(places.moved(direction, -step), places.moved(direction, step))

    def changes(self, before: Places, after: Places) -> Array:
        """Return the change from each place to its partner."""
        norms = np.empty(len(before))
        for batch in batches(len(before), self._discrete.width):
            norms[batch] = self._norm(self._rates(after[batch]) - self._rates(before[batch]))
        return norms

    def _rates(self, places: Places) -> Array:
        """Read the rates, though a step may have led to a negative time or duration."""
        t = self.span.time(np.maximum(places.elapsed, 0))
        return self._discrete.rates(t, np.abs(places.durations))


def _places(span: Span, breaks: Breaks) -> Places:
    """Return places that the process can reach, with some in every band between breaks."""
    inset = 2 * _STEP * span.length  # so that a difference in a band stays within it

    def axis(marks: Array) -> Array:
        points = spread(0, span.length, marks, even=SAMPLES, per_band=9, inset=inset)
        return np.asarray(points[(inset <= points) & (points <= span.length - inset)])

    times = axis(np.append(breaks.times, breaks.entries))
    durations = axis(breaks.durations)
    return Places.joined(Places.lattice(times, durations), Places.of_start(span, times))
