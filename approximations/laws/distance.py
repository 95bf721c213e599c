"""The total-variation distance between two laws.

Atoms in duration are singular to densities, and to atoms at other durations. So the distance is
that between the atoms, matched by their durations, plus that between the densities.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, final

import numpy as np

from approximations.laws.law import Law, proof_of, solution_of
from approximations.laws.slices import integrate_slices
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from approximations.plane.span import real
from statespaces import Measure
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import apply
from statespaces.numerics.quadrature import Quadrature
from statespaces.spaces.space import have_same_points

P = TypeVar("P", bound=Hashable)

# A common basis of up to so many elements is refined, for a better rule at the kinks of |·|.
_MOST_TO_REFINE = 2_000


def total_variation(one: Law[P], other: Law[P], t: float) -> float:
    """Return |one − other|(J × [0, ∞)) for the joint laws of state and duration at `t`.

    Two probabilities are at most 2 apart. The laws may start at different times, and may
    discretize their space differently. On cells of a degree above 0, expect three digits.

    For two certified laws on atoms, the distance between the true laws is within the sum of their
    bounds of the result.
    """
    return sum(distances(one, other, t))


def distances(one: Law[P], other: Law[P], t: float) -> tuple[float, float]:
    """Return the distance between the atoms in duration, and that between the densities."""
    solutions = [solution_of(one), solution_of(other)]
    if not have_same_points(one.space, other.space):
        raise ValueError(f"the laws live on {one.space!r} and {other.space!r}; use one space.")
    time = real(t, "the time")
    proof = proof_of(one)
    other_proof = proof_of(other)
    if proof and other_proof and (proved := proof.distances(other_proof, time)):
        return proved
    earlier, later = sorted(solutions, key=lambda solution: solution.span.first)
    return _between_atoms(earlier, later, time), _between_densities(earlier, later, time)


@final
@dataclass(frozen=True)
class _AtDuration(Generic[P]):
    duration: float
    measure: Measure[P]


def _between_atoms(earlier: Solution[P], later: Solution[P], t: float) -> float:
    """Add up the atoms of earlier − later whose durations differ only by rounding."""
    signed = _atoms_at(earlier, t, sign=1) + _atoms_at(later, t, sign=-1)
    merged: list[_AtDuration[P]] = []
    for atom in sorted(signed, key=lambda atom: atom.duration):
        rounding = earlier.span.resolution + 4 * EPSILON * atom.duration
        if merged and atom.duration - merged[-1].duration <= rounding:
            merged[-1] = _AtDuration(atom.duration, merged[-1].measure + atom.measure)
        else:
            merged.append(atom)
    return sum(atom.measure.total_variation() for atom in merged)


def _atoms_at(solution: Solution[P], t: float, sign: int) -> list[_AtDuration[P]]:
    """Return the atoms that exist at a time, multiplied by a sign."""
    elapsed = solution.span.elapsed([t])
    masses = solution.masses()
    atoms = []
    for atom in solution.atoms:
        duration = float(elapsed[0]) - atom.entry
        if duration >= 0:
            weights = sign * masses.atom(atom, elapsed)[:, 0]
            measure = Measure(solution.problem.intensity.space, solution.basis, weights)
            atoms.append(_AtDuration(duration, measure))
    return atoms


def _between_densities(earlier: Solution[P], later: Solution[P], t: float) -> float:
    """Integrate over the earlier law's slice, of which the later law fills the younger part."""
    basis = earlier.basis.join(later.basis)
    has_signed_shapes = (basis.norms > 1).any()
    if has_signed_shapes and basis.size <= _MOST_TO_REFINE:
        basis = basis.refined()
    _, to_points = basis.quadrature()  # (point, element): from weights to masses at points
    earlier_masses = earlier.masses()
    later_masses = later.masses()
    from_earlier = earlier.basis.transfer(basis)
    from_later = later.basis.transfer(basis)
    delay = later.span.first - earlier.span.first

    def gap(_: Array, entries: Array, durations: Array) -> Array:
        weights = apply(from_earlier, earlier_masses.density(entries, durations))
        shared = entries > delay
        later_weights = later_masses.density(entries[shared] - delay, durations[shared])
        weights[:, shared] -= apply(from_later, later_weights)
        return np.asarray(np.abs(apply(to_points, weights)).sum(axis=0))[None]

    # Each of the later law's cuts is given by its smaller coordinate, which has all its digits.
    cuts = later.cuts(later.span.elapsed([t]))
    is_young = cuts.durations < cuts.entries + delay
    entries = np.append(cuts.entries[~is_young], 0) + delay
    breaks = Breaks.of(durations=cuts.durations[is_young], entries=entries)

    quadrature = Quadrature(rtol=1e-7, atol=1e-15, width=to_points.shape[0])
    elapsed = earlier.span.elapsed([t])
    integrals, _ = integrate_slices(gap, earlier, elapsed, quadrature, breaks=breaks)
    return float(integrals[0, 0])
