"""The values on all slabs, for reading at any times and durations.

V is taken just after each time, so it leaves out what is due then. It may also jump across an edge
between sojourns. A place on such an edge gets the limit from shorter durations, unless it is marked
`from_above`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, final

import numpy as np

from approximations.solvers.backward.slab_solution import SlabSolution
from approximations.solvers.backward.sweep import PatchValues
from statespaces.numerics.arrays import Array, Indices, Mask, batches, runs


class _Batch(NamedTuple):
    """Some places in one slab, where V = Σ_ρ shape · (end + Σ_σ slope · integral)."""

    places: Indices
    values: PatchValues
    patches: Indices  # (place,)
    shapes: Array  # (place, ρ): the Lagrange polynomials across the patch
    integrals: Array  # (place, σ, 1): the integrals of those along it, up to its end


@final
class DenseOutput:
    def __init__(self, solutions: list[SlabSolution]) -> None:
        """Take the slabs as the march gives them, from the latest on."""
        self._solutions = solutions[::-1]
        self._slab_ends = np.array([solution.slab.end for solution in self._solutions])

    def outer(self, shape: tuple[int, int], elapsed: Array, u: Array, from_above: Mask) -> Array:
        """Return the values (row, element, place), for the `shape` of the rows and elements."""
        result = np.zeros((*shape, len(elapsed)))
        for batch in self._batches(elapsed, u, from_above, elements=shape[1]):
            accrued = (batch.values.slopes[:, :, batch.patches] @ batch.integrals)[..., 0]
            on_sojourns = batch.values.ends[:, :, batch.patches] + accrued
            result[:, :, batch.places] = np.einsum("kepr,pr->kep", on_sojourns, batch.shapes)
        return result

    def elementwise(self, elements: Indices, elapsed: Array, u: Array, from_above: Mask) -> Array:
        """Return the first row's value for one element at each place."""
        result = np.zeros(len(elapsed))
        for batch in self._batches(elapsed, u, from_above, elements=1):
            index = (0, elements[batch.places], batch.patches)
            accrued = (batch.values.slopes[index] @ batch.integrals)[..., 0]
            on_sojourns = batch.values.ends[index] + accrued
            result[batch.places] = np.einsum("pr,pr->p", on_sojourns, batch.shapes)
        return result

    def _batches(
        self, elapsed: Array, u: Array, from_above: Mask, elements: int
    ) -> Iterator[_Batch]:
        """Locate the places. Those at the horizon, after which V is 0, are left out."""
        if not self._solutions:
            return
        # A time within rounding of a slab's end belongs to the next slab. The start is exempt,
        # since slabs towards a pole there are thinner than the slack.
        slack = self._solutions[0].slab.region.slack
        slabs = np.searchsorted(self._slab_ends, elapsed + slack * (elapsed > 0), side="right")
        for run in runs(slabs):
            index = slabs[run[0]]
            if index == len(self._solutions):
                continue
            solution = self._solutions[index]
            slab = solution.slab
            rule = solution.rule
            for batch in batches(len(run), elements * rule.count**2):
                places = run[batch]
                patches, across, along = slab.locate(elapsed[places], u[places], from_above[places])
                integrals = rule.remaining(along)[..., None]
                yield _Batch(places, solution.values, patches, rule.gauss.shapes(across), integrals)
