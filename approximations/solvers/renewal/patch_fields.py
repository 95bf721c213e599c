"""Reading a law that is held as polynomials on patches."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import final

import numpy as np

from approximations.laws.solution import Field, Solution
from approximations.plane.mesh import Mesh
from approximations.solvers.renewal.sojourns import PATCH
from statespaces.numerics.arrays import Array, Indices, batches, runs
from statespaces.numerics.matrices import Matrix, apply


@final
class PatchMasses(Field):
    def __init__(self, mesh: Mesh, start: Array, values: Array) -> None:
        self._mesh, self._start, self.rows = mesh, start, len(start)
        self._values = np.ascontiguousarray(values.transpose(1, 0, 2, 3))

    def atom(self, elapsed: Array) -> Array:
        readings, later = np.tile(self._start[:, None], len(elapsed)), elapsed > 0
        count = int(later.sum())
        readings[:, later] = self._read(
            np.zeros(count, np.intp), np.full(count, 0.5), elapsed[later]
        )
        return readings

    def density(self, entries: Array, durations: Array) -> Array:
        strips, across, widths = self._cohorts(entries)
        return self._read(strips, across, durations) / widths

    def along(self, entries: Array, durations: Array) -> Array:
        strips, across, widths = self._cohorts(entries)
        patches, lower, lengths = self._mesh.band(strips, across, durations[:, 0])
        shares = (durations - lower[:, None]) / np.where(lengths > 0, lengths, 1)[:, None]
        if shares[:, -1].max(initial=0) > 1 + 1e-9:  # a sojourn goes on into another patch
            return super().along(entries, durations)
        lines = (PATCH.shapes(across) / widths[:, None])[:, None, None] @ self._values[patches]
        return PATCH.evaluate(lines[:, :, 0].swapaxes(0, 1), shares)

    def _cohorts(self, entries: Array) -> tuple[Indices, Array, Array]:
        edges = self._mesh.edges
        panels = np.searchsorted(edges[1:-1], entries, side="right")
        widths = edges[panels + 1] - edges[panels]
        return panels + 1, ((entries - edges[panels]) / widths).clip(0, 1), widths

    def _read(self, strips: Indices, across: Array, stays: Array) -> Array:
        patches, along = self._mesh.locate(strips, across, stays)
        left, right = PATCH.shapes(np.array([across, along]))
        readings = np.empty((self.rows, len(patches)))
        if self.rows * len(patches) < 20 * len(self._values):  # too few in each patch for a loop
            for batch in batches(len(patches), self.rows * PATCH.count**2):
                values = self._values[patches[batch]]
                readings[:, batch] = np.einsum("pcrs,pr,ps->cp", values, left[batch], right[batch])
            return readings
        for run in runs(patches):
            shapes = (left[run, :, None] * right[run, None]).reshape(len(run), -1)
            readings[:, run] = self._values[patches[run[0]]].reshape(self.rows, -1) @ shapes.T
        return readings


@final
class TrueFlows(Field):
    """The masses times the true rates."""

    def __init__(self, solution: Solution[Hashable], masses: Field, readout: Matrix | None) -> None:
        self._network, self._frame = solution.discrete, solution.span
        self._masses, self._readout = masses, readout
        self.rows = len(self._network.sources) if readout is None else readout.shape[0]

    def atom(self, elapsed: Array) -> Array:
        u = self._frame.snap_to_entry(self._frame.time(elapsed), self._frame.duration + elapsed)
        return self._flows(self._masses.atom, elapsed, u, elapsed)

    def density(self, entries: Array, durations: Array) -> Array:
        return self._flows(self._masses.density, entries + durations, durations, entries, durations)

    def totals(self, elapsed: Array) -> Array | None:
        masses = self._masses.totals(elapsed)  # which has them only if no rate reads the duration
        return None if masses is None else self._of(masses, elapsed, elapsed)

    def along(self, entries: Array, durations: Array) -> Array:
        readings = np.empty((self.rows, *durations.shape))
        for batch in batches(
            len(entries), self._network.width * max(durations.shape[1], PATCH.count**2)
        ):
            births, u = entries[batch], durations[batch]
            masses = self._masses.along(births, u).reshape(-1, u.size)
            own = self._of(masses, (births[:, None] + u).ravel(), u.ravel())
            readings[:, batch] = own.reshape(len(own), *u.shape)
        return readings

    def _of(self, masses: Array, elapsed: Array, u: Array) -> Array:
        rates = self._network.rates(self._frame.time(elapsed), u, elapsed)
        flows = masses[self._network.sources] * rates
        return flows if self._readout is None else apply(self._readout, flows)

    def _flows(
        self, masses: Callable[..., Array], elapsed: Array, u: Array, *place: Array
    ) -> Array:
        readings = np.empty((self.rows, len(elapsed)))
        for batch in batches(len(elapsed), self._network.width):
            readings[:, batch] = self._of(
                masses(*(x[batch] for x in place)), elapsed[batch], u[batch]
            )
        return readings
