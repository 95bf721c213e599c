"""The limit of the Π recursion as γ grows, solved on a mesh.

Π(k, 0) becomes the rate a(t) at which sojourns begin, and a run of Q^d becomes the propagator
Φ(r, t) of a sojourn from r to t. They satisfy the renewal equation

    a(t) = start · Φ(0, t) R + ∫_0^t a(r) Φ(r, t) R dr.

The march takes the panels of time in order. On each, a is the Galerkin projection of the right
side: the flow out of all sojourns so far, those that begin in the panel included. The higher
moments of that flow are the defect of the equation.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.mesh import Mesh
from approximations.solvers.renewal.arrivals import MOMENTS, Arrivals
from approximations.solvers.renewal.sojourns import PATCH, Sojourns, sojourns
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.krylov import gmres
from statespaces.numerics.matrices import apply
from statespaces.numerics.polynomials import legendre

# The entry rate has this many Legendre coefficients on a panel.
ENTRY_TERMS = 9
_ENTRY_SHAPES = legendre(PATCH.nodes, ENTRY_TERMS)  # (ρ, term)
# Up to so many unknowns, a panel's equations are formed and solved directly.
_DIRECT_UNKNOWNS = 300
# Strips are prepared in groups of about so many patches, and patches × elements and channels.
_GROUP_PATCHES = 48
_GROUP_NUMBERS = 2_000


@final
@dataclass(frozen=True)
class MeshSolution:
    """An approximate law on a mesh, with what is needed to measure its residual.

    Masses and entry rates are per unit of ρ: they are multiplied by the width of their panel.
    """

    mesh: Mesh
    values: Array  # (element, patch, ρ, σ): the masses
    rates: Array  # (channel, patch, ρ, σ)
    inflows: Array  # (element, strip, ρ): the masses as the sojourns begin
    defects: Array  # (element, panel, k): Legendre coefficients of the flow minus the entry rate
    profile_errors: Array  # (patch,): what `Arrivals` missed of the flow out of each

    def total_flows(self, discrete: DiscreteIntensity) -> Array:
        """Return ∫|flow| over the whole mesh, for each channel."""
        mean_flows = np.abs(self.values[discrete.sources] * self.rates) @ PATCH.weights
        by_cohort = (mean_flows * self.mesh.patches.lengths(PATCH.nodes)).sum(axis=1)
        return np.asarray(by_cohort @ PATCH.weights)


@final
@dataclass(frozen=True)
class _Strip:
    """A strip, with what was prepared for its group."""

    index: int
    patches: slice  # among those of the mesh
    sojourns: Sojourns
    arrivals: Arrivals
    in_group: slice  # the same patches, among those of `arrivals`


def march(discrete: DiscreteIntensity, mesh: Mesh, start: Array) -> MeshSolution:
    size = len(start)
    panel_count = len(mesh.edges) - 1
    nodes = (len(mesh.patches), PATCH.count, PATCH.count)
    rates = discrete.rates(*mesh.arguments(mesh.patches, PATCH.nodes, PATCH.nodes))
    rates = rates.reshape(len(rates), *nodes)
    resets = discrete.resets[:, None, None, None]

    values = np.empty((size, *nodes))
    inflows = np.empty((size, 1 + panel_count, PATCH.count))
    entry_rates = np.zeros((size, panel_count, MOMENTS.count))
    moments = np.zeros((len(rates), panel_count, MOMENTS.count))  # of the resetting flows so far
    profile_errors = np.zeros(len(mesh.patches))
    for strip in _strips(discrete, mesh, rates):
        if strip.index == 0:
            inflow = start[:, None]
        else:
            panel = strip.index - 1
            from_earlier = apply(discrete.resetting, moments[:, panel, :ENTRY_TERMS])
            entry_rate = _solve_panel(discrete, strip, from_earlier)
            entry_rates[:, panel, :ENTRY_TERMS] = entry_rate
            inflow = entry_rate @ _ENTRY_SHAPES.T
        inflows[:, strip.index] = inflow

        patches = strip.patches
        count = patches.stop - patches.start
        values[:, patches] = strip.sojourns.carry(inflows[:, None, strip.index], count)[:, 0]
        flows = values[discrete.sources, patches] * rates[:, patches] * resets
        new_moments, profile_errors[patches] = strip.arrivals.moments(strip.in_group, flows)
        moments += new_moments

    defects = apply(discrete.resetting, moments) - entry_rates
    return MeshSolution(mesh, values, rates, inflows, defects, profile_errors)


def _strips(discrete: DiscreteIntensity, mesh: Mesh, rates: Array) -> Iterator[_Strip]:
    """Yield the strips in order. Preparing several at once saves time, and a few bound memory."""
    starts = mesh.starts
    group_size = min(max(_GROUP_NUMBERS // discrete.width, 1), _GROUP_PATCHES)
    for group in runs(starts[:-1] // group_size):
        bounds = starts[group[0] : group[-1] + 2].tolist()
        first = bounds[0]
        grouped = slice(first, bounds[-1])
        in_mesh = [slice(begin, end) for begin, end in itertools.pairwise(bounds)]
        in_group = [slice(part.start - first, part.stop - first) for part in in_mesh]

        patches = mesh.patches[grouped]
        entry_panels = np.maximum(mesh.strips[grouped] - 1, 0)
        arrivals = Arrivals(patches, mesh.edges, entry_panels)
        carriers = sojourns(discrete, rates[:, grouped], patches.lengths(PATCH.nodes), in_group)
        for rank, carrier in enumerate(carriers):
            yield _Strip(int(group[rank]), in_mesh[rank], carrier, arrivals, in_group[rank])


def _solve_panel(discrete: DiscreteIntensity, strip: _Strip, from_earlier: Array) -> Array:
    """Return the entry rate (element, term) on the panel in which a strip's sojourns begin.

    It solves a − Ba = `from_earlier`, where Ba is the projected flow out of those very sojourns
    within the panel. Whatever an iteration leaves undone shows in the defect.
    """
    weights = strip.arrivals.weights(strip.in_group, strip.index - 1, ENTRY_TERMS)
    flow_moments = strip.sojourns.response(_ENTRY_SHAPES, weights)

    def left_side(columns: Array) -> Array:
        # (element × term, column) to (element, column, term), and back
        entry_rates = columns.reshape(*from_earlier.shape, -1).swapaxes(1, 2)
        reentering = apply(discrete.resetting, flow_moments(entry_rates))
        return np.asarray(entry_rates - reentering).swapaxes(1, 2).reshape(columns.shape)

    if strip.sojourns.is_direct and from_earlier.size <= _DIRECT_UNKNOWNS:
        matrix = left_side(np.eye(from_earlier.size))
        solution = np.linalg.solve(matrix, from_earlier.ravel())
        return np.asarray(solution, dtype=float).reshape(from_earlier.shape)
    return gmres(left_side, from_earlier, rtol=3e-15, restart=100)
