"""Measures that are known to be close to some weights on a basis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.elements import Elements


@final
@dataclass(frozen=True)
class Images:
    """Measures of some `masses`, each within its `defects` of its `weights` (element, measure).

    They are the images of some shapes. In the place of the m-th shape of a cell, `modal_defects`
    has the defect of the image of the density T_m there, which is infinite if it is not known.
    """

    weights: Ball
    defects: Array
    modal_defects: Array
    masses: Ball

    @staticmethod
    def exact(weights: Array) -> Images:
        zeros = np.zeros(weights.shape[1])
        return Images(Ball.of(weights), zeros, zeros, Ball.of(weights).sum(axis=0))

    def __add__(self, other: Images) -> Images:
        return Images(
            self.weights + other.weights,
            above(self.defects + other.defects),
            above(self.modal_defects + other.modal_defects),
            self.masses + other.masses,
        )

    def __mul__(self, factors: Array | float) -> Images:
        defects, modal = (above(x * np.abs(factors)) for x in (self.defects, self.modal_defects))
        return Images(self.weights * factors, defects, modal, self.masses * factors)

    def take(self, positions: Indices) -> Images:
        defects, modal = (x[positions] for x in (self.defects, self.modal_defects))
        return Images(self.weights[:, positions], defects, modal, self.masses[positions])

    def scattered(self, positions: Indices, count: int) -> Images:
        """Put the measures at some positions, with zeros at the others."""
        ranks = np.full(count, len(positions))
        ranks[positions] = np.arange(len(positions))
        weights = self.weights.rearranged(lambda x: np.pad(x, [(0, 0), (0, 1)]))
        defects, modal = (np.append(x, 0) for x in (self.defects, self.modal_defects))
        masses = self.masses.rearranged(lambda x: np.append(x, 0))
        return Images(weights, defects, modal, masses).take(ranks)

    def padded(self, offset: int, size: int) -> Images:
        """Return the measures on a sum, in whose basis this one begins at an offset."""
        margins = [(offset, size - offset - self.weights.shape[0]), (0, 0)]
        return replace(self, weights=self.weights.rearranged(lambda x: np.pad(x, margins)))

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

    def modal_distances(self, basis: Basis[Hashable]) -> Array:
        """The same for the modes, each of which is Σ c_r φ_r with Σ |c_r| ≤ 1."""
        rest = self.rounding(basis) + (self.masses - 1).magnitude
        return above(self.modal_defects + rest.max(initial=0))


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
        product = Images(
            weights, defects, np.full(len(defects), np.inf), product.masses * factor.masses
        )
        norms = above(norms * own)
    return product
