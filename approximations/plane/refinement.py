"""Refining a mesh where its errors are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.mesh import Mesh
from statespaces.numerics.arrays import Array, Indices, expand

_GRADING = 0.25
_MAX_LEVELS = 12
# An error this much larger at one end than at the other is taken for a singularity or a layer.
_LOPSIDED = 6
_FAN = 4
_ECHO = 100


@final
@dataclass(frozen=True)
class Indicators:
    """Errors that splitting would reduce, as rows of (size, height at the start, at the end)."""

    across: Array  # for each strip
    along: Array  # for each patch

    @property
    def total(self) -> float:
        return float(self.across[:, 0].sum() + self.along[:, 0].sum())


def refine(mesh: Mesh, errors: Indicators, target: float, kinks: list[Array]) -> Mesh:
    """Split the strips and patches with the largest errors, so that the rest add up to `target`.

    A strip is split at the first few of the `kinks`, arrays of likely places, that lie inside it.
    """
    sizes = np.sort(np.append(errors.across[:, 0], errors.along[:, 0]))
    threshold = sizes[min(int(np.searchsorted(np.cumsum(sizes), target)), len(sizes) - 1)]
    # Far smaller errors may be mere echoes of the largest, so they wait.
    threshold = max(threshold, 1e-5 * sizes[-1])
    goal = max(min(threshold, target / 10), 1e-7 * sizes[-1])
    patches, along = _fractions(errors.along, threshold, goal)
    # Lines that were graded towards duration 0 and meet in a corner call for grading towards it.
    fans = np.array([(lines[:, 1] == 0).sum() > _FAN for lines in mesh.lines[1:]])
    strips, across = _fractions(
        errors.across[1:] * np.where(fans[:, None], [1, 0, 1], 1), threshold, goal
    )
    first, last = mesh.edges[strips], mesh.edges[strips + 1]
    entries, free = first + (last - first) * across, np.ones(len(strips), dtype=bool)
    # Each generation of kinks is weaker by a factor, so a large error calls for several at once.
    wanted, chosen = 1 + np.log(errors.across[1:, 0][strips] / goal) // np.log(_ECHO), []
    for places in filter(len, kinks):
        nearest = places[np.abs(places - (first + last)[:, None] / 2).argmin(axis=1)]
        margin = 1e-9 * (last - first) + 4 * mesh.span.resolution
        inside = (wanted > 0) & (first + margin < nearest) & (nearest < last - margin)
        chosen.append(nearest[inside])
        wanted, free = wanted - inside, free & ~inside
    entries = np.concatenate([entries[free], *chosen])
    return mesh.cut(patches, along).split(entries)


def _fractions(errors: Array, threshold: float, goal: float) -> tuple[Indices, Array]:
    """Return the items to split, once for each cut, and where: in the middle, or near an end."""
    marked = np.flatnonzero((errors[:, 0] >= threshold) & (errors[:, 0] > 0))
    size, start, end = errors[marked].T
    early, late = start > _LOPSIDED * end, end > _LOPSIDED * start
    # The more lopsided the error, the less each level of grading gains.
    bits = np.where(np.maximum(start, end) > _LOPSIDED**2 * np.minimum(start, end), 1.5, 4)
    levels = np.minimum(1 + np.log2(size / goal) / bits, _MAX_LEVELS).astype(np.intp)
    owners, ranks = expand(np.where(early | late, levels + 1, 1))
    graded = np.where(ranks == 0, 0.5, 0.5 * _GRADING**ranks)
    return marked[owners], np.where(late[owners], 1 - graded, graded)


def likely_kinks(mesh: Mesh, generations: int = 3, most: int = 2_000) -> list[Array]:
    """List where the entry rate breaks: each break echoes, more weakly, a duration break later."""
    places, kinks = np.append(mesh.edges, 0), []
    for _ in range(generations):
        places = np.unique(np.add.outer(places, mesh.breaks.durations).round(14))
        places = places[places < mesh.span.length]
        if len(places) > most:
            break
        kinks.append(places)
    return kinks
