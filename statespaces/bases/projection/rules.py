"""Projecting densities by a product of fixed rules, one for each coordinate.

The nodes and volumes of a finer grid are a rule for a grid. The distance ∫ |f − Pf| is measured on
that rule. The change in the weights from the rule before it stands for the error of the quadrature.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.bases.shapes import Grid
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, outer
from statespaces.numerics.matrices import Matrix, apply, dense, diagonal, explicit, transpose
from statespaces.numerics.operators import Kronecker, product
from statespaces.points import Points

# A jump between the edge of a cell and its first point is seen at this share of the cell.
_PROBE_MARGIN = 1e-3
# From this share of entries on, a dense product is the quicker.
_DENSE = 0.1


@final
@dataclass(frozen=True)
class Rule:
    """Points at which a density f is sampled, for a grid with the shapes L_i.

    `moments` (shape, point) gives ∫ L_i f from the values, and `heights` (point, shape) the values
    of Pf from those. `reach` is the measure that each point stands for in ∫ |f − Pf|.
    """

    points: Points[Hashable]
    moments: Matrix
    heights: Matrix
    reach: Array

    @staticmethod
    def of(grid: Grid, finer: Grid, probes: Points[Hashable] | None = None) -> Rule:
        """Return the rule of a finer grid. The `probes` count only in the distance."""
        points = Points.of(finer.nodes())
        volumes = np.asarray(finer.volumes(), dtype=float)
        reach = volumes
        if probes is not None and len(probes):
            nearest = np.ravel(explicit(finer.shapes(probes)).argmax(axis=1))
            points = Points.of([*points, *probes])
            reach = np.append(volumes, margins.REACH_OF_PROBE * volumes[nearest])
            volumes = np.append(volumes, np.zeros(len(probes)))
        reference = grid.reference_density(points)
        shapes = explicit(grid.shapes(points))  # (point, shape)
        moments = transpose(product(diagonal(volumes * reference), shapes))
        against_volume = product(shapes, diagonal(1 / np.asarray(grid.volumes())))
        heights = product(diagonal(1 / reference), against_volume)
        return Rule(points, _quickest(moments), _quickest(heights), reach * reference)

    @staticmethod
    def with_probes(grid: Grid, finer: Grid, cells: Grid) -> Rule:
        """Return the rule of a finer grid, with probes at the edges of some cells, if known."""
        has_edges = len(list(cells.points_on_edges())) > 0
        return Rule.of(grid, finer, cells.probe_points(_PROBE_MARGIN) if has_edges else None)


def weights_by(rules: Sequence[Rule], values: Array) -> Array:
    """Return (tuple of shapes, density), from values (tuple of points, density)."""
    return apply(Kronecker([rule.moments for rule in rules]), values)


def distance_by(rules: Sequence[Rule], values: Array, weights: Array) -> Array:
    """Return ∫ |f − Pf| for each density."""
    gaps = apply(Kronecker([rule.heights for rule in rules]), weights)
    gaps -= values
    return np.asarray(outer(rule.reach for rule in rules) @ np.abs(gaps, out=gaps))


def finer_grid(grid: Grid) -> Grid:
    finer = grid.refined()
    if len(finer.volumes()) <= len(grid.volumes()):
        raise ValueError(f"{grid!r}.refined() has no more nodes; return a finer grid.")
    return finer


def _quickest(matrix: Matrix) -> Matrix:
    is_full = getattr(matrix, "nnz", 0) >= _DENSE * matrix.shape[0] * matrix.shape[1]
    return dense(matrix) if is_full else matrix
