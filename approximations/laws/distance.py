"""The total-variation distance between two laws."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from approximations.laws.law import Law, solution_of
from approximations.laws.slices import over_durations
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from approximations.plane.span import real
from statespaces import Measure
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import apply
from statespaces.numerics.quadrature import Quadrature

P = TypeVar("P", bound=Hashable)


def total_variation(one: Law[P], other: Law[P], t: float) -> float:
    """Return |one − other|(J × [0, ∞)) for the joint laws of state and duration at `t`.

    Two probabilities are at most 2 apart. The laws may start at different times, and may
    discretize their space differently. On cells of a degree above 0, expect three digits.
    """
    return sum(distances(one, other, t))


def distances(one: Law[P], other: Law[P], t: float) -> tuple[float, float]:
    """Return the distance between the atoms in duration, and that between the densities."""
    solutions = sorted(map(solution_of, (one, other)), key=lambda solution: solution.span.first)
    if not one.space.has_same_points(other.space):
        raise ValueError(f"the laws live on {one.space!r} and {other.space!r}; use one space.")
    elapsed = [solution.span.elapsed([real(t, "the time")]) for solution in solutions]
    return _between_atoms(solutions, elapsed), _between_densities(solutions, elapsed)


def _between_atoms(solutions: list[Solution[P]], elapsed: list[Array]) -> float:
    atoms, durations = [], []
    for solution, time in zip(solutions, elapsed, strict=True):
        weights = solution.field(False, None).atom(time)[:, 0]
        atoms.append(Measure(solution.problem.intensity.space, solution.basis, weights))
        durations.append(solution.span.duration + float(time[0]))
    if (
        abs(durations[0] - durations[1])
        <= solutions[0].span.resolution + 4 * EPSILON * durations[0]
    ):
        return (atoms[0] - atoms[1]).total_variation()
    return atoms[0].total_variation() + atoms[1].total_variation()


def _between_densities(solutions: list[Solution[P]], elapsed: list[Array]) -> float:
    """Integrate over the earlier law's slice, of which the later law fills the younger part."""
    basis = solutions[0].basis.join(solutions[1].basis)
    if (basis.norms > 1).any() and basis.size <= 2_000:  # a finer rule for the kinks of |·|
        basis = basis.refined()
    masses = basis.quadrature()[1]
    fields = [solution.field(False, None) for solution in solutions]
    transfers = [solution.basis.transfer(basis) for solution in solutions]
    delay = solutions[1].span.first - solutions[0].span.first

    def gap(_: Array, entries: Array, durations: Array) -> Array:
        weights, begun = apply(transfers[0], fields[0].density(entries, durations)), entries > delay
        later = fields[1].density(entries[begun] - delay, durations[begun])
        weights[:, begun] -= apply(transfers[1], later)
        return np.asarray(np.abs(apply(masses, weights)).sum(axis=0))[None]

    _, entries, durations = solutions[1].cuts(elapsed[1])
    young = durations < entries + delay
    breaks = Breaks(np.zeros(0), durations[young], np.append(entries[~young], 0) + delay)
    quadrature = Quadrature(rtol=1e-7, atol=1e-15, width=masses.shape[0])
    return float(over_durations(gap, solutions[0], elapsed[0], quadrature, breaks=breaks)[0][0, 0])
