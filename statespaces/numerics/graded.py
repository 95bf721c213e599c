"""Quadrature over pieces that may have a pole, or a thin layer, at or near an end.

A piece on which a Gauss rule fails is halved. A half on which it fails again is integrated in
t = −log(distance from its outer end), in which a power of the distance is an exponential. That rule
stops where rounding would blur the distance, and the exponential is continued from there.

The rules are quick rather than wary: they can miss a narrow feature within a piece. They serve
where the breaks are known, and where a known total judges the result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.numerics.arrays import EPSILON, Array, Indices, Mask
from statespaces.numerics.polynomials import gauss
from statespaces.numerics.quadrature import Integrand, Leaves, Pieces

_TOLERANCE = 1e-12
_FIRST_EDGES = np.array([0.0, 1.5, 4.0, 8.0, 13.0, np.inf])  # in t
_MOST_HALVINGS = 10
# Halving ends when more pieces fail than so many for each graded one, and a few.
_FAILURES_PER_PIECE = 4
_SPARE_FAILURES = 64
# A piece is graded only if it is so many times as wide as the rounding of its points.
_LEAST_WIDTH = 1e4
# Slower decay in t is not told from a pole that has no integral.
_LEAST_DECAY = 0.01
_TINY = float(np.finfo(float).tiny)


def gauss_errors(values: Array) -> Array:
    """Estimate the error of Gauss's rule on [0, 1], from the values (…, node).

    The rule errs by the Legendre coefficients of twice its order. Their decay from the middle
    coefficients to the last ones is taken to go on, though somewhat more slowly.
    """
    order = values.shape[-1]
    degrees = [order // 2 - 1, order // 2, order - 2, order - 1]
    sizes = np.abs(values.reshape(-1, order) @ gauss(order).to_legendre[degrees].T)
    middle = sizes[:, 0] + sizes[:, 1]
    last = sizes[:, 2] + sizes[:, 3]
    decay = last / np.maximum(np.maximum(middle, last), _TINY)
    return np.asarray(last * decay * np.sqrt(decay)).reshape(values.shape[:-1])


def is_negligible(errors: Array) -> Mask:
    """Tell which errors in a probability are not worth more points. Nothing mends a NaN."""
    return ~(errors > _TOLERANCE)


def graded_leaves(integrand: Integrand, pieces: Pieces, order: int, offsets: Array) -> Leaves:
    """Return Gauss rules that resolve an integrand whose integrals are of the size of 1.

    The points of each owner are rounded as if they were further from 0 by its entry of `offsets`.
    """
    wholes, failed = _plain(integrand, pieces, order, offsets)
    if not len(failed):
        return wholes
    halves = failed.split(2)
    leaves = _sampled(integrand, halves, order)
    blur = _blur(halves, offsets)
    is_done = _is_done(leaves, blur)
    if is_done.all():
        return _joined([wholes, leaves])
    is_upper = np.arange(len(halves)) % 2 == 1
    ends = np.where(is_upper, halves.upper, halves.lower)
    reaches = np.where(is_upper, -1, 1) * (halves.upper - halves.lower)
    rest = ~is_done
    graded = _Graded(integrand, halves.owners[rest], ends[rest], reaches[rest], blur[rest])
    return _joined([wholes, leaves[is_done], *graded.leaves(order)])


def _plain(
    integrand: Integrand, pieces: Pieces, order: int, offsets: Array
) -> tuple[Leaves, Pieces]:
    """Return the rules that will do, and the other pieces."""
    leaves = _sampled(integrand, pieces, order)
    is_done = _is_done(leaves, _blur(pieces, offsets))
    return leaves[is_done], pieces[~is_done]


def _blur(pieces: Pieces, offsets: Array) -> Array:
    """Return the rounding of the points in each piece, as a share of its width."""
    sizes = np.maximum(np.abs(pieces.lower), np.abs(pieces.upper)) + offsets[pieces.owners]
    return np.asarray(EPSILON * sizes / (pieces.upper - pieces.lower))


def _is_done(leaves: Leaves, blur: Array) -> Mask:
    noise = blur * np.abs(leaves.integrals).sum(axis=0)
    return is_negligible(leaves.errors - noise) | (blur * _LEAST_WIDTH > 1)


def _sampled(integrand: Integrand, pieces: Pieces, order: int) -> Leaves:
    rule = gauss(order)
    widths = pieces.upper - pieces.lower
    nodes = pieces.lower[:, None] + widths[:, None] * rule.nodes
    values = integrand(pieces.owners, nodes)
    errors = widths * gauss_errors(values).sum(axis=0)
    return Leaves(pieces, nodes, widths[:, None] * rule.weights, values, errors)


def _joined(parts: list[Leaves]) -> Leaves:
    pieces = Pieces(
        np.concatenate([part.pieces.owners for part in parts]),
        np.concatenate([part.pieces.lower for part in parts]),
        np.concatenate([part.pieces.upper for part in parts]),
    )
    return Leaves(
        pieces,
        np.concatenate([part.nodes for part in parts]),
        np.concatenate([part.weights for part in parts]),
        np.concatenate([part.values for part in parts], axis=1),
        np.concatenate([part.errors for part in parts]),
    )


@final
@dataclass(frozen=True)
class _Graded:
    """Pieces with the points end + reach·exp(−t), for t ≥ 0."""

    integrand: Integrand
    owners: Indices
    ends: Array
    reaches: Array
    blur: Array

    def leaves(self, order: int) -> list[Leaves]:
        # At this depth, rounding costs as much as the departure from a pure power does.
        depths = -np.log(self.blur) / 2
        pieces = Pieces.between(np.minimum(_FIRST_EDGES, depths[:, None]))
        most_failures = _FAILURES_PER_PIECE * len(depths) + _SPARE_FAILURES
        parts = []
        for halvings in range(_MOST_HALVINGS + 1):
            leaves = _sampled(self._in_t, pieces, order)
            blur = self.blur[pieces.owners, None] * np.exp(leaves.nodes)
            noise = (blur * leaves.weights * np.abs(leaves.values)).sum(axis=(0, 2))
            is_done = is_negligible(leaves.errors - noise)
            is_done |= halvings == _MOST_HALVINGS or (~is_done).sum() > most_failures
            is_last = pieces.upper == depths[pieces.owners]
            parts.append(self._in_x(_continued(leaves, is_last)[is_done]))
            if is_done.all():
                break
            pieces = pieces[~is_done].split(2)
        return parts

    def _in_t(self, owners: Indices, t: Array) -> Array:
        steps = self.reaches[owners, None] * np.exp(-t)
        return self.integrand(self.owners[owners], self.ends[owners, None] + steps) * np.abs(steps)

    def _in_x(self, leaves: Leaves) -> Leaves:
        owners = leaves.pieces.owners
        ends = self.ends[owners, None]
        reaches = self.reaches[owners, None]
        bounds = ends + reaches * np.exp(-np.stack([leaves.pieces.lower, leaves.pieces.upper], 1))
        steps = reaches * np.exp(-leaves.nodes)
        return Leaves(
            Pieces(self.owners[owners], bounds.min(axis=1), bounds.max(axis=1)),
            ends + steps,
            leaves.weights * np.abs(steps),
            leaves.values / np.abs(steps),
            leaves.errors,
        )


def _continued(leaves: Leaves, is_last: Mask) -> Leaves:
    """Give the last node of some rules the weight of all later t, where the decay goes on.

    The rate of decay is measured over two distances, whose disagreement tells the error.
    """
    last = leaves[is_last]
    sizes = np.abs(last.values).sum(axis=0)  # (piece, node)
    t = last.nodes
    earlier = [-3, -5]
    with np.errstate(all="ignore"):
        rates = np.log(sizes[:, earlier] / sizes[:, -1:]) / (t[:, -1:] - t[:, earlier])
    is_decaying = (np.isfinite(rates) & (rates > _LEAST_DECAY)).all(axis=1)
    rates[~is_decaying] = 1
    beyond = np.exp(-rates * (last.pieces.upper[:, None] - t[:, -1:])) / rates
    doubts = np.where(is_decaying, np.abs(beyond[:, 0] - beyond[:, 1]), 1)

    weights = leaves.weights.copy()
    weights[is_last, -1] += beyond[:, 0]
    errors = leaves.errors.copy()
    errors[is_last] += doubts * sizes[:, -1]
    return replace(leaves, weights=weights, errors=errors)
