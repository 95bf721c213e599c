"""A slab of time, cut into cells of sojourns and those into patches.

A young cell holds sojourns that begin within the slab, and its edges are durations at the slab's
end. An old cell holds those that began before, and its edges are durations at the slab's start. So
both keep their digits next to duration 0. Lines of constant duration cut each cell into patches,
which are listed from the latest. On a patch ρ runs across the sojourns, and σ along them.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.solvers.backward.region import Region
from statespaces.numerics.arrays import Array, Indices, Mask, expand, runs


@final
class Slab:
    def __init__(self, region: Region, end: float, young: Array, old: Array, lines: Array) -> None:
        self.region, self.end, self.width = region, end, float(young[-1])
        self.young, self.old, self.lines = young, old, lines
        self.young_cells = len(young) - 1
        # Of the first and the last sojourn of each cell: its first duration, and its stay.
        self.ages = np.vstack([0 * _sides(young), _sides(old)])
        self.lives = np.vstack([_sides(young), np.full((len(old) - 1, 2), self.width)])
        lowest = np.searchsorted(lines, self.ages.mean(axis=1), side="right")
        highest = np.maximum(np.searchsorted(lines, (self.ages + self.lives).mean(axis=1)), lowest)
        self.starts: Indices = np.append(0, np.cumsum(highest - lowest + 1))
        self.cells, self.ranks = expand(np.diff(self.starts))
        self.bands: Indices = highest[self.cells] - self.ranks
        bounds = np.concatenate([[0], lines, [np.inf]])[self.bands + np.arange(2)[:, None], None]
        self.lower, self.upper = np.clip(bounds - self.ages[self.cells], 0, self.lives[self.cells])
        self.upper[self.starts[:-1]], self.lower[self.earliest] = self.lives, 0
        self.by_rank = runs(self.ranks)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def earliest(self) -> Indices:
        """The patch of each cell in which its sojourns come in."""
        return self.starts[1:] - 1

    @property
    def durations(self) -> tuple[Array, Array]:
        """The shortest and the longest duration in each patch."""
        ages = self.ages[self.cells]
        return (ages + self.lower).min(axis=1), (ages + self.upper).max(axis=1)

    def lengths(self, across: Array) -> Array:
        """Return the time (patch, ρ, 1) that each sojourn spends in each patch."""
        return blend(self.upper - self.lower, across)[..., None]

    def place(self, across: Array, along: Array) -> tuple[Array, Array, Array]:
        """Return times, durations, and how far back in the slab they lie, each (patch, ρ, σ)."""
        stays = blend(self.lower, across)[..., None] + self.lengths(across) * along
        back = blend(self.lives[self.cells], across)[..., None] - stays
        durations = blend(self.ages[self.cells], across)[..., None] + stays
        middle = (self.lower + self.upper).mean(axis=1) / 2
        centres = (
            self.end - (self.lives[self.cells].mean(axis=1) - middle),
            self.ages[self.cells].mean(axis=1) + middle,
        )
        t, u = self.region.arguments(self.end, back, durations, centres)
        return t, u, back / self.width

    def locate(self, back: Array, u: Array, older: Mask) -> tuple[Indices, Array, Array]:
        """Return patches, ρ and σ. On an edge, `older` tells which of two cells to take."""
        slack = self.region.slack
        offsets = np.where(self.width - back > np.minimum(slack, back), self.width - back, 0)
        is_old = (u >= offsets) & (len(self.old) > 1)
        places = np.where(is_old, u - offsets, u + back)
        sought = places + older * slack / 2  # past any cell that only rounding has made
        cells = np.where(
            is_old,
            self.young_cells + np.searchsorted(self.old[1:-1], sought, side="right"),
            np.searchsorted(self.young[1:-1], sought, side="right"),
        )
        low, high = np.vstack([_sides(self.young), _sides(self.old)])[cells].T
        across, near = (places - low) / (high - low), np.minimum(slack / (high - low), 1e-4)
        up = older & (across >= 1 - near) & (cells < len(self.ages) - 1)
        down = ~older & (across <= near) & (cells > 0)
        cells, across = cells + up - down, np.clip(across + 2.0 * down - 2.0 * up, 0, 1)
        ranks = self.bands[self.starts[cells]] - np.searchsorted(self.lines, u, side="right")
        patches = np.clip(self.starts[cells] + ranks, self.starts[cells], self.earliest[cells])
        lower, upper = (
            x[patches, 0] + (x[patches, 1] - x[patches, 0]) * across
            for x in (self.lower, self.upper)
        )
        lengths = np.where(upper > lower, upper - lower, 1)
        stays = np.where(is_old, offsets, u)
        return patches, across, np.clip((stays - lower) / lengths, 0, 1)


def blend(sides: Array, across: Array) -> Array:
    return np.asarray(sides[:, :1] + (sides[:, 1:] - sides[:, :1]) * across)


def _sides(edges: Array) -> Array:
    return np.column_stack([edges[:-1], edges[1:]])
