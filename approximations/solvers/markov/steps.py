"""Gauss collocation for m′ = Gm, where the generator G acts on columns.

On a panel that begins with m₀, the slopes k_s at the nodes solve

    k_s − G_s Σ_j A_sj k_j = G_s m₀,

where A integrates up to the nodes. Rates and slopes are per unit of the panel. What an iteration
leaves undone shows in the residual.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from approximations.solvers.collocation import collocation
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, Sparse, batches
from statespaces.numerics.krylov import gmres
from statespaces.numerics.matrices import apply, diagonal, selection, sparse_part

RULE = collocation(12)
UP_TO_NODES = RULE.up_to(RULE.nodes)

# A = V diag(θ) V⁻¹. The eigenvalues come in conjugate pairs, of which one each is kept.
_ALL_EIGENVALUES, _ALL_EIGENVECTORS = np.linalg.eig(UP_TO_NODES)
_IS_KEPT = np.imag(_ALL_EIGENVALUES) > 0
_EIGENVALUES = _ALL_EIGENVALUES[_IS_KEPT]
_TO_MODES = np.linalg.inv(_ALL_EIGENVECTORS)[_IS_KEPT]  # (mode, node)
_FROM_MODES = 2 * _ALL_EIGENVECTORS[:, _IS_KEPT].T  # (mode, node), of which the real part counts

# Up to so many elements, the equations are formed and solved directly.
_DIRECT_ELEMENTS = 40
# Up to this exit rate on a panel, the iteration needs no preconditioner.
_MILD_EXITS = 4.0


def slopes_by_panel(discrete: DiscreteIntensity, rates: Array, start: Array) -> Iterator[Array]:
    """Yield the slopes (element, node) on each panel, for the `rates` (channel, panel, node)."""
    steps = _direct_steps if len(start) <= _DIRECT_ELEMENTS else _iterated_steps
    masses = start
    for step in steps(discrete, rates):
        slopes = step(masses)
        masses = masses + slopes @ RULE.weights
        yield slopes


def _direct_steps(discrete: DiscreteIntensity, rates: Array) -> Iterator[Callable[[Array], Array]]:
    """The slopes are linear in m₀, so many panels are solved at once."""
    size = discrete.basis.size
    unknowns = size * RULE.count
    unit_generators = discrete.unit_generators(discrete.resetting)
    for batch in batches(rates.shape[1], unknowns**2):
        generators = np.einsum("abc,cps->psab", unit_generators, rates[:, batch])
        coupling = np.einsum("psab,sj->psajb", generators, UP_TO_NODES)
        systems = np.eye(unknowns) - coupling.reshape(-1, unknowns, unknowns)
        responses = np.linalg.solve(systems, generators.reshape(-1, unknowns, size))
        for response in responses.reshape(-1, RULE.count, size, size):
            yield response.swapaxes(0, 1).__matmul__


def _iterated_steps(
    discrete: DiscreteIntensity, rates: Array
) -> Iterator[Callable[[Array], Array]]:
    """Solve by GMRES, which needs only the action of the kernels."""
    leaving = selection(discrete.sources, discrete.basis.size)  # (channel, element)
    changes = sparse_part(discrete.resetting) - leaving.T  # (element, channel)
    for panel_rates in rates.swapaxes(0, 1):
        mean_generator = changes @ diagonal(panel_rates @ RULE.weights) @ leaving
        yield _iterated_step(discrete, panel_rates, _preconditioner(mean_generator))


def _iterated_step(
    discrete: DiscreteIntensity, rates: Array, precondition: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    def generate(masses: Array) -> Array:
        flows = masses[discrete.sources] * rates
        return apply(discrete.resetting, flows) - discrete.by_source(flows)

    def left_side(preconditioned: Array) -> Array:
        slopes = precondition(preconditioned)
        return slopes - generate(slopes @ UP_TO_NODES.T)

    def step(masses: Array) -> Array:
        right_side = generate(masses[:, None])
        slopes = np.zeros(right_side.shape)
        for _ in range(2):  # the modes lose digits, which solving for the remainder wins back
            remainder = right_side - slopes + generate(slopes @ UP_TO_NODES.T)
            slopes += precondition(gmres(left_side, remainder, rtol=1e-8, restart=40))
        return slopes

    return step


def _preconditioner(generator: Sparse) -> Callable[[Array], Array]:
    """Return the solver for a constant generator, under which each mode has (I − θG) k = r."""
    if -generator.diagonal().min() <= _MILD_EXITS:
        return np.asarray
    identity = sparse.identity(generator.shape[0], format="csc")
    factors = [linalg.splu(identity - theta * generator.tocsc()) for theta in _EIGENVALUES]

    def solve(right_side: Array) -> Array:
        modes = _TO_MODES @ right_side.T
        solved = [factor.solve(mode) for factor, mode in zip(factors, modes, strict=True)]
        return np.asarray(np.real(np.transpose(solved) @ _FROM_MODES))

    return solve
