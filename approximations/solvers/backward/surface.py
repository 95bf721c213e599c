"""Values over a region, for reading at any times and durations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import final

import numpy as np

from approximations.solvers.backward.piece import Piece
from statespaces.numerics.arrays import Array, Indices, Mask, batches, runs


@final
class Surface:
    def __init__(self, pieces: list[Piece]) -> None:
        """Take the pieces from the latest on."""
        self._pieces = pieces[::-1]
        self._ends = np.array([piece.slab.end for piece in self._pieces])

    @staticmethod
    def first_row(piece: Piece) -> Piece:
        rows = {name: getattr(piece, name)[:1].copy() for name in ("ends", "slopes", "entries")}
        return replace(piece, **rows)

    def elementwise(self, elements: Indices, elapsed: Array, u: Array, older: Mask) -> Array:
        """Return the values just after these times, for elements that stand side by side."""
        values = np.zeros(len(elapsed))
        for at, piece, patches, across, along in self._places(elapsed, u, older, 1):
            own = (0, elements[at], patches)
            lines = piece.ends[own] + (piece.slopes[own] @ along[..., None])[..., 0]
            values[at] = np.einsum("pr,pr->p", lines, across)
        return values

    def everywhere(self, shape: tuple[int, int], elapsed: Array, u: Array, older: Mask) -> Array:
        """Return the values (row, element, N) of a `shape` of rows and elements."""
        values = np.zeros((*shape, len(elapsed)))
        for at, piece, patches, across, along in self._places(elapsed, u, older, shape[1]):
            slopes = (piece.slopes[:, :, patches] @ along[..., None])[..., 0]
            values[:, :, at] = np.einsum("kepr,pr->kep", piece.ends[:, :, patches] + slopes, across)
        return values

    def _places(
        self, elapsed: Array, u: Array, older: Mask, width: int
    ) -> Iterator[tuple[Indices, Piece, Indices, Array, Array]]:
        slack = self._pieces[0].slab.region.slack if self._pieces else 0.0
        # Slabs towards a pole at the start are thinner than the slack.
        owners = np.searchsorted(self._ends, elapsed + slack * (elapsed > 0), side="right")
        for run in runs(owners):
            if owners[run[0]] == len(self._pieces):
                continue
            piece = self._pieces[owners[run[0]]]
            slab, rule = piece.slab, piece.rule
            for batch in batches(len(run), width * rule.count**2):
                at = run[batch]
                patches, across, along = slab.locate(slab.end - elapsed[at], u[at], older[at])
                yield at, piece, patches, rule.gauss.shapes(across), rule.remaining(along)
