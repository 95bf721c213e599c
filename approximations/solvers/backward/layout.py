"""Choosing a slab, and mending one whose error is too large."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import final

import numpy as np

from approximations.solvers.backward.audit import Audit
from approximations.solvers.backward.profile import Edges
from approximations.solvers.backward.region import Region
from approximations.solvers.backward.slab import Slab
from statespaces.numerics.arrays import Array

# A residual this much larger at the young end of a patch is taken for a steep rate, or for a pole.
_STEEP, _POLE = 4, 100
_TOWARDS_A_POLE = 32.0 ** np.arange(-3, 0)
_QUARTER = np.array([0.25])
_LAST_GENERATION = 6


@final
@dataclass(frozen=True)
class Layout:
    """A slab that ends at `end`, where sojourns are parted by `edges`."""

    region: Region
    end: float
    width: float
    edges: Edges
    lines: Array
    young_splits: Array = field(default_factory=lambda: np.zeros(0))
    old_splits: Array = field(default_factory=lambda: np.zeros(0))
    # The next failure that nothing else explains leaves this share of the width.
    shrink: float = 0.5

    @cached_property
    def _ending(self) -> Edges:
        return self.edges.joined(Edges.of(self.lines), self._slack(self.lines))

    @cached_property
    def old(self) -> Edges:
        """The edges at the slab's start."""
        top = self.end - self.width + self.region.span.duration
        if top <= 0:
            return Edges.of(np.zeros(1))
        edges = Edges.of(
            np.concatenate([[0], self.lines[self.lines < top - self._slack(np.array(top))], [top]])
        )
        ending = self._ending
        moved = Edges(ending.places[:-1] - self.width, ending.generations[:-1])
        return edges.joined(moved, self._slack(ending.places[:-1])).joined(
            Edges.of(self.old_splits), 0
        )

    @cached_property
    def slab(self) -> Slab:
        ending = Edges(self._ending.places[:-1], self._ending.generations[:-1])
        young = Edges.of(np.array([0, self.width])).joined(ending, self._slack(ending.places))
        young = young.joined(Edges.of(self.young_splits), 0)
        return Slab(self.region, self.end, young.places, self.old.places, self.lines)

    @property
    def generation(self) -> float:
        """That of the break at the slab's start."""
        gaps = np.abs(self.edges.places - self.width)
        return float(self.edges.generations[gaps <= self.region.slack].min(initial=np.inf))

    def up_to_kink(self, generation: float) -> Layout:
        """End the slab where the first break of this generation, or an earlier one, enters."""
        places, slack = self.edges.places, self.region.slack
        inside = (slack < places) & (places < self.width - slack)
        kinks = places[inside & (self.edges.generations <= generation)]
        return self.narrowed(float(kinks[0])) if len(kinks) else self

    def narrowed(self, width: float) -> Layout:
        splits = self.old_splits + (self.width - width)
        return replace(self, width=width, young_splits=np.zeros(0), old_splits=splits)

    def mended(self, errors: Audit, budget: Array) -> Layout:
        """Return the next layout to try."""
        shares = (errors.along / budget[:, None]).max(axis=0)
        along = np.add.reduceat(shares, self.slab.starts[:-1]).max()
        across = (errors.across / budget[:, None]).max(axis=0)
        mismatch = (errors.mismatch / budget).max()
        if not np.isfinite(errors.total).all():
            return self._shrunk()
        if mismatch > 1 / 3:
            for generation in range(_LAST_GENERATION + 1):
                if (shorter := self.up_to_kink(generation)) is not self:
                    return shorter
        if along > 1 / 3:
            lines = self._graded(errors, budget, shares)
            if len(lines) == len(self.lines):
                lines = self._halved(shares)
            return replace(self, lines=lines) if len(lines) > len(self.lines) else self._shrunk()
        if mismatch > 1 / 3 or len(self.young_splits) + len(self.old_splits) > 200:
            return self._shrunk()
        slab, wide = self.slab, np.flatnonzero(across > 1 / 4)
        young, old = wide[wide < slab.young_cells], wide[wide >= slab.young_cells]
        return replace(
            self,
            young_splits=np.append(self.young_splits, slab.lives[young].mean(axis=1)),
            old_splits=np.append(self.old_splits, slab.ages[old].mean(axis=1)),
        )

    def _shrunk(self) -> Layout:
        shorter = self.narrowed(self.width * self.shrink)
        return replace(shorter, shrink=max(self.shrink / 1.5, 1e-2))

    def _graded(self, errors: Audit, budget: Array, shares: Array) -> Array:
        """Add lines in the bands where the residual comes from the break below."""
        slab, breaks = self.slab, np.append(0, self.region.breaks.durations)
        start, end = (errors.at_ends / budget[:, None, None]).max(axis=0).T
        floors, (shortest, longest) = np.append(0, self.lines)[slab.bands], slab.durations
        bases = breaks[np.searchsorted(breaks, floors, side="right") - 1]
        low, high = floors - bases, longest - bases
        steep = (start > _STEEP * end) & (shortest - bases < high / 2)
        # Between graded lines, a shorter slab would help only once it is thinner than the band.
        thin = (low > 0) & (high > 1.2 * low) & ((high < self.width / 2) | (start > 1.5 * end))
        failing = (shares > 1 / 3 / np.diff(slab.starts)[slab.cells]) & (steep | thin)
        if not failing[np.argmax(shares)]:
            return self.lines
        added = [self.lines]
        for band in np.unique(slab.bands[failing]).tolist():
            own = np.flatnonzero(failing & (slab.bands == band))
            top, base = high[own].max(), bases[own[0]]
            new = np.sqrt([low[own[0]] * top])
            if not low[own[0]]:
                new = top * (_TOWARDS_A_POLE if (start > _POLE * end)[own].any() else _QUARTER)
            added.append(base + new[new > (self.region.slack if base else 1e-200)])
        return np.unique(np.concatenate(added))

    def _halved(self, shares: Array) -> Array:
        """Add a line in each failing band between breaks too close for a shorter slab to help."""
        slab, breaks = self.slab, np.concatenate([[0], self.region.breaks.durations, [np.inf]])
        edges = np.concatenate([[0], self.lines, [np.inf]])
        widths = np.diff(edges)[slab.bands]
        failing = shares > 1 / 3 / np.diff(slab.starts)[slab.cells]
        around = np.diff(breaks)[breaks.searchsorted(edges[slab.bands], "right") - 1]
        failing &= (64 * self.region.slack < widths) & (around < self.width / 2)
        if not failing[np.argmax(shares)]:
            return self.lines
        return np.union1d(self.lines, (edges[slab.bands] + widths / 2)[failing])

    def _slack(self, places: Array) -> Array:
        return np.minimum(self.region.slack, 1e-6 * places)
