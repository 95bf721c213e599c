"""What the strips that are too thin for a solver to follow cost a law.

`Slivers` gives, for each strip along a break, the share that is misplaced of the mass that passes.
That mass is missing in one place and extra in another, so it counts twice in total variation.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.laws.discretization import Discretization
from approximations.laws.fields import Field
from approximations.laws.slices import reset_total
from approximations.laws.solution import Solution
from approximations.plane.poles import follows_pole
from approximations.plane.slivers import Slivers
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.numerics.polynomials import gauss

_RULE = gauss(8)
# Below this share of the tolerance, a strip is charged as if all mass passed it.
_NEGLIGIBLE = 1 / 80
# The mass that reaches a strip is read so many resolutions before its break.
_LEAD = 4


@final
class ThinStrips:
    """The thin strips of a problem. Find them before solving.

    A pole at the first time is followed instead, if floats allow. For that, the constructor makes
    the discrete intensity read its early rates by the time elapsed.
    """

    def __init__(self, discretization: Discretization[Hashable]) -> None:
        discrete = discretization.discrete
        span = discretization.span
        slivers = Slivers.of(discrete, span, discretization.breaks, discretization.outlines)
        early = discrete.counted_from(span.first) if slivers.has_pole_at_start else None
        if early is not None and follows_pole(early, span):
            discrete.read_early_rates_from(early, slivers.times[1] / 2)
            slivers = slivers.exact_at_start()
        self._slivers = slivers
        self._tolerance = discretization.tolerance

    @property
    def target(self) -> float:
        """What is left of the tolerance for the solver.

        That is at least half, and no less than poles cost anyway: it could not do better.
        """
        left = self._tolerance - min(self._slivers.worst(), self._tolerance / 2)
        return max(left, self._slivers.worst(passable=True))

    def cost(self, solution: Solution[Hashable]) -> Accrual:
        """Bound what the strips add to a solution's error in total variation."""
        masses = solution.masses()
        cost = self._at_times(solution, masses) + self._at_durations(solution, masses)
        if self._slivers.in_bands.any():
            cost += self._in_bands(solution, masses)
        return cost

    def _at_times(self, solution: Solution[Hashable], masses: Field) -> Accrual:
        slivers = self._slivers
        negligible = _NEGLIGIBLE * self._tolerance
        before = np.maximum(slivers.times - _LEAD * solution.span.resolution, 0)
        misplaced = np.maximum(slivers.at_times, slivers.of_start).max(axis=0, initial=0)  # (line,)
        for line in np.flatnonzero(misplaced > negligible).tolist():
            elapsed = before[line : line + 1]
            shares = slivers.at_times[:, line]
            if not elapsed[0]:  # no later sojourn has begun
                of_later = 0.0
            elif shares.max() <= negligible:
                of_later = shares.max()
            else:
                reset = reset_total(solution, masses, elapsed)[:, 0]
                of_later = float(shares @ np.abs(reset))
            never_reset = masses.atom(solution.atoms[0], elapsed)[:, 0]
            of_start = slivers.of_start[:, line] @ np.abs(never_reset)
            misplaced[line] = margins.MASS_THROUGH_THIN_STRIP * (of_later + of_start)
        return Accrual(before, 2 * misplaced)

    def _at_durations(self, solution: Solution[Hashable], masses: Field) -> Accrual:
        slivers = self._slivers
        span = solution.span
        most_passages = 1 + span.length / slivers.durations
        misplaced = slivers.at_durations.max(axis=0, initial=0) * most_passages  # (line,)
        for line in np.flatnonzero(misplaced > _NEGLIGIBLE * self._tolerance).tolist():
            before = max(slivers.durations[line] - _LEAD * span.resolution, 0)
            passing = margins.MASS_THROUGH_THIN_STRIP * _reaching(solution, masses, before)
            misplaced[line] = slivers.at_durations[:, line] @ passing
        return Accrual(slivers.durations - span.resolution, 2 * misplaced)

    def _in_bands(self, solution: Solution[Hashable], masses: Field) -> Accrual:
        entering = _reaching(solution, masses, 0.0)
        if solution.discrete.keeps:  # a sojourn may begin in one element, and meet it in another
            entering[:] = entering.sum()
        return Accrual.at(0.0, 2 * float(self._slivers.in_bands @ entering))


def _reaching(solution: Solution[Hashable], masses: Field, duration: float) -> Array:
    """Return for each element the mass of the sojourns, but the start's, that reach a duration."""
    last_entry = solution.span.length - duration
    edges = np.unique(np.minimum(solution.time_edges, last_entry))
    widths = np.diff(edges)[:, None]
    entries = (edges[:-1, None] + widths * _RULE.nodes).ravel()
    densities = masses.density(entries, np.full(len(entries), duration))
    mass = np.abs(densities) @ (widths * _RULE.weights).ravel()
    for atom in solution.atoms[1:]:
        if atom.entry <= last_entry:
            mass += np.abs(masses.atom(atom, np.array([atom.entry + duration]))[:, 0])
    return np.asarray(mass)
