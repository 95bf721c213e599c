"""The density in duration of the uniformized law, tabulated in one pass over the rows.

With m = ℓ − w − 1, the density at the time of entry r and the duration v is
γ Σ Poi_γr(m) Π(ℓ, w) Poi_γv(w). In z = √(γr), or √(γv), every Poisson weight is a bump of the
same width, so polynomials on tiles of one size hold the sum to rounding. The table has about
144·γT nodes: it grows like the number of steps, not like its square.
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

TILE = 2.0
_ORDER = 24
_BLOCK = 32


def tiles(mean: float) -> int:
    return max(math.ceil(math.sqrt(mean) / TILE), 1)


def numbers_per_reading(mean: float, steps: int) -> int:
    """Return the size of the table and of the block of rows that fills it."""
    return (tiles(mean) * _ORDER) ** 2 + _BLOCK * steps


@final
@dataclass(frozen=True)
class DensityTable:
    gamma: float
    values: Array  # (readings, nodes in the time of entry, nodes in the duration)

    @staticmethod
    def of(rows: Iterable[Array], gamma: float, length: float, steps: int) -> DensityTable:
        """Tabulate rows ℓ = 0..steps, each with a line for each reading and a column for each w."""
        z = TILE * (np.arange(tiles(gamma * length))[:, None] + gauss(_ORDER).nodes).ravel()
        bands, stream = _bands(z**2, steps), iter(rows)
        values = np.zeros((0, len(z), len(z)))
        for block in range(steps // _BLOCK + 1):
            slab = _slab(list(itertools.islice(stream, _BLOCK)), block)
            if not block:
                values = np.zeros((len(slab), len(z), len(z)))
            for tile in range(block + 1):
                skewed = _skewed(slab[:, :, tile * _BLOCK : (tile + 1) * _BLOCK])
                columns, right = bands[tile]
                for half in range(tile == block, 2):  # m = −1 is the atom
                    lines, left = bands[block - tile - 1 + half]
                    part = skewed[:, half * _BLOCK : (half + 1) * _BLOCK]
                    values[:, lines, columns] += left @ part @ right.T
        values *= gamma
        return DensityTable(gamma, values)

    def read(self, readout: Matrix) -> DensityTable:
        return DensityTable(self.gamma, apply(readout, self.values))

    def __call__(self, entries: Array, durations: Array) -> Array:
        count = self.values.shape[1] // _ORDER
        z = np.sqrt(self.gamma * np.maximum([entries, durations], 0)) / TILE
        indices = np.minimum(z.astype(np.intp), count - 1)
        left, right = gauss(_ORDER).shapes(z - indices)
        tiled = self.values.reshape(len(self.values), count, _ORDER, count, _ORDER)
        keys, result = indices[0] * count + indices[1], np.empty((len(self.values), len(entries)))
        for run in runs(keys):
            partial = tiled[:, indices[0, run[0]], :, indices[1, run[0]]] @ right[run].T
            result[:, run] = np.einsum("cip,pi->cp", partial, left[run])
        return result


def _bands(means: Array, steps: int) -> list[tuple[slice, Array]]:
    """Return for each block of counts the nodes that weigh them, and their Poisson weights."""
    weights = [poisson.weights(mean) for mean in means.tolist()]
    firsts = np.array([first for first, _ in weights])
    ends = firsts + [len(probabilities) for _, probabilities in weights]
    bands = []
    for start in range(0, steps + 1, _BLOCK):
        nodes = np.flatnonzero((firsts < start + _BLOCK) & (ends > start))
        low, high = (nodes[0], nodes[-1] + 1) if len(nodes) else (0, 0)
        band = np.zeros((high - low, _BLOCK))
        for node in nodes.tolist():
            first, probabilities = weights[node]
            part = probabilities[max(start - first, 0) : start + _BLOCK - first]
            band[node - low, max(first - start, 0) :][: len(part)] = part
        bands.append((slice(low, high), band))
    return bands


def _slab(rows: list[Array], block: int) -> Array:
    slab = np.zeros((len(rows[0]), _BLOCK, (block + 1) * _BLOCK))
    for index, row in enumerate(rows):
        slab[:, index, : row.shape[1]] = row
    return slab


def _skewed(square: Array) -> Array:
    """Change the indices of a block from (ℓ, w) to (m, w)."""
    skewed = np.zeros((len(square), 2 * _BLOCK, _BLOCK))
    level, w = np.indices((_BLOCK, _BLOCK))
    skewed[:, level - w - 1 + _BLOCK, w] = square
    return skewed
