"""The space error of a march, from the same equation on other bases.

A finer basis gives the error for almost every path. A path that a map leads onto a rim (see
`orbits`) can fare worse, by what a basis with an atom on each edge shows. The bound is

    the first error  +  P(an atom is spread over a cell) · the second.

A path from atoms meets the cells only after some jumps, so its first error is weighed too.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.backward.march import Stage
from approximations.solvers.backward.space_error import SpaceError
from statespaces.bases.basis import Basis
from statespaces.bases.probes import with_atoms_beside_edges, with_edge_atoms, with_probe_atoms
from statespaces.expressions.sampling.places import quietly
from statespaces.numerics.arrays import Array, Mask
from valuation.backward.discrete_problem import DiscreteProblem
from valuation.backward.orbits import fewest_jumps
from valuation.backward.thiele import Thiele

# A smaller defect of a kernel is rounding, which the time error counts.
_LEAST_DEFECT = 1e-14
# How far from the edges of a cell, as a share of it, the probes of a finer basis are tried.
_PROBE_INSETS = (1e-5, 1e-2)
# Up to so many times the error elsewhere, that on the rims is no sign of a value that stands apart.
LIKE_THE_CELLS = 4


@final
@dataclass(frozen=True)
class SpaceBound:
    """The space error of each row, with the parts that the cells and the atoms answer for."""

    total: Array
    of_atoms: Array  # which more atoms would remove
    of_cells: Array  # which finer cells would remove

    def has_enough_atoms(self, allowed: Array) -> bool:
        """Tell whether the atoms cost each of the first rows less than is allowed, or the cells."""
        rows = slice(len(allowed))
        rest = self.total[rows] - self.of_atoms[rows]
        return bool((self.of_atoms[rows] <= np.maximum(rest, allowed)).all())


@final
class Comparison:
    """Add the stages of a march as they come. The errors (row,) hold for all that were added."""

    def __init__(self, discrete: DiscreteProblem[Thiele]) -> None:
        self._discrete = discrete
        self.basis = discrete.basis
        self._sizes = np.zeros(discrete.equation.rows)
        self._resets = 0.0
        self._finer, has_probes = _finer_equation(discrete)
        self.on_finer: SpaceError | None = None
        self._maps_points = False
        if self._finer is not None:
            self.on_finer = SpaceError(discrete.marched, self._finer, self._finer.projection_error)
            self._maps_points = self._finer.smears_atoms or not has_probes
        self._on_edges: tuple[Thiele, SpaceError] | None = None
        if self._maps_points:
            with self._if_defined_on_edges():
                edged = discrete.equation_on(with_edge_atoms(discrete.basis), pessimistic=False)
                self._on_edges = (edged, SpaceError(discrete.marched, edged, edged.rim_error))

    def add(self, stage: Stage) -> None:
        self._sizes = stage.sizes
        self._resets += stage.solution.resets
        if self.on_finer is not None:
            self.on_finer.add_slab(stage.solution, stage.later)
        if self._on_edges is not None:
            _, error = self._on_edges
            with self._if_defined_on_edges():
                error.add_slab(stage.solution, stage.later)

    def add_start(self, just_after: Array, sums: Array, sizes: Array) -> None:
        """Count the sums that are due at the start, on top of the values just after it."""
        self._sizes = sizes
        if self.on_finer is not None and self._finer is not None:
            self.on_finer.add_step(just_after, sums, self._finer.due_at_start())
        if self._on_edges is not None:
            edged, error = self._on_edges
            with self._if_defined_on_edges():
                error.add_step(just_after, sums, edged.due_at_start())

    @property
    def almost_everywhere(self) -> Array:
        """The error of the paths that meet no rim."""
        return np.zeros_like(self._sizes) if self.on_finer is None else self.on_finer.total

    @property
    def on_rims(self) -> Array:
        """What the other paths can add to that."""
        if not self._maps_points:
            return np.zeros_like(self._sizes)
        if self._on_edges is None:
            return self._discrete.widest_ranges(self._sizes)
        _, error = self._on_edges
        return error.total

    def bound(self, start: Mask) -> SpaceBound:
        """Bound the error of the paths that begin on some elements."""
        if self.on_finer is None:
            nothing = self.almost_everywhere
            return SpaceBound(nothing, nothing, nothing)
        in_cells = self._chance_to_reach(start, ~self.basis.atomic, further=0)
        smeared = self.chance_of_a_smear(start)
        everywhere = self.on_finer.total
        on_atoms = self.on_finer.on_atoms
        if_never_smeared = np.minimum(on_atoms + in_cells * everywhere, everywhere)
        of_cells = np.minimum(if_never_smeared + smeared * everywhere, everywhere)
        total = of_cells + smeared * self.on_rims
        of_cells = np.where(self.on_rims <= LIKE_THE_CELLS * everywhere, total, of_cells)
        return SpaceBound(total, total - if_never_smeared, of_cells)

    def chance_of_a_smear(self, start: Mask) -> float:
        """Bound the probability that a path from some elements outruns the atoms of the basis."""
        jumps = self._discrete.all_jumps
        is_last_atom = jumps.discrete.by_source(jumps.is_smeared.astype(float)) > 0
        return self._chance_to_reach(start, is_last_atom, further=1)

    def chance_of(self, jumps: float) -> float:
        """Bound the probability of at least so many jumps."""
        return self._discrete.chance_of(jumps, self._resets)

    def _chance_to_reach(self, start: Mask, goal: Mask, further: int) -> float:
        """Bound the probability of reaching a goal, and then making some `further` jumps.

        Each further row weighs an error by one more sum over the jumps, which a long path has many
        of. But E[N; N ≥ n] = E[N] · P(N ≥ n − 1) for a Poisson count N.
        """
        jumps = self._discrete.all_jumps
        needed = fewest_jumps(jumps.discrete, start, ~jumps.is_smeared, goal) + further
        return self.chance_of(needed - (self._discrete.equation.value_rows - 1))

    @contextmanager
    def _if_defined_on_edges(self) -> Iterator[None]:
        """A model need not be defined on an edge that it never reaches, as 1/x is not at 0."""
        try:
            with quietly():
                yield
        except (ValueError, ArithmeticError, LookupError):
            self._on_edges = None


def _finer_equation(discrete: DiscreteProblem[Thiele]) -> tuple[Thiele | None, bool]:
    """Return the equation on a finer basis, or None if this basis is exact.

    That basis has atoms as probes where no node is near. Tell whether it has all that it needs.
    """
    fine: Basis[Hashable] = discrete.basis.refined()
    if fine is discrete.basis:
        is_exact = discrete.all_jumps.discrete.largest_defect < _LEAST_DEFECT
        return None if is_exact else discrete.equation_on(fine, pessimistic=True), True
    for probed in _with_ever_safer_probes(fine, discrete.basis):
        # A density from so near an edge can lose its digits, and then fails its own check.
        with suppress(ValueError):
            return discrete.equation_on(probed, pessimistic=True), True
    return discrete.equation_on(fine, pessimistic=True), False


def _with_ever_safer_probes(
    fine: Basis[Hashable], basis: Basis[Hashable]
) -> Iterator[Basis[Hashable]]:
    yield with_atoms_beside_edges(with_probe_atoms(fine, _PROBE_INSETS[0]), basis)
    for inset in _PROBE_INSETS:
        yield with_probe_atoms(fine, inset)
