"""Telling where a function is not smooth along some lines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, runs
from statespaces.numerics.matrices import mixture
from statespaces.numerics.polynomials import legendre
from statespaces.numerics.quadrature import Pieces

# So many samples are taken to a span, and a multiple of the fewest on each piece.
_SAMPLES, _FEWEST = 1024, 64
_BATCH = 24_000
_DEGREE = 20


@final
@dataclass(frozen=True)
class Lines:
    """The segments (elapsed, duration) = origin + x·direction, for x from `first` to `last`."""

    origins: Array
    direction: tuple[int, int]
    first: Array
    last: Array

    def __getitem__(self, index: slice | Indices) -> Lines:
        return Lines(self.origins[:, index], self.direction, self.first[index], self.last[index])

    def place(self, lines: Indices, x: Array) -> tuple[Array, Array]:
        elapsed, durations = self.origins[:, lines].reshape(2, -1, *[1] * (x.ndim - 1))
        return elapsed + self.direction[0] * x, durations + self.direction[1] * x

    def pieces(self, breaks: Breaks) -> Pieces:
        """Cut the lines at the known breaks."""
        elapsed, durations = self.origins[:, :, None]
        if self.direction == (1, 1):
            cuts = [np.union1d(breaks.times, breaks.entries) + 0 * elapsed]
        elif self.direction == (1, 0):
            cuts = [breaks.times + 0 * elapsed, breaks.entries + durations]
        else:
            cuts = [breaks.durations + 0 * elapsed, elapsed - breaks.entries]
        ends = self.first[:, None], self.last[:, None]
        return Pieces.between(np.sort(np.clip(np.hstack([*ends, *cuts]), *ends), axis=1))


@dataclass(frozen=True)
class Roughness:
    """A function from (t, u) to rows of values.

    A piece of a line is smooth if a polynomial fits its samples to within `negligible`, or to
    within rounding noise.
    """

    function: Callable[[Array, Array], Array]
    span: Span
    negligible: float
    noise: float = 1e-11  # relative

    def _rough(self, lines: Lines, pieces: Pieces, leniency: float = 1) -> Mask:
        shares = (pieces.upper - pieces.lower) / self.span.length
        counts = 1 + _FEWEST * np.ceil(shares * (_SAMPLES / _FEWEST)).clip(1).astype(np.intp)
        rough, order = np.zeros(len(pieces), dtype=bool), np.argsort(counts, kind="stable")
        allowed = leniency * self.negligible
        for batch in runs(np.cumsum(counts[order]) // _BATCH):
            chosen = order[batch]
            values, first = self._sample(lines, pieces[chosen], counts[chosen]), 0
            mixed = mixture(values) if len(values) > 1 and allowed else None  # mostly settles it
            for like in runs(counts[chosen]):
                at, count = chosen[like], counts[chosen[like[0]]]
                own = slice(first, first := first + len(at) * count)
                if mixed is None or _misfit(mixed[own].reshape(-1, count)).max() > allowed / 10:
                    samples = values[:, own].reshape(len(values), len(at), count)
                    rough[at] = self._misfits(lines, pieces[at], samples, leniency)
        return rough

    def _misfits(self, lines: Lines, pieces: Pieces, values: Array, leniency: float) -> Mask:
        """Tell on which pieces no polynomial fits the samples (row, piece, sample)."""
        misfit = _misfit(values.reshape(-1, values.shape[-1])).reshape(values.shape[:2])
        failing = misfit > leniency * self.negligible
        if failing.any():
            failing &= misfit > leniency * self.noise * np.abs(values).max(axis=-1)
        if failing.any():  # a steep slope turns the rounding of its argument into noise
            slopes = np.median(np.abs(np.diff(values)), axis=-1) / (pieces.upper - pieces.lower)
            failing &= misfit > slopes * values.shape[-1] * self._rounding(lines, pieces)
        return np.asarray(failing.any(axis=0))

    def _rounding(self, lines: Lines, pieces: Pieces) -> Array:
        span = self.span
        offset = lines.direction[0] * abs(span.first) + all(lines.direction) * span.duration
        return 8 * EPSILON * (pieces.upper + offset)

    def _sample(self, lines: Lines, pieces: Pieces, counts: Indices) -> Array:
        """Return the rows at so many even points of each piece in turn."""
        x = np.concatenate([_even(count) for count in counts.tolist()])
        x = x * np.repeat(pieces.upper - pieces.lower, counts) + np.repeat(pieces.lower, counts)
        origins = np.repeat(lines.origins[:, pieces.owners], counts, axis=1)
        elapsed, durations = (
            own + x * way for own, way in zip(origins, lines.direction, strict=True)
        )
        times = self.span.time(elapsed)
        dated = self.span.nearest_date(times) if len(self.span.dates) else times
        u = self.span.snap_to_entry(times, durations) if all(lines.direction) else durations
        return self.function(dated, u)


def _misfit(samples: Array) -> Array:
    """Return how far each row of even samples is from a polynomial."""
    basis = _fitting(samples.shape[1])
    gaps = (samples @ basis) @ basis.T
    gaps -= samples
    return np.asarray(np.abs(gaps, out=gaps).max(axis=1))


@cache
def _even(count: int) -> Array:
    return np.linspace(0, 1, count)


@cache
def _fitting(count: int) -> Array:
    """Return an orthonormal basis of the polynomials on `count` even samples."""
    return np.linalg.qr(legendre(np.linspace(0, 1, count), _DEGREE + 1)).Q
