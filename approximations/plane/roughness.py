"""Telling whether a function is smooth on pieces of segments.

A piece is sampled at even points, and a polynomial is fitted by least squares. The piece is rough
if the largest misfit exceeds each of three allowances: what is negligible, the noise of the values,
and the noise that rounding the arguments causes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import final

import numpy as np

from approximations.plane.segments import Direction, Segments
from approximations.plane.span import Rows, Span
from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, runs
from statespaces.numerics.matrices import mixture
from statespaces.numerics.polynomials import legendre
from statespaces.numerics.quadrature import Pieces

_DEGREE = 20
# A piece is sampled at least as densely as this, in a multiple of the fewest steps.
_STEPS_PER_SPAN = 1024
_FEWEST_STEPS = 64
_SAMPLES_PER_CALL = 24_000


@final
@dataclass(frozen=True)
class Roughness:
    """The test for a function with several rows, of which any one makes a piece rough."""

    function: Rows
    span: Span
    negligible: float  # absolute
    noise: float = 1e-11  # relative

    def is_rough(self, segments: Segments, pieces: Pieces, leniency: float = 1) -> Mask:
        """Test each piece. `leniency` multiplies what is negligible and the noise of the values."""
        shares = (pieces.upper - pieces.lower) / self.span.length
        multiples = np.ceil(shares * (_STEPS_PER_SPAN / _FEWEST_STEPS)).clip(1).astype(np.intp)
        counts = 1 + _FEWEST_STEPS * multiples
        order = np.argsort(counts, kind="stable")
        rough = np.zeros(len(pieces), dtype=bool)
        for batch in runs(np.cumsum(counts[order]) // _SAMPLES_PER_CALL):
            chosen = order[batch]
            rough[chosen] = self._test_batch(segments, pieces[chosen], counts[chosen], leniency)
        return rough

    def _test_batch(
        self, segments: Segments, pieces: Pieces, counts: Indices, leniency: float
    ) -> Mask:
        """Test pieces with one call of the function. Their `counts` of samples are in order."""
        values = self._sample(segments, pieces, counts)  # (row, sample)
        negligible = leniency * self.negligible
        # One mixture of the rows is quicker to fit than all of them, and clears most pieces.
        mixed = mixture(values) if len(values) > 1 and negligible else None
        rough = np.zeros(len(pieces), dtype=bool)
        end = 0
        for alike in runs(counts):
            count = counts[alike[0]]
            columns = slice(end, end + len(alike) * count)
            end = columns.stop
            if mixed is None or _misfits(mixed[columns].reshape(-1, count)).max() > negligible / 10:
                samples = values[:, columns].reshape(len(values), len(alike), count)
                rough[alike] = self._test_samples(segments, pieces[alike], samples, leniency)
        return rough

    def _test_samples(
        self, segments: Segments, pieces: Pieces, samples: Array, leniency: float
    ) -> Mask:
        """Tell on which pieces no polynomial fits the samples (row, piece, sample)."""
        count = samples.shape[-1]
        misfits = _misfits(samples.reshape(-1, count)).reshape(samples.shape[:2])
        rough = misfits > leniency * self.negligible
        if rough.any():
            rough &= misfits > leniency * self.noise * np.abs(samples).max(axis=-1)
        if rough.any():
            # The median ignores a jump, which would pass for a steep slope.
            steps = np.median(np.abs(np.diff(samples)), axis=-1)
            slopes = steps / (pieces.upper - pieces.lower) * count
            rough &= misfits > slopes * self._rounding(segments.direction, pieces)
        return np.asarray(rough.any(axis=0))

    def _rounding(self, direction: Direction, pieces: Pieces) -> Array:
        """Return the rounding of the arguments that vary along each piece."""
        offset = 0.0
        if direction is not Direction.DURATION:
            offset += abs(self.span.first)
        if direction is Direction.SOJOURN:
            offset += self.span.duration
        return 8 * EPSILON * (pieces.upper + offset)

    def _sample(self, segments: Segments, pieces: Pieces, counts: Indices) -> Array:
        """Return the rows at so many even points of each piece in turn."""
        span = self.span
        x = np.concatenate([_even_points(count) for count in counts.tolist()])
        x *= np.repeat(pieces.upper - pieces.lower, counts)
        x += np.repeat(pieces.lower, counts)
        elapsed, u = segments.place(np.repeat(pieces.owners, counts), x)
        t = span.time(elapsed)
        if segments.direction is Direction.SOJOURN:
            u = span.snap_to_entry(t, u)
        if len(span.dates):
            t = span.nearest_date(t)
        return self.function(t, u)


def _misfits(samples: Array) -> Array:
    """Return max |y − QQᵀy| for each row y of even samples, where Q spans the polynomials."""
    basis = _polynomial_basis(samples.shape[1])
    gaps = (samples @ basis) @ basis.T
    gaps -= samples
    return np.asarray(np.abs(gaps, out=gaps).max(axis=1))


@cache
def _even_points(count: int) -> Array:
    return np.linspace(0, 1, count)


@cache
def _polynomial_basis(count: int) -> Array:
    """Return an orthonormal basis (sample, degree) of the polynomials on `count` even points."""
    return np.linalg.qr(legendre(_even_points(count), _DEGREE + 1)).Q
