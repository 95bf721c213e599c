"""Carrying cohorts through the patches of a strip: ∂m = m(K − λ) along each sojourn.

Each patch takes one discontinuous Galerkin step in σ, which conserves mass and damps what it
cannot resolve. For ∂m/∂σ = g, with the differentiation matrix D, the Lagrange polynomials ℓ and
the Gauss weights w, the step asks at each node i that

    (Dm)_i + ℓ_i(0)/w_i · (m(0) − inflow) = g_i.

Solved for m, it is a Runge–Kutta method: m = inflow + A g. Since σ runs over [0, 1], the rates in
g are multiplied by the time that the cohort spends in the patch.

Masses are indexed (element, column, patch, ρ, σ), with a column for each of several inflows.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import apply
from statespaces.numerics.polynomials import gauss

# The nodes of a patch, in ρ and in σ, and the weights that evaluate a polynomial at 0 and at 1.
PATCH = gauss(12)
AT_START, AT_END = PATCH.shapes(np.array([0.0, 1.0]))
# The matrix A.
_STAGES = np.linalg.inv(PATCH.slopes(PATCH.nodes) + np.outer(AT_START / PATCH.weights, AT_START))
_IDENTITY = np.eye(PATCH.count)

# Duration-keeping jumps are solved for directly up to this many elements, and iterated beyond.
_DIRECT_ELEMENTS = 24
_MAX_ITERATIONS = 80
# Up to this exit rate × length, a step is taken by its series.
_MILD_EXITS = 2.0


class Sojourns(ABC):
    """The sojourns of one strip, with the channels' `rates` (channel, patch, ρ, σ)."""

    # Whether it is cheap to carry many inflows at once.
    is_direct = True

    def __init__(self, discrete: DiscreteIntensity, rates: Array) -> None:
        self.discrete = discrete
        self.rates = rates

    @abstractmethod
    def carry(self, inflow: Array, count: int) -> Array:
        """Return the masses on the first `count` patches, from an inflow (element, column, ρ)."""

    def response(self, shapes: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the map from an inflow (element, column, term) to moments (channel, column, k).

        The terms have the `shapes` (ρ, term). Moments sum flows with `weights` (k, patch, ρ, σ).
        """
        count = weights.shape[1]

        def moments(coefficients: Array) -> Array:
            masses = self.carry(coefficients @ shapes.T, count)
            flows = masses[self.discrete.sources] * self.rates[:, None, :count]
            return np.tensordot(flows, weights, axes=([2, 3, 4], [1, 2, 3]))

        return moments


def sojourns(
    discrete: DiscreteIntensity, rates: Array, lengths: Array, strips: list[slice]
) -> Iterator[Sojourns]:
    """Yield the sojourns of each strip, a run of the patches with these `lengths` (patch, ρ)."""
    if discrete.keeps:
        kind = _Coupled if discrete.basis.size <= _DIRECT_ELEMENTS else _Iterated
        return (kind(discrete, rates[:, strip], lengths[strip]) for strip in strips)
    survival = _survival(discrete.by_source(rates) * lengths[..., None])
    return (_Decaying(discrete, rates[:, strip], survival[:, strip]) for strip in strips)


def _decay_matrices(exits: Array) -> Array:
    """Return I + A diag(x) for each row x of exit rates × lengths: the step for g = −xm."""
    return np.asarray(_IDENTITY + _STAGES * exits[..., None, :])


def _survival(exits: Array) -> Array:
    """Take the step for g = −xm from the inflow 1, for exit rates × lengths x (…, σ)."""
    rows = exits.reshape(-1, PATCH.count)
    heights = np.abs(rows).max(axis=1)
    is_mild = heights <= _MILD_EXITS
    mild = np.flatnonzero(is_mild & (heights > 0))
    steep = np.flatnonzero(~is_mild)

    survival = np.ones_like(rows)
    survival[mild] = _survival_by_series(rows[mild], heights[mild].max(initial=0))
    survival[steep] = np.linalg.solve(_decay_matrices(rows[steep]), np.ones(PATCH.count))
    return survival.reshape(exits.shape)


def _survival_by_series(exits: Array, largest: float) -> Array:
    """Sum the Neumann series by m ← 1 − A(xm), which is far cheaper than a solve for each row."""
    minus_stages = -_STAGES.T.copy()
    survival = np.ones(exits.shape)
    remainder = 1.0
    for order in itertools.count(1):
        # A integrates, so term k is about x^k/k!. Past the number of nodes, it falls geometrically.
        remainder *= largest / min(order, PATCH.count)
        if remainder < EPSILON / 4:
            break
        survival = (exits * survival) @ minus_stages
        survival += 1
    return survival


@final
class _Decaying(Sojourns):
    """With no duration-keeping jumps, each element just decays."""

    def __init__(self, discrete: DiscreteIntensity, rates: Array, survival: Array) -> None:
        """Take over the `survival` (element, patch, ρ, σ) within each patch, and chain it."""
        super().__init__(discrete, rates)
        through_earlier_patches = np.cumprod(survival[:, :-1] @ AT_END, axis=1)
        survival[:, 1:] *= through_earlier_patches[..., None]
        self._survival = survival

    def carry(self, inflow: Array, count: int) -> Array:
        return np.asarray(inflow[:, :, None, :, None] * self._survival[:, None, :count])

    def response(self, shapes: Array, weights: Array) -> Callable[[Array], Array]:
        """A channel responds to its source alone, so one small matrix for each holds the map."""
        sources = self.discrete.sources
        count = weights.shape[1]
        points = count * PATCH.count  # (patch, σ), as one axis
        unit_flows = self._survival[sources, :count] * self.rates[:, :count]
        unit_flows = unit_flows.transpose(2, 0, 1, 3).reshape(PATCH.count, len(sources), points)
        weights = weights.transpose(2, 1, 3, 0).reshape(PATCH.count, points, len(weights))
        by_cohort = unit_flows @ weights  # (ρ, channel, k)
        matrices = (by_cohort.transpose(1, 2, 0) @ shapes).swapaxes(1, 2)  # (channel, term, k)
        return lambda coefficients: coefficients[sources] @ matrices


@final
class _Coupled(Sojourns):
    """Solves for the propagator of each cohort, however fast the state changes within a sojourn.

    With the generator G_s of K − λ at node s, the step is m_j − Σ_s A_js G_s m_s = inflow.
    """

    def __init__(self, discrete: DiscreteIntensity, rates: Array, lengths: Array) -> None:
        super().__init__(discrete, rates)
        size = discrete.basis.size
        nodes = PATCH.count
        unknowns = nodes * size
        unit_generators = discrete.unit_generators(discrete.keeping)
        unit_inflows = np.broadcast_to(np.tile(np.eye(size), (nodes, 1)), (nodes, unknowns, size))

        propagators = []
        up_to_patch = np.eye(size)
        for scaled_rates in np.moveaxis(rates * lengths[..., None], 1, 0):
            generators = np.einsum("abc,crs->rsab", unit_generators, scaled_rates)
            coupling = np.einsum("js,rsab->rjasb", _STAGES, generators)
            systems = np.eye(unknowns) - coupling.reshape(nodes, unknowns, unknowns)
            within_patch = np.linalg.solve(systems, unit_inflows)
            propagator = (within_patch @ up_to_patch).reshape(nodes, nodes, size, size)
            propagators.append(propagator)
            up_to_patch = np.einsum("s,rsab->rab", AT_END, propagator)
        self._propagators = np.array(propagators)  # (patch, ρ, σ, to, from)

    def carry(self, inflow: Array, count: int) -> Array:
        masses = self._propagators[:count] @ inflow.transpose(2, 0, 1)[:, None]
        return np.asarray(masses.transpose(3, 4, 0, 1, 2))


@final
class _Iterated(Sojourns):
    """Adds one duration-keeping jump at a time. What is left undone shows in the residual.

    With the decay matrix M, the masses after n such jumps within a patch are m_0 = M⁻¹ inflow and
    m_(n+1) = M⁻¹ A (m_n K).
    """

    is_direct = False

    def __init__(self, discrete: DiscreteIntensity, rates: Array, lengths: Array) -> None:
        super().__init__(discrete, rates)
        self._scaled_rates = rates * lengths[..., None]
        exits = discrete.by_source(self._scaled_rates)
        self._inverses = np.linalg.inv(_decay_matrices(exits))  # (element, patch, ρ, σ, σ)

    def carry(self, inflow: Array, count: int) -> Array:
        masses = np.empty((*inflow.shape[:2], count, PATCH.count, PATCH.count))
        for patch in range(count):
            masses[:, :, patch] = self._step(inflow, patch)
            inflow = masses[:, :, patch] @ AT_END
        return masses

    def _step(self, inflow: Array, patch: int) -> Array:
        inverses = self._inverses[:, None, patch]
        rates = self._scaled_rates[:, None, patch]
        scale = np.abs(inflow).max()
        term = inverses.sum(axis=-1) * inflow[..., None]
        total = term
        for _ in range(_MAX_ITERATIONS):
            arriving = apply(self.discrete.keeping, term[self.discrete.sources] * rates)
            term = np.einsum("...js,...s->...j", inverses, arriving @ _STAGES.T)
            total = total + term
            if not 1e-16 * scale < np.abs(term).max() < 1e3 * scale:  # converged, or diverging
                break
        return np.asarray(total)
