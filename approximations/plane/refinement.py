"""Refining a mesh where its errors are.

The largest errors are marked, until the rest add up to a target. A marked patch or strip is halved.
If its error sits at one end, as at a singularity or in a boundary layer, it is also graded
geometrically towards that end. A strip that holds a likely kink is split there instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.mesh import Mesh
from statespaces.numerics.arrays import Array, Indices, Mask, expand

# An error is lopsided if it is this much larger at one end than at the other.
_LOPSIDED = 6
# Each level of grading is this share of the one before.
_GRADING = 0.25
_MOST_LEVELS = 12
# More lines than this that meet in a corner form a fan.
_FAN = 4
# Each generation of kinks is taken to be weaker by this factor.
_KINK_DECAY = 100


@final
@dataclass(frozen=True)
class Indicators:
    """Errors that splitting would reduce, as rows (size, height at the start, at the end)."""

    across: Array  # (strip, 3), in the direction of ρ
    along: Array  # (patch, 3), in the direction of σ

    @property
    def total(self) -> float:
        return float(self.across[:, 0].sum() + self.along[:, 0].sum())


def refine(mesh: Mesh, errors: Indicators, target: float, kinks: list[Array]) -> Mesh:
    """Split the strips and patches with the largest errors, so that the rest add up to `target`.

    `kinks` are likely places of them, by generation, as from `likely_kinks`.
    """
    sizes = np.sort(np.append(errors.across[:, 0], errors.along[:, 0]))
    unmarked = min(int(np.searchsorted(np.cumsum(sizes), target)), len(sizes) - 1)
    # Far smaller errors may be mere consequences of the largest, so they wait.
    threshold = max(sizes[unmarked], 1e-5 * sizes[-1])
    # The size to which grading should bring each marked error.
    goal = max(min(threshold, target / 10), 1e-7 * sizes[-1])
    patches, along = _cuts(errors.along, threshold, goal)
    edges = _new_edges(mesh, errors.across[1:], threshold, goal, kinks)
    return mesh.cut(patches, along).split(edges)


def likely_kinks(mesh: Mesh, generations: int = 3, most: int = 2_000) -> list[Array]:
    """List by generation where the rate of entry may have a kink.

    If it is not smooth at the time s, and a rate breaks at the duration b, then it has a weaker
    kink at s + b, when the sojourns that began at s reach that duration.
    """
    places = np.append(mesh.edges, 0)
    kinks = []
    for _ in range(generations):
        places = np.unique(np.add.outer(places, mesh.breaks.durations).round(14))
        places = places[places < mesh.span.length]
        if len(places) > most:
            break
        kinks.append(places)
    return kinks


def _cuts(errors: Array, threshold: float, goal: float) -> tuple[Indices, Array]:
    """Return for each cut the item that it splits, and at which share of that item."""
    marked = np.flatnonzero((errors[:, 0] >= threshold) & (errors[:, 0] > 0))
    size, start, end = errors[marked].T
    is_early = start > _LOPSIDED * end
    is_late = end > _LOPSIDED * start
    # The more lopsided the error, the stronger the singularity, and the less each level gains.
    is_extreme = np.maximum(start, end) > _LOPSIDED**2 * np.minimum(start, end)
    bits_per_level = np.where(is_extreme, 1.5, 4)
    levels = np.minimum(1 + np.log2(size / goal) / bits_per_level, _MOST_LEVELS).astype(np.intp)
    items, ranks = expand(np.where(is_early | is_late, levels + 1, 1))
    from_the_end = 0.5 * _GRADING**ranks
    return marked[items], np.where(is_late[items], 1 - from_the_end, from_the_end)


def _new_edges(
    mesh: Mesh, errors: Array, threshold: float, goal: float, kinks: list[Array]
) -> Array:
    """Return where to split the panels, from their errors (panel, 3)."""
    # A fan's corner is at the last cohort, so the error is taken to sit there.
    errors = errors.copy()
    errors[_has_fan(mesh), 1] = 0
    panels, across = _cuts(errors, threshold, goal)
    first = mesh.edges[panels]
    last = mesh.edges[panels + 1]

    # A large error calls for the kinks of several generations at once.
    kinks_wanted = 1 + np.log(errors[panels, 0] / goal) // np.log(_KINK_DECAY)
    has_kink = np.zeros(len(panels), dtype=bool)
    inset = 1e-9 * (last - first) + 4 * mesh.span.resolution
    at_kinks = []
    for generation in filter(len, kinks):
        to_middle = np.abs(generation - (first + last)[:, None] / 2)  # (cut, kink)
        nearest = generation[to_middle.argmin(axis=1)]
        is_chosen = (kinks_wanted > 0) & (first + inset < nearest) & (nearest < last - inset)
        at_kinks.append(nearest[is_chosen])
        kinks_wanted -= is_chosen
        has_kink |= is_chosen
    at_cuts = first + (last - first) * across
    return np.concatenate([at_cuts[~has_kink], *at_kinks])


def _has_fan(mesh: Mesh) -> Mask:
    """Tell in which panels many lines, graded towards the duration 0, meet in a corner."""
    return np.array([(lines[:, 1] == 0).sum() > _FAN for lines in mesh.lines[1:]], dtype=bool)
