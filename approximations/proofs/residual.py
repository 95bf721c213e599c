"""What masses M and flows G leave of the forward equation, apart from the rates.

Each term is a polynomial, whose mean absolute value is at most its root mean square.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.proofs.plane import Plane, chord_boxes
from statespaces.numerics.arrays import Array, batches
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.chebyshev import chebyshev, differentiation
from statespaces.proofs.gauss import exact_for, proved_gauss
from statespaces.proofs.profiles import TERMS, Exact, Profile, root_mean_square
from statespaces.proofs.series import LENGTH, Series


@final
@dataclass(frozen=True)
class Cohorts:
    """Polynomials on the patches of a plane, read along the sojourns at the Gauss nodes of ρ.

    Along a sojourn σ = y/ℓ runs from 0 to 1. `norms` are those of the elements.
    """

    plane: Plane
    norms: Array

    def along(self, coefficients: Ball) -> Ball:
        """Turn the coefficients of a `Series` into those (patch, row, node, k) of T_k(2σ − 1)."""
        across, count = coefficients.shape[2:]
        terms = chebyshev(proved_gauss(TERMS).nodes, across)
        shapes = self._grid.corners[LENGTH][..., 0]
        powers = [Ball.of(np.ones(shapes.shape))]
        for _ in range(count - 1):
            powers.append(powers[-1] * shapes)
        return (terms @ coefficients) * Ball.stack(powers, axis=2)[:, None]

    def sizes(self, rates: Ball) -> Array:
        """Bound ∫∫ |p| dρ dt for each (patch, row) of the coefficients of a `Series`."""
        return _mean_sizes(self._over_stay(rates))

    def within(self, masses: Ball, changes: Ball) -> Array:
        """Bound ∫∫ ‖∂M/∂t − changes‖ on each patch, for masses that were read `along`."""
        slopes = masses @ differentiation(masses.shape[-1])
        return self._weighted(_mean_sizes(slopes - self._over_stay(changes)))

    def between(self, masses: Ball, start: Array) -> Array:
        """Bound the step of the masses into each patch: from the one before, or from the start."""
        strips = self.plane.strips
        before = masses.sum(axis=-1)[np.arange(len(strips)) - 1]  # at σ = 1
        is_first = np.diff(strips, prepend=-1) > 0
        arriving = Ball.where(is_first[:, None, None], start[:, None], before)
        steps = self._weighted(root_mean_square(_at_entry(masses) - arriving))
        return np.where(is_first & (strips > 0), 0, steps)

    def of_renewal(self, masses: Ball, resetting: Ball) -> tuple[Exact, Array]:
        """Bound ∫ ‖the rate of entry − the resetting flow of all cohorts‖ dt, on some intervals."""
        plane = self.plane
        firsts = np.flatnonzero(np.diff(plane.strips, prepend=0) > 0)
        entering = Profile.through(plane.births[firsts], _at_entry(masses[firsts]))
        patches, ends, chords = plane.between_corners()
        boxes = chord_boxes(patches, chords, ends[:, 1] - ends[:, 0])
        leaving = Profile.through(ends, _over_chords(Series(resetting), boxes))
        intervals, values = Profile.joined([entering, -leaving]).summed()
        return intervals, self._weighted(root_mean_square(values))

    @cached_property
    def _grid(self) -> Boxes:
        return self.plane.boxes.at([proved_gauss(TERMS).nodes, Ball.of([0.0])])

    def _over_stay(self, rates: Ball) -> Ball:
        """Return rates per unit of σ, and not of time."""
        return self.along(rates) * self._grid.density[:, None]

    def _weighted(self, sizes: Array) -> Array:
        return total(above(sizes * self.norms), axis=1)


def _at_entry(masses: Ball) -> Ball:
    signs = np.where(np.arange(masses.shape[-1]) % 2, -1.0, 1.0)  # T_k(−1)
    return (masses @ signs[:, None])[..., 0]


def _mean_sizes(series: Ball) -> Array:
    """Bound the mean of |p| over ρ and σ, for what was read `along`."""
    count = series.shape[-1]
    terms = chebyshev(proved_gauss(count).nodes, count).rearranged(np.transpose)
    return root_mean_square(Ball.of(root_mean_square(series @ terms)))


def _over_chords(series: Series, boxes: Boxes) -> Ball:
    """Integrate over the chord at each Gauss node in time, which gives (box, row, node)."""
    rule = exact_for(series.degrees[0])
    rows = series.coefficients.shape[1]
    parts = [Ball.of(np.zeros((0, rows, TERMS)))]
    for batch in batches(len(boxes), 4 * TERMS * rule.count**2 * (rows + 1)):
        grid = boxes[batch].at([proved_gauss(TERMS).nodes, rule.nodes])
        parts.append(
            (series.on(grid) @ rule.weights[:, None])[..., 0] * grid.density[:, None, :, 0]
        )
    return Ball.concatenate(parts)
