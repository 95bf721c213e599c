"""The limit of the Π recursion as γ grows, solved on a mesh.

Π(k, 0) becomes the rate a(t) at which sojourns begin, and a run of Q^d becomes the propagator of a
sojourn. Panel by panel, a is the Galerkin projection of the flow out of all earlier sojourns, its
own included. Higher moments of that flow are the defect of the renewal equation.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import final

import numpy as np
from scipy.sparse import linalg

from approximations.plane.mesh import Mesh
from approximations.solvers.renewal.arrivals import MOMENTS, Arrivals
from approximations.solvers.renewal.sojourns import PATCH, Sojourns, sojourns
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.matrices import apply
from statespaces.numerics.polynomials import legendre

# The entry rate has this many coefficients on a panel.
ENTRY = 9
_ENTRY_SHAPES = legendre(PATCH.nodes, ENTRY)
_DIRECT_UNKNOWNS = 300
# Strips are prepared in groups of about so many patches, or patches times numbers at a point.
_GROUP_PATCHES, _GROUP = 48, 2_000


@final
@dataclass(frozen=True)
class March:
    """An approximate law, with what is needed to judge it."""

    mesh: Mesh
    values: Array  # (element, patch, ρ, σ): mass per unit of ρ
    rates: Array  # (channel, patch, ρ, σ)
    inflows: Array  # (element, strip, ρ)
    defects: Array  # (element, panel, k): Legendre coefficients of the flow minus the entry rate
    profile_errors: Array  # (patch,)


def march(discrete: DiscreteIntensity, mesh: Mesh, start: Array) -> March:
    patches, panels, square = mesh.patches, len(mesh.edges) - 1, (PATCH.count, PATCH.count)
    rates = discrete.rates(*mesh.arguments(patches, PATCH.nodes, PATCH.nodes))
    rates = rates.reshape(len(rates), len(patches), *square)
    values = np.empty((len(start), len(patches), *square))
    inflows = np.empty((len(start), panels + 1, PATCH.count))
    moments = np.zeros((len(rates), panels, MOMENTS.count))
    entries, errors = np.zeros((len(start), panels, MOMENTS.count)), np.zeros(len(patches))
    for strip, carrier, arrivals, run in _strips(discrete, mesh, rates):
        own, panel = slice(*mesh.starts[strip : strip + 2]), max(strip - 1, 0)
        if strip:
            earlier = apply(discrete.resetting, moments[:, panel, :ENTRY])
            entries[:, panel, :ENTRY] = _entry_rate(
                carrier, arrivals.into(run, panel, ENTRY), earlier
            )
        inflows[:, strip] = entries[:, panel, :ENTRY] @ _ENTRY_SHAPES.T if strip else start[:, None]
        values[:, own] = carrier.carry(inflows[:, None, strip], own.stop - own.start)[:, 0]
        flows = values[discrete.sources, own] * rates[:, own] * discrete.resets[:, None, None, None]
        more, errors[own] = arrivals(run, flows)
        moments += more
    defects = apply(discrete.resetting, moments) - entries
    return March(mesh, values, rates, inflows, defects, errors)


def _strips(
    discrete: DiscreteIntensity, mesh: Mesh, rates: Array
) -> Iterator[tuple[int, Sojourns, Arrivals, slice]]:
    """Yield each strip, with what was prepared for its group and its run of patches there."""
    starts, most = mesh.starts, max(_GROUP // discrete.width, 1)
    for group in runs(starts[:-1] // min(most, _GROUP_PATCHES)):
        own = slice(starts[group[0]], starts[group[-1] + 1])
        patches, bounds = mesh.patches[own], (starts[group[0] : group[-1] + 2] - own.start).tolist()
        arrivals = Arrivals(patches, mesh.edges, np.maximum(mesh.strips[own] - 1, 0))
        parts = [slice(*ends) for ends in itertools.pairwise(bounds)]
        carriers = sojourns(discrete, rates[:, own], patches.lengths(PATCH.nodes), parts)
        for strip, carrier, run in zip(group.tolist(), carriers, parts, strict=True):
            yield strip, carrier, arrivals, run


def _entry_rate(carrier: Sojourns, weights: Array, earlier: Array) -> Array:
    """Solve for one panel's entry rate. Whatever an iteration leaves undone shows in the defect."""
    respond, size = carrier.response(_ENTRY_SHAPES, weights), len(earlier)

    def unexplained(columns: Array) -> Array:
        coefficients = columns.reshape(size, ENTRY, -1).swapaxes(1, 2)
        again = apply(carrier.discrete.resetting, respond(coefficients))
        return np.asarray(coefficients - again).swapaxes(1, 2).reshape(columns.shape)

    if carrier.direct and earlier.size <= _DIRECT_UNKNOWNS:
        matrix = unexplained(np.eye(earlier.size))
        return np.asarray(np.linalg.solve(matrix, earlier.ravel()), float).reshape(earlier.shape)
    return _iterate(unexplained, earlier.ravel()).reshape(earlier.shape)


def _iterate(function: Callable[[Array], Array], target: Array) -> Array:
    operator = linalg.LinearOperator((len(target), len(target)), matvec=function, dtype=np.float64)
    solution, _ = linalg.gmres(operator, target, rtol=3e-15, restart=100, maxiter=2)
    return np.asarray(solution, dtype=float)
