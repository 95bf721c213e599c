"""What it costs that the flows land by matrices, and not by the true kernels."""

from __future__ import annotations

from functools import partial

import numpy as np

from approximations.laws.observable import ONE
from approximations.proofs.residual import Cohorts
from kernels.proofs.jumps import Jumps
from statespaces.numerics.arrays import Array, runs
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.elements import Elements
from statespaces.proofs.sites import sites_of
from statespaces.sets import EVERYTHING


def landing_costs(
    jumps: Jumps, elements: Elements, cohorts: Cohorts, flows: Ball
) -> tuple[Array, Array]:
    """Bound the cost on each patch: shape by shape, and mode by mode where that is less.

    The shapes of a smooth flow are all large, but its higher Chebyshev modes are small.
    """
    by_shapes = above(cohorts.sizes(flows) * jumps.defects)  # (patch, channel)
    least = by_shapes.copy()
    count = len(by_shapes)
    for channels in runs(jumps.terms) if count else ():
        channels = channels[np.isfinite(jumps.modal_defects[channels])]
        sources = elements.take(jumps.sources[channels])
        for sites in sites_of(ONE, EVERYTHING, sources, reads_all=True):
            members = channels[sites.members].reshape(len(sites.members), -1)  # (site, mode)
            modes = sites.series(flows[:, channels]).coefficients
            sizes = cohorts.sizes(modes.rearranged(partial(_by_patch, count)))
            costs = above(sizes.reshape(count, *members.shape) * jumps.modal_defects[members])
            is_less = total(costs, axis=2) < total(by_shapes[:, members], axis=2)
            least[:, members] = np.where(is_less[..., None], costs, by_shapes[:, members])
    return total(by_shapes, axis=1), total(least, axis=1)


def _by_patch(count: int, modes: Array) -> Array:
    """Turn (site × patch, 1, j, k, mode, …) into (patch, site × mode, j, k)."""
    terms = modes.shape[2:4]
    apart = modes.reshape(len(modes) // count, count, *terms, -1)
    return apart.transpose(1, 0, 4, 2, 3).reshape(count, -1, *terms)
