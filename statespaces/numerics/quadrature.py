"""Adaptive quadrature of many integrals at once.

SciPy's `quad_vec` calls its integrand one point at a time and gives all components one mesh. Here
each integral has its own mesh and every call takes whole arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask, batches
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import Gauss, gauss

# From the owners (K,) of some pieces and points (K, m) in them, to values (components, K, m).
Integrand: TypeAlias = Callable[[Indices, Array], Array]

# A jump between the end of a piece and its first node is invisible to the nodes. Sentinels at
# these relative distances from the ends see it.
_SENTINELS = np.array([1e-6, 1e-13])
_MAX_DEPTH = 150


@dataclass(frozen=True)
class Pieces:
    """Intervals, each a part of the domain of the integral that owns it."""

    owners: Indices
    lower: Array
    upper: Array

    @staticmethod
    def between(edges: Array) -> Pieces:
        """Give integral i the intervals between the sorted entries of row i."""
        lower = edges[:, :-1]
        upper = edges[:, 1:]
        filled = upper > lower
        return Pieces(np.nonzero(filled)[0], lower[filled], upper[filled])

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, index: slice | Mask | Indices) -> Pieces:
        return Pieces(self.owners[index], self.lower[index], self.upper[index])

    def split(self, count: int) -> Pieces:
        edges = np.linspace(self.lower, self.upper, count + 1, axis=1)
        return Pieces(np.repeat(self.owners, count), edges[:, :-1].ravel(), edges[:, 1:].ravel())


@dataclass(frozen=True)
class Leaves:
    """Accepted pieces with their Gauss rules, the integrand's values and the rules' errors."""

    pieces: Pieces
    nodes: Array  # (piece, node)
    weights: Array  # (piece, node)
    values: Array  # (component, piece, node)
    errors: Array  # (piece,)

    def __getitem__(self, kept: Mask) -> Leaves:
        return Leaves(
            self.pieces[kept],
            self.nodes[kept],
            self.weights[kept],
            self.values[:, kept],
            self.errors[kept],
        )

    @property
    def integrals(self) -> Array:
        return np.asarray((self.values * self.weights).sum(axis=-1))


@dataclass(frozen=True)
class Quadrature:
    """Split pieces until each errs by at most `atol` plus `rtol` times its owner's ∫|f|.

    A piece that cannot get there is accepted with its error. `width`, about how many numbers the
    integrand handles for each point, sizes the batches.
    """

    rtol: float = 1e-13
    atol: float = 0.0
    order: int = 16
    width: int = 1
    spare: int = 50_000  # splitting ends when a level has so many more pieces than 8 for each given

    def integrate(self, integrand: Integrand, pieces: Pieces, count: int) -> tuple[Array, Array]:
        """Return `count` integrals (components, count) and their errors (count,)."""
        totals = np.zeros((1, count))
        errors = np.zeros(count)
        for leaves in self.leaves(integrand, pieces):
            totals = totals + sum_by(leaves.pieces.owners, leaves.integrals, count)
            errors += np.bincount(leaves.pieces.owners, leaves.errors, count)
        return totals, errors

    def leaves(
        self, integrand: Integrand, pieces: Pieces, groups: Indices | None = None
    ) -> Iterator[Leaves]:
        """Yield the accepted pieces, in batches. Owners in one of the `groups` share their ∫|f|."""
        if groups is None:
            groups = np.arange(pieces.owners.max(initial=-1) + 1)
        sizes = np.zeros(groups.max(initial=-1) + 1)  # the most seen of each ∫|f|
        most_pieces = 8 * len(pieces) + self.spare
        for depth in range(_MAX_DEPTH + 1):
            may_split = depth < _MAX_DEPTH and len(pieces) <= most_pieces
            is_split = np.zeros(len(pieces), dtype=bool)
            seen = np.zeros_like(sizes)
            for batch in batches(len(pieces), self.width * self.order):
                leaves = _sample(integrand, pieces[batch], gauss(self.order))
                owners = groups[leaves.pieces.owners]
                magnitudes = np.abs(leaves.integrals).sum(axis=0)
                seen += np.bincount(owners, magnitudes, len(seen))
                sizes = np.maximum(sizes, seen)
                fails = leaves.errors > self.atol + self.rtol * sizes[owners]
                is_divisible = _is_divisible(leaves.pieces)
                is_split[batch] = fails & is_divisible & may_split
                # Next to a pole that the floats cannot get closer to, the whole piece is uncertain.
                leaves.errors[:] += np.where(fails & ~is_divisible, magnitudes, 0)
                if not is_split[batch].all():
                    yield leaves[~is_split[batch]]
            if not is_split.any():
                return
            pieces = pieces[is_split].split(4)


def _resolution(pieces: Pieces) -> Array:
    return np.asarray(EPSILON * np.maximum(np.abs(pieces.lower), np.abs(pieces.upper)))


def _is_divisible(pieces: Pieces) -> Mask:
    return pieces.upper - pieces.lower > 64 * _resolution(pieces)


def _sample(integrand: Integrand, pieces: Pieces, rule: Gauss) -> Leaves:
    """Apply the rule, and judge it by how well its polynomial stands for the integrand."""
    lower = pieces.lower[:, None]
    upper = pieces.upper[:, None]
    widths = upper - lower
    places = np.concatenate([rule.nodes, _SENTINELS, 1 - _SENTINELS])
    # No point may round onto an end, where the integrand can have a pole or the next piece's value.
    inset = np.minimum(2 * _resolution(pieces)[:, None], widths / 2)
    points = np.clip(lower + widths * places, lower + inset, upper - inset)
    sampled = integrand(pieces.owners, points)
    values = sampled[..., : rule.count]
    at_sentinels = sampled[..., rule.count :]

    # A sentinel's misfit may last up to the next point inward.
    gaps = np.tile([rule.nodes[0], _SENTINELS[0]], 2)
    missed = np.abs(at_sentinels - values @ rule.shapes(places[rule.count :]).T) @ gaps
    # The last two Legendre coefficients stand for all that follow.
    tail = np.abs(values @ rule.to_legendre[-2:].T).sum(axis=-1)
    errors = (missed + tail).sum(axis=0) * widths[:, 0]
    return Leaves(pieces, points[:, : rule.count], widths * rule.weights, values, errors)
