"""A proved bound on the error of a present value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from approximations import Error
from approximations.laws.solution import SOURCES
from approximations.proofs.certified import Certified, rounded_up
from statespaces.proofs.ball import Ball, above, silently
from statespaces.proofs.refusal import ProofError
from valuation.contracts.interest import Interest
from valuation.contracts.legs import Leg
from valuation.proofs.interest import ExactDiscount
from valuation.proofs.legs import Appraiser


def proved_error(value: float, legs: Sequence[Leg], proof: Certified, interest: Interest) -> Error:
    """Bound how far any number is from the true value: by its distance from the certified one."""
    solution = proof.solution
    certified = Ball.of(0.0)
    errors = np.zeros(len(SOURCES))
    with silently():
        discount = ExactDiscount.of(interest, solution.span)
        for leg in legs:
            appraiser = Appraiser(leg, proof.accurate, discount.factor)
            appraisal = appraiser.appraise(leg.timing.atoms(solution))
            certified = (certified + appraisal.value).widened(discount.error * appraisal.worth)
            errors = np.where(appraisal.errors == 0, errors, above(errors + appraisal.errors))
    parts = dict(zip(SOURCES, errors.tolist(), strict=True))
    parts["time"] += abs(value - float(certified.mid))
    parts["quadrature"] = float(certified.radius)
    if not np.isfinite(sum(parts.values())):
        raise ProofError("no bound can be proved with an amount that has no bound; keep it finite.")
    return Error({name: rounded_up(size) for name, size in parts.items()}, "proved")
