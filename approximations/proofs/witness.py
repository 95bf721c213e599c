"""Getting a certificate for the problem of a solution."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import partial

import numpy as np

from approximations.error import ToleranceError
from approximations.laws.discretization import Discretization
from approximations.laws.law import Law
from approximations.laws.solution import Solution
from approximations.limits import require_memory
from approximations.problem import Problem
from approximations.proofs.certificate import Certificate
from approximations.proofs.fitting import fitted
from approximations.proofs.misfit import Misfit
from approximations.proofs.model import Model
from approximations.proofs.plane import Plane, elapsed_at
from approximations.solvers.choice import solve_to
from approximations.solvers.renewal.sojourns import PATCH
from approximations.solvers.renewal.solution import RenewalSolution
from approximations.solvers.thin_strips import ThinStrips
from statespaces import Basis
from statespaces.proofs.refusal import ProofError

# The share of a computed bound that the enclosures of the formulas may add, and the least amount.
_SHARE = 0.1
_LEAST_BUDGET = 1e-12
# The tolerances that a reference falls back on, if a smaller one cannot be met.
_FALLBACKS = (1e-8, 1e-6, 1e-4)
# Rounding keeps a bound from going far below this.
_LEAST_TOLERANCE = 1e-10
# A certificate for values aims at this share of the error in time, if that gains such a factor.
_SHARE_FOR_VALUES = 1e-6
_LEAST_GAIN = 10
# With more patches or elements than these, a finer certificate would take too long.
_MANY_PATCHES = 200
_FEW_ELEMENTS = 70
# About so many arrays hold all coefficients at once.
_COPIES = 12


def budget_for(error: float) -> float:
    return max(_SHARE * min(error, 1.0), _LEAST_BUDGET)


def model_for(solution: Solution[Hashable], error: float) -> Model:
    """Read the problem of a solution that has about some error, or refuse it."""
    if len(solution.atoms) > 1:
        raise ProofError("no bound can be proved for a law with several atoms in duration.")
    _require_room(solution, solution.basis.size * solution.discrete.width)
    return Model.of(solution.problem, solution.basis, budget_for(error))


def certificate_of(model: Model, solution: RenewalSolution[Hashable], error: float) -> Certificate:
    """Certify the polynomials of a solution that has about some error."""
    _require_room(solution, len(solution.mesh.patches) * solution.discrete.width * PATCH.count**2)
    plane = Plane.of(solution.mesh)
    certificate = Certificate.of(model, plane, *fitted(solution, plane), budget_for(error))
    for misfit in certificate.misfits:
        if not np.isfinite(misfit.sizes).all():
            raise ProofError(
                f"no bound can be proved with {misfit.name}, which cannot be enclosed"
                f"{place_of(misfit)}; a pole is followed only where the duration, the time or a "
                "coordinate is 0, so keep it finite elsewhere."
            )
    return certificate


def of_reference(model: Model, tolerance: float) -> Certificate:
    """Solve the problem of a model on a mesh, and certify that."""
    reference = _solved(model.problem, model.basis, max(tolerance, _LEAST_TOLERANCE))
    return certificate_of(model, reference, _error_of(reference))


def sharpened(
    certificate: Certificate, solution: Solution[Hashable], in_time: float
) -> Certificate:
    """Return a certificate with a far smaller bound, if that is affordable, or else this one.

    The error of a value is often a thousandth of what the residual allows. `in_time` is the
    solution's error from time.
    """
    length = elapsed_at(solution.span, solution.span.last)
    bound = certificate.bound(length)
    basis = solution.basis
    tolerance = max(_SHARE_FOR_VALUES * in_time, _LEAST_TOLERANCE)
    if bound["space"] > tolerance and basis.size <= _FEW_ELEMENTS:
        basis = basis.refined()
    tolerance = max(tolerance, bound["space"] * (0.1 if basis is solution.basis else 1e-4))
    gains = basis is not solution.basis or bound["time"] > _LEAST_GAIN * tolerance
    if not gains or len(certificate.plane) > _MANY_PATCHES:
        return certificate
    with suppress(ValueError):  # a finer one may be refused, or past a limit
        reference = _solved(solution.problem, basis, tolerance)
        error = _error_of(reference)
        finer = certificate_of(model_for(reference, error), reference, error)
        return min(certificate, finer, key=lambda own: sum(own.bound(length).values()))
    return certificate


def _error_of(solution: Solution[Hashable]) -> float:
    return Law(solution).error(solution.span.last).total


def _solved(
    problem: Problem[Hashable], basis: Basis[Hashable], tolerance: float
) -> RenewalSolution[Hashable]:
    """Solve on a mesh, to a tolerance or to the least one that can be met."""
    reason = ""
    for attempt in (tolerance, *(looser for looser in _FALLBACKS if looser > tolerance)):
        discretization = Discretization(problem, basis, attempt)
        restart = partial(solve_to, tolerance=attempt)
        try:
            return RenewalSolution(discretization, ThinStrips(discretization), restart)
        except ToleranceError as error:
            reason = str(error)
    raise ProofError(
        "no bound can be proved, since a proof solves this problem on a mesh of times and "
        f"durations, and found that {reason}"
    )


def place_of(misfit: Misfit) -> str:
    return "" if misfit.near is None else " near t={:.9g}, u={:.9g}".format(*misfit.near)


def _require_room(solution: Solution[Hashable], numbers: int) -> None:
    remedy = "prove a bound with fewer states or cells"
    try:
        require_memory(solution.problem.limits, _COPIES * numbers, remedy)
    except ValueError as error:
        raise ProofError(str(error)) from None
