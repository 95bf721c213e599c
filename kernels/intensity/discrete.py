"""An intensity on a basis: the form in which the solvers see every space."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import final

import numpy as np

from kernels.intensity.term import Term
from kernels.kernel_matrix import aliasing, misfit_of
from statespaces import Basis
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix, apply, compact, dense, gathering, transpose
from statespaces.numerics.operators import Blocks


@final
class DiscreteIntensity:
    """Channels that each take mass from one element of a basis and spread it by a kernel.

    With `flows = weights[sources] * rates(t, u)`, the resetting part μR is `resetting @ flows`, the
    duration-keeping part μK is `keeping @ flows`, and their sum is `arriving @ flows`. Rates and
    kernels stay apart, so that flows can be summed over durations before a kernel is applied.

    For each channel, `resets` tells whether it resets the duration, and `lost` is the share of its
    flow that leaves the basis. `fixed_defects` are the part of `defects` that never changes.
    `misfits` are the part of those that changes the integral of no shape. `slices` gives the
    channels of each term.
    """

    def __init__(self, terms: Sequence[Term], basis: Basis[Hashable]) -> None:
        self.terms = terms
        self.basis = basis
        self._channels = [term.channels(basis) for term in terms]
        self._departures = [channels.departures for channels in self._channels]
        counts = [len(departures.sources) for departures in self._departures]
        ends = itertools.accumulate(counts, initial=0)
        self.slices = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.sources = np.concatenate(
            [np.zeros(0, np.intp), *(d.sources for d in self._departures)]
        )
        self.lost = _joined(channels.arrivals.lost for channels in self._channels)
        self.fixed_defects = _joined(channels.arrivals.defect for channels in self._channels)
        self.misfits = _joined(misfit_of(channels.arrivals) for channels in self._channels)
        self.resets = np.repeat(np.array([term.resets for term in terms], bool), counts)
        self.keeps = not self.resets.all()
        self.is_constant = all(term.is_constant for term in terms)
        self.resetting = self._arrivals(resets={True})
        self.keeping = self._arrivals(resets={False})
        self.arriving = self._arrivals(resets={True, False}) if self.keeps else self.resetting
        self._leaving = gathering(self.sources, basis.size)
        self._early: tuple[DiscreteIntensity, float] | None = None

    @property
    def is_interpolated(self) -> bool:
        """Whether some rates carry the signed weights that interpolate a varying kernel."""
        return any(channels.drift is not None for channels in self._channels)

    @property
    def width(self) -> int:
        """How many numbers describe the masses and the flows at one time and duration."""
        return self.basis.size + len(self.sources)

    @cached_property
    def most_channels(self) -> int:
        """The largest number of channels out of one element."""
        return int(np.bincount(self.sources).max(initial=0))

    @cached_property
    def functions(self) -> list[Restriction]:
        """The rates break only where these do."""
        acting = (departures for departures in self._departures if len(departures.sources))
        restrictions = (restriction for group in acting for restriction in group.functions)
        return [x for x in restrictions if x.function.constant is None]

    @cached_property
    def uses_duration(self) -> bool:
        is_hidden = any(term.hides_duration for term in self.terms)
        return is_hidden or any(function.uses_duration for function in self.functions)

    def counted_from(self, origin: float) -> DiscreteIntensity | None:
        """Return the one whose rates take the time since an origin, if all of them can."""
        if not origin:
            return self
        shifted = []
        for term in self.terms:
            twin = term.with_rates(lambda rate: rate.counted_from(origin))
            if twin is None or twin.has_moving_target or twin.hides_duration:
                return None
            shifted.append(twin)
        return DiscreteIntensity(shifted, self.basis)

    def read_early_rates_from(self, early: DiscreteIntensity, until: float) -> None:
        """Read the rates of the first moments by the time elapsed, for a pole at the start."""
        self._early = (early, until)

    def rates(self, t: Array, u: Array, elapsed: Array | None = None) -> Array:
        """Return (channel, place) for places (t, u), of which either may be a scalar."""
        if self._early is None or elapsed is None:
            return self._rates(t, u)
        early, until = self._early
        is_early = (elapsed > 0) & (elapsed < until)
        rates = np.empty((len(self.sources), len(t)))
        rates[:, is_early] = early._rates(elapsed[is_early], u[is_early])
        rates[:, ~is_early] = self._rates(t[~is_early], u[~is_early])
        return rates

    @property
    def broadcasts(self) -> bool:
        return bool(self.terms) and all(departures.broadcasts for departures in self._departures)

    def rates_on_grid(self, t: Array, u: Array) -> Array:
        """Return (channel, time, duration), if it `broadcasts`. Functions can then share work."""
        rates = [departures.rates(t[:, None], u) for departures in self._departures]
        return rates[0] if len(rates) == 1 else np.concatenate(rates)

    @property
    def largest_defect(self) -> float:
        """A bound on all the `defects`. None is known beforehand for a kernel that varies."""
        return math.inf if self._varies else float(self.fixed_defects.max(initial=0))

    def defects(self, t: Array, u: Array) -> Array:
        """Return what a unit of flow through each channel misplaces: (channel, place or 1)."""
        if not self._varies:
            return self.fixed_defects[:, None]
        defects = np.repeat(self.fixed_defects[:, None], np.broadcast(t, u).size, axis=1)
        for rows, channels in zip(self.slices, self._channels, strict=True):
            if channels.varying_defects is not None and defects[rows].size:
                defects[rows] += channels.varying_defects(t, u)
        return defects

    @property
    def is_sampled(self) -> bool:
        """Whether some kernel leaves a part of its defect to `aliasing`."""
        return any(channels.arrivals.sampled is not None for channels in self._channels)

    @cached_property
    def drift(self) -> Array:
        """The most of each channel's flow that lands on a point which moves with t or u."""
        drift = np.zeros(len(self.sources))
        for rows, channels in zip(self.slices, self._channels, strict=True):
            if channels.drift is not None:
                drift[rows] = channels.drift
        return drift

    def aliasing(self, flows: Array) -> Array:
        """Return (element, place) how the arrivals at the nodes differ from their projection."""
        gaps = np.zeros((self.basis.size, flows.shape[1]))
        for rows, channels in zip(self.slices, self._channels, strict=True):
            if channels.arrivals.sampled is not None:
                gaps += aliasing(channels.arrivals, flows[rows])
        return gaps

    def by_source(self, values: Array) -> Array:
        """Add up the channels of each element: from rates, this gives the exit rates λ."""
        return apply(self._leaving, values)

    def within(self, flows: Array) -> Array:
        """Return μ(K − λ): how the flows change the mass that keeps its duration."""
        return apply(self._within, flows)

    @cached_property
    def after_reset(self) -> Matrix:
        """From the values of the elements to their mean after each channel's jump, if it resets."""
        return transpose(self.resetting)

    @cached_property
    def after_keeping(self) -> Matrix:
        """The same, for the channels that keep the duration."""
        return transpose(self.keeping)

    def unit_generators(self, arrivals: Matrix) -> Array:
        """Return each channel's generator at the rate 1, as a dense array (to, from, channel)."""
        leaving = np.eye(self.basis.size)[:, self.sources]  # (element, channel)
        changes = dense(arrivals) - leaving
        return np.asarray(changes[:, None] * leaving)

    def gain(self, rates: Array, values: Array, entries: Array) -> Array:
        """Return ΛV = R V(0) + K V(u) − λ V(u), for the `values` V(u) and the `entries` V(0)."""
        change = apply(self.after_reset, entries) - values[self.sources]
        if self.keeps:
            change += apply(self.after_keeping, values)
        return self.by_source(rates * change)

    @property
    def _varies(self) -> bool:
        return any(channels.varying_defects is not None for channels in self._channels)

    @cached_property
    def _within(self) -> Matrix:
        leaving = -self._leaving
        if not self.keeps:
            return leaving
        shape = (self.basis.size, len(self.sources))
        return Blocks(shape, [(0, 0, leaving), (0, 0, self.keeping)])

    def _rates(self, t: Array, u: Array) -> Array:
        places = max(t.size, u.size) if t.size and u.size else 0
        shape = (len(self.sources), places)
        if len(self._departures) == 1 and all(shape):  # then nothing need be copied
            rates = self._departures[0].rates(t, u)
            return rates if rates.shape == shape else np.broadcast_to(rates, shape)
        rates = np.empty(shape)
        for rows, departures in zip(self.slices, self._departures, strict=True):
            if rates[rows].size:
                rates[rows] = departures.rates(t, u)
        return rates

    def _arrivals(self, resets: set[bool]) -> Matrix:
        """Return the matrix (element, channel), with zeros for the terms of the other kind."""
        blocks = [
            (0, columns.start, channels.arrivals.matrix)
            for term, columns, channels in zip(self.terms, self.slices, self._channels, strict=True)
            if term.resets in resets
        ]
        return compact(Blocks((self.basis.size, len(self.sources)), blocks))


def _joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0), *arrays])
