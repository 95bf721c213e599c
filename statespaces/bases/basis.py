"""The finite families of measures on which the library computes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Generic, final

import numpy as np

from statespaces.bases import form as forms
from statespaces.bases import sections, subsets
from statespaces.bases.axis import Axis, different_spaces
from statespaces.bases.densities import Projection
from statespaces.bases.form import Form, Product
from statespaces.bases.projection.draws import sample
from statespaces.bases.projection.weights import project
from statespaces.bases.shapes import Guide
from statespaces.numerics.arrays import Array, Mask, Sparse
from statespaces.numerics.matrices import Matrix
from statespaces.points import P_co, Points, narrowed
from statespaces.sets import MeasurableSet


@final
class Basis(Generic[P_co]):
    """Measures φ_i of mass 1, each with a node x_i: atoms, and the shapes of a grid's cells.

    A measure is Σ w_i φ_i, and multiplying it by a function f gives the weights w_i f(x_i). That
    is exact on atoms, and interpolation on cells. Every basis comes from a `space.basis`. A method
    that would change nothing returns this very object.

    A matrix that a method returns has `shape`, `T` and `@`, but may not hold its entries.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        self._axes = forms.axes_of(form)

    @staticmethod
    def product(factors: Iterable[Basis[Hashable]]) -> Basis[tuple[Hashable, ...]]:
        """Return the products of one element of each basis, the last changing fastest."""
        return Basis(Product(tuple(factor._form for factor in factors)))

    @cached_property
    def factors(self) -> tuple[Basis[Hashable], ...]:
        """The bases of which this is the `product`."""
        if not isinstance(self._form, Product):
            raise different_spaces()
        return tuple(Basis(factor) for factor in self._form.children)

    @cached_property
    def size(self) -> int:
        """The number of elements."""
        return forms.size_of(self._form)

    @cached_property
    def nodes(self) -> Points[P_co]:
        """The points x_i."""
        return narrowed(forms.nodes_of(self._form))

    @cached_property
    def neighbours(self) -> Points[P_co]:
        """A second point under each φ_i: the node itself for an atom."""
        return narrowed(forms.combined_points(self._form, (x.neighbours for x in self._axes)))

    @cached_property
    def atomic(self) -> Mask:
        """Which φ_i are atoms."""
        atomic = forms.combined_vector(self._form, (axis.atomic for axis in self._axes)) > 0
        atomic.flags.writeable = False
        return atomic

    @cached_property
    def norms(self) -> Array:
        """Upper bounds on |φ_i|(J), which exceeds 1 for a shape that changes sign."""
        norms = forms.combined_vector(self._form, (axis.norms for axis in self._axes))
        norms.flags.writeable = False
        return norms

    def with_atoms(self, points: Iterable[P_co]) -> Basis[P_co]:
        """Return a basis that also holds atoms at these points."""
        grouped: Points[Hashable] = Points.of(points)
        coordinates = forms.coordinates(self._form, grouped, np.arange(len(grouped)))
        return self._with_axes(axis.with_atoms(values) for axis, _, values in coordinates)

    def join(self, other: Basis[Hashable]) -> Basis[P_co]:
        """Return a basis that holds the measures of both."""
        if other is self:
            return self
        pairs = forms.paired_axes(self._form, other._form)
        return self._with_axes(axis.join(like) for axis, like in pairs)

    def meet(self, other: Basis[P_co]) -> Basis[P_co]:
        """Return this basis without the atoms that the other lacks, coordinate by coordinate."""
        pairs = forms.paired_axes(self._form, other._form)
        return self._with_axes(axis.meet(like) for axis, like in pairs)

    def refined(self) -> Basis[P_co]:
        """Return a basis with finer cells and the same atoms."""
        return self._with_axes(axis.refined() for axis in self._axes)

    def fitted_to(self, *sets: MeasurableSet) -> Basis[P_co]:
        """Return a basis whose cells end where these sets do, with atoms at their single points."""
        return self._with_form(subsets.fitted(self._form, sets))

    def transfer(self, other: Basis[P_co]) -> Matrix:
        """Return the projection onto another basis, exact for what that basis holds."""
        return forms.transfer(self._form, other._form)

    def locate(self, points: Points[P_co]) -> Sparse:
        """Project an atom at each point: (element, point). Outside the basis a column is 0."""
        return forms.columns(self._form, points, Axis.locate)

    def densities(self, points: Points[P_co]) -> Sparse:
        """Return the density of each φ_i at each point: (element, point)."""
        return forms.columns(self._form, points, Axis.densities)

    def masses(self, *sets: MeasurableSet) -> Array:
        """Return φ_i(A) for the intersection A of any sets."""
        return subsets.masses(self._form, sets)

    def quadrature(self, guide: Guide[P_co] | None = None) -> tuple[Points[P_co], Matrix]:
        """Return points y_q and a matrix M (point, element), with ∫ f dφ_i ≈ Σ_q f(y_q) M_qi.

        The rule adapts to the functions of the `guide`, whose values are (function, point).
        """
        widened = None if guide is None else lambda points: guide(narrowed(points))
        points, masses = sections.quadrature(self._form, widened)
        return narrowed(points), masses

    def variation_bound(self, weights: Array) -> Array:
        """Return Σ |w_i| |φ_i|(J), a quick upper bound on the total variation of measures."""
        return np.asarray(np.tensordot(self.norms, np.abs(weights), axes=1))

    def project(
        self, density: Callable[..., object], sources: Points[Hashable] | None = None
    ) -> Projection:
        """Project the probability density f(y), or f(x, y) for each of some `sources` x.

        It refers to the product of the measures of the coordinates: length on an interval, volume
        on a grid, counting on labels. It is checked to be non-negative, of mass 1.
        """
        return project(self._form, density, sources)

    def sample(
        self,
        density: Callable[..., object],
        sources: Points[Hashable] | int,
        rng: np.random.Generator,
    ) -> Points[P_co]:
        """Draw from f(x, y) dy for each of some `sources` x, or a number of points from f(y) dy.

        The draws follow the density itself, not its projection.
        """
        return narrowed(sample(self._form, density, sources, rng))

    def __repr__(self) -> str:
        return f"<Basis of {self.size} elements, {self.atomic.sum()} of them atoms>"

    def _with_axes(self, axes: Iterable[Axis]) -> Basis[P_co]:
        return self._with_form(forms.with_axes(self._form, axes))

    def _with_form(self, form: Form) -> Basis[P_co]:
        return self if form is self._form else Basis(form)


def form_of(basis: Basis[Hashable]) -> Form:
    """Open a basis to the rest of this package."""
    return basis._form


def with_axes(basis: Basis[P_co], axes: Iterable[Axis]) -> Basis[P_co]:
    """Return a basis with the same formula over other axes."""
    return basis._with_axes(axes)
