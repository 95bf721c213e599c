"""How far measures and densities are from their weights on a basis, in total variation."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import axes_of, combined_vector
from statespaces.exact_forms import Density, ExactForm, Given, Mixture, Tensor, Within
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import UNIT
from statespaces.expressions.sampling.places import numbers_in
from statespaces.numerics.arrays import Array, Indices, Mask, outer
from statespaces.numerics.matrices import dense
from statespaces.points import batch_of
from statespaces.proofs.ball import Ball, above, sum_by, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.elements import Elements, shape_series
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.integrals import misfits
from statespaces.proofs.pairing import Weights
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.series import Series
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import EVERYTHING
from statespaces.spaces.parts import basis_of_part

# A density is left out where its enclosure is wider than this multiple of its projection.
_CEILING = 100


@final
@dataclass(frozen=True)
class Images:
    """Measures of some `masses`, each within its `defects` of its `weights` (element, measure)."""

    weights: Ball
    defects: Array
    masses: Ball

    @staticmethod
    def exact(weights: Array) -> Images:
        return Images(Ball.of(weights), np.zeros(weights.shape[1]), Ball.of(weights).sum(axis=0))

    def __add__(self, other: Images) -> Images:
        defects = above(self.defects + other.defects)
        return Images(self.weights + other.weights, defects, self.masses + other.masses)

    def __mul__(self, factors: Array | float) -> Images:
        defects = above(self.defects * np.abs(factors))
        return Images(self.weights * factors, defects, self.masses * factors)

    def take(self, positions: Indices) -> Images:
        return Images(self.weights[:, positions], self.defects[positions], self.masses[positions])

    def scattered(self, positions: Indices, count: int) -> Images:
        """Put the measures at some positions, with zeros at the others."""
        ranks = np.full(count, len(positions))
        ranks[positions] = np.arange(len(positions))
        weights = self.weights.rearranged(lambda x: np.pad(x, [(0, 0), (0, 1)]))
        masses = self.masses.rearranged(lambda x: np.append(x, 0))
        return Images(weights, np.append(self.defects, 0), masses).take(ranks)

    def padded(self, offset: int, size: int) -> Images:
        """Return the measures on a sum, in whose basis this one begins at an offset."""
        margins = [(offset, size - offset - self.weights.shape[0]), (0, 0)]
        return Images(
            self.weights.rearranged(lambda x: np.pad(x, margins)), self.defects, self.masses
        )

    def norms(self, basis: Basis[Hashable]) -> Array:
        """Bound the total variations of the weights."""
        return total(above(Elements.of(basis).norms[:, None] * self.weights.magnitude), axis=0)

    def rounding(self, basis: Basis[Hashable]) -> Array:
        """Bound the distance of the weights from their centres."""
        return total(above(Elements.of(basis).norms[:, None] * self.weights.radii), axis=0)

    def distances(self, basis: Basis[Hashable], sources: Array | float = 1.0) -> Array:
        """Bound the distance from the centres of the weights to each measure, scaled to mass 1.

        For the images of signed shapes, the scaling costs the norm of the `sources` times as much.
        """
        return above(self.defects + self.rounding(basis) + sources * (self.masses - 1).magnitude)


def tensor_of(factors: Sequence[Images], bases: Sequence[Basis[Hashable]]) -> Images:
    """Multiply the measures that stand side by side.

    ‖μ ⊗ ν − a ⊗ b‖ ≤ ‖μ − a‖(‖b‖ + ‖ν − b‖) + ‖a‖‖ν − b‖.
    """
    product = Images.exact(np.ones((1, len(factors[0].defects))))
    norms = np.ones(1)
    for factor, basis in zip(factors, bases, strict=True):
        own = factor.norms(basis)
        defects = above(product.defects * (own + factor.defects) + norms * factor.defects)
        weights = product.weights[:, None] * factor.weights
        weights = weights.rearranged(lambda x: x.reshape(-1, x.shape[2]))
        product = Images(weights, defects, product.masses * factor.masses)
        norms = above(norms * own)
    return product


def image_of(form: ExactForm, basis: Basis[Hashable], name: str, budget: float) -> Images:
    """Enclose one measure. Its densities are followed to about a `budget`."""
    match form:
        case Mixture():
            terms = (image_of(part, basis, name, budget) * c for c, part in form.terms)
            return reduce(Images.__add__, terms, Images.exact(np.zeros((basis.size, 1))))
        case Within():
            offset, part = basis_of_part(form.space, form.part, basis)
            return image_of(form.inner, part, name, budget).padded(offset, basis.size)
        case Tensor():
            pairs = zip(form.factors, basis.factors, strict=True)
            return tensor_of([image_of(x, own, name, budget) for x, own in pairs], basis.factors)
        case Density():
            source = None if form.source is None else Elements.atoms(form.source)
            weights = form.project(basis).weights[:, None]
            return of_density(form.function, source, basis, weights, budget)
        case Given() if not form.error and form.sampler is None:
            return _of_weights(form, basis, name)
    raise ProofError(
        f"no bound can be proved with {name}, which was computed and has an error of its own; "
        "build it from atoms and Measure.from_density."
    )


def _of_weights(given: Given, basis: Basis[Hashable], name: str) -> Images:
    if form_of(basis) is form_of(given.basis):
        return Images.exact(given.weights[:, None])
    held = np.flatnonzero(given.weights)
    if not given.basis.atomic[held].all():
        raise ProofError(
            f"no bound can be proved with {name}, which is known only by its weights on other "
            "cells; build it from atoms and Measure.from_density."
        )
    masses = given.weights[held]
    atoms = dense(basis.locate(given.basis.nodes.take(held)))
    if atoms[~basis.atomic].any():
        raise ProofError(
            f"no bound can be proved with {name}, an atom of which was spread over a cell; "
            "solve with limits=Limits(atoms=...) for more atoms."
        )
    lost = total(np.abs(masses[~atoms.any(axis=0)]))
    weights = Ball.of(atoms) @ masses[:, None]
    return Images(weights, lost[None], Ball.of(masses).sum(axis=0)[None])


def of_density(
    function: Expression,
    sources: Elements | None,
    target: Basis[Hashable],
    weights: Array,
    budget: float,
) -> Images:
    """Enclose the images of some elements under f(x, y) dy, or the one measure f(y) dy.

    With F(x, y) = Σ weights[l, s] L_s(x) φ_l(y), the image of φ_s under F is exactly its column,
    since ∫ φ_s L_r = δ_sr. Let g be f, but 0 outside the basis and on boxes where f has no good
    enclosure, and let d(x) = ∫ |g − F| dy. The rest of f has the mass 1 − ∫ g dy, which is at most
    d(x) + |1 − ∫ F dy|. If g is all of f, that bounds the cost of scaling it. So a defect is
    at most

        2 sup|φ_s| mean(d) + ‖φ_s‖ Σ_r sup|L_r| |1 − the mass of column r|.
    """
    has_density = _has_density(target)
    weights = weights * has_density[:, None]
    targets = Elements.of(target).take(np.flatnonzero(has_density))
    pairs = targets if sources is None else sources.times(targets)
    fitted = Weights(Boxes.points(1), Ball.of(weights[has_density].T.reshape(1, -1)))
    shortfalls = (Ball.of(weights).sum(axis=0) - 1).magnitude
    count = weights.shape[1]
    inside = Ball.of(np.zeros(count))
    outside = shortfalls.copy()
    groups = list(sites_of(function, EVERYTHING, pairs, reads_all=True))
    for sites in groups:
        columns = sites.members[:, 0] // len(targets)  # (site, shape of x, …, shape of y, …)
        nodal = (
            0 if sources is None else _cells_of_source(sites, sources.nodes[int(columns.flat[0])])
        )
        distances = _mean_distances(sites, fitted, nodal, budget / len(groups))
        columns = columns.reshape(*columns.shape[: 1 + nodal], -1)[..., 0]
        shapes = [_suprema(shape_series(size)) for size in columns.shape[1:]]
        lagrange = [_suprema(proved_gauss(size).to_chebyshev) for size in columns.shape[1:]]
        columns = columns.reshape(len(columns), -1)
        charges = above(outer([distances, *shapes]), nodal)
        inside = inside + sum_by(columns.ravel(), Ball.of(charges), count)
        terms = above(shortfalls[columns] * outer([np.ones(1), *lagrange]), nodal + 1)
        outside[columns] = total(terms, axis=1)[:, None]
    norms = 1.0 if sources is None else sources.norms
    defects = above(2 * inside.magnitude + norms * outside)
    return Images(Ball.of(weights), defects, Ball.of(np.ones(count)))


def _has_density(basis: Basis[Hashable]) -> Mask:
    """Tell which elements a density can charge: all but those with an atom beside a grid."""
    form = form_of(basis)
    axes = (1 - axis.atomic if axis.shapes else axis.atomic for axis in axes_of(form))
    return combined_vector(form, axes) > 0


def _cells_of_source(sites: Sites, source: Hashable) -> int:
    """Count the cells of some sites that belong to x. They come before those of y."""
    return len(numbers_in(batch_of(source)).keys() & sites.cells)


def _mean_distances(sites: Sites, fitted: Weights, nodal: int, budget: float) -> Array:
    """Bound on each site the mean over x of ∫ |f − F| dy."""
    count = len(sites.boxes)
    widths = Ball.of(np.ones(sites.boxes.density.shape))
    for cell in sites.cells[nodal:]:
        ends = sites.boxes.range_of(cell)
        widths = widths * (Ball.of(ends.high) - ends.low)
    flow = sites.series(fitted.coefficients, nodal=nodal)
    mass = Series(widths[:, None], flow.shares)  # dy, per unit of the shares
    ceilings = _CEILING * (flow.sizes / mass.sizes)[:, 0] + budget
    cover = fitted.cover(sites, UNIT, mass, budget, ceilings)
    cover = cover.without(~(cover.errors.ravel() < ceilings[cover.boxes.owners]))
    distances = Ball.of(misfits(cover, mass, flow)[:, 0])
    return sum_by(cover.boxes.owners, distances, count).magnitude


def _suprema(series: Ball) -> Array:
    return total(series.magnitude, axis=1)
