"""The residual of a marched law, measured at other points than those that it was built on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.plane.refinement import Indicators
from approximations.solvers.renewal.arrivals import MOMENTS
from approximations.solvers.renewal.march import ENTRY, March
from approximations.solvers.renewal.sojourns import AT_END, AT_START, PATCH
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import EPSILON, Array, batches
from statespaces.numerics.matrices import apply, sum_by
from statespaces.numerics.polynomials import gauss, legendre

# A finer rule, and a sentinel near each end for what lies between the end and the first node.
_FINER = gauss(16)
_CHECKS = np.concatenate([[1e-6], _FINER.nodes, [1 - 1e-6]])
_CHECK_WEIGHTS = np.concatenate([_FINER.nodes[:1], _FINER.weights, _FINER.nodes[:1]])
_SHAPES, _SLOPES = PATCH.shapes(_CHECKS), PATCH.slopes(_CHECKS)
# From a profile over the checks to its integral and its heights near the two ends.
_SUMMARY = np.column_stack([_CHECK_WEIGHTS, _CHECKS < 0.03, _CHECKS > 0.97])
# The rule is rough on the absolute value of an oscillating or broken residual.
_PATCH_MARGIN = 2.0

_PARTS = 8
_PART_RULE = gauss(8)
_DEFECT_SHAPES = legendre((np.arange(_PARTS)[:, None] + _PART_RULE.nodes) / _PARTS, MOMENTS.count)
# The last moments stand, twice, for all those beyond them.
_TAIL = MOMENTS.count - (MOMENTS.count - ENTRY) // 2


@final
@dataclass(frozen=True)
class Audit:
    indicators: Indicators
    time: Accrual
    rounding: Accrual

    @property
    def total(self) -> float:
        return float(self.time.amounts.sum() + self.rounding.amounts.sum())


def audit(discrete: DiscreteIntensity, law: March) -> Audit:
    mesh, patches = law.mesh, law.mesh.patches
    along, across = np.zeros((2, len(patches), 3))
    for batch in batches(len(patches), 2 * discrete.width * PATCH.count * len(_CHECKS)):
        along[batch], across[batch] = _in_patches(discrete, law, batch)
    along[:, 0] += _between_patches(discrete, law)
    across[:, 0] += law.profile_errors
    along, across = _PATCH_MARGIN * along, _PATCH_MARGIN * across
    in_parts, by_panel = _defects(discrete, law.defects)
    by_strip = sum_by(mesh.strips, across.T, len(mesh.lines)).T
    by_strip[1:] += by_panel
    earliest = patches.births[:, 0] + patches.lower[:, 0]
    parts = mesh.edges[:-1, None] + np.diff(mesh.edges)[:, None] * np.arange(_PARTS) / _PARTS
    time = Accrual(earliest, along[:, 0] + across[:, 0]) + Accrual(parts.ravel(), in_parts.ravel())
    entered = discrete.basis.variation_bound(law.inflows) @ PATCH.weights
    rounding = Accrual(np.append(0, mesh.edges[:-1]), 64 * EPSILON * entered)
    by_strip[0] = 0  # the start's strip has no width to split
    return Audit(Indicators(by_strip, along), time, rounding)


def _in_patches(discrete: DiscreteIntensity, law: March, batch: slice) -> tuple[Array, Array]:
    """Measure the residual of the sojourns and the error of the interpolated flows, each way."""
    patches, values, norm = (
        law.mesh.patches[batch],
        law.values[:, batch],
        discrete.basis.variation_bound,
    )
    flows = values[discrete.sources] * law.rates[:, batch]
    lengths, finer_lengths = (patches.lengths(x)[..., None] for x in (PATCH.nodes, _CHECKS))

    def true_flows(masses: Array, across: Array, along: Array) -> Array:
        rates = discrete.rates(*law.mesh.arguments(patches, across, along))
        return np.asarray(masses[discrete.sources] * rates.reshape(len(rates), *masses.shape[1:]))

    exact = true_flows(values @ _SHAPES.T, PATCH.nodes, _CHECKS)
    slopes = (values - values[..., :1]) @ _SLOPES.T
    along = norm(slopes - lengths * discrete.within(exact))
    along += lengths * norm(apply(discrete.resetting, exact - flows @ _SHAPES.T))

    exact = true_flows(_SHAPES @ values, _CHECKS, PATCH.nodes)
    across = norm(discrete.within(finer_lengths * exact - _SHAPES @ (lengths * flows)))
    across += finer_lengths * norm(apply(discrete.resetting, exact - _SHAPES @ flows))
    return PATCH.weights @ along @ _SUMMARY, across @ PATCH.weights @ _SUMMARY


def _between_patches(discrete: DiscreteIntensity, law: March) -> Array:
    """Measure the step that each cohort takes as it enters each patch."""
    inflows = np.roll(law.values @ AT_END, 1, axis=1)
    inflows[:, law.mesh.starts[:-1]] = law.inflows
    return np.asarray(
        discrete.basis.variation_bound(law.values @ AT_START - inflows) @ PATCH.weights
    )


def _defects(discrete: DiscreteIntensity, defects: Array) -> tuple[Array, Array]:
    """Return ∫|defect| on equal parts of each panel, and each panel's indicator."""

    def integrals(coefficients: Array, shapes: Array) -> Array:
        sizes = discrete.basis.variation_bound(np.tensordot(coefficients, shapes, axes=(2, 2)))
        return np.asarray(1.03 * sizes @ _PART_RULE.weights / _PARTS)

    parts = integrals(defects, _DEFECT_SHAPES)
    parts[:, 0] += 2 * integrals(defects[..., _TAIL:], _DEFECT_SHAPES[..., _TAIL:]).sum(axis=1)
    at_ends = discrete.basis.variation_bound(
        defects @ legendre(np.array([0.0, 1.0]), MOMENTS.count).T
    )
    return parts, np.column_stack([parts.sum(axis=1), at_ends])
