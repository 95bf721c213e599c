"""One linear backward equation on a slab.

With the exit rate λ, the equation along a sojourn is

    −V′ = source − λV + Σ rate · (V where the jump lands).

If the last term were known, one pass back along every sojourn, a *sweep*, would give V. That term
reads only the *coupling* x: the entry values, as a polynomial in time, and also V at every node if
some jump keeps the duration. A sweep gives x anew as an affine function b + Ax of the x that went
in. GMRES solves (I − A)x = b at the price of one sweep a step, and a last sweep gives V.

Rates and sources come multiplied by the time that a sojourn spends in its patch, so that the
equation is one in σ, and a *slope* is −dV/dσ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from approximations.solvers.backward.slab import Slab
from approximations.solvers.collocation import Collocation
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.numerics.krylov import gmres
from statespaces.numerics.matrices import apply
from statespaces.numerics.polynomials import legendre

# Up to this ∫λ over a patch, an integrating factor is as good as collocation, and far cheaper.
_MILD_DECAY = 1.5
# Up to so many resets in a slab, the largest rate is as good a bound as their expected number.
_FEW_RESETS = 3
_RESETS_RTOL = 1e-4
_GMRES_RESTART = 50


@final
@dataclass(frozen=True)
class PatchValues:
    """V(σ) = end + ∫_σ^1 slope, along the sojourns through the nodes ρ of each patch."""

    rule: Collocation
    ends: Array  # (…, patch, ρ)
    slopes: Array  # (…, patch, ρ, σ), at the nodes σ

    @cached_property
    def at_nodes(self) -> Array:
        return np.asarray(self.ends[..., None] + self.slopes @ self.rule.from_nodes.T)

    @property
    def at_checks(self) -> Array:
        """The values at the nodes ρ and the checks σ."""
        return np.asarray(self.ends[..., None] + self.slopes @ self.rule.from_checks.T)

    @cached_property
    def beginnings(self) -> Array:
        """The values (…, patch, ρ) at σ = 0."""
        return np.asarray(self.ends + self.slopes @ self.rule.weights)


@final
class _Sweep:
    """Solves −V′ = source − λV on the first patches of a slab: as many as `exit_rates` has.

    Rates, sources and slopes are (element, patch, ρ, σ).
    """

    def __init__(self, slab: Slab, rule: Collocation, exit_rates: Array) -> None:
        self._rule = rule
        self._exit_rates = exit_rates
        count = exit_rates.shape[1]
        self._inner_ranks = [patches[patches < count] for patches in slab.by_rank[1:]]

        self._stiff = np.nonzero(np.abs(exit_rates) @ rule.weights > _MILD_DECAY)
        exponents = exit_rates @ rule.from_nodes.T
        exponents[self._stiff] = 0  # not used there, and could overflow
        self._integrating_factor = np.exp(exponents)
        # Collocation: slope + λ ∫_σ^1 slope = source, at each node.
        systems = np.eye(rule.count) + exit_rates[self._stiff][..., None] * rule.from_nodes
        self._stiff_inverses = np.linalg.inv(systems)

        # The solution that ends at 1 and has no source is 1 + W, where −W′ = −λ − λW.
        self._homogeneous_slopes = -self._particular_slopes(exit_rates)
        self._survival = 1 + self._homogeneous_slopes @ rule.weights  # (element, patch, ρ)

    def __call__(self, sources: Array, steps: Array | None = None) -> PatchValues:
        """Solve. V steps up by `steps` (element, patch, ρ) going back into each patch."""
        slopes = self._particular_slopes(sources)
        accrued = slopes @ self._rule.weights
        ends = np.zeros_like(accrued) if steps is None else steps.copy()
        for patches in self._inner_ranks:
            later = patches - 1
            ends[:, patches] += self._survival[:, later] * ends[:, later] + accrued[:, later]
        return PatchValues(self._rule, ends, slopes + ends[..., None] * self._homogeneous_slopes)

    def _particular_slopes(self, sources: Array) -> Array:
        """Return the slopes of the solution that is 0 at the end of each patch."""
        # With the factor μ(σ) = exp ∫_σ^1 λ, that solution is V(σ) = ∫_σ^1 μ · source / μ(σ).
        factor = self._integrating_factor
        values = (factor * sources) @ self._rule.from_nodes.T / factor
        slopes = sources - self._exit_rates * values
        if len(self._stiff_inverses):
            slopes[self._stiff] = (self._stiff_inverses @ sources[self._stiff][..., None])[..., 0]
        return np.asarray(slopes)


@final
class LinearSystem:
    """The equation of one slab for fixed `rates` (channel, patch, ρ, σ), and any source.

    `entry_shapes` (patch, ρ, σ, degree) are the Legendre polynomials of the entry values, at the
    time of each node. The coupling has a row for each element: the coefficients of those
    polynomials, and then any values at the nodes.
    """

    def __init__(
        self,
        discrete: DiscreteIntensity,
        slab: Slab,
        rule: Collocation,
        rates: Array,
        entry_shapes: Array,
    ) -> None:
        self._discrete = discrete
        self._slab = slab
        self._rule = rule
        self._rates = rates
        self._entry_shapes = entry_shapes
        self._entry_patches = slab.entry_patches
        self._entry_projection = _entry_projection(slab, rule)

        exit_rates = discrete.by_source(rates)
        self._full_sweep = _Sweep(slab, rule, exit_rates)
        # Only the young strips reach duration 0. The old ones feed back only if jumps keep it.
        count = len(slab) if discrete.keeps else int(slab.starts[slab.young_count])
        self._coupled = slice(count)
        self._coupled_sweep = self._full_sweep
        if count < len(slab):
            self._coupled_sweep = _Sweep(slab, rule, exit_rates[:, self._coupled])

    def solve(self, sources: Array, steps: Array, rtol: float) -> tuple[PatchValues, Array]:
        """Return V, and the Legendre coefficients (element, degree) of the entry values.

        Whatever the iteration leaves undone shows in the residual.
        """
        coupled = self._coupled

        def identity_minus_feedback(coupling: Array) -> Array:
            swept = self._coupled_sweep(self._jump_sources(coupling, coupled))
            return coupling - self._coupling(swept)

        before_any_jump = self._coupled_sweep(sources[:, coupled], steps[:, coupled])
        right_side = self._coupling(before_any_jump)
        coupling = gmres(identity_minus_feedback, right_side, rtol=rtol, restart=_GMRES_RESTART)
        values = self._full_sweep(sources + self._jump_sources(coupling, slice(None)), steps)
        return values, coupling[:, : self._rule.count]

    def expected_resets(self, lengths: Array) -> float:
        """Bound the expected number of resets in the slab, from any state.

        `lengths` are the times by which the rates were multiplied.
        """
        discrete = self._discrete
        reset_rates = discrete.by_source(self._rates * discrete.resets[:, None, None, None])
        largest_rate = float((reset_rates / np.where(lengths > 0, lengths, np.inf)).max())
        crude_bound = self._slab.width * largest_rate
        if crude_bound <= _FEW_RESETS:
            return crude_bound
        # The expected number is the value of an annuity that pays the rate of resets.
        no_steps = np.zeros(reset_rates.shape[:3])
        counts, _ = self.solve(reset_rates, no_steps, _RESETS_RTOL)
        largest_count = float(np.abs(counts.at_nodes).max())
        return min(crude_bound, margins.BACKWARD_RESET_COUNT * largest_count)

    def _coupling(self, values: PatchValues) -> Array:
        patches = self._entry_patches
        entry_values = values.ends[:, patches] + values.slopes[:, patches] @ self._rule.weights
        coefficients = np.tensordot(entry_values, self._entry_projection)
        if not self._discrete.keeps:
            return coefficients
        return np.hstack([coefficients, values.at_nodes.reshape(len(coefficients), -1)])

    def _jump_sources(self, coupling: Array, patches: slice) -> Array:
        """Return Σ rate · (V where the jump lands), as a source on some patches."""
        discrete = self._discrete
        degrees = self._rule.count
        shapes = self._entry_shapes[patches].reshape(-1, degrees)
        landed = apply(discrete.after_reset, coupling[:, :degrees]) @ shapes.T  # (channel, node)
        if discrete.keeps:
            landed += apply(discrete.after_keeping, coupling[:, degrees:])
        rates = self._rates[:, patches]
        return discrete.by_source(rates * landed.reshape(rates.shape))


def _entry_projection(slab: Slab, rule: Collocation) -> Array:
    """Return the weights (young strip, ρ, degree) from entry values to Legendre coefficients.

    The coefficient c_k = ∫_0^1 V p_k is a sum of Gauss rules, one for each young strip.
    """
    weights = np.diff(slab.young_edges / slab.width)[:, None] * rule.weights
    return legendre(slab.entry_lags(rule.nodes), rule.count) * weights[..., None]
