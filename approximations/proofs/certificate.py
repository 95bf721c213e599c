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

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.laws.solution import SOURCES
from approximations.problem import Problem
from approximations.proofs.defects import landing_costs
from approximations.proofs.misfit import Misfit, flowing, misfits_of
from approximations.proofs.plane import Plane
from approximations.proofs.residual import Cohorts
from kernels.intensity.intensity import terms_of
from kernels.proofs.jumps import Jumps, Rate, rates_of
from statespaces import Basis
from statespaces.measure import exact_form
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, total
from statespaces.proofs.elements import Elements
from statespaces.proofs.measures import image_of
from statespaces.proofs.profiles import Exact
from statespaces.spaces.space import is_covered


@final
@dataclass(frozen=True)
class Model:
    """A problem on a basis in exact terms. The true start is within `start_defect` of `start`."""

    problem: Problem[Hashable]
    basis: Basis[Hashable]
    elements: Elements
    rates: Sequence[Rate]
    jumps: Jumps
    start: Array
    start_defect: float

    @staticmethod
    def of(problem: Problem[Hashable], basis: Basis[Hashable], budget: float) -> Model:
        """Read a problem, or raise what keeps it from being proved."""
        terms = terms_of(problem.intensity)
        elements = Elements.of(basis)
        rates = list(rates_of(terms, basis))
        start = image_of(exact_form(problem.start), basis, "the start", budget)
        jumps = Jumps.of(terms, basis, budget)
        defect = float(start.distances(basis)[0])
        return Model(problem, basis, elements, rates, jumps, start.weights.mid[:, 0], defect)

    @property
    def source_of_defects(self) -> str:
        """The part of an error under which the kernels and the start are listed."""
        if not self.basis.atomic.all():
            return "space"
        return "rounding" if is_covered(self.problem.intensity.space) else "truncation"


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
        jumps = model.jumps
        mass = Ball.of(masses)
        by_channel = np.zeros((len(flows), len(jumps.sources), *flows.shape[2:]))
        by_channel[:, jumps.is_solved] = flows
        flow = Ball.of(by_channel * flowing(model.rates, len(jumps.sources))[:, None, None])
        cohorts = Cohorts(plane, model.elements.norms)
        firsts = _just_before(plane.times.firsts)

        of_law = {source: Accrual() for source in SOURCES}
        of_flows = dict(of_law)
        misfits = list(misfits_of(model.rates, cohorts, mass, flow, budget / 2))
        for misfit in misfits:
            source = "space" if misfit.cells else "time"
            of_law[source] += Accrual(firsts, 2 * misfit.sizes)
            of_flows[source] += Accrual(firsts, misfit.sizes)

        costs = landing_costs(jumps, model.elements, cohorts, flow)
        at_points, landing = (Accrual(firsts, cost) for cost in costs)
        of_law[model.source_of_defects] += landing + Accrual.from_the_start(model.start_defect)
        by_source = {
            **of_flows,
            model.source_of_defects: of_flows[model.source_of_defects] + at_points,
        }
        of_flows[model.source_of_defects] += landing

        leaving = np.eye(model.basis.size)[:, jumps.sources]
        changes = applied(Ball.of(jumps.arrivals * ~jumps.resets) - leaving, flow)
        resetting = applied(Ball.of(jumps.arrivals * jumps.resets), flow)
        along = cohorts.along(mass)
        intervals, defects = cohorts.of_renewal(along, resetting)
        of_law["time"] += Accrual(firsts, cohorts.within(along, changes))
        of_law["time"] += Accrual(firsts, cohorts.between(along, model.start))
        of_law["time"] += Accrual(_just_before(intervals[:, 0]), defects)
        return Certificate(model, plane, mass, flow, of_law, of_flows, by_source, misfits)

    def bound(self, elapsed: Fraction) -> dict[str, float]:
        """Return the parts of the bound on the distance from the true law."""
        return {source: accrued(accrual, elapsed) for source, accrual in self.of_law.items()}


def accrued(accrual: Accrual, elapsed: Fraction) -> float:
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
