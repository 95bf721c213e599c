"""The elements of a basis in exact terms: atoms, and polynomials on the cells of intervals.

The share ξ runs across a cell, evenly in the coordinate of its chart. The shape i has the density
L_i(ξ)/w_i, where L_i is the Lagrange polynomial of the exact Gauss nodes and w_i the exact weight.
So its mass is exactly 1.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias, TypeVar, final

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import axes_of, combined_points, combined_vector
from statespaces.numerics.arrays import Array, Indices, outer
from statespaces.points import Points
from statespaces.proofs.ball import Ball, above
from statespaces.proofs.charts import FARTHEST
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.profiles import TERMS, Profile
from statespaces.proofs.refusal import ProofError
from statespaces.spaces.cells import Cells
from statespaces.spaces.chart import Chart
from statespaces.spaces.interval import cells_of

K = TypeVar("K")

Restrict: TypeAlias = Callable[[Points[Hashable]], tuple[Indices, Points[Hashable]]]


@final
@dataclass(frozen=True)
class Elements:
    """For each element its node, and the corners of its cell and the cell's first node.

    In a coordinate where it is an atom, all four are the same. `norms` bound the total variations.
    `charts` has that of each cell of an axis, by its two ends and its first node.
    """

    nodes: Points[Hashable]
    lows: Points[Hashable]
    highs: Points[Hashable]
    firsts: Points[Hashable]
    norms: Array
    charts: Mapping[tuple[float, float, float], Chart]

    @staticmethod
    def of(basis: Basis[Hashable]) -> Elements:
        if basis.atomic.all():
            return Elements.atoms(basis.nodes)
        form = form_of(basis)
        axes = [_on_axis(axis) for axis in axes_of(form)]
        return Elements(
            basis.nodes,
            combined_points(form, (axis.lows for axis in axes)),
            combined_points(form, (axis.highs for axis in axes)),
            combined_points(form, (axis.firsts for axis in axes)),
            above(combined_vector(form, (axis.norms for axis in axes)), len(axes)),
            _merged([axis.charts for axis in axes]),
        )

    @staticmethod
    def atoms(points: Points[Hashable]) -> Elements:
        return Elements(points, points, points, points, np.ones(len(points)), {})

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def _points(self) -> list[Points[Hashable]]:
        return [self.nodes, self.lows, self.highs, self.firsts]

    def take(self, positions: Indices) -> Elements:
        nodes, lows, highs, firsts = (points.take(positions) for points in self._points)
        return Elements(nodes, lows, highs, firsts, self.norms[positions], self.charts)

    def times(self, other: Elements) -> Elements:
        """Return all pairs, the second changing fastest."""
        nodes, lows, highs, firsts = map(
            Points.product, zip(self._points, other._points, strict=True)
        )
        return Elements(
            nodes,
            lows,
            highs,
            firsts,
            above(outer([self.norms, other.norms])),
            _merged([self.charts, other.charts]),
        )

    def restricted(self, restrict: Restrict) -> tuple[Indices, Elements]:
        """Return the positions of those that an inner space sees, and what it sees of them."""
        positions, nodes = restrict(self.nodes)
        lows, highs, firsts = (restrict(x.take(positions))[1] for x in self._points[1:])
        return positions, Elements(nodes, lows, highs, firsts, self.norms[positions], self.charts)


@cache
def shape_series(count: int) -> Ball:
    """Return the Chebyshev coefficients (shape, k) of the densities of a cell's shapes."""
    rule = proved_gauss(count)
    return rule.to_chebyshev / rule.weights[:, None]


def _on_axis(axis: Axis) -> Elements:
    atoms = Elements.atoms(axis.atoms.points)
    if axis.shapes is None:
        return atoms
    cells = _cells_of(axis.shapes.grid)
    count = cells.degree + 1

    def each(values: Array) -> Points[Hashable]:
        return Points.concatenate([Points.of(np.repeat(values, count)), atoms.nodes])

    firsts = np.asarray(axis.shapes.nodes)[::count]
    norms = np.append(np.tile(_shape_norms(count), len(cells)), atoms.norms)
    edges = cells.edges.clip(-FARTHEST, FARTHEST)
    charts = dict.fromkeys(zip(edges[:-1], edges[1:], firsts, strict=True), cells.chart)
    return Elements(axis.nodes, each(edges[:-1]), each(edges[1:]), each(firsts), norms, charts)


def _merged(tables: Sequence[Mapping[K, Chart]]) -> dict[K, Chart]:
    charts = {cell: chart for table in tables for cell, chart in table.items()}
    if any(charts[cell] != chart for table in tables for cell, chart in table.items()):
        raise ProofError("no bound can be proved where two scales give one cell; use one scale.")
    return charts


def _cells_of(grid: object) -> Cells:
    cells = cells_of(grid)
    if not cells:
        raise ProofError(
            f"no bound can be proved on {grid!r}, whose shapes are known only by their values; "
            "use intervals, with their sums and products."
        )
    if cells[0].degree >= TERMS:
        raise ProofError(f"no bound can be proved on {grid!r}; use a degree below {TERMS}.")
    return cells[0]


@cache
def _shape_norms(count: int) -> Array:
    padded = shape_series(count).rearranged(lambda x: np.pad(x, [(0, 0), (0, TERMS - count)]))
    ends = np.array([[0, 1]], dtype=object)
    shapes = (Profile(ends, padded[None, None, index]) for index in range(count))
    return np.array([shape.variation(np.ones(1), 1e-6).magnitude for shape in shapes])
