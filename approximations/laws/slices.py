"""Integrals over the durations at given times."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from approximations.laws.solution import Field, Solution
from approximations.plane.breaks import Breaks
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.quadrature import Pieces, Quadrature

# From elapsed times, times of entry and durations, each (N,), to values (components, N).
SliceFunction: TypeAlias = Callable[[Array, Array, Array], Array]


def over_durations(
    function: SliceFunction,
    solution: Solution[Hashable],
    elapsed: Array,
    quadrature: Quadrature,
    window: tuple[float, float] = (0, np.inf),
    breaks: Breaks | None = None,
) -> tuple[Array, Array]:
    """Integrate over the durations in a window, up to each elapsed time. Return errors too.

    Densities can be singular where the duration or the time of entry is near 0, and neither can be
    had there by subtracting from the time. So the variable z is the duration on the younger half
    of a slice, and minus the time of entry on the older half.
    """

    def integrand(owners: Indices, z: Array) -> Array:
        times = np.broadcast_to(elapsed[owners, None], z.shape)
        entries, durations = np.where(z < 0, -z, times - z), np.where(z < 0, times + z, z)
        return function(times.ravel(), entries.ravel(), durations.ravel()).reshape(-1, *z.shape)

    cuts = [solution.cuts(elapsed)]
    cuts.append(cuts_along(elapsed, np.array(window), np.zeros(0)))
    if breaks is not None:
        cuts.append(cuts_along(elapsed, breaks.durations, np.append(breaks.entries, breaks.times)))
    pieces = _pieces(elapsed, *map(np.concatenate, zip(*cuts, strict=True)))
    middles = (pieces.lower + pieces.upper) / 2
    middles += np.where(middles < 0, elapsed[pieces.owners], 0)
    inside = (window[0] <= middles) & (middles <= window[1])
    return quadrature.integrate(integrand, pieces[inside], len(elapsed))


def spread_at(solution: Solution[Hashable], field: Field, elapsed: Array) -> Array:
    """Return the readings of all the mass that has been reset."""
    quadrature = solution.quadrature(field.rows)
    return over_durations(lambda _, *at: field.density(*at), solution, elapsed, quadrature)[0]


def cuts_along(elapsed: Array, durations: Array, entries: Array) -> tuple[Indices, Array, Array]:
    """Return where lines of constant duration and of constant entry cross each slice."""
    young, length = np.nonzero(durations < elapsed[:, None])
    old, entry = np.nonzero(entries < elapsed[:, None])
    return (
        np.append(young, old),
        np.append(elapsed[young] - durations[length], entries[entry]),
        np.append(durations[length], elapsed[old] - entries[entry]),
    )


def _pieces(elapsed: Array, owners: Indices, entries: Array, durations: Array) -> Pieces:
    everyone, halves = np.arange(len(elapsed)), elapsed / 2
    cuts = np.clip(
        np.where(entries < durations, -entries, durations), -halves[owners], halves[owners]
    )
    owners = np.concatenate([owners, everyone, everyone, everyone])
    z = np.concatenate([cuts, -halves, 0 * halves, halves])
    order = np.lexsort((z, owners))
    owners, z = owners[order], z[order]
    filled = (owners[1:] == owners[:-1]) & (z[1:] > z[:-1])
    return Pieces(owners[1:], z[:-1], z[1:])[filled]
