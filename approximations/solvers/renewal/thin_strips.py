"""What the strips that are too thin for the mesh cost a law."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from approximations.error import Accrual
from approximations.laws.slices import spread_at
from approximations.laws.solution import Solution
from approximations.plane.slivers import Slivers
from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import gauss

_RULE = gauss(8)
# For the computed masses beside the true ones.
_MARGIN = 1.1


def cost_of(slivers: Slivers, solution: Solution[Hashable], negligible: float) -> Accrual:
    """Count twice the mass that is misplaced. Unless that is `negligible`, ask who passes there."""
    span = solution.span
    field = solution.field(False, None)
    few = negligible / 20
    before = np.maximum(slivers.times - 4 * span.resolution, 0)
    at_times = np.maximum(slivers.at_times, slivers.own).max(axis=0, initial=0)
    for line in np.flatnonzero(at_times > few).tolist():
        elapsed = before[line : line + 1]
        passing = slivers.at_times[:, line].max()
        if not elapsed[0]:  # no later sojourn has begun
            passing = 0.0
        elif passing > few:
            passing = slivers.at_times[:, line] @ np.abs(spread_at(solution, field, elapsed)[:, 0])
        passing += slivers.own[:, line] @ np.abs(field.atom(elapsed)[:, 0])
        at_times[line] = _MARGIN * passing
    passages = 1 + span.length / slivers.durations
    at_durations = slivers.at_durations.max(axis=0, initial=0) * passages
    for line in np.flatnonzero(at_durations > few).tolist():
        reaching = _reaching(solution, max(slivers.durations[line] - 4 * span.resolution, 0))
        at_durations[line] = _MARGIN * slivers.at_durations[:, line] @ reaching
    cost = Accrual(before, 2 * at_times) + Accrual(
        slivers.durations - span.resolution, 2 * at_durations
    )
    if not slivers.in_bands.any():
        return cost
    entering = _reaching(solution, 0.0)
    if solution.discrete.keeps:  # a sojourn may begin in another element
        entering[:] = entering.sum()
    return cost + Accrual(np.zeros(1), np.array([2 * slivers.in_bands @ entering]))


def _reaching(solution: Solution[Hashable], duration: float) -> Array:
    """Return for each element the mass of the later sojourns that reach a duration."""
    edges = np.unique(np.minimum(solution.time_edges, solution.span.length - duration))
    widths = np.diff(edges)[:, None]
    entries = (edges[:-1, None] + widths * _RULE.nodes).ravel()
    densities = solution.field(False, None).density(entries, np.full(len(entries), duration))
    return np.asarray(np.abs(densities) @ (widths * _RULE.weights).ravel())
