"""Polynomials for the masses and the flows of a solution. A proof holds whatever they are."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from approximations.proofs.plane import Plane
from approximations.solvers.renewal.sojourns import PATCH
from approximations.solvers.renewal.solution import RenewalSolution
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.polynomials import chebyshev, gauss

_ACROSS = gauss(16)
# A direction that a fit sees so little is left out, which keeps the coefficients small.
_CUTOFF = 1e-6


def fitted(solution: RenewalSolution[Hashable], plane: Plane) -> tuple[Array, Array]:
    """Return the coefficients (patch, element or channel, j, k) of the masses and the flows."""
    mesh = solution.mesh
    discrete = solution.discrete
    masses = PATCH.shapes(_ACROSS.nodes) @ solution.values[:, plane.numbers]
    rates = discrete.rates(*mesh.arguments(mesh.patches[plane.numbers], _ACROSS.nodes, PATCH.nodes))
    flows = masses[discrete.sources] * rates.reshape(len(rates), *masses.shape[1:])
    both = _coefficients(np.concatenate([masses, flows]), plane.shapes.astype(float))
    return both[:, : len(masses)], both[:, len(masses) :]


def _coefficients(values: Array, shapes: Array) -> Array:
    """Fit ℓ(ρ)^k p_k(ρ) to the k-th Chebyshev coefficient in σ of values (row, patch, ρ, σ)."""
    in_sigma = (values @ PATCH.to_chebyshev.T).transpose(1, 3, 2, 0)  # (patch, k, ρ, row)
    coefficients = np.empty((len(shapes), PATCH.count, PATCH.count, len(values)))
    terms = chebyshev(_ACROSS.nodes, PATCH.count) * np.sqrt(_ACROSS.weights)[:, None]
    distinct, kinds = np.unique(shapes.round(14), axis=0, return_inverse=True)
    for (first, last), patches in zip(distinct, runs(kinds.ravel()), strict=True):
        lengths = first + (last - first) * _ACROSS.nodes
        powers = lengths ** np.arange(PATCH.count)[:, None]  # (k, ρ)
        inverses = np.linalg.pinv(powers[..., None] * terms, _CUTOFF) * np.sqrt(_ACROSS.weights)
        coefficients[patches] = inverses @ in_sigma[patches]
    return coefficients.transpose(0, 3, 2, 1)
