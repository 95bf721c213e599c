"""Polynomials on patches, with a proof of how far they are from the true law.

The true evolution contracts total variation. So the distance at a time is at most the integral of
the residual until then, and with any flows G that is at most the sum of

1. twice the misfit ‖rate·M − G‖, since a flow leaves one place and arrives at another;
2. the flows times the defects of the kernels;
3. ‖∂M/∂t + outgoing G − the incoming G that keeps its duration‖;
4. the steps of M between patches, and its distance from the start;
5. ‖the rate of entry − the resetting G of all cohorts‖.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.laws.solution import SOURCES
from approximations.proofs.defects import landing_costs
from approximations.proofs.misfit import Misfit, flowing, misfits_of
from approximations.proofs.model import Model
from approximations.proofs.plane import Plane
from approximations.proofs.residual import Cohorts
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.profiles import Exact


@final
@dataclass(frozen=True)
class Certificate:
    """The `masses` and the `flows` are the coefficients of a `Series` on a `plane`.

    `of_law` accrues a bound on the residual, under the names of `SOURCES`. `of_flows` accrues one
    on the distance of the flows, once they have landed, from those of the true rates and kernels.
    `of_flows_by_source` also tells the points of a cell apart, for channels that interpolate.
    """

    model: Model
    plane: Plane
    masses: Ball
    flows: Ball
    of_law: dict[str, Accrual]
    of_flows: dict[str, Accrual]
    of_flows_by_source: dict[str, Accrual]
    misfits: Sequence[Misfit]

    @staticmethod
    def of(model: Model, plane: Plane, masses: Array, flows: Array, budget: float) -> Certificate:
        """Prove a bound for any coefficients. The rates are followed to about a `budget`."""
        mass = Ball.of(masses)
        flow = _by_channel(model, flows)
        cohorts = Cohorts(plane, model.elements.norms)
        misfits = list(misfits_of(model.rates, cohorts, mass, flow, budget / 2))
        by_shapes, least = landing_costs(model.jumps, model.elements, cohorts, flow)
        of_law = _of_flows(model, plane, misfits, 2, least)
        of_law[model.source_of_defects] += Accrual.from_the_start(model.start_defect)
        of_law["time"] += _of_equation(model, cohorts, mass, flow)
        of_flows, by_source = (_of_flows(model, plane, misfits, 1, x) for x in (least, by_shapes))
        return Certificate(model, plane, mass, flow, of_law, of_flows, by_source, misfits)

    def bound(self, elapsed: Fraction) -> dict[str, float]:
        """Return the parts of the bound on the distance from the true law."""
        return {source: _accrued(accrual, elapsed) for source, accrual in self.of_law.items()}


def _by_channel(model: Model, flows: Array) -> Ball:
    """Give the solver's flows to their channels. One that no site accounts for has none."""
    count = len(model.jumps.sources)
    by_channel = np.zeros((len(flows), count, *flows.shape[2:]))
    by_channel[:, model.jumps.is_solved] = flows
    return Ball.of(by_channel * flowing(model.rates, count)[:, None, None])


def _of_flows(
    model: Model, plane: Plane, misfits: Sequence[Misfit], times: int, defects: Array
) -> dict[str, Accrual]:
    """Accrue term 2, and the misfits so many times."""
    firsts = _just_before(plane.times.firsts)
    accruals = {source: Accrual() for source in SOURCES}
    for misfit in misfits:
        accruals["space" if misfit.cells else "time"] += Accrual(firsts, times * misfit.sizes)
    accruals[model.source_of_defects] += Accrual(firsts, defects)
    return accruals


def _of_equation(model: Model, cohorts: Cohorts, masses: Ball, flows: Ball) -> Accrual:
    """Accrue the terms 3 to 5."""
    jumps = model.jumps
    leaving = np.eye(model.basis.size)[:, jumps.sources]
    changes = applied(Ball.of(jumps.arrivals * ~jumps.resets) - leaving, flows)
    resetting = applied(Ball.of(jumps.arrivals * jumps.resets), flows)
    along = cohorts.along(masses)
    on_patches = above(cohorts.within(along, changes) + cohorts.between(along, model.start))
    intervals, defects = cohorts.of_renewal(along, resetting)
    firsts = _just_before(cohorts.plane.times.firsts)
    return Accrual(firsts, on_patches) + Accrual(_just_before(intervals[:, 0]), defects)


def _accrued(accrual: Accrual, elapsed: Fraction) -> float:
    """Bound what has accrued by a time, with the rounding of the sum."""
    amounts = accrual.amounts[accrual.times < (float(elapsed) if elapsed else -1)]
    return float(np.fmin(total(amounts), np.inf)) if len(amounts) else 0.0


def _just_before(times: Exact | Array) -> Array:
    """Return floats that are below the float of every later time."""
    return np.asarray(np.nextafter(times.astype(float), -np.inf))


def applied(matrix: Ball, flows: Ball) -> Ball:
    """Apply a matrix (element, channel) to coefficients (patch, channel, j, k)."""
    count, channels, *terms = flows.shape
    images = matrix @ flows.rearranged(lambda x: x.reshape(count, channels, int(np.prod(terms))))
    return images.rearranged(lambda x: x.reshape(count, matrix.shape[0], *terms))
