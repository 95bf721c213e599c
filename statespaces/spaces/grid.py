"""Spaces whose measures have densities, held on a grid, beside exact atoms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from statespaces.bases.atoms import AtomBasis
from statespaces.bases.basis import Guide
from statespaces.bases.grid_basis import GridBasis
from statespaces.numerics.arrays import Array, Indices, Sparse, batches
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import P_co, Points
from statespaces.sets import MeasurableSet
from statespaces.spaces.space import MeasurableSpace

_RULE_POINTS_PER_NODE = 24
_NODES_FOR_SIGNS = 128


@dataclass(frozen=True)
class Densities(Generic[P_co]):
    """A family of densities. Its `values` take the members' numbers and as many points.

    On the line, member `owners[i]` breaks at `places[i]`.
    """

    values: Callable[[Indices, Points[P_co]], Array]
    owners: Indices
    places: Array

    def __call__(self, members: Indices, points: Points[P_co]) -> Array:
        return self.values(members, points)


@dataclass(frozen=True)
class Projection:
    """A family of densities on a grid, a column or an entry for each member."""

    weights: Array
    distance: Array  # from the density to its projection, within the grid
    outside: Array  # the mass beyond the grid
    uncertainty: Array  # the quadrature's error in the mass


class GridSpace(MeasurableSpace[P_co]):
    """A space with a volume measure and a grid, on which densities are held in arrays.

    The grid has nodes x_i and shape functions L_i with L_i(x_j) = δ_ij and Σ L_i = 1, orthogonal
    under the volume. Indicators of cells, Lagrange polynomials at Gauss nodes and trigonometric
    interpolants all qualify. The elementary measure φ_i has the density L_i / ∫L_i.
    """

    @abstractmethod
    def nodes(self) -> Iterable[P_co]:
        """Return the nodes x_i."""

    @abstractmethod
    def volumes(self) -> Array:
        """Return ∫ L_i."""

    @abstractmethod
    def shapes(self, points: Points[P_co]) -> Array | Sparse:
        """Return L_i at the points, with a row for each point and a column for each node."""

    @abstractmethod
    def masses(self, subset: MeasurableSet) -> Array:
        """Return φ_i(subset), for a `Between` or a set of your own class."""

    @abstractmethod
    def refined(self) -> GridSpace[P_co]:
        """Return the space on a grid at least twice as fine, whose shapes span these."""

    def uniform(self, rng: np.random.Generator, count: int) -> Iterable[P_co]:
        """Return independent points, uniform under the volume. Only simulation needs this."""
        raise NotImplementedError(f"to simulate on {self!r}, give its class uniform(rng, count).")

    @cached_property
    def basis(self) -> GridBasis[P_co]:
        return GridBasis(self, AtomBasis(()))

    def has_same_points(self, other: object) -> bool:
        return isinstance(other, GridSpace) and self._finer_of(other) is not None

    def is_covered(self) -> bool:
        return True

    def _stretch(self, points: Points[P_co]) -> Array:
        """Return the density, against the volume, of the measure that users' densities refer to."""
        return np.ones(len(points))

    def _rule(self, guide: Guide[P_co] | None) -> tuple[Points[P_co], Array]:
        """Return a quadrature rule for the volume, adapted to the guide if the grid can do so."""
        return self._rules[-1]

    def _probes(self, margin: float) -> Points[P_co]:
        return self._rule(None)[0]

    def _cut_along(self, sets: Sequence[MeasurableSet]) -> GridSpace[P_co]:
        """Return a grid with edges at the ends of these sets, if it can have them."""
        return self

    def _on_edges(self) -> list[P_co]:
        return []

    def _split_at_roots(self, weights: Array) -> GridSpace[P_co]:
        grid = self
        while len(grid.volumes()) < _NODES_FOR_SIGNS and (self.basis.norms > 1).any():
            grid = grid.refined()
        return grid

    def _common_refinement(self, other: GridSpace[P_co]) -> GridSpace[P_co]:
        finer = self._finer_of(other)
        if finer is None:
            raise ValueError(f"neither of {self!r} and {other!r} refines the other; use one grid.")
        return finer

    def _finer_of(self, other: GridSpace[P_co]) -> GridSpace[P_co] | None:
        coarse, fine = sorted((self, other), key=lambda grid: len(grid.volumes()))
        while len(coarse.volumes()) < len(fine.volumes()):
            coarse = coarse.refined()
        return fine if coarse == fine else None

    @cached_property
    def _rules(self) -> list[tuple[Points[P_co], Array]]:
        """The nodes and volumes of two fine grids, the second the finer."""
        grids = [self]
        while len(grids) < 2 or len(grids[-1].volumes()) < _RULE_POINTS_PER_NODE * self.basis.size:
            grids.append(grids[-1].refined())
            if len(grids[-1].volumes()) <= len(grids[-2].volumes()):
                raise ValueError(f"{self!r}.refined() has no more nodes; return a finer grid.")
        return [(Points.of(grid.nodes()), grid.volumes()) for grid in grids[-2:]]

    def _project(self, densities: Densities[P_co], count: int) -> Projection:
        """Project densities; the change in mass from a coarser rule stands for the rule's error."""
        (_, rough_volumes), (points, volumes) = self._rules
        shapes = self.basis.shapes(points)
        weights = np.zeros((self.basis.size, count))
        distance, uncertainty = np.zeros((2, count))
        for batch in batches(count, len(points)):
            members = np.arange(count)[batch]
            rough, values = (_on_all(densities, members, rule[0]) for rule in self._rules)
            masses = volumes[:, None] * values
            weights[:, batch] = apply(shapes, masses)
            fitted = apply(transpose(shapes), weights[:, batch] / self.volumes()[:, None])
            distance[batch] = volumes @ np.abs(values - fitted)
            # A jump of the density between two points costs up to the mass of one.
            change = np.abs(rough_volumes @ rough - masses.sum(axis=0))
            uncertainty[batch] = 2 * (change + masses.max(axis=0))
        return Projection(weights, distance, np.zeros(count), uncertainty)

    def _draw(
        self, densities: Densities[P_co], members: Indices, rng: np.random.Generator
    ) -> tuple[Points[P_co], Array, Array]:
        """Draw by rejection. Also return each member's mass, and the error of that."""
        (points, volumes), count = self._rules[-1], int(members.max(initial=-1)) + 1
        mass, ceiling = np.empty((2, count))
        for batch in batches(count, len(points)):
            values = _on_all(densities, np.arange(count)[batch], points)
            mass[batch], ceiling[batch] = volumes @ values, 1.5 * values.max(axis=0)
        waiting, drawn = np.flatnonzero(ceiling[members] > 0), []
        while len(waiting):
            proposals = Points.of(self.uniform(rng, len(waiting)))
            chances = densities(members[waiting], proposals) / ceiling[members[waiting]]
            if chances.max() > 1:
                raise ValueError(
                    f"a density has a peak that {self!r} does not see; refine the grid."
                )
            accepted = rng.random(len(waiting)) < chances
            drawn.append((waiting[accepted], proposals.take(np.flatnonzero(accepted))))
            waiting = waiting[~accepted]
        return Points.gathered(drawn), mass, 4 * ceiling * volumes.max()


def _on_all(densities: Densities[P_co], members: Indices, points: Points[P_co]) -> Array:
    """Return a row for each point and a column for each member."""
    repeated = points.take(np.tile(np.arange(len(points)), len(members)))
    return densities(np.repeat(members, len(points)), repeated).reshape(len(members), -1).T
