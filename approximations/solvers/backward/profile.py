"""The values at one time, as piecewise polynomials in the duration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.backward.slab import Slab, blend
from approximations.solvers.collocation import Rule
from statespaces.numerics.arrays import Array, Indices

_ROUNDS = 4


@final
@dataclass(frozen=True)
class Edges:
    """Durations that part sojourns, each with its generation.

    A break echoes, more weakly, a duration break earlier. The generation counts the echoes, and is
    infinite at an edge where nothing breaks.
    """

    places: Array
    generations: Array

    @staticmethod
    def of(places: Array, generation: float = np.inf) -> Edges:
        return Edges(places, np.full(len(places), generation))

    def joined(self, other: Edges, slack: Array | float) -> Edges:
        """Add the edges within this range, but for those that are within `slack` of one here."""
        places = self.places
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, other.places)
        same = np.abs(places[nearest] - other.places) <= slack
        new = ~same & (places[0] < other.places) & (other.places < places[-1])
        generations = self.generations.copy()
        np.minimum.at(generations, nearest[same], other.generations[same])
        places, order = np.unique(np.append(places, other.places[new]), return_index=True)
        return Edges(places, np.append(generations, other.generations[new])[order])


@final
@dataclass(frozen=True)
class Profile:
    rule: Rule
    edges: Edges
    values: Array  # (row, element, cell, ρ)

    def on(self, slab: Slab, across: Array) -> Array:
        """Return the values (row, element, cell, ρ) with which a slab's sojourns end."""
        ends, edges = slab.ages + slab.lives, self.edges.places
        own = np.searchsorted(edges[1:-1], ends.mean(axis=1))
        shares = (blend(ends, across) - edges[own, None]) / np.diff(edges)[own, None]
        shapes = self.rule.gauss.shapes(np.clip(shares, 0, 1))
        return np.asarray((shapes @ self.values[:, :, own, :, None])[..., 0])

    def coarsened(self, allowed: Array) -> tuple[Profile, Array]:
        """Merge the neighbours that one polynomial fits. Return each row's error too."""
        profile, errors = self, np.zeros(len(self.values))
        for _ in range(_ROUNDS):
            if len(profile.edges.places) < 3:
                break
            merged, misfits = profile._in_pairs()
            chosen = _apart((misfits / allowed[:, None]).max(axis=0))
            if not len(chosen):
                break
            values, edges = profile.values.copy(), profile.edges
            values[:, :, chosen] = merged[:, :, chosen]
            edges = Edges(*(np.delete(x, chosen + 1) for x in (edges.places, edges.generations)))
            profile = Profile(self.rule, edges, np.delete(values, chosen + 1, axis=2))
            errors += misfits[:, chosen].max(axis=1)
        return profile, errors

    def _in_pairs(self) -> tuple[Array, Array]:
        """Project each cell and the next onto one polynomial. Return it, and how far off it is."""
        rule, widths = self.rule, np.diff(self.edges.places)
        shares = np.column_stack([widths[:-1], widths[1:]]) / (widths[:-1] + widths[1:])[:, None]
        starts = shares[:, :1, None] * np.arange(2)[:, None]
        shapes = rule.gauss.shapes(starts + shares[..., None] * np.append(rule.nodes, rule.checks))
        weights = (shares[..., None] * rule.weights)[..., None] / rule.weights
        projection = (weights * shapes[:, :, : rule.count]).reshape(len(shares), -1, rule.count)
        values = np.moveaxis(self.values.reshape(-1, *self.values.shape[2:]), 1, 0)
        level = values[:-1, :, :1]  # taken out, so that rounding does not drift a constant
        pairs = [values[:-1] - level, values[1:] - level]
        merged = np.concatenate(pairs, axis=2) @ projection
        checks = shapes[:, :, rule.count :].reshape(len(shares), -1, rule.count).swapaxes(1, 2)
        gaps = merged @ checks - np.concatenate([x @ rule.to_checks.T for x in pairs], axis=2)
        rows = self.values.shape[:2]
        misfits = np.abs(gaps).reshape(len(shares), rows[0], -1).max(axis=2).T
        return np.moveaxis(merged + level, 0, 1).reshape(*rows, -1, rule.count), 1.1 * misfits


def _apart(costs: Array) -> Indices:
    """Pick the pairs that cost at most 1, the cheapest first, so that no two share a cell."""
    taken = np.zeros(len(costs) + 2, dtype=bool)
    for pair in np.argsort(costs)[: (costs <= 1).sum()].tolist():
        taken[pair + 1] = not (taken[pair] or taken[pair + 2])
    return np.flatnonzero(taken[1:-1])
