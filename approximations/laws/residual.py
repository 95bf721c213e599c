"""The integral of a law's residual in the forward equation.

The true evolution contracts total variation, so by Duhamel's formula that integral bounds the
distance to the true law, with no exponential factor.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from approximations.error import Accrual
from approximations.laws.slices import over_durations
from approximations.laws.solution import Field, Residuals, Solution
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.bases.basis import Basis
from statespaces.bases.probes import probes_of
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix, absolute, apply, diagonal, transpose
from statespaces.numerics.operators import product
from statespaces.numerics.quadrature import Pieces, Quadrature

# From times, durations and the fields' readings there, to sizes (a few rows) that are integrated
# as they are, and to a signed measure that arrives at duration 0.
Local: TypeAlias = Callable[[Array, Array, list[Array]], tuple[Array, Array]]

# The finer basis does not see all of the residual.
_SPACE_MARGIN = 1.5
# The quadrature judges how well a polynomial fits, which overstates the error of its integral.
_ERROR_SHARE = 0.25


def accrue(
    solution: Solution[Hashable],
    fields: list[Field],
    local: Local,
    basis: Basis[Hashable],
    count: int,
) -> list[Accrual]:
    """Integrate `count` sizes. The first takes in the arrivals, which may cancel over durations."""
    span, width = solution.span, 4 * (basis.size + solution.discrete.width)
    inner = Quadrature(rtol=3e-3, atol=1e-15 / span.length, order=6, width=width)

    def stacked(elapsed: Array, durations: Array, readings: list[Array]) -> Array:
        sizes, arrivals = local(span.time(elapsed), durations, readings)
        return np.vstack([sizes, arrivals * basis.norms[:, None]])

    def density(elapsed: Array, entries: Array, durations: Array) -> Array:
        return stacked(elapsed, durations, [field.density(entries, durations) for field in fields])

    def rate(_: Indices, nodes: Array) -> Array:
        elapsed = nodes.ravel()
        values, errors = over_durations(density, solution, elapsed, inner, breaks=solution.breaks)
        u = span.snap_to_entry(span.time(elapsed), span.duration + elapsed)
        own = stacked(elapsed, u, [field.atom(elapsed) for field in fields])
        values = values + own
        values[0] += np.abs(values[count:]).sum(axis=0) + _ERROR_SHARE * errors
        return values[:count].reshape(count, *nodes.shape)

    breaks = np.append(solution.breaks.times, solution.breaks.entries)
    edges = np.unique([*solution.time_edges, *breaks, *np.linspace(0, span.length, 17)])
    outer = Quadrature(rtol=1e-3, atol=1e-14, order=5, width=width)
    leaves = list(outer.leaves(rate, Pieces.between(edges[None])))
    times = np.concatenate([leaf.pieces.lower for leaf in leaves])
    amounts = np.hstack([leaf.integrals for leaf in leaves])
    errors = np.concatenate([leaf.errors for leaf in leaves])
    amounts *= 1.02 + _ERROR_SHARE * errors.sum() / max(amounts.sum(), 1e-300)
    return [Accrual(times, row) for row in amounts]


def space_residuals(solution: Solution[Hashable]) -> Residuals:
    """Bound what the basis costs: the gap to a finer basis, and what even that does not hold."""
    coarse, (fine, embedding) = solution.discrete, solution.fine
    start = Accrual.from_the_start(solution.start.error)
    exact = fine is coarse and not (coarse.lost.any() or coarse.largest_defect)
    if exact or not solution.span.length:
        return Residuals({"space": start}, {})
    probes = [(p, m, _near(m)) for p, m in probes_of(fine.basis)]

    def local(t: Array, u: Array, readings: list[Array]) -> tuple[Array, Array]:
        masses = apply(embedding, readings[0])
        flows, rates = readings[0][coarse.sources] * coarse.rates(t, u), fine.rates(t, u)
        fine_flows = masses[fine.sources] * rates
        within = fine.within(fine_flows) - apply(embedding, coarse.within(flows))
        arrivals = apply(fine.resetting, fine_flows)
        arrivals -= apply(embedding, apply(coarse.resetting, flows))
        size = _SPACE_MARGIN * fine.basis.variation_bound(within)
        if fine.largest_defect:
            size += (fine.defects(t, u) * np.abs(fine_flows)).sum(axis=0)
        for term, rows in zip(fine.terms, fine.slices, strict=True):
            # A rate can jump between a cell's edge and its first node, where no node sees it.
            at_nodes = _exits(fine, rows, rates) if probes else rates
            for points, interpolation, near in probes:
                misfit = np.abs(term.exit_rates(t, u, points) - apply(interpolation, at_nodes))
                size += (misfit * apply(near, np.abs(masses))).sum(axis=0)
        return np.array([size, fine.lost @ np.abs(fine_flows)]), _SPACE_MARGIN * arrivals

    space, lost = accrue(solution, [solution.field(False, None)], local, fine.basis, 2)
    return Residuals(
        {"space": space + start, "truncation": lost}, {"space": space, "truncation": lost}
    )


def _exits(discrete: DiscreteIntensity, rows: slice, rates: Array) -> Array:
    """Return one term's exit rates."""
    own = np.zeros_like(rates)
    own[rows] = rates[rows]
    return discrete.by_source(own)


def _near(interpolation: Matrix) -> Matrix:
    """Return the matrix from |weights| to a generous share of the mass near each probe."""
    reach = absolute(interpolation)
    crowding = apply(transpose(reach), np.ones(reach.shape[0]))
    return product(reach, diagonal(1 / np.maximum(crowding / 2, 1)))
