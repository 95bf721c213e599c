"""Integrals over the durations, at given times.

The slice at an elapsed time s is the line entry + duration = s. A density can be singular at both
of its ends, where the duration or the time of entry is near 0, and neither can be had there by
subtracting from s. So the variable of integration z is whichever is the smaller:

    z = duration in [0, s/2] on the younger half,    z = −entry in [−s/2, 0] on the older half.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from approximations.laws.cuts import Cuts
from approximations.laws.fields import Field, sum_over_atoms
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.quadrature import Pieces, Quadrature

# From elapsed times, times of entry and durations, each (point,), to values (component, point).
SliceFunction: TypeAlias = Callable[[Array, Array, Array], Array]


def integrate_slices(
    function: SliceFunction,
    solution: Solution[Hashable],
    elapsed: Array,
    quadrature: Quadrature,
    window: tuple[float, float] = (0, np.inf),
    breaks: Breaks | None = None,
) -> tuple[Array, Array]:
    """Integrate over the durations in a window. Return integrals (component, time) and errors.

    The function may break where the solution's density does, and at the `breaks`.
    """

    def integrand(slices: Indices, z: Array) -> Array:
        times = np.broadcast_to(elapsed[slices, None], z.shape)
        is_older = z < 0
        entries = np.where(is_older, -z, times - z)
        durations = np.where(is_older, times + z, z)
        values = function(times.ravel(), entries.ravel(), durations.ravel())
        return values.reshape(-1, *z.shape)

    cuts = solution.cuts(elapsed) | Cuts.at_durations(elapsed, np.array(window))
    if breaks is not None:
        cuts |= Cuts.at_durations(elapsed, breaks.durations)
        # Where a rate breaks in time, so does the rate at which sojourns begin.
        cuts |= Cuts.at_entries(elapsed, np.append(breaks.entries, breaks.times))
    pieces = _pieces(elapsed, cuts)

    middles = (pieces.lower + pieces.upper) / 2
    middle_durations = middles + np.where(middles < 0, elapsed[pieces.owners], 0)
    inside = (window[0] <= middle_durations) & (middle_durations <= window[1])
    return quadrature.integrate(integrand, pieces[inside], len(elapsed))


def reset_total(solution: Solution[Hashable], field: Field, elapsed: Array) -> Array:
    """Return the readings (row, time) of all mass that has been reset: all but the first atom."""

    def density(_: Array, entries: Array, durations: Array) -> Array:
        return field.density(entries, durations)

    spread, _ = integrate_slices(density, solution, elapsed, solution.quadrature(field.rows))
    return spread + sum_over_atoms(field.atom, solution.atoms[1:], elapsed, field.rows)


def _pieces(elapsed: Array, cuts: Cuts) -> Pieces:
    """Return the intervals of z between the cuts, with each slice also cut at 0."""
    halves = elapsed / 2
    at_cuts = np.where(cuts.entries < cuts.durations, -cuts.entries, cuts.durations)
    at_cuts = np.clip(at_cuts, -halves[cuts.slices], halves[cuts.slices])

    every_slice = np.arange(len(elapsed))
    slices = np.concatenate([cuts.slices, every_slice, every_slice, every_slice])
    z = np.concatenate([at_cuts, -halves, np.zeros(len(elapsed)), halves])
    order = np.lexsort((z, slices))
    slices = slices[order]
    z = z[order]
    is_interval = (slices[1:] == slices[:-1]) & (z[1:] > z[:-1])
    return Pieces(slices[1:], z[:-1], z[1:])[is_interval]
