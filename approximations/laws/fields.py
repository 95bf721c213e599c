"""A law as a measure in the duration: some atoms, and a density.

Mass that is reset at a rate is spread over the times of entry, and has a density in the duration.
Mass that entered at one instant keeps one common duration, and is an atom. The start is such an
atom, and a jump on a fixed date makes another.

All times are elapsed times, counted from the start of the span.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, batches
from statespaces.numerics.matrices import Matrix, apply

# To read along a sojourn, a field may gather about so many numbers for each element.
_NUMBERS_PER_SOJOURN = 144


@final
@dataclass(frozen=True)
class DurationAtom:
    """The sojourns that began at one instant, the elapsed time `entry`. It exists from then on.

    `index` is its position among a solution's atoms. Atom 0 is the start's sojourn, which has never
    been reset, and whose entry is minus the duration at the start. Take a later entry from
    `span.elapsed(date)`, so that a query on that very date finds the atom, whatever the rounding.
    """

    index: int
    entry: float

    def durations(self, span: Span, elapsed: Array) -> Array:
        """Return the duration u at each time t, rounded so that t − u stays the time of entry."""
        since_entry = Span(span.first + self.entry, span.last, 0.0) if self.index else span
        return since_entry.snap_to_entry(span.time(elapsed), elapsed - self.entry)


def sum_over_atoms(
    function: Callable[[DurationAtom, Array], Array],
    atoms: Iterable[DurationAtom],
    elapsed: Array,
    rows: int,
) -> Array:
    """Add up function(atom, times), of the shape (row, time), over the atoms that exist by then."""
    total = np.zeros((rows, len(elapsed)))
    for atom in atoms:
        exists = elapsed >= atom.entry
        if exists.all():
            total += function(atom, elapsed)
        elif exists.any():
            total[:, exists] += function(atom, elapsed[exists])
    return total


class Field(ABC):
    """Some linear readings of a law, such as the mass of each element, over time and duration.

    A subclass sets `rows`, the number of readings. Results have the shape (row, point).
    """

    rows: int

    @abstractmethod
    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        """Return the readings of one of the solution's atoms, at times from its entry on."""

    @abstractmethod
    def density(self, entries: Array, durations: Array) -> Array:
        """Return the readings per unit of duration, at the times `entries + durations`."""

    def along(self, entries: Array, durations: Array) -> Array:
        """Return the `density` (row, sojourn, K) at K rising durations (sojourn, K) of each entry.

        Override it if points of one sojourn can share work.
        """
        flat = self.density(np.repeat(entries, durations.shape[1]), durations.ravel())
        return flat.reshape(len(flat), *durations.shape)

    def totals(self, elapsed: Array) -> Array | None:
        """Return the readings of all atoms and the density together, if that takes no quadrature.

        With the default, None, the law integrates the density.
        """
        return None


@final
class TrueFlows(Field):
    """The flow through each channel, or a `readout` of those: the masses times the true rates."""

    def __init__(
        self, discrete: DiscreteIntensity, span: Span, masses: Field, readout: Matrix | None
    ) -> None:
        self._discrete = discrete
        self._span = span
        self._masses = masses
        self._readout = readout
        self.rows = len(discrete.sources) if readout is None else readout.shape[0]

    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        durations = atom.durations(self._span, elapsed)
        readings = np.empty((self.rows, len(elapsed)))
        for batch in batches(len(elapsed), self._discrete.width):
            masses = self._masses.atom(atom, elapsed[batch])
            readings[:, batch] = self._flows(masses, elapsed[batch], durations[batch])
        return readings

    def density(self, entries: Array, durations: Array) -> Array:
        elapsed = entries + durations
        readings = np.empty((self.rows, len(elapsed)))
        for batch in batches(len(elapsed), self._discrete.width):
            masses = self._masses.density(entries[batch], durations[batch])
            readings[:, batch] = self._flows(masses, elapsed[batch], durations[batch])
        return readings

    def along(self, entries: Array, durations: Array) -> Array:
        readings = np.empty((self.rows, *durations.shape))
        width = self._discrete.width * max(durations.shape[1], _NUMBERS_PER_SOJOURN)
        for batch in batches(len(entries), width):
            u = durations[batch]
            elapsed = entries[batch, None] + u
            masses = self._masses.along(entries[batch], u).reshape(-1, u.size)
            flows = self._flows(masses, elapsed.ravel(), u.ravel())
            readings[:, batch] = flows.reshape(self.rows, *u.shape)
        return readings

    def totals(self, elapsed: Array) -> Array | None:
        if self._discrete.uses_duration:
            return None
        masses = self._masses.totals(elapsed)
        if masses is None:
            return None
        return self._flows(masses, elapsed, durations=elapsed)  # any duration will do

    def _flows(self, masses: Array, elapsed: Array, durations: Array) -> Array:
        rates = self._discrete.rates(self._span.time(elapsed), durations, elapsed)
        return read_out(self._readout, masses[self._discrete.sources] * rates)


def read_out(readout: Matrix | None, values: Array) -> Array:
    """Apply a readout along the first axis. None stands for the identity."""
    return values if readout is None else apply(readout, values)
