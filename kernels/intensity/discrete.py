"""An intensity on a basis: the form in which the solvers see every space."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import final

import numpy as np

from kernels.intensity.term import Term
from statespaces.bases.basis import Basis
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix, apply, compact, gathering, transpose
from statespaces.numerics.operators import Blocks


@final
class DiscreteIntensity:
    """Channels that each take mass from one element of a basis and spread it by a kernel.

    With `flows = weights[sources] * rates(t, u)`, the resetting part μR is `resetting @ flows` and
    the duration-keeping part μK is `keeping @ flows`. Rates and kernels stay apart, so that flows
    can be summed over durations before a kernel is applied.
    """

    def __init__(self, terms: Sequence[Term], basis: Basis[Hashable]) -> None:
        self.terms, self.basis = terms, basis
        self._channels = [term.channels(basis) for term in terms]
        ends = [0, *itertools.accumulate(len(channels.sources) for channels in self._channels)]
        self.slices = [slice(a, b) for a, b in itertools.pairwise(ends)]
        self.sources = np.concatenate([np.zeros(0, np.intp), *(c.sources for c in self._channels)])
        self.defect = np.concatenate([np.zeros(0), *(c.table.defect for c in self._channels)])
        self.lost = np.concatenate([np.zeros(0), *(c.table.lost for c in self._channels)])
        self.resets = np.repeat(np.array([term.resets for term in terms], bool), np.diff(ends))
        self.keeps = not self.resets.all()
        self.is_constant = all(term.is_constant for term in terms)
        self.resetting, self.keeping = self._arrivals({True}), self._arrivals({False})
        self.arriving = self._arrivals({True, False}) if self.keeps else self.resetting
        self._leaving = gathering(self.sources, basis.size)
        self._early: tuple[DiscreteIntensity, float] | None = None

    @property
    def width(self) -> int:
        """How many numbers describe the masses and the flows at one time and duration."""
        return self.basis.size + len(self.sources)

    @cached_property
    def most_channels(self) -> int:
        """The largest number of channels out of one element."""
        return int(np.bincount(self.sources).max(initial=0))

    def counted_from(self, origin: float) -> DiscreteIntensity | None:
        """Return the network whose rates take the time since an origin, if all of them can."""
        if not origin:
            return self
        terms = [term.with_rates(lambda rate: rate.counted_from(origin)) for term in self.terms]
        shifted = [x for x in terms if x and not x.has_moving_target and not x.hides_duration]
        return DiscreteIntensity(shifted, self.basis) if len(shifted) == len(terms) else None

    def read_early_rates_from(self, early: DiscreteIntensity, until: float) -> None:
        """Read the rates of the first moments by the time elapsed, for a pole at the start."""
        self._early = early, until

    def rates(self, t: Array, u: Array, elapsed: Array | None = None) -> Array:
        """Return a row for each channel and a column for each (t, u); either may be a scalar."""
        if self._early is None or elapsed is None:
            return self._rates(t, u)
        early, until = self._early
        soon = (elapsed > 0) & (elapsed < until)
        rates = np.empty((len(self.sources), len(t)))
        rates[:, soon] = early._rates(elapsed[soon], u[soon])
        rates[:, ~soon] = self._rates(t[~soon], u[~soon])
        return rates

    def _rates(self, t: Array, u: Array) -> Array:
        shape = (len(self.sources), max(t.size, u.size) if t.size and u.size else 0)
        if len(self._channels) == 1 and all(shape):
            own = self._channels[0].rates(t, u)
            return own if own.shape == shape else np.broadcast_to(own, shape)
        rates = np.empty(shape)
        for rows, channels in zip(self.slices, self._channels, strict=True):
            if rates[rows].size:
                rates[rows] = channels.rates(t, u)
        return rates

    @property
    def broadcasts(self) -> bool:
        return bool(self._channels) and all(channels.broadcasts for channels in self._channels)

    def rates_on_grid(self, t: Array, u: Array) -> Array:
        """Return (channel, time, duration), if it `broadcasts`. Functions can then share work."""
        rates = [channels.rates(t[:, None], u) for channels in self._channels]
        return rates[0] if len(rates) == 1 else np.concatenate(rates)

    @cached_property
    def functions(self) -> list[Restriction]:
        """The rates break only where these do."""
        acting = (
            own
            for channels in self._channels
            if len(channels.sources)
            for own in channels.functions
        )
        return [own for own in acting if own.function.constant is None]

    @cached_property
    def uses_duration(self) -> bool:
        hidden = any(term.hides_duration for term in self.terms)
        return hidden or any(function.uses_duration for function in self.functions)

    @property
    def largest_defect(self) -> float:
        """A bound on all the `defects`."""
        return float(self.defect.max(initial=0))

    def defects(self, t: Array, u: Array) -> Array:
        """Return what a unit of flow through each channel misplaces: (channel, place or 1)."""
        return self.defect[:, None]

    def by_source(self, values: Array) -> Array:
        """Add up the channels of each element: from rates, this gives the exit rates λ."""
        return apply(self._leaving, values)

    def within(self, flows: Array) -> Array:
        """Return μ(K − λ): how the flows change the mass that keeps its duration."""
        return apply(self._within, flows)

    @cached_property
    def _within(self) -> Matrix:
        leaving = -self._leaving
        if not self.keeps:
            return leaving
        shape = (self.basis.size, len(self.sources))
        return Blocks(shape, [(0, 0, leaving), (0, 0, self.keeping)])

    @cached_property
    def after_reset(self) -> Matrix:
        """From the values of the elements to their mean after each channel's jump, if it resets."""
        return transpose(self.resetting)

    @cached_property
    def after_keeping(self) -> Matrix:
        return transpose(self.keeping)

    def gain(self, rates: Array, values: Array, entries: Array) -> Array:
        """Return ΛV, for V at the present duration and, as `entries`, at duration 0."""
        change = apply(self.after_reset, entries) - values[self.sources]
        if self.keeps:
            change += apply(self.after_keeping, values)
        return self.by_source(rates * change)

    def _arrivals(self, resets: set[bool]) -> Matrix:
        triples = zip(self.terms, self.slices, self._channels, strict=True)
        blocks = [(0, at.start, c.table.matrix) for term, at, c in triples if term.resets in resets]
        return compact(Blocks((self.basis.size, len(self.sources)), blocks))
