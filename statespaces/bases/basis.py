"""The finite families of measures on which the library computes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from statespaces.expressions.composite import read_functions
from statespaces.numerics.arrays import Array, Mask, Sparse
from statespaces.numerics.matrices import Matrix, apply, transpose
from statespaces.numerics.operators import Chain
from statespaces.points import P_co, Points
from statespaces.sets import Complement, Intersection, MeasurableSet, Where, simple_parts

# From points to the values (components, points) of functions that a quadrature rule must resolve.
Guide: TypeAlias = Callable[[Points[P_co]], Array]

B = TypeVar("B")


class Basis(ABC, Generic[P_co]):
    """Measures φ_i of mass 1, each with a node x_i: atoms, and the shapes of a grid's cells.

    A measure is Σ w_i φ_i, and multiplying it by a function f gives the weights w_i f(x_i). That
    is exact on atoms, and interpolation on cells.
    """

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def nodes(self) -> Points[P_co]: ...

    @property
    @abstractmethod
    def neighbours(self) -> Points[P_co]:
        """A second point under each φ_i: the node itself for an atom."""

    @property
    @abstractmethod
    def atomic(self) -> Mask:
        """Which φ_i are atoms."""

    @property
    @abstractmethod
    def norms(self) -> Array:
        """Upper bounds on |φ_i|(J), which exceeds 1 for a shape that changes sign."""

    @abstractmethod
    def with_atoms(self, points: Sequence[P_co]) -> Basis[P_co]:
        """Return a basis that also holds atoms at these points: this one, if it does."""

    @abstractmethod
    def join(self, other: Basis[Hashable]) -> Basis[P_co]:
        """Return a basis that holds the measures of both: this one, if it does."""

    @abstractmethod
    def meet(self, other: Basis[P_co]) -> Basis[P_co]:
        """Return this basis without the atoms that the other lacks."""

    @abstractmethod
    def refined(self) -> Basis[P_co]:
        """Return a finer basis with the same atoms: this one, if it has no cells."""

    @abstractmethod
    def fitted(self, sets: Sequence[MeasurableSet]) -> Basis[P_co]:
        """Return a basis whose cells end where these sets do, with atoms at their single points.

        None of the sets is built from others.
        """

    @abstractmethod
    def with_edges(self) -> Basis[P_co]:
        """Return a basis with an atom on each edge of a cell, where a function can jump."""

    @abstractmethod
    def split_at_roots(self, weights: Array) -> Basis[P_co]:
        """Return a basis under whose elements these measures do not change sign."""

    @abstractmethod
    def transfer(self, other: Basis[P_co]) -> Matrix:
        """Return the projection onto another basis, exact for what that basis holds."""

    @abstractmethod
    def locate(self, points: Points[P_co]) -> Sparse:
        """Project an atom at each point, a column each. Outside the basis a column is 0."""

    @abstractmethod
    def densities(self, points: Points[P_co]) -> Sparse:
        """Return the density of each φ_i at each point, a column each."""

    @abstractmethod
    def quadrature(self, guide: Guide[P_co] | None = None) -> tuple[Points[P_co], Matrix]:
        """Return points, and the matrix from weights to the masses that they put there."""

    @abstractmethod
    def probes(self, margin: float = 1e-9) -> list[tuple[Points[P_co], Matrix]]:
        """Return points far from the nodes, with the matrices that interpolate there.

        They keep a `margin`, as a share of a cell, from its edges.
        """

    @abstractmethod
    def intersection_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        """Return φ_i(A) for the intersection A of sets, none built from other sets."""

    def masses(self, *sets: MeasurableSet) -> Array:
        """Return φ_i(A) for the intersection A of any sets."""
        for index, subset in enumerate(sets):
            rest = sets[:index] + sets[index + 1 :]
            if isinstance(subset, Intersection):
                return self.masses(*rest, *subset.sets)
            if isinstance(subset, Complement):
                return self.masses(*rest) - self.masses(*rest, subset.inner)
        return self.intersection_masses(sets) if sets else np.ones(self.size)

    def fitted_to(self, *sets: MeasurableSet) -> Basis[P_co]:
        """Return the basis that is `fitted` to any sets."""
        simple = [part for subset in sets for part in simple_parts(subset)]
        predicates = [part for part in simple if isinstance(part, Where)]
        return self.fitted([*simple, *(cut for own in predicates for cut in own.cuts(self.nodes))])

    def quadrature_between(
        self, cuts: Sequence[MeasurableSet], guide: Guide[P_co]
    ) -> tuple[Points[P_co], Matrix]:
        """Return a `quadrature` whose pieces end where some sets do, however narrow those are."""
        fitted = self.fitted_to(*cuts) if not self.atomic.all() else self
        points, masses = fitted.quadrature(guide)
        return points, masses if fitted is self else Chain(masses, self.transfer(fitted))

    def integrals(self, function: Guide[P_co], cuts: Sequence[MeasurableSet] = ()) -> Array:
        """Return ∫ f dφ_i, with a column for each component of f, which may break at `cuts`."""
        points, masses = self.quadrature_between(cuts, function)
        return apply(transpose(masses), function(points).T)

    def variation_bound(self, weights: Array) -> Array:
        """Return a quick upper bound on the total variation of measures."""
        return np.asarray(np.tensordot(self.norms, np.abs(weights), axes=1))

    def masses_by_quadrature(self, sets: Sequence[MeasurableSet]) -> Array:
        subset = read_functions(Intersection(tuple(sets)))
        return self.integrals(lambda x: subset.indicator(x)[None].astype(float), [subset])[:, 0]


def same_kind(kind: type[B], other: Basis[Hashable]) -> B:
    """Return the other basis of a binary operation, which must be built like the first."""
    if not isinstance(other, kind):
        raise ValueError("these measures live on different spaces; use one space for both.")
    return other
