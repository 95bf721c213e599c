"""The integral of a law's residual in the forward equation.

The true evolution contracts total variation. So if an approximate law μ̃ leaves the residual ρ,
Duhamel's formula bounds its distance to the true law μ, with no exponential factor:

    |μ̃_s − μ_s| ≤ |μ̃_0 − μ_0| + ∫_0^s |ρ_t| dt.

The residual has two parts. One stays at the duration where it arises, so its norm is integrated
over the durations. The other arrives at duration 0, so it is summed first, and may cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.fields import DurationAtom, Field, sum_over_atoms
from approximations.laws.slices import integrate_slices
from approximations.laws.solution import Residuals, Solution
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Points
from statespaces.bases.basis import Basis
from statespaces.bases.probes import probes_of
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix, absolute, apply, diagonal, transpose
from statespaces.numerics.operators import product
from statespaces.numerics.quadrature import Pieces, Quadrature

# However smooth the law, its residual is accrued on at least so many intervals of time.
_LEAST_INTERVALS = 16


class LocalResidual(NamedTuple):
    """A residual at some points (t, u)."""

    staying: Array  # (point,): the norm of the part that stays at the duration u
    arriving: Array  # (element, point): the signed weights of the part that arrives at duration 0
    companion: Array  # (point,): another size, which is integrated on the same points


# From times, durations and the readings of some fields there.
ResidualFunction: TypeAlias = Callable[[Array, Array, list[Array]], LocalResidual]


def accrue(
    solution: Solution[Hashable],
    fields: list[Field],
    residual: ResidualFunction,
    basis: Basis[Hashable],
) -> tuple[Accrual, Accrual]:
    """Integrate the norm of a residual, and its companion, over the durations and the span.

    The weights that arrive are on `basis`.
    """
    width = 4 * (basis.size + solution.discrete.width)

    def integrand(_: Indices, elapsed: Array) -> Array:
        sizes = _sizes_at(elapsed.ravel(), solution, fields, residual, basis, width)
        return sizes.reshape(2, *elapsed.shape)

    quadrature = Quadrature(rtol=1e-3, atol=1e-14, order=5, width=width)
    leaves = list(quadrature.leaves(integrand, Pieces.between(_time_edges(solution)[None])))
    times = np.concatenate([leaf.pieces.lower for leaf in leaves])
    amounts = np.hstack([leaf.integrals for leaf in leaves])  # (2, interval)
    errors = np.concatenate([leaf.errors for leaf in leaves])

    counted_error = margins.LAW_RESIDUAL_QUADRATURE_ERROR * errors.sum()
    amounts *= margins.LAW_RESIDUAL_INTEGRAL + counted_error / max(amounts.sum(), 1e-300)
    return Accrual(times, amounts[0]), Accrual(times, amounts[1])


def _time_edges(solution: Solution[Hashable]) -> Array:
    """Return the edges of the solution and of the rates, and the times when atoms meet a break."""
    breaks = solution.breaks
    length = solution.span.length
    even = np.linspace(0, length, _LEAST_INTERVALS + 1)
    # Those of the start's sojourn are among the breaks of entry.
    meetings = [np.minimum(atom.entry + breaks.durations, length) for atom in solution.atoms[1:]]
    edges = [solution.time_edges, breaks.times, breaks.entries, even, *meetings]
    return np.unique(np.concatenate(edges))


def _sizes_at(
    elapsed: Array,
    solution: Solution[Hashable],
    fields: list[Field],
    residual: ResidualFunction,
    basis: Basis[Hashable],
    width: int,
) -> Array:
    """Return |ρ_t| and the companion, (2, time), each summed over the atoms and the density."""
    span = solution.span

    def stacked(times: Array, durations: Array, readings: list[Array]) -> Array:
        local = residual(span.time(times), durations, readings)
        return np.vstack([local.staying, local.companion, local.arriving * basis.norms[:, None]])

    def of_density(times: Array, entries: Array, durations: Array) -> Array:
        return stacked(times, durations, [field.density(entries, durations) for field in fields])

    def of_atom(atom: DurationAtom, times: Array) -> Array:
        readings = [field.atom(atom, times) for field in fields]
        return stacked(times, atom.durations(span, times), readings)

    quadrature = Quadrature(rtol=3e-3, atol=1e-15 / span.length, order=6, width=width)
    spread, errors = integrate_slices(
        of_density, solution, elapsed, quadrature, breaks=solution.breaks
    )
    totals = spread + sum_over_atoms(of_atom, solution.atoms, elapsed, 2 + basis.size)
    arriving = np.abs(totals[2:]).sum(axis=0)
    totals[0] += arriving + margins.LAW_RESIDUAL_QUADRATURE_ERROR * errors
    return totals[:2]


def space_residuals(solution: Solution[Hashable]) -> Residuals:
    """Bound what the basis costs: the gap to a finer basis, and what even that does not hold."""
    coarse = solution.discrete
    fine = solution.fine.discrete
    start = Accrual.from_the_start(solution.start.error)
    is_exact = fine is coarse and not coarse.lost.any() and not coarse.largest_defect
    if is_exact or not solution.span.length:
        return Residuals({"space": start}, {})

    probes = [_Probes.of(points, interpolation) for points, interpolation in probes_of(fine.basis)]
    residual = _SpaceResidual(coarse, fine, solution.fine.embedding, probes)
    space, lost = accrue(solution, [solution.masses()], residual, fine.basis)
    return Residuals(
        law={"space": space + start, "truncation": lost},
        flows={"space": space, "truncation": lost},
    )


@final
@dataclass(frozen=True)
class _Probes:
    """Points at which no node is near, to catch a rate that jumps close to the edge of a cell."""

    points: Points[Hashable]
    interpolation: Matrix  # (probe, element): from a function's values at the nodes
    nearby_mass: Matrix  # (probe, element): from |weights| to a generous share of the mass

    @staticmethod
    def of(points: Points[Hashable], interpolation: Matrix) -> _Probes:
        reach = absolute(interpolation)
        # The probes that draw on one element share its mass.
        crowding = apply(transpose(reach), np.ones(reach.shape[0]))
        shares = 1 / np.maximum(crowding / margins.MASS_NEAR_PROBE, 1)
        return _Probes(points, interpolation, product(reach, diagonal(shares)))


@final
@dataclass(frozen=True)
class _SpaceResidual:
    """The residual (Eμ)Λ_fine − E(μΛ_coarse) of the masses μ, for the embedding E.

    Its companion is the flow that leaves the finer basis altogether.
    """

    coarse: DiscreteIntensity
    fine: DiscreteIntensity
    embedding: Matrix
    probes: list[_Probes]

    def __call__(self, t: Array, u: Array, readings: list[Array]) -> LocalResidual:
        coarse = self.coarse
        fine = self.fine
        (masses,) = readings
        flows = masses[coarse.sources] * coarse.rates(t, u)
        fine_masses = apply(self.embedding, masses)
        fine_rates = fine.rates(t, u)
        fine_flows = fine_masses[fine.sources] * fine_rates
        flow_sizes = np.abs(fine_flows)

        within = fine.within(fine_flows) - apply(self.embedding, coarse.within(flows))
        arriving = apply(fine.resetting, fine_flows)
        arriving -= apply(self.embedding, apply(coarse.resetting, flows))

        staying = margins.LAW_ON_FINER_BASIS * fine.basis.variation_bound(within)
        if fine.largest_defect:
            staying += (fine.defects(t, u) * flow_sizes).sum(axis=0)
        if fine.is_sampled:
            staying += np.abs(fine.aliasing(fine_flows)).sum(axis=0)
        if self.probes:
            staying += self._missed_by_nodes(t, u, fine_masses, fine_rates)
        return LocalResidual(staying, margins.LAW_ON_FINER_BASIS * arriving, fine.lost @ flow_sizes)

    def _missed_by_nodes(self, t: Array, u: Array, masses: Array, rates: Array) -> Array:
        """Return Σ |exit rate − its interpolant| × nearby mass, over the terms and the probes."""
        fine = self.fine
        mass_sizes = np.abs(masses)
        nearby = [apply(probes.nearby_mass, mass_sizes) for probes in self.probes]
        missed = np.zeros(masses.shape[1])
        for term, channels in zip(fine.terms, fine.slices, strict=True):
            term_rates = np.zeros_like(rates)
            term_rates[channels] = rates[channels]
            at_nodes = fine.by_source(term_rates)
            for probes, mass in zip(self.probes, nearby, strict=True):
                exits = term.exit_rates(t, u, probes.points)
                misfit = np.abs(exits - apply(probes.interpolation, at_nodes))
                missed += (misfit * mass).sum(axis=0)
        return missed
