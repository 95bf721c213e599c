"""A slab of time, cut into strips of sojourns, and those into patches.

    u
      ┌──────╱─────╱┐
      │    ╱     ╱  │       Sojourns run diagonally. Those between two edges ╱ form a *strip*.
      │  ╱ old ╱    │
      ├╱─────╱──────┤ line  *Lines* of constant duration part the slab into *bands*, and so
      │    ╱       ╱│       cut each strip into *patches*.
      │  ╱ young ╱  │
    0 └╱───────╱────┘ t
     start         end

A *young* strip holds sojourns that begin within the slab, and its edges are durations at the slab's
end. An *old* strip holds those that began before, and its edges are durations at the slab's start.
So both keep their digits next to duration 0.

Strips are listed by rising duration. The patches of each are listed as the march meets them, from
the latest, and their place in that list is their *rank*. On a patch, ρ runs across the sojourns
towards longer durations, and σ forward along them. The *lag* of a time t is (end − t) / width.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.plane.patches import Patches, blend
from approximations.solvers.backward.region import Region
from statespaces.numerics.arrays import Array, Indices, Mask, expand, runs

# However thin a strip is, a point further inside than this share of it is not on its edge.
_EDGE_SHARE = 1e-4


@final
class Slab:
    """`end` is an elapsed time. The `young_edges` run from 0 to the slab's width."""

    def __init__(
        self, region: Region, end: float, young_edges: Array, old_edges: Array, lines: Array
    ) -> None:
        self.region = region
        self.end = end
        self.width = float(young_edges[-1])
        self.young_edges = young_edges
        self.old_edges = old_edges
        self.young_count = len(young_edges) - 1
        self.lines = lines
        self.band_edges = np.concatenate([[0], lines, [np.inf]])

        # (strip, side), for the sojourns at ρ = 0 and ρ = 1: the edges as given, the duration with
        # which each comes into the slab, and the time that it spends there.
        young = _sides(young_edges)
        old = _sides(old_edges)
        self._edges = np.vstack([young, old])
        self._ages = np.vstack([np.zeros_like(young), old])
        self._stays = np.vstack([young, np.full_like(old, self.width)])

        # Each strip has a patch for each band that its middle sojourn passes.
        first_band = np.searchsorted(lines, self._ages.mean(axis=1), side="right")
        last_band = np.searchsorted(lines, self.final_durations.mean(axis=1))
        last_band = np.maximum(last_band, first_band)
        counts = last_band - first_band + 1
        # The patches of strip k are those from starts[k] up to starts[k + 1].
        self.starts: Indices = np.append(0, np.cumsum(counts))
        self.latest: Indices = self.starts[:-1]
        self.earliest: Indices = self.starts[1:] - 1
        self.strips, self.ranks = expand(counts)  # (patch,)
        self.bands: Indices = last_band[self.strips] - self.ranks
        self.by_rank = runs(self.ranks)
        self._patches = self._cut()

    def _cut(self) -> Patches:
        """Return the patches, with times counted from the slab's end."""
        ages = self._ages[self.strips]
        stays = self._stays[self.strips]
        lower = np.clip(self.band_edges[self.bands, None] - ages, 0, stays)
        upper = np.clip(self.band_edges[self.bands + 1, None] - ages, 0, stays)
        # Whatever rounding has done to the edges, the patches of a strip must fill it.
        lower[self.earliest] = 0
        upper[self.latest] = self._stays
        return Patches(births=-stays, ages=ages, lower=lower, upper=upper)

    def __len__(self) -> int:
        return len(self.strips)

    @property
    def entry_patches(self) -> Indices:
        """The patch of each young strip that begins at duration 0."""
        return self.earliest[: self.young_count]

    @property
    def final_durations(self) -> Array:
        """The durations (strip, side) at the slab's end."""
        return self._ages + self._stays

    @property
    def duration_ranges(self) -> tuple[Array, Array]:
        """The shortest and the longest duration in each patch."""
        patches = self._patches
        shortest = (patches.ages + patches.lower).min(axis=1)
        longest = (patches.ages + patches.upper).max(axis=1)
        return shortest, longest

    @property
    def longest_lengths(self) -> Array:
        """The longest time that a sojourn spends in each patch."""
        return np.asarray((self._patches.upper - self._patches.lower).max(axis=1))

    def lengths(self, across: Array) -> Array:
        """Return the time (patch, ρ, 1) that each sojourn spends in each patch."""
        return self._patches.lengths(across)[..., None]

    def entry_lags(self, across: Array) -> Array:
        """Return the lags (young strip, ρ) at which the sojourns begin."""
        return blend(self._stays[: self.young_count], across) / self.width

    def ends_on_line(self, duration: float) -> Mask:
        """Tell which patches a sojourn leaves by reaching a duration."""
        is_on_line = np.abs(self.band_edges[self.bands + 1] - duration) <= self.region.slack
        return np.asarray((self.ranks > 0) & is_on_line)

    def sum_by_strip(self, by_patch: Array) -> Array:
        """Add up (…, patch) to (…, strip)."""
        return np.add.reduceat(by_patch, self.latest, axis=-1)

    def places(self, across: Array, along: Array) -> tuple[Array, Array, Array]:
        """Return absolute times, durations and lags, each (patch, ρ, σ).

        The first two are fit to be given to a rate: rounding has not carried them across a break.
        """
        patches = self._patches
        stays = patches.stays(across, along)
        since_end = patches.times(across, stays)
        t, u = self.region.confined(
            self.end,
            self.end + since_end,
            patches.durations(across, stays),
            self.end + patches.middle_times,
            patches.middle_durations,
        )
        return t, u, since_end / -self.width

    def locate(self, elapsed: Array, u: Array, from_above: Mask) -> tuple[Indices, Array, Array]:
        """Return the patch, ρ and σ of each place.

        One on an edge goes to the strip of shorter durations, unless it is marked `from_above`.
        """
        until_end = self.end - elapsed
        since_start = self.width - until_end
        is_at_start = since_start <= np.minimum(self.region.slack, until_end)
        since_start = np.where(is_at_start, 0, since_start)
        is_old = (u >= since_start) & (len(self.old_edges) > 1)
        # Follow each sojourn to where the edges of its kind of strip are given.
        positions = np.where(is_old, u - since_start, u + until_end)
        strips, across = self._locate_across(positions, is_old, from_above)

        latest = self.latest[strips]
        ranks = self.bands[latest] - np.searchsorted(self.lines, u, side="right")
        patches = np.clip(latest + ranks, latest, self.earliest[strips])
        stays = np.where(is_old, since_start, u)
        return patches, across, self._patches.along(patches, across, stays)

    def _locate_across(
        self, positions: Array, is_old: Mask, from_above: Mask
    ) -> tuple[Indices, Array]:
        """Return the strip and ρ of each sojourn."""
        slack = self.region.slack
        sought = positions + from_above * slack / 2  # past any strip that only rounding has made
        young = np.searchsorted(self.young_edges[1:-1], sought, side="right")
        old = np.searchsorted(self.old_edges[1:-1], sought, side="right")
        strips = np.where(is_old, self.young_count + old, young)
        low, high = self._edges[strips].T
        across = (positions - low) / (high - low)

        # A sojourn on the wrong side of an edge moves to the facing side of the neighbour.
        near = np.minimum(slack / (high - low), _EDGE_SHARE)
        moves_up = from_above & (across >= 1 - near) & (strips < len(self._edges) - 1)
        moves_down = ~from_above & (across <= near) & (strips > 0)
        across = np.clip(across, 0, 1)
        across[moves_up] = 0
        across[moves_down] = 1
        return strips + moves_up - moves_down, across


def _sides(edges: Array) -> Array:
    return np.column_stack([edges[:-1], edges[1:]])
