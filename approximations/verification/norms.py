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

    For each node, a matrix E takes the changes Δr of its channels to the masses of ΔR above those
    of ΔK − Δλδ. The norm is the largest ‖E Δr‖₁.
    """

    def __init__(self, discrete: DiscreteIntensity) -> None:
        self.non_negative = True
        self.kernel_norm = 1.0
        self._effects: list[tuple[Indices, Array]] = []  # the channels and the E of each node
        for channels in runs(discrete.sources):
            columns = transpose(selection(channels, len(discrete.sources)))
            resetting = dense(product(discrete.resetting, columns))  # (element, channel)
            keeping = dense(product(discrete.keeping, columns))
            self.non_negative &= bool(min(resetting.min(), keeping.min()) >= -1e-14)
            sizes = np.abs(resetting + keeping).sum(axis=0)  # a channel has only one of the two
            self.kernel_norm = max(self.kernel_norm, float(sizes.max()))
            node = discrete.sources[channels[0]]
            keeping[node] -= 1  # −δ: each channel takes its mass from the node
            self._effects.append((channels, _compressed(np.vstack([resetting, keeping]))))

    def __call__(self, changes: Array) -> Array:
        """Return the norm at each place, of changes (channel, place)."""
        norms = np.zeros(changes.shape[1])
        for channels, effects in self._effects:
            norms = np.maximum(norms, np.abs(effects @ changes[channels]).sum(axis=0))
        return norms


def _compressed(effects: Array) -> Array:
    """Merge the rows that only one channel reaches, which leaves every ‖E Δr‖₁ as it is."""
    is_shared = (effects != 0).sum(axis=1) > 1
    unshared = np.abs(effects[~is_shared]).sum(axis=0)  # (channel,)
    return np.vstack([effects[is_shared], np.diag(unshared)[unshared > 0]])
