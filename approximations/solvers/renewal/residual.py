"""The residual of a marched law, measured at other points than those that it was built on.

It has four parts, whose integrals add up to a bound on the distance to the true law:

1. within a patch, the residual of ∂m = m(K − λ), and the error of the interpolated flows;
2. between patches, the steps that the discontinuous Galerkin method leaves;
3. what `Arrivals` missed when it turned flows into moments;
4. the defect of the renewal equation on each panel.

Each part is put down to a direction, along the sojourns or across them, so that the mesh can be
split where and how it helps.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.plane.refinement import Indicators
from approximations.solvers.renewal.arrivals import MOMENTS
from approximations.solvers.renewal.march import ENTRY_TERMS, MeshSolution
from approximations.solvers.renewal.sojourns import AT_END, AT_START, PATCH
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array, batches
from statespaces.numerics.matrices import apply, sum_by
from statespaces.numerics.polynomials import gauss, legendre

# A finer rule, and a sentinel near each end for what lies between the end and the first node.
_FINER = gauss(16)
_CHECKS = np.concatenate([[1e-6], _FINER.nodes, [1 - 1e-6]])
_CHECK_WEIGHTS = np.concatenate([_FINER.nodes[:1], _FINER.weights, _FINER.nodes[:1]])
_TO_CHECKS = PATCH.shapes(_CHECKS)  # (check, node)
_TO_SLOPES = PATCH.slopes(_CHECKS)
# From a profile over the checks to a row of `Indicators`: its integral, and its end heights.
_TO_INDICATOR = np.column_stack([_CHECK_WEIGHTS, _CHECKS < 0.03, _CHECKS > 0.97])

# The defect is integrated on so many equal parts of a panel, and accrues part by part.
_PARTS = 8
_PART_RULE = gauss(8)
_PART_NODES = (np.arange(_PARTS)[:, None] + _PART_RULE.nodes) / _PARTS
_LEGENDRE_IN_PARTS = legendre(_PART_NODES, MOMENTS.count)  # (part, node, k)
_LEGENDRE_AT_ENDS = legendre(np.array([0.0, 1.0]), MOMENTS.count)
# The upper half of the moments that the entry rate leaves out.
_TAIL = slice(MOMENTS.count - (MOMENTS.count - ENTRY_TERMS) // 2, None)


@final
@dataclass(frozen=True)
class MeshResidual:
    """The integral of the residual: over time, and by the strips and patches that cause it."""

    time: Accrual
    rounding: Accrual
    indicators: Indicators

    @property
    def total(self) -> float:
        return self.time.total + self.rounding.total


def measure_residual(discrete: DiscreteIntensity, law: MeshSolution) -> MeshResidual:
    mesh = law.mesh
    patches = mesh.patches
    along = np.zeros((len(patches), 3))  # rows of `Indicators`
    across = np.zeros((len(patches), 3))
    for batch in batches(len(patches), 2 * discrete.width * PATCH.count * len(_CHECKS)):
        along[batch], across[batch] = _in_patches(discrete, law, batch)
    along[:, 0] += _between_patches(discrete, law)
    across[:, 0] += law.profile_errors
    along *= margins.RENEWAL_PATCH_RESIDUAL
    across *= margins.RENEWAL_PATCH_RESIDUAL
    first_times = patches.births[:, 0] + patches.lower[:, 0]
    in_patches = Accrual(first_times, along[:, 0] + across[:, 0])

    defects = _defect_integrals(discrete, law.defects)  # (panel, part)
    part_times = mesh.edges[:-1, None] + np.diff(mesh.edges)[:, None] * np.arange(_PARTS) / _PARTS
    in_panels = Accrual(part_times.ravel(), defects.ravel())

    by_strip = sum_by(mesh.strips, across.T, len(mesh.lines)).T
    by_strip[0] = 0  # the start's strip has no width to split
    defects_at_ends = discrete.basis.variation_bound(law.defects @ _LEGENDRE_AT_ENDS.T)
    by_strip[1:] += np.column_stack([defects.sum(axis=1), defects_at_ends])

    entered = discrete.basis.variation_bound(law.inflows) @ PATCH.weights  # (strip,)
    rounding = Accrual(np.append(0, mesh.edges[:-1]), margins.RENEWAL_ROUNDING * EPSILON * entered)
    return MeshResidual(in_patches + in_panels, rounding, Indicators(by_strip, along))


def _in_patches(
    discrete: DiscreteIntensity, law: MeshSolution, batch: slice
) -> tuple[Array, Array]:
    """Return the indicators of some patches: with checks in σ, and with checks in ρ.

    A cohort spends the time L(ρ) in a patch, so its masses should solve ∂m/∂σ = L·m(K − λ).
    """
    norm = discrete.basis.variation_bound
    patches = law.mesh.patches[batch]
    values = law.values[:, batch]  # (element, patch, ρ, σ)
    flows = values[discrete.sources] * law.rates[:, batch]
    lengths = patches.lengths(PATCH.nodes)[..., None]

    def true_flows(masses: Array, across: Array, along: Array) -> Array:
        rates = discrete.rates(*law.mesh.arguments(patches, across, along))
        return np.asarray(masses[discrete.sources] * rates.reshape(len(rates), *masses.shape[1:]))

    # Between the nodes in σ: the equation itself, and the flow that the interpolant fails to reset.
    exact = true_flows(values @ _TO_CHECKS.T, PATCH.nodes, _CHECKS)
    slopes = (values - values[..., :1]) @ _TO_SLOPES.T  # without the constant, which only rounds
    along = norm(slopes - lengths * discrete.within(exact))
    along += lengths * norm(apply(discrete.resetting, exact - flows @ _TO_CHECKS.T))

    # Between the nodes in ρ, ∂m/∂σ is interpolated, which adds the error of interpolating flows.
    exact = true_flows(_TO_CHECKS @ values, _CHECKS, PATCH.nodes)
    check_lengths = patches.lengths(_CHECKS)[..., None]
    across = norm(discrete.within(check_lengths * exact - _TO_CHECKS @ (lengths * flows)))
    across += check_lengths * norm(apply(discrete.resetting, exact - _TO_CHECKS @ flows))
    return PATCH.weights @ along @ _TO_INDICATOR, across @ PATCH.weights @ _TO_INDICATOR


def _between_patches(discrete: DiscreteIntensity, law: MeshSolution) -> Array:
    """Return the size of the step that the masses take as they enter each patch."""
    arriving = np.roll(law.values @ AT_END, 1, axis=1)  # (element, patch, ρ): from the patch before
    arriving[:, law.mesh.starts[:-1]] = law.inflows
    steps = law.values @ AT_START - arriving
    return np.asarray(discrete.basis.variation_bound(steps) @ PATCH.weights)


def _defect_integrals(discrete: DiscreteIntensity, defects: Array) -> Array:
    """Bound ∫|defect| on each (panel, part), from Legendre coefficients (element, panel, k)."""

    def integrals(terms: slice) -> Array:
        values = np.tensordot(defects[..., terms], _LEGENDRE_IN_PARTS[..., terms], axes=(2, 2))
        sizes = margins.RENEWAL_DEFECT_INTEGRAL * discrete.basis.variation_bound(values)
        return np.asarray(sizes @ _PART_RULE.weights / _PARTS)

    parts = integrals(slice(None))
    # The moments that were not computed could act anywhere, so they count from the first part.
    parts[:, 0] += margins.RENEWAL_DEFECT_TAIL * integrals(_TAIL).sum(axis=1)
    return parts
