"""Quadrature on any grid, from the nodes and volumes of its refinements."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Generic, final

import numpy as np

from statespaces.bases.densities import Densities, Projection
from statespaces.bases.shapes import Grid, shape_matrix
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices, batches
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import P_co, Points, narrowed

_POINTS_PER_NODE = 24


@final
class FixedRules(Generic[P_co]):
    """A fine rule, with `points` and `weights`, and the one before it, which judges its error."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        wanted = _POINTS_PER_NODE * len(grid.volumes())
        coarse = grid
        fine = self._refined(grid)
        while len(fine.volumes()) < wanted:
            coarse = fine
            fine = self._refined(fine)
        self.points: Points[P_co] = narrowed(Points.of(fine.nodes()))
        self.weights = fine.volumes()
        self._coarse_points: Points[P_co] = narrowed(Points.of(coarse.nodes()))
        self._coarse_weights = coarse.volumes()

    def project(self, densities: Densities[P_co]) -> Projection:
        count = len(densities)
        volumes = self._grid.volumes()
        shapes = shape_matrix(self._grid, self.points)
        weights = np.zeros((len(volumes), count))
        distance = np.zeros(count)
        mass_error = np.zeros(count)
        for batch in batches(count, len(self.points)):
            members = np.arange(count)[batch]
            values = self._against_volume(densities, members, self.points)
            masses = self.weights[:, None] * values
            weights[:, batch] = apply(shapes, masses)
            projected = apply(transpose(shapes), weights[:, batch] / volumes[:, None])
            distance[batch] = self.weights @ np.abs(values - projected)

            coarse_values = self._against_volume(densities, members, self._coarse_points)
            change = np.abs(self._coarse_weights @ coarse_values - masses.sum(axis=0))
            # A jump of the density between two points costs up to the mass of one.
            mass_error[batch] = margins.CHANGE_BETWEEN_RULES * (change + masses.max(axis=0))
        return Projection(weights, distance, np.zeros(count), mass_error)

    def sample(
        self,
        densities: Densities[P_co],
        members: Indices,
        uniform: Callable[[np.random.Generator, int], Iterable[P_co]],
        rng: np.random.Generator,
    ) -> Points[P_co]:
        """Draw by rejection: accept a uniform point y with the probability f(y) / ceiling."""
        ceilings = self._ceilings(densities)[members]
        waiting = np.flatnonzero(ceilings > 0)
        drawn = []
        while len(waiting):
            proposals = Points.of(uniform(rng, len(waiting)))
            values = densities(members[waiting], proposals) * self._grid.reference_density(
                proposals
            )
            chances = values / ceilings[waiting]
            if chances.max() > 1:
                raise ValueError(
                    f"a density has a peak that {self._grid!r} does not see; refine the grid."
                )
            is_accepted = rng.random(len(waiting)) < chances
            drawn.append((waiting[is_accepted], proposals.take(np.flatnonzero(is_accepted))))
            waiting = waiting[~is_accepted]
        return Points.gathered(drawn)

    def _ceilings(self, densities: Densities[P_co]) -> Array:
        """Return a value that each density stays below, and check its mass on the way."""
        count = len(densities)
        masses = np.empty(count)
        ceilings = np.empty(count)
        for batch in batches(count, len(self.points)):
            values = self._against_volume(densities, np.arange(count)[batch], self.points)
            masses[batch] = self.weights @ values
            ceilings[batch] = margins.REJECTION_CEILING * values.max(axis=0)
        errors = margins.POINTS_AT_JUMPS_OF_DENSITY * ceilings * self.weights.max()
        densities.require_mass_one(masses, errors)
        return ceilings

    def _against_volume(
        self, densities: Densities[P_co], members: Indices, points: Points[P_co]
    ) -> Array:
        """Return the densities with respect to the grid's volume: (point, member)."""
        repeated = points.take(np.tile(np.arange(len(points)), len(members)))
        values = densities(np.repeat(members, len(points)), repeated)
        return (values.reshape(len(members), -1) * self._grid.reference_density(points)).T

    def _refined(self, grid: Grid) -> Grid:
        finer = grid.refined()
        if len(finer.volumes()) <= len(grid.volumes()):
            raise ValueError(f"{self._grid!r}.refined() has no more nodes; return a finer grid.")
        return finer
