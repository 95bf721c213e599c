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
from statespaces.numerics.polynomials import Gauss, gauss, legendre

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
        lower, upper = edges[:, :-1], edges[:, 1:]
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
    nodes: Array
    weights: Array
    values: Array
    errors: Array

    def __getitem__(self, kept: Mask) -> Leaves:
        rule = self.nodes[kept], self.weights[kept]
        return Leaves(self.pieces[kept], *rule, self.values[:, kept], self.errors[kept])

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
        totals, errors = np.zeros((1, count)), np.zeros(count)
        for leaves in self.leaves(integrand, pieces):
            totals = totals + sum_by(leaves.pieces.owners, leaves.integrals, count)
            errors += np.bincount(leaves.pieces.owners, leaves.errors, count)
        return totals, errors

    def leaves(self, integrand: Integrand, pieces: Pieces) -> Iterator[Leaves]:
        """Yield the accepted pieces, in batches."""
        sizes = np.zeros(pieces.owners.max(initial=-1) + 1)
        crowd = 8 * len(pieces) + self.spare
        for depth in range(_MAX_DEPTH + 1):
            last = depth == _MAX_DEPTH or len(pieces) > crowd
            rough = np.zeros(len(pieces), dtype=bool)
            seen = np.zeros_like(sizes)
            for batch in batches(len(pieces), self.width * self.order):
                leaves = _sample(integrand, pieces[batch], gauss(self.order))
                owners = leaves.pieces.owners
                seen += np.bincount(owners, np.abs(leaves.integrals).sum(axis=0), len(seen))
                sizes = np.maximum(sizes, seen)
                failing, divisible = (
                    leaves.errors > self.atol + self.rtol * sizes[owners],
                    _divisible(leaves.pieces),
                )
                rough[batch] = failing & divisible & (not last)
                # Next to a pole that the floats cannot get closer to, the whole piece is in doubt.
                leaves.errors[:] += np.where(
                    failing & ~divisible, np.abs(leaves.integrals).sum(axis=0), 0
                )
                if not rough[batch].all():
                    yield leaves[~rough[batch]]
            if not rough.any():
                return
            pieces = pieces[rough].split(4)


def quantiles(leaves: list[Leaves], owners: Indices, levels: Array) -> tuple[Array, Array, Array]:
    """Invert the integrals of non-negative functions, whose owners are consecutive.

    Return for each (owner, level) where that share of the integral is reached, and each owner's
    integral and error.
    """
    columns = (
        (x.pieces.owners, x.pieces.lower, x.pieces.upper, x.values[0], x.errors) for x in leaves
    )
    own, lower, upper, values, errors = map(np.concatenate, zip(*columns, strict=True))
    first, order, rule = own.min(), np.argsort(own, kind="stable"), gauss(values.shape[1])
    masses = (upper - lower) * (values @ rule.weights)
    totals, reached = sum_by(own - first, masses, own.max() - first + 1), np.cumsum(masses[order])
    wanted = (np.cumsum(totals) - totals)[owners - first] + levels * totals[owners - first]
    ends = np.cumsum(np.bincount(own - first))[owners - first]
    ranks = np.minimum(np.searchsorted(reached, wanted, side="right"), ends - 1)
    leaf = order[ranks]
    rest = (wanted - reached[ranks] + masses[leaf]) / (upper - lower)[leaf]
    integrals, x = values[leaf] @ rule.antiderivatives(), np.full(len(leaf), 0.5)
    for halving in range(2, 46):
        below = (legendre(x, rule.count + 1) * integrals).sum(axis=1) < rest
        x += np.where(below, 1, -1) * 0.5**halving
    return lower[leaf] + (upper - lower)[leaf] * x, totals, sum_by(own - first, errors, len(totals))


def _resolution(pieces: Pieces) -> Array:
    return np.asarray(EPSILON * np.maximum(np.abs(pieces.lower), np.abs(pieces.upper)))


def _divisible(pieces: Pieces) -> Mask:
    return pieces.upper - pieces.lower > 64 * _resolution(pieces)


def _sample(integrand: Integrand, pieces: Pieces, rule: Gauss) -> Leaves:
    """Apply the rule, and judge it by how well its polynomial stands for the integrand."""
    lower, upper = pieces.lower[:, None], pieces.upper[:, None]
    widths = upper - lower
    places = np.concatenate([rule.nodes, _SENTINELS, 1 - _SENTINELS])
    margin = np.minimum(2 * _resolution(pieces)[:, None], widths / 2)
    points = np.clip(lower + widths * places, lower + margin, upper - margin)
    sampled = integrand(pieces.owners, points)
    values, at_ends = sampled[..., : rule.count], sampled[..., rule.count :]
    gaps = np.tile([rule.nodes[0], _SENTINELS[0]], 2)
    missed = np.abs(at_ends - values @ rule.shapes(places[rule.count :]).T) @ gaps
    tail = np.abs(values @ rule.to_legendre[-2:].T).sum(axis=-1)
    errors = (missed + tail).sum(axis=0) * widths[:, 0]
    return Leaves(pieces, points[:, : rule.count], widths * rule.weights, values, errors)
