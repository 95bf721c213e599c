"""Solving on one slab: back along each sojourn, with the values on entry as the unknown."""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.solvers.backward.slab import Slab, blend
from approximations.solvers.collocation import Rule
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array
from statespaces.numerics.krylov import gmres
from statespaces.numerics.matrices import apply
from statespaces.numerics.polynomials import legendre

# Up to this decay over a patch, an integrating factor is as good as collocation, and far cheaper.
_MILD = 1.5
# Up to so many resets in a slab, the largest rate is as good a bound as their expected number.
_FEW_RESETS = 3


@final
class _Decay:
    """Solves −V' = source − λV on a slab's first patches. Arrays are (element, patch, ρ, σ)."""

    def __init__(self, slab: Slab, rule: Rule, exits: Array) -> None:
        self._rule, self._exits = rule, exits
        self._by_rank = [at[at < exits.shape[1]] for at in slab.by_rank[1:]]
        self._stiff = np.nonzero(np.abs(exits) @ rule.weights > _MILD)
        exponents = exits @ rule.from_nodes.T
        exponents[self._stiff] = 0
        self._growth = np.exp(exponents)
        systems = np.eye(rule.count) + exits[self._stiff][..., None] * rule.from_nodes
        self._inverses = np.linalg.inv(systems)
        self._unit = -self._slopes(exits)
        self._survival = 1 + self._unit @ rule.weights

    def __call__(self, sources: Array, steps: Array | None = None) -> tuple[Array, Array]:
        """Return each patch's values at its end, and its slopes. `steps` add at those ends."""
        slopes = self._slopes(sources)
        gains = slopes @ self._rule.weights
        ends = np.zeros_like(gains) if steps is None else steps.copy()
        for at in self._by_rank:
            ends[:, at] += self._survival[:, at - 1] * ends[:, at - 1] + gains[:, at - 1]
        return ends, slopes + ends[..., None] * self._unit

    def _slopes(self, sources: Array) -> Array:
        values = (self._growth * sources) @ self._rule.from_nodes.T / self._growth
        slopes = sources - self._exits * values
        if len(self._inverses):
            slopes[self._stiff] = (self._inverses @ sources[self._stiff][..., None])[..., 0]
        return np.asarray(slopes)


@final
class Sweep:
    """The linear equation of one slab, for rates (channel, patch, ρ, σ) times the lengths."""

    def __init__(
        self, discrete: DiscreteIntensity, slab: Slab, rule: Rule, rates: Array, shapes: Array
    ) -> None:
        self._network, self._rule, self._rates, self._shapes = discrete, rule, rates, shapes
        self._width = slab.width
        self._entering = slab.earliest[: slab.young_cells]
        sides = slab.lives[: slab.young_cells] / slab.width
        weights = np.diff(sides) * rule.weights
        self._projection = legendre(blend(sides, rule.nodes), rule.count) * weights[..., None]
        exits = discrete.by_source(rates)
        self._everywhere = _Decay(slab, rule, exits)
        # Only the young sojourns feed back, unless jumps keep the duration.
        self._count = len(slab) if discrete.keeps else int(slab.starts[slab.young_cells])
        whole = self._count == len(slab)
        self._coupled = self._everywhere if whole else _Decay(slab, rule, exits[:, : self._count])

    def solve(self, sources: Array, steps: Array, rtol: float) -> tuple[Array, Array, Array]:
        """Return the ends, the slopes, and the Legendre coefficients of V(t, ·, 0).

        Whatever the iteration leaves undone shows in the audit.
        """
        head = slice(self._count)

        def unexplained(unknown: Array) -> Array:
            return unknown - self._unknown(*self._coupled(self._arrivals(unknown, head)))

        first = self._unknown(*self._coupled(sources[:, head], steps[:, head]))
        unknown = gmres(unexplained, first, rtol=rtol, restart=50)
        ends, slopes = self._everywhere(sources + self._arrivals(unknown, slice(None)), steps)
        return ends, slopes, unknown[:, : self._rule.count]

    def resets(self, lengths: Array) -> float:
        """Bound the expected number of resets in the slab, from any state."""
        discrete = self._network
        resetting = discrete.by_source(self._rates * discrete.resets[:, None, None, None])
        plain = self._width * float((resetting / np.where(lengths > 0, lengths, np.inf)).max())
        if plain <= _FEW_RESETS:
            return plain
        ends, slopes, _ = self.solve(resetting, np.zeros(resetting.shape[:3]), 1e-4)
        # Nothing audits this count, so it gets a wide margin.
        return min(
            plain, 2 * float(np.abs(ends[..., None] + slopes @ self._rule.from_nodes.T).max())
        )

    def _unknown(self, ends: Array, slopes: Array) -> Array:
        entering = ends[:, self._entering] + slopes[:, self._entering] @ self._rule.weights
        entries = np.tensordot(entering, self._projection)
        if not self._network.keeps:
            return entries
        values = ends[..., None] + slopes @ self._rule.from_nodes.T
        return np.hstack([entries, values.reshape(len(values), -1)])

    def _arrivals(self, unknown: Array, patches: slice) -> Array:
        """Return what jumps add to the slopes: the rates, times the values where they land."""
        discrete, rates, count = self._network, self._rates[:, patches], self._rule.count
        shapes = self._shapes[patches].reshape(-1, count)
        landed = apply(discrete.after_reset, unknown[:, :count]) @ shapes.T
        if discrete.keeps:
            landed += apply(discrete.after_keeping, unknown[:, count:])
        return discrete.by_source(rates * landed.reshape(rates.shape))
