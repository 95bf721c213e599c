"""Carrying cohorts through the patches of a strip: ∂m = m(K − λ) along each sojourn.

Each patch takes one discontinuous Galerkin step in σ, which conserves mass and damps what it
cannot resolve. Arrays are indexed (element, right-hand side, patch, ρ, σ).
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import apply, dense
from statespaces.numerics.polynomials import gauss

PATCH = gauss(12)
AT_START, AT_END = PATCH.shapes(np.array([0.0, 1.0]))
# The step as a Runge–Kutta method: values = inflow + _STAGES @ slopes.
_STAGES = np.linalg.inv(PATCH.slopes(PATCH.nodes) + np.outer(AT_START / PATCH.weights, AT_START))
_IDENTITY = np.eye(PATCH.count)

# Duration-keeping jumps are solved for directly up to this many elements, and iterated beyond.
_DIRECT = 24
_MAX_ITERATIONS = 80
_MILD = 2.0


class Sojourns(ABC):
    """One strip, with the channels' `rates` (channel, patch, ρ, σ)."""

    # Whether it is cheap to carry many inflows at once.
    direct = True

    def __init__(self, discrete: DiscreteIntensity, rates: Array) -> None:
        self.discrete, self.rates = discrete, rates

    @abstractmethod
    def carry(self, inflow: Array, count: int) -> Array:
        """Return the values on the first `count` patches, from an inflow (element, ·, ρ)."""

    def response(self, shapes: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the map from inflow coefficients (element, ·, l) to moments (channel, ·, k).

        The inflow has the `shapes` (ρ, l); the flows are summed with `weights` (k, patch, ρ, σ).
        """
        count = weights.shape[1]

        def respond(coefficients: Array) -> Array:
            values = self.carry(coefficients @ shapes.T, count)
            flows = values[self.discrete.sources] * self.rates[:, None, :count]
            return np.tensordot(flows, weights, axes=([2, 3, 4], [1, 2, 3]))

        return respond


def sojourns(
    discrete: DiscreteIntensity, rates: Array, lengths: Array, strips: list[slice]
) -> Iterator[Sojourns]:
    """Yield a carrier for each run of patches."""
    if discrete.keeps:
        kind = _Coupled if discrete.basis.size <= _DIRECT else _Iterated
        return (kind(discrete, rates[:, own], lengths[own]) for own in strips)
    survival = _survival(discrete.by_source(rates) * lengths[..., None])
    return (_Survival(discrete, rates[:, own], survival[:, own]) for own in strips)


def _decay(exits: Array) -> Array:
    """Return the matrices of the step without arrivals, for exit rates times lengths."""
    return np.asarray(_IDENTITY + _STAGES * exits[..., None, :])


def _survival(exits: Array) -> Array:
    """Take the step from the inflow 1: by its series where that is short, which is far cheaper."""
    rows = exits.reshape(-1, PATCH.count)
    heights = np.abs(rows).max(axis=1)
    mild = np.flatnonzero((heights > 0) & (heights <= _MILD))
    survival, own, values = np.ones_like(rows), rows[mild], np.ones((len(mild), PATCH.count))
    largest, remainder = heights[mild].max(initial=0), 1.0
    descents = -_STAGES.T.copy()
    for order in itertools.count(1):
        # Past the order of the method, the powers of its matrix stop falling like 1/k!.
        remainder *= largest / min(order, PATCH.count)
        if remainder < EPSILON / 4:
            break
        values = (own * values) @ descents
        values += 1
    steep = np.flatnonzero(~(heights <= _MILD))
    survival[mild], survival[steep] = (
        values,
        np.linalg.solve(_decay(rows[steep]), np.ones(PATCH.count)),
    )
    return survival.reshape(exits.shape)


@final
class _Survival(Sojourns):
    """With no duration-keeping jumps, each element just decays."""

    def __init__(self, discrete: DiscreteIntensity, rates: Array, survival: Array) -> None:
        super().__init__(discrete, rates)
        self._survival = survival
        survival[:, 1:] *= np.cumprod(survival[:, :-1] @ AT_END, axis=1)[..., None]

    def carry(self, inflow: Array, count: int) -> Array:
        return np.asarray(inflow[:, :, None, :, None] * self._survival[:, None, :count])

    def response(self, shapes: Array, weights: Array) -> Callable[[Array], Array]:
        sources, count = self.discrete.sources, weights.shape[1]
        flows = self._survival[sources, :count] * self.rates[:, :count]
        by_cohort = flows.transpose(2, 0, 1, 3).reshape(
            PATCH.count, len(flows), count * PATCH.count
        )
        moments = by_cohort @ weights.transpose(2, 1, 3, 0).reshape(PATCH.count, -1, len(weights))
        matrices = moments.transpose(1, 2, 0) @ shapes
        return lambda coefficients: coefficients[sources] @ matrices.swapaxes(1, 2)


@final
class _Coupled(Sojourns):
    """Solves for the propagator of each cohort, however fast the state changes within a sojourn."""

    def __init__(self, discrete: DiscreteIntensity, rates: Array, lengths: Array) -> None:
        super().__init__(discrete, rates)
        size, order = discrete.basis.size, PATCH.count
        moves = dense(discrete.keeping) - np.eye(size)[:, discrete.sources]
        effects = moves[:, None] * np.eye(size)[:, discrete.sources]  # (to, from, channel)
        ones = np.broadcast_to(np.tile(np.eye(size), (order, 1)), (order, order * size, size))
        before, propagators = np.eye(size), []
        for steps in np.moveaxis(rates * lengths[..., None], 1, 0):
            generators = np.einsum("abe,ers->rsab", effects, steps)
            system = np.einsum("js,rsab->rjasb", _STAGES, generators).reshape(
                order, order * size, -1
            )
            own = np.linalg.solve(np.eye(order * size) - system, ones)
            propagators.append((own @ before).reshape(order, order, size, size))
            before = np.einsum("s,rsab->rab", AT_END, propagators[-1])
        self._propagators = np.array(propagators)

    def carry(self, inflow: Array, count: int) -> Array:
        values = self._propagators[:count] @ inflow.transpose(2, 0, 1)[:, None]
        return np.asarray(values.transpose(3, 4, 0, 1, 2))


@final
class _Iterated(Sojourns):
    """Adds one duration-keeping jump at a time. What is left undone shows in the residual."""

    direct = False

    def __init__(self, discrete: DiscreteIntensity, rates: Array, lengths: Array) -> None:
        super().__init__(discrete, rates)
        self._steps = rates * lengths[..., None]
        self._inverses = np.linalg.inv(_decay(discrete.by_source(self._steps)))

    def carry(self, inflow: Array, count: int) -> Array:
        values = np.empty((*inflow.shape[:2], count, PATCH.count, PATCH.count))
        for patch in range(count):
            values[:, :, patch] = self._step(inflow, patch)
            inflow = values[:, :, patch] @ AT_END
        return values

    def _step(self, inflow: Array, patch: int) -> Array:
        inverses, steps = self._inverses[:, None, patch], self._steps[:, None, patch]
        total = term = inverses.sum(axis=-1) * inflow[..., None]
        size = np.abs(inflow).max()
        for _ in range(_MAX_ITERATIONS):
            arrivals = apply(self.discrete.keeping, term[self.discrete.sources] * steps)
            term = np.einsum("...js,...s->...j", inverses, arrivals @ _STAGES.T)
            total = total + term
            if not 1e-16 * size < np.abs(term).max() < 1e3 * size:
                break
        return np.asarray(total)
