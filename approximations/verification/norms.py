"""The norm in which the paper's constants are stated, on a basis."""

from __future__ import annotations

from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import Array, Indices, runs
from statespaces.numerics.matrices import dense, selection, transpose
from statespaces.numerics.operators import product


@final
class ChangeNorm:
    """sup_x (|ΔR| + |ΔK − Δλδ|)(x, J) for a change in the channels' rates, over the nodes x.

    The norm of the signed sum would let resets within a cell cancel, and give a false bound of 0.
    Masses at nodes are added up as on a finite space, which the theorems need to be `non_negative`.
    """

    def __init__(self, discrete: DiscreteIntensity) -> None:
        self.non_negative = True
        self._effects: list[tuple[Indices, Array]] = []
        for channels in runs(discrete.sources):
            pick = transpose(selection(channels, len(discrete.sources)))
            resetting, within = (
                dense(product(m, pick)) for m in (discrete.resetting, discrete.keeping)
            )
            self.non_negative &= bool(min(resetting.min(), within.min()) >= -1e-14)
            within[discrete.sources[channels[0]]] -= 1
            effects = np.vstack([resetting, within])
            self._effects.append((channels, _compressed(effects)))

    def __call__(self, changes: Array) -> Array:
        """Return the norm of each column."""
        norms = np.zeros(changes.shape[1])
        for channels, effects in self._effects:
            norms = np.maximum(norms, np.abs(effects @ changes[channels]).sum(axis=0))
        return norms


def _compressed(effects: Array) -> Array:
    """Merge the rows that only one channel reaches, which keeps every sum of absolute values."""
    shared = (effects != 0).sum(axis=1) > 1
    alone = np.abs(effects[~shared]).sum(axis=0)
    return np.vstack([effects[shared], np.diag(alone)[alone > 0]])
