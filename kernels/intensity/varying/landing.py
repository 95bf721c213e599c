"""A jump that lands by a kernel f(t, u)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import final

import numpy as np

from kernels.intensity.channels import Channels, Departures
from kernels.intensity.landing import AnyKernel, FixedKernel, Landing
from kernels.intensity.varying.dependence import Dependence
from kernels.intensity.varying.entries import Entries
from kernels.intensity.varying.family import (
    ONE_POINT,
    Family,
    Place,
    Representation,
    nudged,
    places_of,
)
from kernels.intensity.varying.interpolation import Interpolation
from kernels.intensity.varying.plan import Plan
from kernels.intensity.varying.soundings import Soundings
from kernels.kernel import draw_from
from statespaces import Basis, MeasurableSet, MeasurableSpace, Points
from statespaces.bases.basis import form_of
from statespaces.expressions.composite import Composite
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.numerics.arrays import Array, Indices
from statespaces.spaces.space import has_points

# A break in the point rests if it is the same at these shares of a piece. So many are searched.
_SHARES = np.array([0.15, 0.5, 0.85])
_MOST_STRETCHES = 32


@final
class VaryingKernel(Landing):
    """A function f(t, u) that gives a kernel."""

    varies = True

    def __init__(
        self, space: MeasurableSpace[Hashable], function: Callable[..., object], name: str
    ) -> None:
        self._family = Family(space, function, name)
        self._expression = Expression(function, self._family.title, "tu")
        self._studies: list[_Study] = []

    @property
    def functions(self) -> Sequence[Expression]:
        return [self._expression]

    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        family = self._family
        basis = family.space.basis
        if family.space.is_finite or not len(points):
            return basis
        study = self._study(span)
        for place in study.places:
            reached = family.support(place, points, neighbours)
            if not reached.atomic.all() and basis.join(reached) is not basis:
                # Where there are cells, an atom that moves with time is spread over them.
                nearby = nudged(place, study.domain)
                reached = reached.meet(family.support(nearby, points, neighbours))
            basis = basis.join(reached)
        return basis

    def channels(self, basis: Basis[Hashable], departures: Departures) -> Channels:
        if self._expression.domain is None:  # a function that has not been read stays live
            return Entries(self._family, basis, departures.sources, None).channels(departures)
        return self._study().representation(basis, departures.sources).channels(departures)

    def sample(
        self, t: Array, u: Array, marks: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        draws = []
        for index, place in enumerate(places_of(t, u)):
            position = np.array([index])
            draws.append((position, draw_from(self._family.at(*place), marks.take(position), rng)))
        return Points.gathered(draws)

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return self._resting_cuts(points, lambda fixed: fixed.cuts(points))

    def cuts_after(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return self._resting_cuts(points, lambda fixed: fixed.cuts_after(points))

    def cuts_before(
        self, points: Points[Hashable], sources: Points[Hashable]
    ) -> list[MeasurableSet]:
        return self._resting_cuts(sources, lambda fixed: fixed.cuts_before(points, sources))

    def _resting_cuts(
        self, sources: Points[Hashable], cuts: Callable[[Landing], list[MeasurableSet]]
    ) -> list[MeasurableSet]:
        """Return the cuts of the kernels that stay where they are for a while."""
        if self._expression.domain is None or self._family.space.is_finite or not len(sources):
            return []
        family = self._family
        study = self._study()

        def of(kernel: AnyKernel) -> list[MeasurableSet]:
            is_covered = has_points(kernel.source, sources).all()  # or assembling will object
            return cuts(FixedKernel(family.space, kernel, family.name)) if is_covered else []

        resting: list[MeasurableSet] = []
        for first, *others in study.kernels_by_stretch()[:_MOST_STRETCHES]:
            new = [cut for cut in of(first) if cut not in resting]
            for kernel in others:
                elsewhere = of(kernel) if new else []
                new = [cut for cut in new if cut in elsewhere]
            resting += new
        return resting

    def _study(self, span: tuple[float, float] = (0, 0)) -> _Study:
        """Study the function on the domain that it was read for, or else on a span."""
        domain = self._expression.domain
        if domain is None:
            return _Study(self._family, Domain(span, (0.0, span[1] - span[0]), span[0]))
        if not self._studies or self._studies[-1].domain != domain:
            if self._studies:
                self._studies[-1].require_unchanged()
            self._studies = [*self._studies, _Study(self._family, domain)]
        return self._studies[-1]


@final
class _Study(Composite):
    """What has been found out about a family on one domain."""

    def __init__(self, family: Family, domain: Domain) -> None:
        self.domain = domain
        self._family = family
        self._plan: Plan | None = None
        self._bases: list[Basis[Hashable]] = []
        self._representations: list[Representation] = []

    @cached_property
    def places(self) -> list[Place]:
        """Some places all over the domain, and on both sides of where the function forks."""
        forks = self._family.expression(lambda *_: 0.0).read(self.domain)
        ((_, _, reading),) = forks.readings(ONE_POINT)
        checked = places_of(reading.places[TIME], reading.places[DURATION])
        return list(dict.fromkeys(itertools.chain(checked, *self._in_each_piece)))

    def kernels_by_stretch(self) -> list[list[AnyKernel]]:
        """Return groups of kernels, between which the family has no break along some axis."""
        return [[self._family.at(*place) for place in group] for group in self._in_each_piece]

    def representation(self, basis: Basis[Hashable], sources: Indices) -> Representation:
        """Put the family on a basis: once, and not after it has changed."""
        for known, representation in zip(self._bases, self._representations, strict=True):
            if form_of(known) is form_of(basis):
                return representation
        self.require_unchanged()
        representation = self._represented(basis, sources)
        self._bases.append(basis)
        self._representations.append(representation)
        return representation

    def require_unchanged(self) -> None:
        if self._representations:
            self._representations[0].require_unchanged()

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence.read(self._family, self.domain)

    @cached_property
    def _in_each_piece(self) -> list[list[Place]]:
        """A few places in each piece of each axis that has breaks, or else across the time."""
        edges = self._dependence.edges
        groups = []
        for axis in [axis for axis in edges if len(edges[axis]) > 2] or [TIME]:
            for low, high in itertools.pairwise(edges[axis]):
                groups.append(places_of(*self.domain.through(axis, low + (high - low) * _SHARES)))
        return [group for group in groups if group]

    def _represented(self, basis: Basis[Hashable], sources: Indices) -> Representation:
        family = self._family
        if not self._needs_cells(basis, sources):
            return Entries(family, basis, sources, self.domain)
        if self._plan is None:
            family.matrix(family.at(*self.places[0]), basis, sources)  # which names any fault
            self._plan = Plan(Soundings(family, basis, sources, self.domain), self._dependence)
        if self._plan.serves(basis):
            return Interpolation(family, self._plan, basis, sources)
        return Entries(family, basis, sources, self.domain)

    def _needs_cells(self, basis: Basis[Hashable], sources: Indices) -> bool:
        """Tell whether the jumps leave from cells or may land on some, over some time."""
        first, last = self.domain.times
        if basis.atomic.all() or not len(sources) or first == last:
            return False
        targets = (self._family.at(*place).target.basis for place in self.places)
        return not (basis.atomic[sources].all() and all(x.atomic.all() for x in targets))
