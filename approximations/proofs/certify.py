"""Proving the bounds of a law."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from approximations.laws.law import Law, proof_of, solution_of, with_proof
from approximations.proofs.certified import Certified
from approximations.proofs.witness import place_of
from statespaces.notices import warn

P = TypeVar("P", bound=Hashable)

# A part of a proved bound is remarked on past these multiples of the computed one, and this size.
_RATES_SURPRISE = 10
_KERNELS_SURPRISE = 100
_LEAST_REMARKED = 1e-9


def certify(law: Law[P]) -> Law[P]:
    """Return the same law, with bounds of the kind "proved".

    They hold for the model's formulas in exact arithmetic, at any time of the span, and include
    all quadrature and rounding. They cover `probability`, `expect`, `marginal`, `atom`,
    `total_variation` and `present_value`; each row of a `transition` has its own.

    What cannot be proved, such as a function that is a black box, raises a `ProofError`. Where the
    solver has missed something, the bound is large, and a warning says where.
    """
    solution = solution_of(law)
    if proof_of(law) is not None:
        return law
    proof = Certified(solution)
    _warn_of_surprises(proof)
    return with_proof(law, proof)


def _warn_of_surprises(proof: Certified) -> None:
    expected = max(proof.computed, proof.solution.tolerance / 10, _LEAST_REMARKED)
    certificate = proof.certificate
    for misfit in certificate.misfits:
        size = 2 * misfit.sizes.sum()
        if size > _RATES_SURPRISE * expected:
            warn(
                f"{misfit.name} adds {size:.2g} to the proved bound, where {proof.computed:.2g} "
                f"was computed in all; it is least well resolved{place_of(misfit)}, so declare "
                "breaks or put cell edges there."
            )
    model = certificate.model
    size = certificate.of_law["space"].total
    if size > _KERNELS_SURPRISE * expected and not any(x.cells for x in certificate.misfits):
        worst = "the start"
        if model.start_defect < size / 2:
            flows = np.abs(certificate.flows.mid[..., 0, 0]).T @ certificate.plane.boxes.volumes
            source = int(model.jumps.sources[np.argmax(model.jumps.defects * flows)])
            worst = f"the jumps from {model.basis.nodes[source]!r}"
        warn(
            f"the cells add {size:.2g} to the proved bound, where {proof.computed:.2g} was "
            f"computed in all; they hold {worst} least well. Use more cells; if a density has an "
            "edge that moves with its source, the bound falls only slowly."
        )
