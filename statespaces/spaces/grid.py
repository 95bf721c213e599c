"""Spaces whose measures have densities, held on a grid, beside exact atoms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import final

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.basis import Basis
from statespaces.bases.densities import Densities, Projection
from statespaces.bases.shapes import Guide, Shapes
from statespaces.numerics.arrays import Array, Indices, Sparse
from statespaces.points import P_co, Points
from statespaces.seams import seam, shadows
from statespaces.sets import MeasurableSet
from statespaces.spaces.fixed_rules import FixedRules
from statespaces.spaces.space import MeasurableSpace

OPTIONAL_METHODS = (
    "quadrature",
    "project",
    "sample",
    "fitted",
    "join",
    "adapted",
    "around",
    "windowed",
    "split_at_roots",
    "probe_points",
    "points_on_edges",
    "points_beside_edges",
    "reference_density",
)

# A grid that cannot find roots follows them with so many nodes.
_NODES_FOR_SIGNS = 128


class GridSpace(MeasurableSpace[P_co]):
    """A space with a volume measure and a grid, on which densities are held in arrays.

    The grid has nodes x_i and shape functions L_i with L_i(x_j) = δ_ij and Σ L_i = 1, orthogonal
    under the volume. Indicators of cells, Lagrange polynomials at Gauss nodes and trigonometric
    interpolants all qualify. The elementary measure φ_i has the density L_i / ∫L_i.

    The methods after `uniform` are optional, for speed or for sharper bounds; their defaults use
    the `refined` grids. To override one, keep the names of its parameters.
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

    def quadrature(self, guide: Guide[P_co] | None) -> tuple[Points[P_co], Array]:
        """Return points and weights that integrate against the volume, products of shapes exactly.

        The rule may adapt to the `guide`, which maps points to values (function, point).
        """
        return self._fixed_rules.quadrature(is_guided=guide is not None)

    def project(self, densities: Densities[P_co]) -> Projection:
        """Return ∫ L_i f for each density f, and how far f is from what those weights stand for."""
        return self._fixed_rules.project(densities)

    def sample(
        self, densities: Densities[P_co], members: Indices, rng: np.random.Generator
    ) -> Points[P_co]:
        """Draw a point from each listed member. By default, by rejection from `uniform`."""
        return self._fixed_rules.sample(densities, members, self.uniform, rng)

    def fitted(self, sets: Sequence[MeasurableSet]) -> GridSpace[P_co]:
        """Return a grid that spans this one, with edges where these sets end. By default, this."""
        return self

    def join(self, other: GridSpace[P_co]) -> GridSpace[P_co]:
        """Return a grid whose shapes span those of both. By default, the finer of the two."""
        finer = _finer_of(self, other)
        if finer is None:
            raise ValueError(f"neither of {self!r} and {other!r} refines the other; use one grid.")
        return finer

    def adapted(
        self, excess: Array, cuts: Sequence[Sequence[MeasurableSet]], tol: float
    ) -> GridSpace[P_co]:
        """Return a grid that is finer where that helps. By default, the `refined` one.

        At each node of the refined grid, the error must still fall by the factor `excess`. The
        solution may break at the ends of the `cuts`: sharply at the first, more gently at each of
        the following. `tol` is the relative accuracy that is wanted in the end.
        """
        return self.refined()

    def around(self, sets: Sequence[MeasurableSet]) -> GridSpace[P_co]:
        """Return a first grid for a mass that lies about where some sets end. By default, this."""
        return self

    def windowed(self, masses: Array, escaping: float) -> GridSpace[P_co]:
        """Return a grid that covers as much of an unbounded space as is needed. By default, this.

        The `masses` arrive at the nodes, and so much is `escaping`, perhaps in another coordinate.
        Both are in units of the mass that may be left out, so infinity asks for the whole space.
        """
        return self

    def split_at_roots(self, weights: Array) -> GridSpace[P_co]:
        """Return a grid that spans this one, with edges where Σ w_i φ_i changes sign.

        `weights` is (node, measure). By default this is merely a fine grid.
        """
        grid = self
        while len(grid.volumes()) < _NODES_FOR_SIGNS:
            grid = grid.refined()
        return grid

    def probe_points(self, margin: float) -> Points[P_co]:
        """Return points far from the nodes, where a function's interpolant is compared with it.

        Best are points that lie a `margin`, as a share of a cell, inside its edges.
        """
        points, _ = seam(self, GridSpace[P_co].quadrature)(None)
        return points

    def points_on_edges(self) -> Iterable[P_co]:
        """Return the single points at which cells meet, where a value may stand apart."""
        return []

    def points_beside_edges(self) -> Iterable[P_co]:
        """Return points on both sides of those where cells meet, as near as rounding allows.

        Next to a jump of a value lies a layer that is as thin as the steps of the process.
        """
        return []

    def reference_density(self, points: Points[P_co]) -> Array:
        """Return dm/dv for the volume v and the measure m that densities refer to. By default 1."""
        return np.ones(len(points))

    @cached_property
    def basis(self) -> Basis[P_co]:
        return Basis(Axis(Shapes(_unshadowed(self)), Atoms()))

    def has_same_points(self, other: object) -> bool:
        return isinstance(other, GridSpace) and _finer_of(self, other) is not None

    def is_covered(self) -> bool:
        return True

    @cached_property
    def _fixed_rules(self) -> FixedRules[P_co]:
        return FixedRules(_unshadowed(self))


def _finer_of(one: GridSpace[P_co], other: GridSpace[P_co]) -> GridSpace[P_co] | None:
    """Return whichever grid comes from refining the other, if either does."""
    coarse, fine = sorted((one, other), key=lambda grid: len(grid.volumes()))
    while len(coarse.volumes()) < len(fine.volumes()):
        coarse = coarse.refined()
    return fine if coarse == fine else None


def _unshadowed(grid: GridSpace[Hashable]) -> GridSpace[Hashable]:
    return Unshadowed(grid) if shadows(grid, GridSpace, OPTIONAL_METHODS) else grid


@final
class Unshadowed(GridSpace[P_co]):
    """The optional methods of a grid that uses some of their names otherwise."""

    def __init__(self, grid: GridSpace[P_co]) -> None:
        self.grid = grid

    def __contains__(self, point: object) -> bool:
        return point in self.grid

    def __repr__(self) -> str:
        return repr(self.grid)

    def nodes(self) -> Iterable[P_co]:
        return self.grid.nodes()

    def volumes(self) -> Array:
        return self.grid.volumes()

    def shapes(self, points: Points[P_co]) -> Array | Sparse:
        return self.grid.shapes(points)

    def masses(self, subset: MeasurableSet) -> Array:
        return self.grid.masses(subset)

    def refined(self) -> GridSpace[P_co]:
        return Unshadowed(self.grid.refined())

    def uniform(self, rng: np.random.Generator, count: int) -> Iterable[P_co]:
        return self.grid.uniform(rng, count)

    def quadrature(self, guide: Guide[P_co] | None) -> tuple[Points[P_co], Array]:
        return seam(self.grid, GridSpace[P_co].quadrature)(guide)

    def project(self, densities: Densities[P_co]) -> Projection:
        return seam(self.grid, GridSpace[P_co].project)(densities)

    def sample(
        self, densities: Densities[P_co], members: Indices, rng: np.random.Generator
    ) -> Points[P_co]:
        return seam(self.grid, GridSpace[P_co].sample)(densities, members, rng)

    def fitted(self, sets: Sequence[MeasurableSet]) -> GridSpace[P_co]:
        return Unshadowed(seam(self.grid, GridSpace[P_co].fitted)(sets))

    def join(self, other: GridSpace[P_co]) -> GridSpace[P_co]:
        inner = other.grid if isinstance(other, Unshadowed) else other
        return Unshadowed(seam(self.grid, GridSpace[P_co].join)(inner))

    def adapted(
        self, excess: Array, cuts: Sequence[Sequence[MeasurableSet]], tol: float
    ) -> GridSpace[P_co]:
        return Unshadowed(seam(self.grid, GridSpace[P_co].adapted)(excess, cuts, tol))

    def around(self, sets: Sequence[MeasurableSet]) -> GridSpace[P_co]:
        return Unshadowed(seam(self.grid, GridSpace[P_co].around)(sets))

    def windowed(self, masses: Array, escaping: float) -> GridSpace[P_co]:
        return Unshadowed(seam(self.grid, GridSpace[P_co].windowed)(masses, escaping))

    def split_at_roots(self, weights: Array) -> GridSpace[P_co]:
        return Unshadowed(seam(self.grid, GridSpace[P_co].split_at_roots)(weights))

    def probe_points(self, margin: float) -> Points[P_co]:
        return seam(self.grid, GridSpace[P_co].probe_points)(margin)

    def points_on_edges(self) -> Iterable[P_co]:
        return seam(self.grid, GridSpace[P_co].points_on_edges)()

    def points_beside_edges(self) -> Iterable[P_co]:
        return seam(self.grid, GridSpace[P_co].points_beside_edges)()

    def reference_density(self, points: Points[P_co]) -> Array:
        return seam(self.grid, GridSpace[P_co].reference_density)(points)
