"""Finite signed measures."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar, final

import numpy as np

from statespaces.bases.basis import Basis
from statespaces.bases.integration import integrals
from statespaces.bases.probes import split_at_roots
from statespaces.expressions.composite import Composite, computed_from
from statespaces.expressions.expression import Expression
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import P_co, Points
from statespaces.sets import MeasurableSet, cuts_of
from statespaces.spaces.parts import basis_holding, basis_of_part
from statespaces.spaces.space import MeasurableSpace, have_same_points, require_point

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

Draw: TypeAlias = Callable[[np.random.Generator, int], Points[P]]


@final
class Measure(Composite, Generic[P_co]):
    """A finite signed measure μ. Build one with `dirac`, `from_masses` or `from_density`.

    Measures add, subtract and scale, and `measure @ kernel` pushes one forward. `error` bounds the
    total variation from the measure that it stands for: what projecting onto a grid has cost, or
    the solver whose law it came from.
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
        function = Expression(density, "the density", "p").read()
        projection = space.basis.project(function)
        error = float(projection.distance[0] + projection.outside[0])
        sampler = partial(_draw_density, space.basis, function)
        measure = Measure(space, space.basis, projection.weights[:, 0], error, sampler)
        return computed_from(measure, function)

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
        split = on_basis(self, split_at_roots(self.basis, self.weights))
        positive = Measure(self.space, split.basis, np.maximum(split.weights, 0), self.error)
        negative = Measure(self.space, split.basis, np.maximum(-split.weights, 0), self.error)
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
        return computed_from(Measure(space, basis, weights, self.error, self._draw), self)

    def __add__(self, other: Measure[P_co]) -> Measure[P_co]:
        if not isinstance(other, Measure):
            return NotImplemented
        if not have_same_points(self.space, other.space):
            raise ValueError(
                f"a measure on {self.space!r} meets one on {other.space!r}; use one space for both."
            )
        basis = self.basis.join(other.basis)
        weights = on_basis(self, basis).weights + on_basis(other, basis).weights
        sampler = partial(_draw_mixture, self, other) if self._draw or other._draw else None
        total = Measure(self.space, basis, weights, self.error + other.error, sampler)
        return computed_from(total, self, other)

    def __mul__(self, factor: float) -> Measure[P_co]:
        if not math.isfinite(factor):
            raise ValueError(f"a measure was scaled by {factor}; use a finite factor.")
        scale = float(factor)
        sampler = self._draw if scale >= 0 else None
        error = abs(scale) * self.error
        multiple = Measure(self.space, self.basis, scale * self.weights, error, sampler)
        return computed_from(multiple, self)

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


def draw(measure: Measure[P], rng: np.random.Generator, count: int) -> Points[P]:
    """Draw points from a non-negative measure."""
    if not count:
        return Points([])
    if measure._draw is not None:
        return measure._draw(rng, count)
    basis = measure.basis
    weights = measure.weights
    if weights[~basis.atomic].any() or weights.min() < -1e-9:
        raise ValueError(
            f"{measure!r} is known only by its projection, so it has no exact draws; build it from "
            "atoms and Measure.from_density, by adding, scaling and tensor products."
        )
    chances = np.maximum(weights, 0)  # rounding
    return basis.nodes.take(rng.choice(basis.size, count, p=chances / chances.sum()))


def _draw_density(
    basis: Basis[P], density: Expression, rng: np.random.Generator, count: int
) -> Points[P]:
    return basis.sample(density, count, rng)


def _draw_mixture(
    one: Measure[P], other: Measure[P], rng: np.random.Generator, count: int
) -> Points[P]:
    mass = one.mass()
    other_mass = other.mass()
    if min(mass, other_mass) < 0:
        raise ValueError(
            "a difference of measures has no exact draws; build it from positive parts."
        )
    is_first = rng.random(count) * (mass + other_mass) < mass
    shares = [(np.flatnonzero(is_first), one), (np.flatnonzero(~is_first), other)]
    return Points.gathered((at, draw(measure, rng, len(at))) for at, measure in shares)


def on_basis(measure: Measure[P], basis: Basis[P]) -> Measure[P]:
    """Return a measure in another basis, with the cost of the change added to its error."""
    if basis is measure.basis:
        return measure
    weights, cost = change_basis(measure.weights, measure.basis, basis)
    moved = Measure(measure.space, basis, weights, measure.error + float(cost))
    return computed_from(moved, measure)


def change_basis(weights: Array, source: Basis[P], target: Basis[P]) -> tuple[Array, Array]:
    """Project weights (element, …) onto another basis, and bound how far each measure moves."""
    projected = weights if target is source else apply(source.transfer(target), weights)
    both = target.join(source)
    if both is target:
        return projected, np.zeros(weights.shape[1:])
    change = apply(source.transfer(both), weights) - apply(target.transfer(both), projected)
    return projected, both.variation_bound(change)
