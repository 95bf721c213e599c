"""How far the flows G are from the true rates times the masses M."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.proofs.residual import Cohorts
from kernels.proofs.rates import NO_CHANNEL, Rate
from statespaces.expressions.graph.arithmetic import UNIT
from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, above, sum_by, total
from statespaces.proofs.integrals import misfits
from statespaces.proofs.pairing import Weights
from statespaces.proofs.sites import Sites


@final
@dataclass(frozen=True)
class Misfit:
    """`sizes` bound ∫∫ ‖rate·M − G‖ on each patch, for a function with a `name`.

    One that reads `cells` is also interpolated within those. The most lies `near` a time and a
    duration.
    """

    name: str
    sizes: Array
    cells: bool
    near: tuple[float, float] | None = None


def misfits_of(
    rates: Sequence[Rate], cohorts: Cohorts, masses: Ball, flows: Ball, budget: float
) -> Iterator[Misfit]:
    """Yield the misfits of all rates. Each channel that has a flow is in exactly one."""
    boxes = cohorts.plane.boxes
    padded = flows.rearranged(lambda x: np.pad(x, [(0, 0), (0, 1), (0, 0), (0, 0)]))
    count = sum(len(rate.sites) for rate in rates)
    for rate in rates:
        mass = Weights(boxes, masses[:, rate.elements])
        flow = Weights(boxes, padded[:, np.where(rate.channels == NO_CHANNEL, -1, rate.channels)])
        for sites in rate.sites if len(boxes) else ():
            norms = sites.row_norms(cohorts.norms[rate.elements])
            if sites.root.value is None:
                yield _of_formula(sites, mass, flow, norms, budget / count)
            else:
                gaps = mass.on(sites).coefficients * sites.root.value - flow.on(sites).coefficients
                yield Misfit(sites.name, total(above(cohorts.sizes(gaps) * norms), axis=1), False)


def flowing(rates: Sequence[Rate], count: int) -> Array:
    """Return 1 for each channel that some site accounts for, and 0 for the others."""
    counted = np.zeros(count + 1)
    for rate in rates:
        for sites in rate.sites:
            counted[rate.channels[sites.members]] = 1
    return counted[:count]


def _of_formula(sites: Sites, mass: Weights, flow: Weights, norms: Array, budget: float) -> Misfit:
    series = mass.on(sites)
    cover = mass.cover(sites, UNIT, series, budget)
    homes, patches = np.divmod(cover.boxes.owners, len(mass.boxes))
    sizes = total(above(misfits(cover, series, flow.on(sites)) * norms[homes]), axis=1)
    # Of boxes without a bound, the smallest tells best where the cause lies.
    worst = cover.boxes[np.lexsort((cover.boxes.volumes, -sizes))[:1]]
    t, u = (float(worst.corners[name].mid.mean()) for name in (TIME, DURATION))
    by_patch = sum_by(patches, Ball.of(sizes), len(mass.boxes)).magnitude
    return Misfit(sites.name, by_patch, bool(sites.cells), (t, u))
