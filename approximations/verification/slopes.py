"""Sampling how fast an intensity changes, and where it is not Lipschitz."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from approximations.verification.norms import ChangeNorm
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, batches

_SAMPLES = 96
_SHARES = np.linspace(0.001, 0.999, 33)
# Places and steps are columns (elapsed time, duration).
_IN_TIME, _IN_DURATION = np.eye(2)[:, :, None]


def jump_at(variable: str, place: float, size: float) -> str:
    return f"not Lipschitz: a rate jumps by {size:.2g} at {variable}={place:.8g}"


@dataclass(frozen=True)
class _Line:
    """Places at which `variable` has one value, and the direction across them."""

    variable: str
    value: float
    places: Array
    across: Array


@final
@dataclass(frozen=True)
class Slopes:
    discrete: DiscreteIntensity
    span: Span
    breaks: Breaks

    @cached_property
    def steepest(self) -> tuple[float, float]:
        """The largest sampled slopes in time and in duration."""
        step = 1e-6 * self.span.length
        time, duration = (self._slope(self._places, step * way) for way in (_IN_TIME, _IN_DURATION))
        return time, duration

    @cached_property
    def exit_rate(self) -> float:
        parts = batches(self._places.shape[1], self.discrete.width)
        exits = (self.discrete.by_source(self._rates(self._places[:, part])) for part in parts)
        return max(float(rates.max(initial=0)) for rates in exits)

    def obstacle(self) -> str | None:
        lines = list(self._lines())
        return self._jump(lines) or self._pole(lines) or self._jump(list(self._unexplained()))

    @cached_property
    def _norm(self) -> ChangeNorm:
        return ChangeNorm(self.discrete)

    @cached_property
    def _places(self) -> Array:
        """Places that the process can reach, dense between breaks."""
        length, margin = self.span.length, 2e-6 * self.span.length

        def spread(marks: Array) -> Array:
            edges = np.unique([0, *marks, length])
            between = np.linspace(edges[:-1] + margin, edges[1:] - margin, 9).ravel()
            points = np.union1d(between, np.linspace(0, length, _SAMPLES))
            return np.asarray(points[(margin <= points) & (points <= length - margin)])

        times = spread(np.append(self.breaks.times, self.breaks.entries))
        durations = spread(self.breaks.durations)
        rows, columns = np.nonzero(durations <= times[:, None])
        return np.hstack([[times[rows], durations[columns]], [times, self.span.duration + times]])

    def _rates(self, places: Array) -> Array:
        return self.discrete.rates(self.span.time(np.maximum(places[0], 0)), np.abs(places[1]))

    def _changes(self, places: Array, step: Array) -> Array:
        """Return the norm of the change from a step before each place to a step after it."""
        parts = [places[:, part] for part in batches(places.shape[1], self.discrete.width)]
        return np.hstack([self._norm(self._rates(x + step) - self._rates(x - step)) for x in parts])

    def _slope(self, places: Array, step: Array) -> float:
        return float(self._changes(places, step).max() / (2 * step.max()))

    def _lines(self) -> Iterator[_Line]:
        first, length, start = self.span.first, self.span.length, self.span.duration
        for s in self.breaks.times.tolist():
            yield _Line("t", first + s, np.array([s + 0 * _SHARES, s * _SHARES]), _IN_TIME)
        for b in self.breaks.durations.tolist():
            yield _Line(
                "u", b, np.array([b + (length - b) * _SHARES, b + 0 * _SHARES]), _IN_DURATION
            )
        for s in self.breaks.entries.tolist():
            stays = (length - s) * _SHARES
            yield _Line("t − u", first + s, np.array([s + stays, stays]), _IN_TIME)
            yield _Line("u", start + s, np.array([[s], [start + s]]), _IN_DURATION)

    def _jump(self, lines: list[_Line]) -> str | None:
        """Name the largest jump. A kink's change shrinks with the step; a jump's does not."""
        step, jumps = max(1e-10 * self.span.length, 100 * self.span.resolution), []
        for line in lines:
            near, far = (
                self._changes(line.places, h * line.across).max() for h in (step, 4 * step)
            )
            if near > max(0.75 * far, 1e-10 * self.exit_rate):
                jumps.append((float(near) / 2, line.variable, line.value))
        return jump_at(max(jumps)[1], max(jumps)[2], max(jumps)[0]) if jumps else None

    def _pole(self, lines: list[_Line]) -> str | None:
        """Name a line towards which a slope keeps growing."""
        span, length = self.span, self.span.length
        borders = [
            _Line("u", 0, np.array([length * _SHARES, 0 * _SHARES]), _IN_DURATION),
            _Line("t", span.first, np.array([[0], [span.duration + 1e-4 * length]]), _IN_TIME),
        ]
        for line, side in [*((x, 1) for x in borders + lines), *((x, -1) for x in lines)]:
            steps = (h * length * line.across for h in (1e-8, 1e-6, 1e-4))
            near, middle, far = (self._slope(line.places + 2 * side * h, h) for h in steps)
            if near > 1.2 * middle and middle > 1.2 * far and far * length > 1e-3 * self.exit_rate:
                place = f"{line.variable}={line.value:.6g}"
                return f"not Lipschitz: a rate's slope has no bound near {place}"
        return None

    def _unexplained(self) -> Iterator[_Line]:
        """Close in on a change between samples that no slope explains, as of a varying kernel."""
        width = self.span.length / _SAMPLES
        rows, columns = np.tril_indices(_SAMPLES)
        for variable, way, slope in zip("tu", (_IN_TIME, _IN_DURATION), self.steepest, strict=True):
            places = width * (
                np.array([rows, columns])[:, (columns % 8 == 0) | (rows % 8 == 7)] + 0.5
            )
            step = 0.499999 * width * way
            changes = self._changes(places, step)
            if changes.max() > 2 * slope * width + 1e-9 * self.exit_rate:
                place = places[:, [int(np.argmax(changes))]]
                for _ in range(40):
                    step = step / 2
                    halves = np.hstack([place - step, place + step])
                    place = halves[:, [int(np.argmax(self._changes(halves, step)))]]
                value = self.span.first + place[0, 0] if variable == "t" else place[1, 0]
                yield _Line(variable, float(value), place, way)
