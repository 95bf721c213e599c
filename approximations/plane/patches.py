"""The geometry of patches: trapezoids of the plane whose parallel sides run along sojourns.

A cohort is the set of sojourns that are followed from one time and duration, its *birth* and its
*age*. After a *stay* s it is at the time birth + s and the duration age + s. A patch holds a range
of cohorts, each between a lower and an upper stay, and is the image of the unit square:

    birth(ρ), age(ρ), lower(ρ) and upper(ρ) are affine in ρ, which runs across the cohorts;
    stay(ρ, σ) = lower(ρ) + σ·(upper(ρ) − lower(ρ)), so that σ runs along their sojourns.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.numerics.arrays import Array, Indices


@final
@dataclass(frozen=True)
class Patches:
    """Each array is (patch, side), for the cohorts at ρ = 0 and at ρ = 1.

    Times count from any origin: a solver picks the one near which it needs their digits.
    """

    births: Array
    ages: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.births)

    def __getitem__(self, index: slice | Indices) -> Patches:
        return Patches(self.births[index], self.ages[index], self.lower[index], self.upper[index])

    @property
    def middle_stays(self) -> Array:
        """The stay at the centre of each patch, ρ = σ = 1/2."""
        return np.asarray((self.lower + self.upper).sum(axis=1) / 4)

    @property
    def middle_times(self) -> Array:
        return np.asarray(self.births.sum(axis=1) / 2 + self.middle_stays)

    @property
    def middle_durations(self) -> Array:
        return np.asarray(self.ages.sum(axis=1) / 2 + self.middle_stays)

    def lengths(self, across: Array) -> Array:
        """Return the time (patch, ρ) that each cohort spends in each patch, which is ∂stay/∂σ."""
        return blend(self.upper - self.lower, across)

    def stays(self, across: Array, along: Array) -> Array:
        """Return the stays (patch, ρ, σ)."""
        return blend(self.lower, across)[..., None] + self.lengths(across)[..., None] * along

    def times(self, across: Array, stays: Array) -> Array:
        """Return the times at some stays (patch, ρ, σ)."""
        return blend(self.births, across)[..., None] + stays

    def durations(self, across: Array, stays: Array) -> Array:
        """Return the durations at some stays (patch, ρ, σ)."""
        return blend(self.ages, across)[..., None] + stays

    def passage(self, patches: Indices, across: Array) -> tuple[Array, Array]:
        """Return for each pair (patch, ρ) the stay at which it enters, and how long it is there."""
        lower = blend_pairs(self.lower, patches, across)
        lengths = blend_pairs(self.upper - self.lower, patches, across)
        return lower, lengths

    def along(self, patches: Indices, across: Array, stays: Array) -> Array:
        """Return σ for each triple (patch, ρ, stay): the inverse of `stays`."""
        lower, lengths = self.passage(patches, across)
        return np.asarray(((stays - lower) / np.where(lengths > 0, lengths, 1)).clip(0, 1))


def blend(sides: Array, across: Array) -> Array:
    """Interpolate between the two sides (row, side) at each ρ, which gives (row, ρ).

    Each value is reckoned from the nearer side. So it is exact if the sides are equal, and it keeps
    its digits next to a side that is 0, where a rate may have a pole.
    """
    first = sides[:, :1]
    last = sides[:, 1:]
    is_late = across > 0.5
    return np.where(is_late, last, first) + (last - first) * (across - is_late)


def blend_pairs(sides: Array, rows: Indices, across: Array) -> Array:
    """Interpolate as `blend` does, but for each pair (row, ρ)."""
    is_late = across > 0.5
    nearer = sides.take(2 * rows + is_late)
    slopes = (sides[:, 1] - sides[:, 0])[rows]
    return np.asarray(nearer + slopes * (across - is_late))


def confine(values: Array, centres: Array, edges: Array, inset: float) -> Array:
    """Keep the values (patch, ρ, σ) inside the band between edges that the patch's centre is in.

    They stay `inset` away from the edges, so that rounding cannot carry one across a break.
    """
    band = edges[1:-1].searchsorted(centres)
    low = edges[band, None, None] + inset
    high = edges[band + 1, None, None] - inset
    return np.asarray(np.minimum(np.maximum(values, low), high))


def with_infinite_ends(edges: Array) -> Array:
    """Return edges whose first and last band have no end."""
    return np.concatenate([[-np.inf], edges, [np.inf]])
