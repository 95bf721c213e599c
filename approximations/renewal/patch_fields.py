"""Reading a law that is held as polynomials on patches."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import final

import numpy as np

from approximations.laws.solution import Field, Solution
from approximations.plane.mesh import Mesh
from approximations.renewal.sojourns import PATCH
from statespaces.arrays import Array, Indices, Matrix, apply, batches, runs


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
        edges = self._mesh.edges
        panels = np.searchsorted(edges[1:-1], entries, side="right")
        widths = np.diff(edges)[panels]
        across = np.clip((entries - edges[panels]) / widths, 0, 1)
        return self._read(panels + 1, across, durations) / widths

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
        self._network, self._frame = solution.network, solution.frame
        self._masses, self._readout = masses, readout
        self.rows = len(self._network.sources) if readout is None else readout.shape[0]

    def atom(self, elapsed: Array) -> Array:
        u = self._frame.unreset(self._frame.time(elapsed), self._frame.duration + elapsed)
        return self._flows(self._masses.atom, elapsed, u, elapsed)

    def density(self, entries: Array, durations: Array) -> Array:
        return self._flows(self._masses.density, entries + durations, durations, entries, durations)

    def _flows(
        self, masses: Callable[..., Array], elapsed: Array, u: Array, *place: Array
    ) -> Array:
        readings = np.empty((self.rows, len(elapsed)))
        for batch in batches(len(elapsed), self._network.width):
            rates = self._network.rates(self._frame.time(elapsed[batch]), u[batch])
            flows = masses(*(x[batch] for x in place))[self._network.sources] * rates
            readings[:, batch] = flows if self._readout is None else apply(self._readout, flows)
        return readings
