"""A kernel f(t, u) by its entries, which is exact.

On a basis, a jump at the rate λ by the kernel with the entries k_ji(t, u) is a fixed jump from
each element i to each element j, at the rate λ k_ji(t, u). So every entry becomes a channel, and
the kernel is assembled at every place that a solver visits.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import final

import numpy as np

from kernels.intensity.channels import Channels, Departures, Rates
from kernels.intensity.landing import AnyKernel
from kernels.intensity.varying.family import ONE_POINT, Family, Representation
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis
from statespaces.expressions.domain import Domain
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import dense, from_entries, mixture

# Beside assembling the kernel at more places than this, a check for a change costs little.
_FEW_PLACES = 16


@final
class Entries(Representation):
    """The entries of a kernel f(t, u) on one basis.

    The function is read as the real function that gives a fingerprint of those entries. If that
    only jumps, the function chooses among a few kernels, whose entries are then kept.
    """

    def __init__(
        self, family: Family, basis: Basis[Hashable], sources: Indices, domain: Domain | None
    ) -> None:
        self._family = family
        self._basis = basis
        self._sources = sources
        self._by_fingerprint: dict[float, Array] = {}
        self._latest: tuple[Array, Array] | None = None  # places, and the entries there
        # While the function is being read, it hands over the same few kernels again and again.
        self._met: dict[int, tuple[object, float]] | None = {}
        self.expression = family.expression(self._fingerprint).read(domain)
        ((_, _, self._reading),) = self.expression.readings(ONE_POINT)
        self._met = None
        self._is_piecewise = self._reading.obstacle is None and self._reading.root.is_flat

    def channels(self, departures: Departures) -> Channels:
        """List the channels by target, then by source. One last target takes the lost mass."""
        size = self._basis.size
        targets = np.repeat(np.arange(size + 1), len(departures.sources))
        is_lost = targets == size
        kept = np.flatnonzero(~is_lost)
        matrix = from_entries(np.ones(len(kept)), targets[kept], kept, (size, len(targets)))
        restriction = Restriction(self.expression, ONE_POINT, self._signature)
        by_entry = Departures(
            sources=np.tile(departures.sources, size + 1),
            rates=partial(self._rates, departures.rates),
            functions=[*departures.functions, restriction],
        )
        arrivals = KernelMatrix(matrix, np.zeros(len(targets)), is_lost.astype(float))
        return Channels(by_entry, arrivals, self._defects)

    def require_unchanged(self) -> None:
        self._reading.require_unchanged()

    def _rates(self, exit_rates: Rates, t: Array, u: Array) -> Array:
        """Return λ_i k_ji as (channel, place)."""
        rates = self._entries(t, u)[:-1] * exit_rates(t, u)
        return rates.reshape(-1, rates.shape[-1])

    def _defects(self, t: Array, u: Array) -> Array:
        """Give each channel the defect of its source's column, whose entries add up to 1."""
        return np.tile(self._entries(t, u)[-1], (self._basis.size + 1, 1))

    def _entries(self, t: Array, u: Array) -> Array:
        """Return (row, source, place). The rows are the matrix, what it loses, and its defect."""
        places = np.array(np.broadcast_arrays(np.atleast_1d(t), u))
        if self._is_piecewise:
            marks = self.expression.outer(places[0], places[1], ONE_POINT)[0]
            distinct, positions = np.unique(marks, return_inverse=True)
            if self._by_fingerprint.keys() >= set(distinct.tolist()):
                known = [self._by_fingerprint[mark] for mark in distinct]
                return np.stack(known, axis=-1)[..., positions]
        latest = self._latest
        if latest is not None and np.array_equal(latest[0], places):
            return latest[1]
        if places.shape[1] > _FEW_PLACES:
            self.require_unchanged()
        kernels = (self._family.at(*place) for place in places.T.tolist())
        entries = np.stack([self._rows(kernel) for kernel in kernels], axis=-1)
        self._latest = (places, entries)
        return entries

    def _rows(self, kernel: AnyKernel) -> Array:
        assembled = self._family.matrix(kernel, self._basis, self._sources)
        matrix = dense(assembled.matrix)
        return np.vstack([matrix, 1 - matrix.sum(axis=0), assembled.defect])

    def _fingerprint(self, result: object, _: object) -> float:
        if self._met is not None and id(result) in self._met:
            return self._met[id(result)][1]
        rows = self._rows(self._family.checked(result))
        mark = float(mixture(rows.reshape(-1, 1))[0])
        if self._met is not None:
            self._met[id(result)] = (result, mark)  # which keeps its id from being used again
            self._by_fingerprint[mark] = rows
        return mark

    def _signature(self, t: Array, u: Array) -> Array:
        entries = self._entries(t, u)
        return mixture(entries.reshape(-1, entries.shape[-1]))[None]
