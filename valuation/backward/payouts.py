"""The payments in Thiele's equation: a schedule's discounted amounts on the elements of a basis.

The equation has a term for each kind of mass that a timing can have: a `rate` of payment, sums
`on_jumps`, sums `due` at dates, and sums `on_reaching` a duration.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import apply
from valuation.backward.schedule import Sampler, Schedule
from valuation.contracts.legs import Leg

# An element whose share in a set is within this of 0 or 1 is not cut by it.
_WHOLE = 1e-9
# An amount is studied at a few of its points if it has many.
_FEW = 24
_MANY = 200


@final
@dataclass(frozen=True, eq=False)
class _DiscreteLeg:
    """A leg on a basis."""

    leg: Leg
    shares: Array  # (element,): how much of each is in the leg's source
    elements: Indices  # those with a share
    points: Points[Hashable]  # their nodes


@final
@dataclass(frozen=True)
class Landing:
    """A part of the space, into which a jump from a given element pays one sum."""

    legs: tuple[_DiscreteLeg, ...]  # whose targets hold it
    shares: Array  # (element,): how much of each is in it
    channels: Indices  # that lead into it and pay
    chances: Array  # that a jump through each of those lands in it
    element: int | None  # its only one, if an amount reads the target

    def mean(self, discrete: DiscreteIntensity, values: Array, entries: Array) -> Array:
        """Return E[the value after a jump; it lands in this part], as (channel, place).

        `values` are those at the duration of the jump, and `entries` those at the duration 0.
        """
        if self.element is not None:
            resets = discrete.resets[self.channels, None]
            after = np.where(resets, entries[self.element], values[self.element])
            return np.asarray(self.chances[:, None] * after)
        landed = apply(discrete.after_reset, self.shares[:, None] * entries)
        if discrete.keeps:
            landed += apply(discrete.after_keeping, self.shares[:, None] * values)
        return np.asarray(landed[self.channels])


@final
class Payouts:
    """Amounts as (element, place), discounted to the start of the span.

    With `pessimistic`, an element that a set cuts is put wholly on the side that holds less of it.
    A comparison with such payouts then shows what the cut can cost.
    """

    def __init__(self, schedule: Schedule, basis: Basis[Hashable], pessimistic: bool) -> None:
        self.schedule = schedule
        self.basis = basis
        self._legs = [_on_basis(leg, basis, pessimistic) for leg in schedule.legs]

    def rate(self, t: Array, u: Array) -> Array:
        """Return what is paid per unit of time."""
        sums = np.zeros((self.basis.size, len(t)))
        for paying in self._legs:
            if paying.leg.timing.accrues:
                amounts = self.schedule.amounts(paying.leg, t, u, paying.points)
                self._add(sums, paying, amounts, t)
        return sums

    def due(self, date: float, u: Array) -> Array:
        """Return what is paid at a date."""
        schedule = self.schedule
        sums = np.zeros((self.basis.size, len(u)))
        for paying in self._legs:
            dates = paying.leg.timing.dates(schedule.span)
            for time in dates[np.abs(dates - date) <= schedule.slack].tolist():
                t = np.full(len(u), time)
                self._add(sums, paying, schedule.on_date(paying.leg, t, u, paying.points), t)
        return sums

    def on_reaching(self, t: Array, duration: float, exactly: bool = False) -> Array:
        """Return what is paid at a milestone.

        With `exactly`, a single time on the end of a period is told from those around it.
        """
        schedule = self.schedule
        sums = np.zeros((self.basis.size, len(t)))
        for paying in self._legs:
            timing = paying.leg.timing
            for milestone in timing.milestones:
                if abs(milestone - duration) > schedule.slack:
                    continue
                if exactly and not timing.in_half_open_period(t, schedule.slack).all():
                    continue
                u = np.full(len(t), milestone)
                self._add(sums, paying, schedule.at_milestone(paying.leg, t, u, paying.points), t)
        return sums

    def _add(self, sums: Array, paying: _DiscreteLeg, amounts: Array, t: Array) -> None:
        shares = paying.shares[paying.elements, None]
        sums[paying.elements] += shares * (amounts * self.schedule.factors(t))

    def landings(self, discrete: DiscreteIntensity) -> list[Landing]:
        """Split the targets of the legs on jumps into parts, each of which has one set of legs.

        Higher moments need the sum of all that one jump pays, and not each leg by itself.
        """
        # Each part is an intersection of targets and their complements, with the legs paid there.
        parts: list[tuple[list[MeasurableSet], list[_DiscreteLeg]]] = [([], [])]
        for paying in self._legs:
            if paying.leg.timing.counts_jumps:
                _, target = paying.leg.sets
                inside = [([*sets, target], [*legs, paying]) for sets, legs in parts]
                outside = [([*sets, ~target], legs) for sets, legs in parts]
                halves = inside + outside
                parts = [(sets, legs) for sets, legs in halves if self.basis.masses(*sets).any()]
        landings: list[Landing] = []
        for sets, legs in parts:
            if legs:
                landings += _landings_in(self.basis.masses(*sets), tuple(legs), discrete)
        return [landing for landing in landings if len(landing.channels)]

    def on_jumps(self, discrete: DiscreteIntensity, landing: Landing, t: Array, u: Array) -> Array:
        """Return what is paid on a jump into a landing, as (channel of the landing, place)."""
        sources, positions = np.unique(discrete.sources[landing.channels], return_inverse=True)
        sums = np.zeros((len(sources), len(t)))
        for paying in landing.legs:
            paid = np.flatnonzero(paying.shares[sources])
            points = self._points_of_jumps(paying.leg, sources[paid], landing)
            amounts = self.schedule.amounts(paying.leg, t, u, points)
            sums[paid] += paying.shares[sources[paid], None] * amounts
        return np.asarray((sums * self.schedule.factors(t))[positions])

    def _points_of_jumps(self, leg: Leg, sources: Indices, landing: Landing) -> Points[Hashable]:
        """Return what an amount takes as its points, on jumps from some elements."""
        origins = self.basis.nodes.take(sources)
        if not leg.reads_target:
            return origins
        return Points.product([origins, self.basis.nodes.take(np.array([landing.element]))])

    def samplers(self, discrete: DiscreteIntensity) -> list[Sampler]:
        """Return the amount of each leg at a few of the points at which it is paid."""
        samplers = []
        for paying in self._legs:
            points = paying.points
            if paying.leg.reads_target:
                points = self._some_pairs(paying, discrete)
            if len(points) > _MANY:
                points = points.take(_a_few_of(len(points)))
            samplers.append(Sampler(self.schedule, paying.leg, points))
        return samplers

    def _some_pairs(self, paying: _DiscreteLeg, discrete: DiscreteIntensity) -> Points[Hashable]:
        """Return the pairs (x, y) of the jumps that a leg pays, for a few of its landings."""
        landings = [landing for landing in self.landings(discrete) if paying in landing.legs]
        pairs = []
        for index in _a_few_of(len(landings)):
            landing = landings[index]
            sources = discrete.sources[landing.channels]
            paid = sources[paying.shares[sources] != 0]
            pairs.append(self._points_of_jumps(paying.leg, paid, landing))
        return Points.concatenate(pairs)


def _on_basis(leg: Leg, basis: Basis[Hashable], pessimistic: bool) -> _DiscreteLeg:
    source, _ = leg.sets
    masses = basis.masses(source)
    is_cut = np.abs(masses - masses.round()) > _WHOLE
    if_cut = masses < 0.5 if pessimistic else masses
    shares = np.where(is_cut, if_cut, masses.round())
    elements = np.flatnonzero(shares)
    return _DiscreteLeg(leg, shares, elements, basis.nodes.take(elements))


def _landings_in(
    part: Array, legs: tuple[_DiscreteLeg, ...], discrete: DiscreteIntensity
) -> Iterator[Landing]:
    """Yield a part of the space as one landing, or element by element if an amount reads y."""
    pays = np.any([paying.shares[discrete.sources] for paying in legs], axis=0)  # (channel,)

    def landing(shares: Array, element: int | None) -> Landing:
        chances = apply(discrete.after_reset, shares) + apply(discrete.after_keeping, shares)
        channels = np.flatnonzero(pays * chances)
        return Landing(legs, shares, channels, chances[channels], element)

    if not any(paying.leg.reads_target for paying in legs):
        yield landing(part, None)
        return
    for element in np.flatnonzero(part).tolist():
        yield landing(part * (np.arange(len(part)) == element), element)


def _a_few_of(count: int) -> Indices:
    """Return a few evenly spread positions below a count."""
    return np.unique(np.linspace(0, count - 1, min(count, _FEW)).astype(np.intp))
