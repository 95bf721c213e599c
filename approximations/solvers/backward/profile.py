"""The values at one time, as piecewise polynomials in the duration.

Each slab adds edges to the profile that it hands on. So that their number stays bounded, neighbours
are merged wherever one polynomial fits both.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.patches import blend
from approximations.solvers.backward.partition import Partition
from approximations.solvers.backward.slab import Slab
from approximations.solvers.collocation import Collocation
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices

_MERGING_ROUNDS = 4


@final
@dataclass(frozen=True)
class Profile:
    """V(t, ·, u) at one t, by its values at the nodes of each interval of a partition."""

    rule: Collocation
    partition: Partition
    values: Array  # (row, element, interval, node)

    def at_end_of(self, slab: Slab, across: Array) -> Array:
        """Return the values (row, element, strip, ρ) with which the sojourns leave a slab.

        Each strip must end within one interval.
        """
        edges = self.partition.edges
        sides = slab.final_durations
        intervals = np.searchsorted(edges[1:-1], sides.mean(axis=1))
        offsets = blend(sides, across) - edges[intervals, None]
        positions = np.clip(offsets / np.diff(edges)[intervals, None], 0, 1)
        shapes = self.rule.gauss.shapes(positions)  # (strip, ρ, node)
        return np.asarray((shapes @ self.values[:, :, intervals, :, None])[..., 0])

    def coarsened(self, allowed: Array) -> tuple[Profile, Array]:
        """Merge neighbours, in rounds that each cost a row at most what it is `allowed`.

        Return the error of each row too.
        """
        profile = self
        errors = np.zeros(len(self.values))
        for _ in range(_MERGING_ROUNDS):
            if len(profile.partition.edges) < 3:
                break
            merged, misfits = profile._fit_pairs()
            pairs = _disjoint_pairs((misfits / allowed[:, None]).max(axis=0))
            if not len(pairs):
                break
            profile = profile._with_merged(pairs, merged)
            errors += misfits[:, pairs].max(axis=1)
        return profile, errors

    def _with_merged(self, pairs: Indices, merged: Array) -> Profile:
        values = self.values.copy()
        values[:, :, pairs] = merged[:, :, pairs]
        values = np.delete(values, pairs + 1, axis=2)
        return Profile(self.rule, self.partition.without(pairs + 1), values)

    def _fit_pairs(self) -> tuple[Array, Array]:
        """Fit one polynomial to each interval and the next.

        Return its values (row, element, pair, node), and its misfit (row, pair).
        """
        rows, elements, intervals, nodes = self.values.shape
        projection, to_checks = _pair_matrices(self.rule, np.diff(self.partition.edges))
        values = np.moveaxis(self.values.reshape(-1, intervals, nodes), 1, 0)
        # One value of each pair is taken out, so that rounding cannot make a constant drift.
        level = values[:-1, :, :1]
        halves = [values[:-1] - level, values[1:] - level]  # (pair, row · element, node)
        merged = np.concatenate(halves, axis=2) @ projection

        at_checks = np.concatenate([half @ self.rule.to_checks.T for half in halves], axis=2)
        gaps = np.abs(merged @ to_checks - at_checks)
        misfits = gaps.reshape(intervals - 1, rows, -1).max(axis=2).T
        merged = np.moveaxis(merged + level, 0, 1).reshape(rows, elements, -1, nodes)
        return merged, margins.BACKWARD_MERGING_MISFIT * misfits


def _pair_matrices(rule: Collocation, widths: Array) -> tuple[Array, Array]:
    """Return two matrices for each pair of neighbours, which act on rows of values.

    The first (pair, 2 · node, node) is the L² projection from both halves onto their union. The
    second (pair, node, 2 · check) evaluates a polynomial on the union at the checks of both halves.
    """
    pairs = len(widths) - 1
    totals = widths[:-1] + widths[1:]
    shares = np.column_stack([widths[:-1], widths[1:]]) / totals[:, None]  # (pair, half)
    offsets = np.column_stack([np.zeros(pairs), shares[:, 0]])
    positions = offsets[..., None] + shares[..., None] * np.append(rule.nodes, rule.checks)
    shapes = rule.gauss.shapes(positions)  # (pair, half, node or check, node of the union)
    at_nodes = shapes[:, :, : rule.count]
    at_checks = shapes[:, :, rule.count :]

    # The Lagrange polynomials ℓ_j of Gauss nodes are orthogonal, with ∫ ℓ_j² = w_j. So the
    # projection of f has the values ∫ f ℓ_j / w_j, which Gauss's rule on each half finds exactly.
    weights = (shares[..., None] * rule.weights)[..., None] / rule.weights
    projection = (weights * at_nodes).reshape(pairs, -1, rule.count)
    return projection, at_checks.reshape(pairs, -1, rule.count).swapaxes(1, 2)


def _disjoint_pairs(costs: Array) -> Indices:
    """Pick pairs that cost at most 1, the cheapest first, so that no two share an interval."""
    affordable = np.argsort(costs)[: (costs <= 1).sum()]
    taken = np.zeros(len(costs) + 2, dtype=bool)  # padded by one at each end
    for pair in (affordable + 1).tolist():
        taken[pair] = not (taken[pair - 1] or taken[pair + 1])
    return np.flatnonzero(taken[1:-1])
