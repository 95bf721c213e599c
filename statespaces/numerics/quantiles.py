"""Inverting the integrals that adaptive quadrature has resolved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss, legendre
from statespaces.numerics.quadrature import Leaves

_BISECTIONS = 44


class Quantiles(NamedTuple):
    """The `places` that were sought, the `owners` of their pieces, and each function's integral."""

    places: Array
    owners: Indices
    integrals: Array
    errors: Array


def quantiles(leaves: list[Leaves], groups: Indices, owners: Indices, levels: Array) -> Quantiles:
    """Invert the integrals of non-negative functions, whose numbers are consecutive.

    `groups` gives the function that each owner of pieces is a part of. For each function among the
    `owners`, find where the share `levels` of its integral is reached. Its pieces may come in any
    order: a uniform level then still gives a draw from its density.
    """
    parts = np.concatenate([leaf.pieces.owners for leaf in leaves])
    piece_owners = groups[parts]
    lower = np.concatenate([leaf.pieces.lower for leaf in leaves])
    widths = np.concatenate([leaf.pieces.upper for leaf in leaves]) - lower
    values = np.concatenate([leaf.values[0] for leaf in leaves])  # (piece, node)
    errors = np.concatenate([leaf.errors for leaf in leaves])
    owners = owners - piece_owners.min()
    piece_owners = piece_owners - piece_owners.min()
    count = piece_owners.max() + 1
    masses = widths * (values @ gauss(values.shape[1]).weights)
    totals = sum_by(piece_owners, masses, count)

    # With the pieces laid end to end, owner by owner, one search serves all the levels.
    order = np.argsort(piece_owners, kind="stable")
    reached = np.cumsum(masses[order])
    wanted = (np.cumsum(totals) - totals)[owners] + levels * totals[owners]
    last = np.cumsum(np.bincount(piece_owners))[owners] - 1
    ranks = np.minimum(np.searchsorted(reached, wanted, side="right"), last)
    pieces = order[ranks]

    remainders = (wanted - reached[ranks] + masses[pieces]) / widths[pieces]
    places = lower[pieces] + widths[pieces] * _inverse_integral(values[pieces], remainders)
    return Quantiles(places, parts[pieces], totals, sum_by(piece_owners, errors, count))


def _inverse_integral(values: Array, targets: Array) -> Array:
    """Solve ∫₀ˣ p = target by bisection, for each polynomial p given at the Gauss nodes."""
    rule = gauss(values.shape[1])
    coefficients = values @ rule.antiderivatives()
    x = np.full(len(values), 0.5)
    step = 0.25
    for _ in range(_BISECTIONS):
        integrals = (legendre(x, rule.count + 1) * coefficients).sum(axis=1)
        x += np.where(integrals < targets, step, -step)
        step /= 2
    return x
