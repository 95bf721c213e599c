"""The density in duration of the uniformized law, tabulated in one pass over the rows.

With m = ℓ − w − 1, the density at the time of entry r and the duration v is

    γ Σ_(m, w) Poi_γr(m) Π(ℓ, w) Poi_γv(w),

a product of three matrices, of which the outer two are banded. In z = √(γr), or √(γv), every
Poisson weight is a bump of the same width, so polynomials on tiles of one size hold the sum to
rounding. The table has about 144·γT nodes: it grows like the number of steps, not like its square.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.uniformization import poisson
from statespaces.numerics.arrays import Array, runs
from statespaces.numerics.matrices import Matrix, apply
from statespaces.numerics.polynomials import gauss

# The width of a tile in z, and the number of its nodes.
_TILE = 2.0
_ORDER = 24
# The counts ℓ, m and w are taken in blocks of this size.
_BLOCK = 32


def tile_edges(gamma: float, length: float) -> Array:
    """Return the times between the tiles, from 0 to the length of the span."""
    z = _TILE * np.arange(_tile_count(gamma * length))
    return np.append(z**2 / gamma, length)


def numbers_per_reading(mean: float, steps: int) -> int:
    """Return the size of the table for the mean γT, and of the block of rows that fills it."""
    return (_tile_count(mean) * _ORDER) ** 2 + _BLOCK * steps


def _tile_count(mean: float) -> int:
    return max(math.ceil(math.sqrt(mean) / _TILE), 1)


@final
@dataclass(frozen=True)
class DensityTable:
    gamma: float
    values: Array  # (reading, node in the time of entry, node in the duration)

    @staticmethod
    def of(rows: Iterable[Array], gamma: float, length: float, steps: int) -> DensityTable:
        """Tabulate the rows ℓ = 0..steps, each of the shape (reading, w)."""
        tiles = np.arange(_tile_count(gamma * length))
        z = _TILE * (tiles[:, None] + gauss(_ORDER).nodes).ravel()
        bands = _bands(z**2, steps)
        stream = iter(rows)
        values = np.zeros((0, len(z), len(z)))
        for block in range(len(bands)):
            stacked = _stacked(list(itertools.islice(stream, _BLOCK)), block)
            if block == 0:  # the first rows tell the number of readings
                values = np.zeros((len(stacked), len(z), len(z)))
            _add_block(values, stacked, block, bands)
        values *= gamma
        return DensityTable(gamma, values)

    def read(self, readout: Matrix | None) -> DensityTable:
        """Return the table of some linear readings of this one's."""
        return self if readout is None else DensityTable(self.gamma, apply(readout, self.values))

    def __call__(self, entries: Array, durations: Array) -> Array:
        """Interpolate the densities (reading, point), one pair of tiles at a time."""
        readings = len(self.values)
        count = self.values.shape[1] // _ORDER
        tiled = self.values.reshape(readings, count, _ORDER, count, _ORDER)
        places = np.sqrt(self.gamma * np.maximum([entries, durations], 0)) / _TILE  # (2, point)
        tiles = np.minimum(places.astype(np.intp), count - 1)
        entry_shapes, duration_shapes = gauss(_ORDER).shapes(places - tiles)

        densities = np.empty((readings, len(entries)))
        for points in runs(tiles[0] * count + tiles[1]):
            entry_tile, duration_tile = tiles[:, points[0]]
            at_durations = tiled[:, entry_tile, :, duration_tile] @ duration_shapes[points].T
            densities[:, points] = np.einsum("cip,pi->cp", at_durations, entry_shapes[points])
        return densities


@final
@dataclass(frozen=True)
class _Band:
    """The Poisson weights of one block of counts, at the nodes where they are not negligible."""

    nodes: slice
    weights: Array  # (node, count)


def _bands(means: Array, steps: int) -> list[_Band]:
    """Return a band for each block of the counts 0..steps, for nodes with these rising means."""
    laws = [poisson.weights(mean) for mean in means.tolist()]
    firsts = np.array([first for first, _ in laws])
    ends = firsts + [len(probabilities) for _, probabilities in laws]
    bands = []
    for start in range(0, steps + 1, _BLOCK):
        nodes = np.flatnonzero((firsts < start + _BLOCK) & (ends > start)).tolist()
        covered = slice(nodes[0], nodes[-1] + 1) if nodes else slice(0, 0)
        weights = np.zeros((covered.stop - covered.start, _BLOCK))
        for node in nodes:
            first, probabilities = laws[node]
            in_block = probabilities[max(start - first, 0) : start + _BLOCK - first]
            offset = max(first - start, 0)
            weights[node - covered.start, offset : offset + len(in_block)] = in_block
        bands.append(_Band(covered, weights))
    return bands


def _stacked(rows: list[Array], block: int) -> Array:
    """Return one block of rows as (reading, ℓ, w), padded with zeros to whole blocks."""
    stacked = np.zeros((len(rows[0]), _BLOCK, (block + 1) * _BLOCK))
    for index, row in enumerate(rows):
        stacked[:, index, : row.shape[1]] = row
    return stacked


def _add_block(values: Array, stacked: Array, block: int, bands: list[_Band]) -> None:
    """Add the terms of one block of ℓ to the table.

    In the square with w in block j, the counts m = ℓ − w − 1 fall in the two blocks from
    block − j − 1 on. Block −1 holds only m = −1, which is the atom and no part of the density.
    """
    for w_block in range(block + 1):
        square = stacked[:, :, w_block * _BLOCK : (w_block + 1) * _BLOCK]
        skewed = _skewed(square)
        right = bands[w_block]
        for half in range(2):
            m_block = block - w_block - 1 + half
            if m_block >= 0:
                left = bands[m_block]
                terms = skewed[:, half * _BLOCK : (half + 1) * _BLOCK]
                values[:, left.nodes, right.nodes] += left.weights @ terms @ right.weights.T


def _skewed(square: Array) -> Array:
    """Change the indices of a square from (reading, ℓ, w) to (reading, m, w), two blocks tall."""
    skewed = np.zeros((len(square), 2 * _BLOCK, _BLOCK))
    level, w = np.indices((_BLOCK, _BLOCK))
    skewed[:, level - w - 1 + _BLOCK, w] = square
    return skewed
