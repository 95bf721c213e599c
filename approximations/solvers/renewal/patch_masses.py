"""Reading a law that is held as polynomials on patches."""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.laws.fields import DurationAtom, Field
from approximations.plane.mesh import Mesh
from approximations.solvers.renewal.sojourns import PATCH
from statespaces.numerics.arrays import Array, Indices, batches, runs

# With fewer readings than this for each patch, a loop over the patches does not pay.
_READINGS_PER_PATCH = 20


@final
class PatchMasses(Field):
    """Readings at the `start`, and their `values` (row, patch, ρ, σ) per unit of ρ."""

    def __init__(self, mesh: Mesh, start: Array, values: Array) -> None:
        self._mesh = mesh
        self._start = start
        self._values = np.ascontiguousarray(values.swapaxes(0, 1))  # (patch, row, ρ, σ)
        self.rows = len(start)

    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        # The only atom is the start's sojourn: strip 0, on which nothing depends on ρ.
        readings = np.tile(self._start[:, None], len(elapsed))
        is_later = elapsed > 0
        count = int(is_later.sum())
        strips = np.zeros(count, np.intp)
        readings[:, is_later] = self._read(strips, np.full(count, 0.5), elapsed[is_later])
        return readings

    def density(self, entries: Array, durations: Array) -> Array:
        strips, across, widths = self._cohorts(entries)
        return self._read(strips, across, durations) / widths

    def along(self, entries: Array, durations: Array) -> Array:
        """Interpolate in ρ once for each sojourn, if its points lie in one patch."""
        strips, across, widths = self._cohorts(entries)
        patches, lower, lengths = self._mesh.band(strips, across, durations[:, 0])
        along = (durations - lower[:, None]) / np.where(lengths > 0, lengths, 1)[:, None]  # σ
        if along[:, -1].max(initial=0) > 1 + 1e-9:
            return super().along(entries, durations)
        shapes = PATCH.shapes(across) / widths[:, None]  # (sojourn, ρ)
        profiles = (shapes[:, None, None] @ self._values[patches])[:, :, 0]  # (sojourn, row, σ)
        return PATCH.evaluate(profiles.swapaxes(0, 1), along)

    def _cohorts(self, entries: Array) -> tuple[Indices, Array, Array]:
        """Return for each time of entry its strip, its ρ, and the width of its panel."""
        edges = self._mesh.edges
        panels = np.searchsorted(edges[1:-1], entries, side="right")
        widths = edges[panels + 1] - edges[panels]
        across = ((entries - edges[panels]) / widths).clip(0, 1)
        return panels + 1, across, widths

    def _read(self, strips: Indices, across: Array, stays: Array) -> Array:
        """Return the values (row, point) at a ρ and a length of stay in some strips."""
        patches, along = self._mesh.locate(strips, across, stays)
        shapes_across, shapes_along = PATCH.shapes(np.array([across, along]))  # (point, node)
        readings = np.empty((self.rows, len(patches)))
        if readings.size < _READINGS_PER_PATCH * len(self._values):
            for batch in batches(len(patches), self.rows * PATCH.count**2):
                values = self._values[patches[batch]]
                readings[:, batch] = np.einsum(
                    "pcrs,pr,ps->cp", values, shapes_across[batch], shapes_along[batch]
                )
            return readings
        for points in runs(patches):
            values = self._values[patches[points[0]]].reshape(self.rows, -1)
            shapes = shapes_across[points, :, None] * shapes_along[points, None]
            readings[:, points] = values @ shapes.reshape(len(points), -1).T
        return readings
