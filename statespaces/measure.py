"""Finite signed measures."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

from statespaces.bases.basis import Basis
from statespaces.bases.integration import integrals
from statespaces.bases.probes import split_at_roots
from statespaces.exact_forms import Density, Draw, ExactForm, Given, Mixture, Within
from statespaces.expressions.composite import Composite, computed_from
from statespaces.expressions.expression import Expression
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import P_co, Points, narrowed
from statespaces.sets import MeasurableSet, cuts_of
from statespaces.spaces.parts import basis_holding, basis_of_part
from statespaces.spaces.space import MeasurableSpace, have_same_points, require_point

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)


@final
class Measure(Composite, Generic[P_co]):
    """A finite signed measure μ. Build one with `dirac`, `from_masses` or `from_density`.

    Measures add, subtract and scale, and `measure @ kernel` pushes one forward. `error` bounds the
    total variation from the measure that it stands for: what projecting onto a grid has cost, or
    the solver whose law it came from. A measure remembers the densities that it was built from, and
    a solver projects those onto its own cells.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to `__rmul__`

    def __init__(
        self,
        space: MeasurableSpace[P_co],
        basis: Basis[P_co],
        weights: Array,
        error: float | Callable[[], float] = 0.0,
        draw: Draw[P_co] | None = None,
    ) -> None:
        self.space = space
        self.basis = basis
        self.weights = np.array(weights, dtype=float)
        self.weights.flags.writeable = False
        self._error = error  # a function, where it is costly and may never be asked for
        self._draw = draw  # from the measure that the weights on cells stand for
        self._form: ExactForm | None = None

    @cached_property
    def error(self) -> float:
        """A bound on the total variation from the measure that this one stands for."""
        if callable(self._error):
            self._error = self._error()
        return self._error

    def __getstate__(self) -> dict[str, object]:
        error = self.error
        return {**vars(self), "_error": error}

    @staticmethod
    def dirac(space: MeasurableSpace[P], point: P) -> Measure[P]:
        """Return the unit mass at a point."""
        require_point(space, point, "the point")
        return Measure.from_masses(space, {point: 1.0})

    @staticmethod
    def from_masses(space: MeasurableSpace[P], masses: Mapping[P, float]) -> Measure[P]:
        """Return the measure with these atoms."""
        for point, mass in masses.items():
            require_point(space, point, "the point")
            if not math.isfinite(mass):
                raise ValueError(f"the mass at {point!r} is {mass}; masses must be finite.")
        basis = space.basis.with_atoms(list(masses))
        values = np.array(list(masses.values()), dtype=float)
        return Measure(space, basis, apply(basis.locate(Points.of(masses)), values))

    @staticmethod
    def from_density(space: MeasurableSpace[P], density: Callable[..., object]) -> Measure[P]:
        """Project the probability density f(x) onto the grid of a space."""
        form = Density(Expression(density, "the density", "p"), space.basis)
        return computed_from(from_form(space, space.basis, form), form.function)

    def mass(self, subset: object = ...) -> float:
        """Return μ(A), for any set that `space.subset` reads."""
        return float(self.basis.masses(self.space.subset(subset)) @ self.weights)

    def integrate(self, function: Callable[..., object]) -> float:
        """Return ∫ f(x) μ(dx)."""
        integrand = Expression(function, "the integrand", "p")
        cuts: list[MeasurableSet] = []
        if not self.basis.atomic.all():
            integrand = integrand.read()
            cuts = cuts_of(integrand, self.basis.nodes)
        values = integrals(self.basis, lambda points: integrand.at(points)[None], cuts)[:, 0]
        has_mass = self.weights != 0
        is_infinite = has_mass & ~np.isfinite(values)
        if is_infinite.any():
            node = self.basis.nodes[int(np.argmax(is_infinite))]
            raise ValueError(f"the integrand is not finite near {node!r}; it must be finite.")
        return float(values[has_mass] @ self.weights[has_mass])

    def atoms(self) -> dict[P_co, float]:
        """Return the points that have mass, with their masses."""
        held = np.flatnonzero(self.basis.atomic & (self.weights != 0))
        return dict(zip(self.basis.nodes.take(held), self.weights[held].tolist(), strict=True))

    def density(self, point: Hashable) -> float:
        """Return the density at a point: against length on an interval, counting on labels."""
        require_point(self.space, point, "the point")
        basis: Basis[Hashable] = self.basis
        return float(apply(transpose(basis.densities(Points.of([point]))), self.weights)[0])

    def to_frame(self) -> DataFrame:
        """Return a row for each atom, and for each node of a cell with its share of the mass."""
        columns: dict[Hashable, object] = {"mass": self.weights, "atom": self.basis.atomic}
        return data_frame(columns, list(self.basis.nodes), "point")

    def jordan(self) -> tuple[Measure[P_co], Measure[P_co]]:
        """Return the Hahn–Jordan parts (μ⁺, μ⁻): mutually singular, with μ = μ⁺ − μ⁻.

        They are exact with atoms, histograms and up to one interval of a higher degree. Elsewhere
        the boundary between them follows a fine grid.
        """
        basis = split_at_roots(self.basis, self.weights)
        weights = weights_on(self, basis)
        positive = Measure(self.space, basis, np.maximum(weights, 0), self.error)
        negative = Measure(self.space, basis, np.maximum(-weights, 0), self.error)
        return positive, negative

    def total_variation(self) -> float:
        """Return |μ|(J), the mass of μ⁺ + μ⁻."""
        return float(sum(part.weights.sum() for part in self.jordan()))

    def within(self, space: MeasurableSpace[P_co]) -> Measure[P_co]:
        """Return the measure on a disjoint union that has this measure's space as a part."""
        basis = basis_holding(space, self.space, self.basis)
        offset, _ = basis_of_part(space, self.space, basis)
        weights = np.zeros(basis.size)
        weights[offset : offset + self.basis.size] = self.weights
        form = Within(space, self.space, exact_form(self))
        return _derived(Measure(space, basis, weights, self.error), form, self)

    def __add__(self, other: Measure[P_co]) -> Measure[P_co]:
        if not isinstance(other, Measure):
            return NotImplemented
        if not have_same_points(self.space, other.space):
            raise ValueError(
                f"a measure on {self.space!r} meets one on {other.space!r}; use one space for both."
            )
        basis = self.basis.join(other.basis)
        weights = weights_on(self, basis) + weights_on(other, basis)
        total = Measure(self.space, basis, weights, self.error + other.error)
        form = Mixture([(1.0, exact_form(self)), (1.0, exact_form(other))])
        return _derived(total, form, self, other)

    def __mul__(self, factor: float) -> Measure[P_co]:
        if not math.isfinite(factor):
            raise ValueError(f"a measure was scaled by {factor}; use a finite factor.")
        scale = float(factor)
        multiple = Measure(self.space, self.basis, scale * self.weights, abs(scale) * self.error)
        return _derived(multiple, Mixture([(scale, exact_form(self))]), self)

    __rmul__ = __mul__

    def __neg__(self) -> Measure[P_co]:
        return self * -1.0

    def __sub__(self, other: Measure[P_co]) -> Measure[P_co]:
        return self + -other

    def __repr__(self) -> str:
        return f"<Measure of mass {self.weights.sum():.6g} on {self.space!r}>"


def require_probability(measure: Measure[Hashable], name: str) -> None:
    """Raise unless a measure is a probability, up to rounding and its own error."""
    slack = 1e-9 + measure.error
    negative = measure.jordan()[1].mass()
    if negative > slack:
        raise ValueError(f"{name} has the negative mass {-negative:.6g}; it must be a probability.")
    if abs(measure.mass() - 1) > slack:
        raise ValueError(f"{name} has the mass {measure.mass():.12g}; scale it to mass 1.")


def exact_form(measure: Measure[Hashable]) -> ExactForm:
    """Return what a measure stands for: its very weights, unless more is known."""
    return measure._form or Given(measure.basis, measure.weights, measure.error, measure._draw)


def from_form(space: MeasurableSpace[P], basis: Basis[P], form: ExactForm) -> Measure[P]:
    """Return the projection of an exact form on a basis, as a measure that remembers it."""
    projected = form.project(basis)
    measure = Measure(space, basis, projected.weights, projected.error)
    measure._form = form
    return measure


def _derived(result: Measure[P], form: ExactForm, *sources: Measure[Hashable]) -> Measure[P]:
    """Complete a new measure. It keeps its exact form if that tells more than its weights."""
    if any(source._form or source._draw for source in sources):
        result._form = form
    return computed_from(result, *sources)


def draw(measure: Measure[P], rng: np.random.Generator, count: int) -> Points[P]:
    """Draw points from a non-negative measure."""
    return narrowed(exact_form(measure).draw(rng, count)) if count else Points([])


def cuts_of_measure(measure: Measure[Hashable]) -> list[MeasurableSet]:
    """Return sets that end where a measure is known to break, or has an atom."""
    return exact_form(measure).cuts()


def on_basis(measure: Measure[P], basis: Basis[P]) -> Measure[P]:
    """Return a measure in another basis. What it has of densities is projected afresh."""
    if basis is measure.basis:
        return measure
    return computed_from(from_form(measure.space, basis, exact_form(measure)), measure)


def weights_on(measure: Measure[P], finer: Basis[P]) -> Array:
    """Return the weights of the very same projection, in a basis that holds it."""
    if finer is measure.basis:
        return measure.weights
    return apply(measure.basis.transfer(finer), measure.weights)
