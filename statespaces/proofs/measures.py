"""The exact form of a measure, enclosed on a basis."""

from __future__ import annotations

from collections.abc import Hashable
from functools import reduce

import numpy as np

from statespaces.bases.basis import Basis, form_of
from statespaces.exact_forms import Density, ExactForm, Given, Mixture, Tensor, Within
from statespaces.numerics.matrices import dense
from statespaces.proofs.ball import Ball, total
from statespaces.proofs.densities import of_density
from statespaces.proofs.elements import Elements
from statespaces.proofs.images import Images, tensor_of
from statespaces.proofs.refusal import ProofError
from statespaces.spaces.parts import basis_of_part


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
    return Images(weights, lost[None], lost[None], Ball.of(masses).sum(axis=0)[None])
