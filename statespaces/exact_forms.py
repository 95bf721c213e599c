"""What the weights of a measure stand for.

Weights on cells are only a projection. The exact form is the formula that they came from: sums,
multiples and products of densities and of given weights. It can be projected afresh on any basis,
so its error falls as the basis improves. It also gives exact draws, and the sets where it breaks.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar, final

import numpy as np

from statespaces.bases.basis import Basis, form_of
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, outer, runs
from statespaces.numerics.matrices import apply
from statespaces.points import Points, side_by_side
from statespaces.sets import MeasurableSet, Rectangle, cuts_at, cuts_of
from statespaces.spaces.parts import basis_of_part
from statespaces.spaces.space import MeasurableSpace

P = TypeVar("P", bound=Hashable)

Draw: TypeAlias = Callable[[np.random.Generator, int], Points[P]]

_ROUNDING = 1e-9


@final
@dataclass(frozen=True)
class Projected:
    """A measure on a basis. `lost` is the variation outside it, and `defect` the rest of the error.

    `misfit` is the part of the defect that changes the integral of no shape.
    """

    weights: Array
    defect: float
    lost: float = 0.0
    misfit: float = 0.0

    @property
    def error(self) -> float:
        return self.defect + self.lost


class ExactForm(ABC):
    """A finite signed measure, apart from any basis."""

    @property
    @abstractmethod
    def mass(self) -> float: ...

    @abstractmethod
    def project(self, basis: Basis[Hashable]) -> Projected: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        """Draw from the measure scaled to mass 1, or raise if that cannot be done exactly."""

    @abstractmethod
    def cuts(self) -> list[MeasurableSet]:
        """Return sets that end where the measure breaks or has an atom."""

    @property
    def terms(self) -> Sequence[tuple[float, ExactForm]]:
        """The factors and the measures of which this is the sum."""
        return [(1.0, self)]


@final
@dataclass(frozen=True, eq=False)
class Given(ExactForm):
    """Weights on a basis, behind which nothing is known but an `error`, and perhaps a `sampler`."""

    basis: Basis[Hashable]
    weights: Array
    error: float
    sampler: Draw[Hashable] | None = None

    @property
    def mass(self) -> float:
        return float(self.weights.sum())

    def project(self, basis: Basis[Hashable]) -> Projected:
        if form_of(basis) is form_of(self.basis):
            return Projected(self.weights, self.error)
        weights, cost = change_basis(self.weights, self.basis, basis)
        lost = min(abs(self.mass - float(weights.sum())), float(cost))
        return Projected(weights, self.error + float(cost) - lost, lost)

    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        if self.sampler is not None:
            return self.sampler(rng, count)
        if self.weights[~self.basis.atomic].any() or self.weights.min() < -_ROUNDING:
            raise ValueError(
                "a measure that is known only by its projection has no exact draws; build it from "
                "atoms and Measure.from_density, by adding, scaling and tensor products."
            )
        chances = np.maximum(self.weights, 0)
        return self.basis.nodes.take(rng.choice(len(chances), count, p=chances / chances.sum()))

    def cuts(self) -> list[MeasurableSet]:
        held = np.flatnonzero(self.basis.atomic & (self.weights != 0))
        return cuts_at(self.basis.nodes.take(held))


@final
class Density(ExactForm):
    """A probability density f(y), or f(x, y) for the one point x of a `source`.

    It is read, checked and projected on a `basis` at once.
    """

    def __init__(
        self, function: Expression, basis: Basis[Hashable], source: Points[Hashable] | None = None
    ) -> None:
        self.function = function.read()
        self._basis = basis
        self.source = source
        self._first = self._projected(basis)

    @property
    def mass(self) -> float:
        return 1.0

    def project(self, basis: Basis[Hashable]) -> Projected:
        if form_of(basis) is form_of(self._basis):
            return self._first
        try:
            return self._projected(basis)
        except ValueError:
            if not _has_changed(self.function):
                raise
        # Of a black box that has changed, only the first projection is left.
        return Given(self._basis, self._first.weights, self._first.error).project(basis)

    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        sources = count if self.source is None else self.source.take(np.zeros(count, np.intp))
        return self._basis.sample(self.function, sources, rng)

    def cuts(self) -> list[MeasurableSet]:
        nodes = self._basis.nodes
        if self.source is None:
            return cuts_of(self.function, nodes)
        pairs = side_by_side(self.source, nodes)
        return cuts_of(self.function, pairs, half=1)

    def _projected(self, basis: Basis[Hashable]) -> Projected:
        projection = basis.project(self.function, self.source)
        weights = projection.weights[:, 0]
        distance = float(projection.distance[0])
        outside = float(projection.outside[0])
        of_quadrature = abs(weights.sum() + outside - 1) + float(projection.mass_error[0])
        return Projected(weights, distance, outside, max(distance - of_quadrature, 0.0))


def _has_changed(function: Expression) -> bool:
    try:
        for reading in function.all_readings:
            reading.require_unchanged()
    except ValueError:
        return True
    return False


@final
class Mixture(ExactForm):
    """Σ c_j μ_j."""

    def __init__(self, terms: Iterable[tuple[float, ExactForm]]) -> None:
        self._terms = [(c * share, part) for c, form in terms for share, part in form.terms if c]

    @property
    def terms(self) -> Sequence[tuple[float, ExactForm]]:
        return self._terms

    @property
    def mass(self) -> float:
        return sum(factor * form.mass for factor, form in self._terms)

    def project(self, basis: Basis[Hashable]) -> Projected:
        total = Projected(np.zeros(basis.size), 0.0)
        for factor, form in self._terms:
            term = form.project(basis)
            total = Projected(
                weights=total.weights + factor * term.weights,
                defect=total.defect + abs(factor) * term.defect,
                lost=total.lost + abs(factor) * term.lost,
                misfit=total.misfit + abs(factor) * term.misfit,
            )
        return total

    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        masses = np.array([factor * form.mass for factor, form in self._terms])
        if masses.min() < 0:
            raise ValueError(
                "a difference of measures has no exact draws; build it from positive parts."
            )
        choices = rng.choice(len(masses), count, p=masses / masses.sum())
        parts = []
        for run in runs(choices):
            _, form = self._terms[choices[run[0]]]
            parts.append((run, form.draw(rng, len(run))))
        return Points.gathered(parts)

    def cuts(self) -> list[MeasurableSet]:
        return [cut for _, form in self._terms for cut in form.cuts()]


@final
@dataclass(frozen=True, eq=False)
class Within(ExactForm):
    """A measure on a `part` of a disjoint union, as one on the whole `space`."""

    space: MeasurableSpace[Hashable]
    part: MeasurableSpace[Hashable]
    inner: ExactForm

    @property
    def mass(self) -> float:
        return self.inner.mass

    def project(self, basis: Basis[Hashable]) -> Projected:
        offset, of_part = basis_of_part(self.space, self.part, basis)
        inner = self.inner.project(of_part)
        after = basis.size - offset - of_part.size
        return replace(inner, weights=np.pad(inner.weights, (offset, after)))

    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        return self.inner.draw(rng, count)

    def cuts(self) -> list[MeasurableSet]:
        return self.inner.cuts()


@final
@dataclass(frozen=True, eq=False)
class Tensor(ExactForm):
    """The product of one measure on each factor of a space."""

    factors: Sequence[ExactForm]

    @property
    def mass(self) -> float:
        return math.prod(form.mass for form in self.factors)

    def project(self, basis: Basis[Hashable]) -> Projected:
        """Use ‖⊗(μ + e) − ⊗μ‖ ≤ Π(‖μ‖ + ‖e‖) − Π‖μ‖. A term with a misfit in it is a misfit."""
        bases = basis.factors
        parts = [form.project(own) for form, own in zip(self.factors, bases, strict=True)]
        norms = np.array([own.norms @ abs(x.weights) for own, x in zip(bases, parts, strict=True)])
        defects, losses, misfits = np.array([(x.defect, x.lost, x.misfit) for x in parts]).T
        inside = np.prod(norms + defects)
        return Projected(
            weights=outer(part.weights for part in parts),
            defect=float(inside - np.prod(norms)),
            lost=float(np.prod(norms + defects + losses) - inside),
            misfit=float(inside - np.prod(norms + defects - misfits)),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Points[Hashable]:
        return Points.zipped([form.draw(rng, count) for form in self.factors])

    def cuts(self) -> list[MeasurableSet]:
        return [
            Rectangle.along(index, len(self.factors), cut)
            for index, form in enumerate(self.factors)
            for cut in form.cuts()
        ]


def change_basis(weights: Array, source: Basis[P], target: Basis[P]) -> tuple[Array, Array]:
    """Project weights (element, …) onto another basis, and bound how far each measure moves."""
    projected = weights if target is source else apply(source.transfer(target), weights)
    both = target.join(source)
    if both is target:
        return projected, np.zeros(weights.shape[1:])
    change = apply(source.transfer(both), weights) - apply(target.transfer(both), projected)
    return projected, both.variation_bound(change)
