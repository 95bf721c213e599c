"""How far the images under a density are from their weights on a basis, in total variation.

With F(x, y) = Σ weights[l, s] L_s(x) φ_l(y), the image of φ_s under F is exactly its column, since
∫ φ_s L_r = δ_sr. Let g be the density f, but 0 outside the basis and on boxes where f has no good
enclosure, and let d(x) = ∫ |g − F| dy. The rest of f has the mass 1 − ∫ g dy, which is at most
d(x) + |1 − ∫ F dy|. So the defect of φ_s is at most

    2 sup|φ_s| mean(d) + ‖φ_s‖ Σ_r sup|L_r| |1 − the mass of column r|.

For the mode T_m of a cell, let d_m be mean(d), or the number from `marginals`. The rest of f is
not negative, and |T_m| ≤ 1 = T_0. So the defect of the mode is at most

    d_m + d_0 + max_r |1 − the mass of column r|.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import final

import numpy as np

from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import axes_of, combined_vector
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import times
from statespaces.expressions.sampling.places import numbers_in
from statespaces.numerics.arrays import Array, Indices, Mask, outer
from statespaces.points import batch_of
from statespaces.proofs.ball import Ball, above, sum_by, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.charts import jacobian
from statespaces.proofs.cover import Cover, covered
from statespaces.proofs.elements import Elements, shape_series
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.images import Images
from statespaces.proofs.integrals import misfits, require_room
from statespaces.proofs.marginals import as_trapezoids, highest_degree, marginal_distances
from statespaces.proofs.series import Series
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import EVERYTHING

# A density is left out where its enclosure is wider than this multiple of its projection.
_CEILING = 100


def of_density(
    function: Expression,
    sources: Elements | None,
    target: Basis[Hashable],
    weights: Array,
    budget: float,
) -> Images:
    """Enclose the images of some whole cells under f(x, y) dy, or the one measure f(y) dy."""
    has_density = _has_density(target)
    weights = weights * has_density[:, None]
    targets = Elements.of(target).take(np.flatnonzero(has_density))
    pairs = targets if sources is None else sources.times(targets)
    fitted = Ball.of(weights[has_density].T.reshape(1, -1))
    shortfalls = (Ball.of(weights).sum(axis=0) - 1).magnitude
    count = weights.shape[1]
    of_shapes = of_modes = Ball.of(np.zeros(count))
    outside = np.array([shortfalls, shortfalls])
    groups = list(sites_of(function, EVERYTHING, pairs, reads_all=True))
    for sites in groups:
        columns = sites.members[:, 0] // len(targets)  # (site, shape of x, …, shape of y, …)
        nodal = (
            0 if sources is None else _cells_of_source(sites, sources.nodes[int(columns.flat[0])])
        )
        sizes = columns.shape[1 : 1 + nodal]
        columns = columns.reshape(len(columns), int(np.prod(sizes)), -1)[..., 0]
        means, modal = _Fit(sites, fitted, nodal, budget / len(groups)).distances()

        charges = above(outer([means, *(_suprema(shape_series(size)) for size in sizes)]), nodal)
        of_shapes += sum_by(columns.ravel(), Ball.of(charges), count)
        of_modes += sum_by(columns.ravel(), Ball.of(above(modal + modal[:, :1]).ravel()), count)
        lagrange = outer([np.ones(1), *(_suprema(proved_gauss(x).to_chebyshev) for x in sizes)])
        outside[0, columns] = total(above(shortfalls[columns] * lagrange, nodal + 1), 1)[:, None]
        outside[1, columns] = shortfalls[columns].max(axis=1, keepdims=True)
    norms = 1.0 if sources is None else sources.norms
    defects = above(2 * of_shapes.magnitude + norms * outside[0])
    modal = above(of_modes.magnitude + outside[1])
    return Images(Ball.of(weights), defects, modal, Ball.of(np.ones(count)))


@final
class _Fit:
    """F on some sites, whose first `nodal` cells are those of x."""

    def __init__(self, sites: Sites, weights: Ball, nodal: int, budget: float) -> None:
        self._sites = sites
        self._nodal = nodal
        self._budget = budget
        self._flow = sites.series(weights, nodal=nodal)
        # dy is the widths times the Jacobians of any charts, per unit of the shares.
        self._root = sites.root
        self._widths = Ball.of(np.ones(sites.boxes.density.shape))
        for cell in sites.cells[nodal:]:
            ends = sites.boxes.corners[cell].rearranged(lambda x: x.reshape(len(x), 2))
            self._widths *= (ends[:, 1] - ends[:, 0])[(..., *[None] * len(sites.cells))]
            if cell in sites.charts:
                self._root = times(self._root, jacobian(sites.charts[cell], cell))

    def distances(self) -> tuple[Array, Array]:
        """Return each site's part of mean(d), and its part (site, m) of d_m."""
        sites = self._sites
        mass = Series(self._widths[:, None], self._flow.shares)
        formula = Formula(self._root, sites.name, sites.boxes)
        require_room(formula, sites.boxes, mass)
        is_planar = (self._nodal, len(sites.cells)) == (1, 2)
        everywhere = np.arange(len(sites.boxes))
        cover = self._cover(formula, sites.boxes, everywhere)
        distances = Ball.of(misfits(cover, mass, self._flow)[:, 0])
        means = sum_by(cover.boxes.owners, distances, len(everywhere)).magnitude
        modes = int(np.prod(sites.members.shape[2 : 2 + self._nodal]))
        modal = np.repeat(means[:, None], modes, axis=1)
        broken = np.unique(cover.boxes.owners[cover.is_broken])
        if is_planar and len(broken):
            marginal = self._marginal(formula, broken, modes)
            is_less = marginal[:, 0] < means[broken]  # all modes must speak of the same g
            modal[broken[is_less]] = marginal[is_less]
        return means, modal

    def _marginal(self, formula: Formula, chosen: Indices, modes: int) -> Array:
        boxes = replace(as_trapezoids(self._sites.boxes[chosen]), owners=np.arange(len(chosen)))
        cover = self._cover(formula.up_to(highest_degree(modes)), boxes, chosen)
        flow = replace(self._flow, coefficients=self._flow.coefficients[chosen])
        return marginal_distances(cover, self._widths[chosen], flow)

    def _cover(self, formula: Formula, boxes: Boxes, chosen: Indices) -> Cover:
        """Return a cover for g on the boxes of some sites."""
        widths = self._widths[chosen].magnitude.ravel()
        ceilings = (_CEILING * self._flow.sizes[chosen, 0] + self._budget) / widths
        cover = covered(formula, boxes, widths, self._budget, ceilings)
        return cover.without(~(cover.errors.ravel() < ceilings[cover.boxes.owners]))


def _has_density(basis: Basis[Hashable]) -> Mask:
    """Tell which elements a density can charge: all but those with an atom beside a grid."""
    form = form_of(basis)
    axes = (1 - axis.atomic if axis.shapes else axis.atomic for axis in axes_of(form))
    return combined_vector(form, axes) > 0


def _cells_of_source(sites: Sites, source: Hashable) -> int:
    """Count the cells of some sites that belong to x. They come before those of y."""
    return len(numbers_in(batch_of(source)).keys() & sites.cells)


def _suprema(series: Ball) -> Array:
    return total(series.magnitude, axis=1)
