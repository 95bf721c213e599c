"""Signed measures on the line, as sums of polynomials on intervals with exact ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from statespaces.numerics.arrays import Array, Indices, Sparse, batches, expand
from statespaces.numerics.matrices import apply
from statespaces.proofs.ball import UNIT, Ball, above, total
from statespaces.proofs.chebyshev import chebyshev, means
from statespaces.proofs.gauss import proved_gauss

# Fractions, or whole numbers.
Exact: TypeAlias = NDArray[np.object_]

TERMS = 24
_MOST_HALVINGS = 40
_MOST_PIECES = 200_000


@final
@dataclass(frozen=True)
class Profile:
    """Some rows of measures, each the sum of pieces that may overlap.

    A share ξ runs from 0 to 1 between the `ends` (piece, 2) of a piece, and the mass per unit of ξ
    is Σ c_k T_k(2ξ − 1) for the `coefficients` (piece, row, k).
    """

    ends: Exact
    coefficients: Ball

    @staticmethod
    def through(ends: Exact, values: Ball) -> Profile:
        """Take polynomials of a degree below `TERMS` from their values at the Gauss nodes."""
        return Profile(ends, values @ proved_gauss(TERMS).to_chebyshev)

    @staticmethod
    def joined(parts: Sequence[Profile]) -> Profile:
        ends = np.concatenate([part.ends for part in parts])
        return Profile(ends, Ball.concatenate([part.coefficients for part in parts]))

    def __neg__(self) -> Profile:
        return replace(self, coefficients=-self.coefficients)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def masses(self) -> Ball:
        """The mass of each row."""
        return (self.coefficients @ means(TERMS)[:, None])[..., 0].sum(axis=0)

    def summed(self) -> tuple[Exact, Ball]:
        """Return the intervals between all ends, and the sum (interval, row, node) on those."""
        edges, positions = np.unique(self.ends, return_inverse=True)
        first, last = positions.reshape(-1, 2).T
        pieces, ranks = expand(last - first)
        intervals = first[pieces] + ranks
        shape = (max(len(edges) - 1, 0), self.coefficients.shape[1] * TERMS)
        sums = np.zeros(shape)
        radii = np.zeros(shape)
        most = int(np.bincount(intervals).max(initial=0))
        for batch in batches(len(pieces), 4 * TERMS * max(TERMS, self.coefficients.shape[1])):
            homes = intervals[batch]
            values = self._between(pieces[batch], edges[homes], edges[homes + 1])
            rows, gather = _gathering(homes)
            sums[rows] += apply(gather, values.mid.reshape(len(homes), -1))
            errors = values.radius + (most + 1) * UNIT * np.abs(values.mid)
            radii[rows] += apply(gather, errors.reshape(len(homes), -1))
        values = Ball(sums, above(radii, most + 3))
        ends = np.column_stack([edges[:-1], edges[1:]])
        return ends, values.rearranged(lambda x: x.reshape(len(x), shape[1] // TERMS, TERMS))

    def variation(self, weights: Array, slack: float) -> Ball:
        """Enclose Σ weight × total variation over the rows, to within about a `slack`."""
        centres = replace(self, coefficients=Ball.of(self.coefficients.mid))
        polynomials = Profile.through(*centres.summed()).coefficients * weights[:, None]
        rounding = total(above(self.coefficients.radii * weights[:, None]))
        return _mean_sizes(polynomials.rearranged(_as_list), slack).widened(rounding)

    def _between(self, pieces: Indices, first: Exact, last: Exact) -> Ball:
        """Return (part, row, node) on parts of some pieces, per unit of the share of the part."""
        starts = self.ends[pieces, 0]
        widths = self.ends[pieces, 1] - starts
        offsets = Ball.rounded((first - starts) / widths)[:, None]
        shares = Ball.rounded((last - first) / widths)[:, None]
        terms = chebyshev(offsets + shares * proved_gauss(TERMS).nodes, TERMS)
        values = self.coefficients[pieces] @ terms.rearranged(lambda x: x.swapaxes(1, 2))
        return values * shares[:, None]


def root_mean_square(values: Ball) -> Array:
    """Bound ∫_0^1 |p|, from the values of a polynomial at as many Gauss nodes as it has terms."""
    sizes = values.magnitude
    weights = proved_gauss(values.shape[-1]).weights.magnitude
    return above(np.sqrt(total(above(sizes * sizes * weights), axis=-1)))


def _gathering(homes: Indices) -> tuple[Indices, Sparse]:
    """Return the distinct homes, and the matrix that adds up what belongs to each."""
    rows, ranks = np.unique(homes, return_inverse=True)
    return rows, sparse.csr_array((np.ones(len(homes)), (ranks, np.arange(len(homes)))))


def _as_list(coefficients: Array) -> Array:
    return coefficients.reshape(-1, TERMS)


def _mean_sizes(polynomials: Ball, slack: float) -> Ball:
    """Enclose Σ ∫_0^1 |p|. Each is halved until it keeps its sign, or until little is in doubt."""
    sizes = Ball.of(0.0)
    for halvings in range(_MOST_HALVINGS + 1):
        exact = polynomials.mid
        mean = (Ball.of(exact) @ means(TERMS)[:, None])[:, 0]
        swing = total(np.abs(exact[:, 1:]), axis=1)
        # If p has both signs, then |c_0| ≤ swing, and ∫|p| − |∫p| ≤ 2 sup p⁻ ≤ 2(swing − |c_0|).
        doubt = above(2 * np.maximum(swing - np.abs(exact[:, 0]), 0))
        is_open = doubt > slack / (4 * max(len(doubt), 1))
        is_open &= halvings < _MOST_HALVINGS and len(doubt) < _MOST_PIECES
        closed = Ball(np.abs(mean.mid), mean.radius) + Ball(doubt / 2, doubt / 2)
        sizes = (sizes + closed[~is_open].sum(axis=0)).widened(total(polynomials.radii))
        if not is_open.any():
            break
        polynomials = (exact[is_open] @ _halving()).rearranged(_as_list)
    return sizes


@cache
def _halving() -> Ball:
    """Return the matrix from coefficients to those of both halves, each per unit of its share."""
    rule = proved_gauss(TERMS)
    halves = [chebyshev((rule.nodes + offset) / 2, TERMS) for offset in (0, 1)]  # (node, k)
    matrices = [half.rearranged(np.transpose) @ rule.to_chebyshev for half in halves]
    return Ball.concatenate(matrices, axis=1) / 2
