"""The integral of an observable over time and duration, by Gauss rules on the patches of a mesh.

The mesh holds the density and, as its strip 0, the start's sojourn. The last Legendre coefficients
of the integrand judge the rule on each patch, and the mesh is refined where they are large.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, final

import numpy as np

from approximations.laws.fields import DurationAtom
from approximations.laws.observed import Observed
from approximations.plane.mesh import Mesh
from approximations.plane.patches import Patches, blend
from approximations.plane.refinement import Indicators, refine
from statespaces.numerics.arrays import Array, Mask, batches
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss, legendre

# A function of the elapsed time, such as a discount factor.
Factor: TypeAlias = Callable[[Array], Array]

_RULE = gauss(16)
_MAX_PASSES = 10
# From values at the nodes to the last four Legendre coefficients, and from those to both ends.
_TO_TAIL = _RULE.to_legendre[-4:].T
_TAIL_TO_ENDS = legendre(np.array([0.0, 1.0]), _RULE.count)[:, -4:].T


@final
@dataclass(frozen=True)
class Cubature:
    """∫ factor × observed over the times `during`, for the density and the atom of the `start`."""

    observed: Observed
    start: DurationAtom
    factor: Factor
    during: tuple[float, float]

    def integrate(self, mesh: Mesh, rtol: float, atol: float) -> tuple[float, float]:
        """Return the integral and its error. The mesh must follow `during` and the window."""
        most_patches = 4 * len(mesh.patches) + 2_000
        for _ in range(_MAX_PASSES):
            values = self._sample(mesh)
            errors = _indicators(mesh, values)
            target = max(rtol * _integral(np.abs(values)), atol)
            if errors.total <= target or len(mesh.patches) > most_patches:
                break
            mesh = refine(mesh, errors, target / 2, [])
        return _integral(values), errors.total

    def _sample(self, mesh: Mesh) -> Array:
        """Return the integrand (patch, ρ, σ), times the Jacobian of each patch's unit square."""
        patches = mesh.patches
        is_inside = self._is_inside(patches)
        values = np.zeros((len(patches), _RULE.count, _RULE.count))

        of_start = np.flatnonzero(is_inside & (mesh.strips == 0))
        values[of_start] = self._on_start(patches[of_start])

        later = np.flatnonzero(is_inside & (mesh.strips > 0))
        for batch in batches(len(later), self.observed.width * _RULE.count**2):
            values[later[batch]] = self._on_density(patches[later[batch]])
        return np.asarray(values * patches.lengths(_RULE.nodes)[..., None])

    def _is_inside(self, patches: Patches) -> Mask:
        """Tell by its centre whether each patch lies within the times and the window."""
        first, last = self.during
        window = self.observed.observable.window
        times = patches.middle_times
        durations = patches.middle_durations
        in_time = (first < times) & (times < last)
        return np.asarray(in_time & (window.low < durations) & (durations < window.high))

    def _on_start(self, patches: Patches) -> Array:
        """Return (patch, 1, σ): the start's strip is one cohort, so nothing depends on ρ."""
        stays = patches.stays(_RULE.nodes[:1], _RULE.nodes)
        elapsed = stays.ravel()
        values = self.factor(elapsed) * self.observed.atom(self.start, elapsed)
        return values.reshape(stays.shape)

    def _on_density(self, patches: Patches) -> Array:
        """Return (patch, ρ, σ), per unit of ρ."""
        entries = blend(patches.births, _RULE.nodes)[..., None]
        durations = patches.stays(_RULE.nodes, _RULE.nodes)
        densities = self.observed.along(entries.ravel(), durations.reshape(-1, _RULE.count))
        values = self.factor((entries + durations).ravel()) * densities.ravel()
        panel_widths = np.diff(patches.births)[..., None]
        return np.asarray(values.reshape(durations.shape) * panel_widths)


def _integral(values: Array) -> float:
    return float((values @ _RULE.weights @ _RULE.weights).sum())


def _indicators(mesh: Mesh, values: Array) -> Indicators:
    """Judge the rule across each strip and along each patch."""
    across_patches = _tails(values.swapaxes(1, 2))
    across = sum_by(mesh.strips, across_patches.T, len(mesh.lines)).T
    across[0] = 0  # the start's strip has no width to split
    return Indicators(across, _tails(values))


def _tails(values: Array) -> Array:
    """Return (patch, 3): the size of the Legendre tail in the last axis, and its two end values."""
    tail = values @ _TO_TAIL
    sizes = np.abs(tail[..., -2:]).sum(axis=-1, keepdims=True)
    at_ends = np.abs(tail @ _TAIL_TO_ENDS)
    return np.asarray(_RULE.weights @ np.concatenate([sizes, at_ends], axis=-1))
