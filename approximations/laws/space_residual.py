"""What a basis costs a law: the residual that a finer basis shows, and what even that misses.

For the embedding E of the basis in the finer one, masses μ leave the residual

    (Eμ) Λ_fine − E(μ Λ_coarse).
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.fields import DurationAtom, sum_over_atoms
from approximations.laws.observable import ONE
from approximations.laws.residual import LocalResidual, accrue, residual_edges
from approximations.laws.slices import integrate_slices
from approximations.laws.solution import Residuals, Solution
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Term
from statespaces import Basis, Points
from statespaces.bases.probes import probes_of
from statespaces.measure import on_basis
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix, absolute, apply, diagonal, transpose
from statespaces.numerics.operators import product
from statespaces.numerics.polynomials import gauss
from statespaces.numerics.quadrature import Quadrature

# The residual is sampled on up to so many intervals of time, by this rule on each.
_SAMPLED_INTERVALS = 12
_SAMPLING_RULE = gauss(2)
_MOST_INTERVALS = 2_000
# Rates are constant on a cell if they leave less than this share of the flows.
_ROUNDING = 1e-12


def space_residuals(solution: Solution[Hashable]) -> Residuals:
    """Bound what the basis costs, over time."""
    start = Accrual.from_the_start(solution.start.error)
    if _is_exact(solution):
        return Residuals({"space": start}, {})
    residual = _SpaceResidual.of(solution)
    space, lost = accrue(
        solution,
        [solution.masses()],
        residual,
        residual.fine.basis,
        sums_durations=_only_arrives(solution, residual),
    )
    return Residuals(
        law={"space": space + start, "truncation": lost},
        flows={"space": space, "truncation": lost},
    )


def _only_arrives(solution: Solution[Hashable], residual: _SpaceResidual) -> bool:
    """Tell whether all of the residual arrives at duration 0, whatever the duration before.

    So it is if all jumps reset, at rates that ignore the duration and are constant on each cell.
    """
    discrete = residual.fine
    if discrete.uses_duration or discrete.keeps:
        return False
    if discrete is solution.discrete:
        return True
    elapsed, _ = _sampling_rule(residual_edges(solution), most_intervals=_MOST_INTERVALS)
    t = solution.span.time(elapsed)
    uneven = 2 + np.cos(np.arange(solution.basis.size)[:, None] ** 2.0)
    flows = residual.flows(t, elapsed, np.repeat(uneven, len(t), axis=1))
    within, _ = residual.gaps(flows.coarse, flows.fine)
    staying = np.abs(within).sum(axis=0) + residual.missed_by_nodes(t, elapsed, flows)
    return bool((staying <= _ROUNDING * np.abs(flows.fine).sum(axis=0)).all())


@final
@dataclass(frozen=True)
class ResidualSamples:
    """A quick look at what a basis costs, and where. It steers the refining, and bounds nothing."""

    residuals: Array  # (element of the finer basis, sample), each times the time that it stands for
    arrivals: Array  # (element,): the start, and all the mass that jumps bring
    parts: dict[str, float]  # estimates of the error in "space" and by "truncation"


def sample_residual(solution: Solution[Hashable]) -> ResidualSamples:
    residual = _SpaceResidual.of(solution)
    fine = residual.fine
    flows, fine_flows, defects = _sampled_flows(solution, residual)
    gaps = residual.gaps(flows, fine_flows)
    aliasing = fine.aliasing(fine_flows)

    start = solution.start
    fine_start = on_basis(solution.problem.start, fine.basis)
    start_gap = fine_start.weights - apply(residual.embedding, start.weights)
    start_outside = min(abs(1 - start.weights.sum()), start.error)

    gap = fine.basis.variation_bound(np.hstack(gaps)).sum()
    space = margins.LAW_ON_FINER_BASIS * gap + np.abs(aliasing).sum() + defects.sum()
    lost = (fine.lost @ np.abs(fine_flows)).sum()
    return ResidualSamples(
        residuals=np.column_stack([*gaps, aliasing, start_gap]),
        arrivals=np.abs(start.weights) + np.abs(apply(residual.coarse.arriving, flows)).sum(axis=1),
        parts={
            "space": float(space + start.error - start_outside),
            "truncation": float(lost + start_outside),
        },
    )


def _sampled_flows(solution: Solution[Hashable], residual: _SpaceResidual) -> list[Array]:
    """Return the flows (channel, sample) on both bases, and their defects, over all durations."""
    span = solution.span
    masses = solution.masses()
    counts = [len(residual.coarse.sources), len(residual.fine.sources), 1]

    def stacked(times: Array, durations: Array, weights: Array) -> Array:
        t = span.time(times)
        flows = residual.flows(t, durations, weights)
        return np.vstack([flows.coarse, flows.fine, residual.defects(t, durations, flows.fine)])

    def of_density(times: Array, entries: Array, durations: Array) -> Array:
        return stacked(times, durations, masses.density(entries, durations))

    def of_atom(atom: DurationAtom, times: Array) -> Array:
        return stacked(times, atom.durations(span, times), masses.atom(atom, times))

    def at(elapsed: Array) -> Array:
        totals = None if residual.fine.uses_duration else masses.totals(elapsed)
        if totals is not None:
            return stacked(elapsed, elapsed, totals)
        fixed = Quadrature(atol=np.inf, order=4, width=4 * sum(counts))
        spread, _ = integrate_slices(of_density, solution, elapsed, fixed, breaks=solution.breaks)
        return spread + sum_over_atoms(of_atom, solution.atoms, elapsed, sum(counts))

    elapsed, weights = _sampling_rule(residual_edges(solution), _SAMPLED_INTERVALS)
    samples = np.zeros((sum(counts), 0)) if _is_exact(solution) else weights * at(elapsed)
    return np.split(samples, np.cumsum(counts)[:-1])


def _sampling_rule(edges: Array, most_intervals: int) -> tuple[Array, Array]:
    """Return times and their weights, which crowd where some edges do."""
    ranks = np.linspace(0, len(edges) - 1, most_intervals + 1).round().astype(np.intp)
    kept = np.unique(edges[ranks])
    widths = np.diff(kept)[:, None]
    times = kept[:-1, None] + widths * _SAMPLING_RULE.nodes
    return times.ravel(), (widths * _SAMPLING_RULE.weights).ravel()


def _is_exact(solution: Solution[Hashable]) -> bool:
    discrete = solution.discrete
    if not solution.span.length:
        return True
    return solution.fine.discrete is discrete and not (
        discrete.lost.any() or discrete.largest_defect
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

    def may_catch(self, term: Term, basis: Basis[Hashable]) -> bool:
        """Tell whether a term's rate reads the point, or acts on a set that cuts a cell."""
        at_unit_rate = term.with_rates(lambda _: ONE)
        if at_unit_rate is None or term.factors or any(x.reads_point for x in term.rate.functions):
            return True
        zero = np.zeros(1)
        at_nodes = at_unit_rate.exit_rates(zero, zero, basis.nodes)
        at_probes = at_unit_rate.exit_rates(zero, zero, self.points)
        return not np.allclose(
            at_probes, apply(self.interpolation, at_nodes), rtol=0, atol=_ROUNDING
        )


class _Flows(NamedTuple):
    """The same masses on both bases, with a column for each place."""

    coarse: Array
    fine: Array
    fine_masses: Array
    fine_rates: Array


@final
@dataclass(frozen=True)
class _SpaceResidual:
    """The residual at some places. Its companion is the flow that leaves the finer basis too."""

    coarse: DiscreteIntensity
    fine: DiscreteIntensity
    embedding: Matrix
    probes: list[_Probes]
    probed: list[tuple[Term, slice]]  # the terms that they may catch, with their fine channels

    @staticmethod
    def of(solution: Solution[Hashable]) -> _SpaceResidual:
        fine, embedding = solution.fine
        probes = [_Probes.of(points, matrix) for points, matrix in probes_of(fine.basis)]
        terms = zip(fine.terms, fine.slices, strict=True)
        probed = [pair for pair in terms if any(x.may_catch(pair[0], fine.basis) for x in probes)]
        return _SpaceResidual(solution.discrete, fine, embedding, probes, probed)

    def __call__(self, t: Array, u: Array, readings: list[Array]) -> LocalResidual:
        fine = self.fine
        flows = self.flows(t, u, readings[0])
        within, arriving = self.gaps(flows.coarse, flows.fine)
        staying = margins.LAW_ON_FINER_BASIS * fine.basis.variation_bound(within)
        staying += self.defects(t, u, flows.fine)
        if fine.is_sampled:
            staying += np.abs(fine.aliasing(flows.fine)).sum(axis=0)
        staying += self.missed_by_nodes(t, u, flows)
        lost = self._total(fine.lost[:, None] * flows.fine)
        return LocalResidual(staying, margins.LAW_ON_FINER_BASIS * arriving, lost)

    def flows(self, t: Array, u: Array, masses: Array) -> _Flows:
        flows = masses[self.coarse.sources] * self.coarse.rates(t, u)
        fine_masses = apply(self.embedding, masses)
        fine_rates = self.fine.rates(t, u)
        return _Flows(flows, fine_masses[self.fine.sources] * fine_rates, fine_masses, fine_rates)

    def gaps(self, flows: Array, fine_flows: Array) -> tuple[Array, Array]:
        """Return the part of the residual that keeps its duration, and the part that is reset."""
        within = self.fine.within(fine_flows) - apply(self.embedding, self.coarse.within(flows))
        arriving = apply(self.fine.resetting, fine_flows)
        arriving -= apply(self.embedding, apply(self.coarse.resetting, flows))
        return within, arriving

    def defects(self, t: Array, u: Array, fine_flows: Array) -> Array:
        """Return what the kernels misplace even on the finer basis, at each place."""
        if not self.fine.largest_defect:
            return np.zeros(fine_flows.shape[1])
        return self._total(self.fine.defects(t, u) * fine_flows)

    def _total(self, flows: Array) -> Array:
        """Add up sizes. Those of one source come first, since an interpolation has signed rates."""
        return np.asarray(np.abs(self.fine.by_source(flows)).sum(axis=0))

    def missed_by_nodes(self, t: Array, u: Array, flows: _Flows) -> Array:
        """Return Σ |exit rate − its interpolant| × nearby mass, over the terms and the probes."""
        fine = self.fine
        masses = flows.fine_masses
        rates = flows.fine_rates
        mass_sizes = np.abs(masses)
        nearby = [apply(probes.nearby_mass, mass_sizes) for probes in self.probes if self.probed]
        missed = np.zeros(masses.shape[1])
        for term, channels in self.probed:
            term_rates = np.zeros_like(rates)
            term_rates[channels] = rates[channels]
            at_nodes = fine.by_source(term_rates)
            for probes, mass in zip(self.probes, nearby, strict=True):
                exits = term.exit_rates(t, u, probes.points)
                misfit = np.abs(exits - apply(probes.interpolation, at_nodes))
                missed += (misfit * mass).sum(axis=0)
        return missed
