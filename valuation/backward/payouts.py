"""A contract's discounted amounts on the elements of a basis."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar, final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import apply
from valuation.backward.schedule import Sampler, Schedule
from valuation.contracts.payments import Annuity, Endowment, LumpSum, Milestone, Payment, sets_of

T = TypeVar("T")

_FEW = 24


@final
@dataclass(frozen=True)
class _Holders:
    """The elements on which a payment is made, with the share of each that is in its set."""

    payment: Payment
    shares: Array
    elements: Indices
    points: Points[Hashable]


@final
@dataclass(frozen=True)
class Landing:
    """A part of the space, into which a jump from a given element pays one sum."""

    lumps: tuple[_Holders, ...]
    shares: Array
    channels: Indices  # that lead into it and pay
    chances: Array  # that a jump through each of them lands in it
    element: int | None = None  # the only one, for amounts that read the target

    def mean(self, discrete: DiscreteIntensity, values: Array, entries: Array) -> Array:
        """Return for each channel the expected value after a jump, counting only this part."""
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
    """With `doubtful`, an element that a set cuts is put on the wrong side, so that this shows."""

    def __init__(self, schedule: Schedule, basis: Basis[Hashable], doubtful: bool) -> None:
        self.schedule, self.basis, self._doubtful = schedule, basis, doubtful
        self._holders = [self._holders_of(payment) for payment in schedule.contract]

    def rate(self, t: Array, u: Array) -> Array:
        """Return what is paid on each element per unit of time."""
        return self._total([(h, t, u) for h in self._of(Annuity)], len(t))

    def due(self, date: float, u: Array) -> Array:
        span, places = self.schedule.span, []
        for holders in self._holders:
            if isinstance(holders.payment, Endowment):
                dates = holders.payment._due(span)
                for own in dates[np.abs(dates - date) <= self.schedule.slack].tolist():
                    places.append((holders, np.full(len(u), own), u))
        return self._total(places, len(u))

    def on_reaching(self, t: Array, duration: float, exactly: bool = False) -> Array:
        """With `exactly`, a single time on the end of a period is told from those around it."""
        slack = self.schedule.slack
        places = [
            (holders, t, np.full(len(t), holders.payment.duration))
            for holders in self._holders
            if isinstance(holders.payment, Milestone)
            and abs(holders.payment.duration - duration) <= slack
            and (not exactly or holders.payment._in_period(t, slack).all())
        ]
        return self._total(places, len(t))

    def landings(self, discrete: DiscreteIntensity) -> list[Landing]:
        """Split the targets of the lump sums, so that each part has one set of them."""
        parts: list[tuple[tuple[MeasurableSet, ...], tuple[_Holders, ...]]] = [((), ())]
        for lump in self._of(LumpSum):
            target = sets_of(lump.payment, self.schedule.space)[1]
            halves = [((*s, target), (*own, lump)) for s, own in parts]
            halves += [((*s, ~target), own) for s, own in parts]
            parts = [(s, own) for s, own in halves if self.basis.masses(*s).any()]
        found = (
            x for s, own in parts if own for x in _landings(discrete, own, self.basis.masses(*s))
        )
        return [landing for landing in found if len(landing.channels)]

    def on_jumps(self, discrete: DiscreteIntensity, landing: Landing, t: Array, u: Array) -> Array:
        """Return the sum on a jump into a landing, for each of its channels."""
        sources, positions = np.unique(discrete.sources[landing.channels], return_inverse=True)
        sums = np.zeros((len(sources), len(t)))
        for lump in landing.lumps:
            own = np.flatnonzero(lump.shares[sources])
            points = self._arguments(lump, sources[own], landing)
            amounts = self.schedule.amounts(lump.payment, t, u, points)
            sums[own] += lump.shares[sources[own], None] * amounts
        return np.asarray((sums * self.schedule.factors(t))[positions])

    def samples(self, discrete: DiscreteIntensity, dated: bool) -> list[Sampler]:
        """Return each amount at a few points: those at fixed dates, or the others."""
        samplers = []
        for holders in self._holders:
            payment, points = holders.payment, holders.points
            if isinstance(payment, Endowment) != dated:
                continue
            if payment._amount.arity == 4:
                landings = _few(
                    [x for x in self.landings(discrete) if any(h is holders for h in x.lumps)]
                )
                origins = (discrete.sources[landing.channels] for landing in landings)
                points = Points.concatenate(
                    self._arguments(holders, own[holders.shares[own] != 0], landing)
                    for own, landing in zip(origins, landings, strict=True)
                )
            if len(points) > 200:
                points = points.take(np.array(_few(list(range(len(points))))))
            samplers.append(Sampler(self.schedule, payment, points))
        return samplers

    def _arguments(self, lump: _Holders, sources: Indices, landing: Landing) -> Points[Hashable]:
        origins = self.basis.nodes.take(sources)
        if lump.payment._amount.arity < 4:
            return origins
        return Points.product([origins, self.basis.nodes.take(np.array([landing.element]))])

    def _of(self, kind: type[Payment]) -> list[_Holders]:
        return [holders for holders in self._holders if isinstance(holders.payment, kind)]

    def _holders_of(self, payment: Payment) -> _Holders:
        shares = self.basis.masses(sets_of(payment, self.schedule.space)[0])
        cut = np.abs(shares - shares.round()) > 1e-9
        shares = np.where(cut, shares < 0.5 if self._doubtful else shares, shares.round())
        elements = np.flatnonzero(shares)
        return _Holders(payment, shares, elements, self.basis.nodes.take(elements))

    def _total(self, places: list[tuple[_Holders, Array, Array]], count: int) -> Array:
        sums = np.zeros((self.basis.size, count))
        for holders, t, u in places:
            amounts = self.schedule.amounts(holders.payment, t, u, holders.points)
            shares = holders.shares[holders.elements, None]
            sums[holders.elements] += shares * (amounts * self.schedule.factors(t))
        return sums


def _landings(
    discrete: DiscreteIntensity, lumps: tuple[_Holders, ...], shares: Array
) -> Iterator[Landing]:
    paying = np.any([lump.shares[discrete.sources] for lump in lumps], axis=0)

    def into(part: Array) -> Landing:
        chances = apply(discrete.after_reset, part) + apply(discrete.after_keeping, part)
        channels = np.flatnonzero(paying * chances)
        return Landing(lumps, part, channels, chances[channels])

    if all(lump.payment._amount.arity < 4 for lump in lumps):
        yield into(shares)
        return
    for element in np.flatnonzero(shares).tolist():
        yield replace(into(shares * (np.arange(len(shares)) == element)), element=element)


def _few(items: list[T]) -> list[T]:
    return [
        items[i]
        for i in np.unique(np.linspace(0, len(items) - 1, min(len(items), _FEW)).astype(int))
    ]
