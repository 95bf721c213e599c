"""Integrals of a formula times polynomials, over a cover.

In the place of the formula stands the polynomial P of each box, for which a Gauss rule is exact.
The difference costs at most its mean, times the volume, times the supremum of the other factor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from statespaces.numerics.arrays import Array, batches
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.cover import Cover, degrees_along
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.gauss import ProvedGauss, exact_for
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.series import Series

# About so many arrays of a grid's size are in use at once.
_ARRAYS = 16
_MOST_NODES = 5e8


def integrals(cover: Cover, mass: Series) -> Ball:
    """Enclose ∫ f·mass for each (box, row)."""
    degrees = [a + b for a, b in zip(cover.degrees, mass.degrees, strict=True)]
    parts = [Ball.of(np.zeros((0, mass.sizes.shape[1])))]
    for part, grid, weights in _grids(cover, degrees, mass):
        values = mass.on(grid) * (part.on(grid) * weights)[:, None]
        parts.append(reduce(lambda sums, _: sums.sum(-1), degrees, values))
    return Ball.concatenate(parts).widened(_cost_of_polynomials(cover, mass))


def misfits(cover: Cover, mass: Series, flow: Series) -> Array:
    """Bound ∫ |f·mass − flow| for each (box, row), by the root mean square (Cauchy–Schwarz)."""
    triples = zip(cover.degrees, mass.degrees, flow.degrees, strict=True)
    degrees = [2 * max(a + b, c) for a, b, c in triples]
    rows = mass.sizes.shape[1]
    both = mass.beside(flow)
    squares = [np.zeros((0, rows))]
    for part, grid, weights in _grids(cover, degrees, both):
        values = both.on(grid)
        gaps = (part.on(grid)[:, None] * values[:, :rows] - values[:, rows:]).magnitude
        terms = above(gaps * gaps * weights.magnitude[:, None])
        squares.append(total(terms, tuple(range(2, terms.ndim))))
    of_polynomials = np.sqrt(above(np.concatenate(squares) * cover.boxes.volumes[:, None]))
    return np.fmin(above(of_polynomials + _cost_of_polynomials(cover, mass)), np.inf)


def require_room(formula: Formula, boxes: Boxes, mass: Series) -> None:
    """Refuse integrals that would take many minutes."""
    degrees = zip(degrees_along(formula, boxes), mass.degrees, strict=True)
    nodes = len(boxes) * mass.sizes.shape[1] * math.prod(a + b + 1 for a, b in degrees)
    if nodes > _MOST_NODES:
        raise ProofError(
            f"a proof would read {formula.name} at {nodes:.1g} places, past the limit of "
            f"{_MOST_NODES:.1g}; use fewer cells, a shorter span or a larger tol."
        )


def _cost_of_polynomials(cover: Cover, mass: Series) -> Array:
    errors = above(cover.errors.ravel() * cover.boxes.volumes)
    return above(errors[:, None] * mass.sizes[cover.boxes.owners])


def _grids(
    cover: Cover, degrees: Sequence[int], series: Series
) -> Iterator[tuple[Cover, Boxes, Ball]]:
    """Yield some boxes at a time, with the nodes and weights of a rule for these degrees."""
    of_density = [count - 1 for count in cover.boxes.density.shape[1:]]
    rules = [exact_for(a + b) for a, b in zip(degrees, of_density, strict=True)]
    width = series.sizes.shape[1] * int(np.prod([rule.count for rule in rules]))
    weights = _weights(cover.boxes, rules)
    for batch in batches(len(cover), _ARRAYS * width):
        part = cover[batch]
        grid = part.boxes.at([rule.nodes for rule in rules])
        yield part, grid, grid.density * weights


def _weights(boxes: Boxes, rules: Sequence[ProvedGauss]) -> Ball:
    along_axes = (boxes.along(axis, rule.weights) for axis, rule in enumerate(rules))
    return reduce(Ball.__mul__, along_axes, Ball.of(1.0))
