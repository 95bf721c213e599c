"""The law of the paper's scheme: Poisson mixtures of the rows of Π.

At the elapsed time s, the marginal is Σ_ℓ Poi_γs(ℓ) Σ_w Π(ℓ, w), and the atom in duration is
Σ_ℓ Poi_γs(ℓ) Π(ℓ, ℓ). The density in duration comes from a `DensityTable`. Flows are the same
mixtures with each term weighed by the rates of its step, γQ(ℓ, w), and not by the true rates.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.cuts import Cuts
from approximations.laws.discretization import Discretization
from approximations.laws.fields import DurationAtom, Field, read_out
from approximations.laws.residual import LocalResidual, accrue
from approximations.laws.solution import Residuals, Solution
from approximations.limits import Limits, require_memory, require_work
from approximations.parallel import shown
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.problem import Problem
from approximations.solvers.uniformization import density_table, poisson
from approximations.solvers.uniformization.clock import Clock, Grid
from approximations.solvers.uniformization.density_table import DensityTable
from approximations.solvers.uniformization.rows import rows
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array
from statespaces.numerics.matrices import Matrix, apply

P = TypeVar("P", bound=Hashable)

# A table of all masses and flows is kept if it has at most this many numbers.
_KEPT_TABLE = 8_000_000
# What a step costs besides its updates, in updates.
_STEP_OVERHEAD = 10_000
_REMEDY = "lower gamma or shorten the span"


@final
class SeriesSolution(Solution[P]):
    """The series up to the row at which the Poisson `tail` is reached.

    Only each row's sum and last entry are stored. What needs more runs the recursion again.
    """

    def __init__(
        self, problem: Problem[P], gamma: float, grid: Grid, tail: float, progress: bool = False
    ) -> None:
        span = problem.span
        limits = problem.limits
        self._gamma = gamma
        self._grid = grid
        self._tail = tail

        # The limits are checked as soon as each size is known, before the work that it would cost.
        require_work(limits, gamma * span.length * _STEP_OVERHEAD, _REMEDY)
        self._last_row = poisson.cut(gamma * span.length, tail)
        self._require_room(limits, 2 * problem.start.basis.size, lumped=True)
        self.clock = Clock.read(gamma, span.first, span.duration, grid, self._last_row)
        problem.read_up_to(float(self.clock.arrivals[-1]))
        basis, _ = problem.basis(self._last_row + 1)
        self._require_room(limits, 2 * basis.size, lumped=True)
        super().__init__(Discretization(problem, basis))
        self._can_lump = not self.discrete.uses_duration
        self._require_room(limits, self.discrete.width, self._can_lump)

        count = self._last_row + 1
        walk = shown(self._mass_rows(self._can_lump), count, progress)
        self._mass_terms = _Terms.of(walk, count, basis.size)

    def masses(self, readout: Matrix | None = None) -> Field:
        tabulate = partial(self._table, readout, of_flows=False)
        return _SeriesField(self._gamma, self._mass_terms.read(readout), tabulate)

    def flows(self, readout: Matrix | None = None) -> Field:
        tabulate = partial(self._table, readout, of_flows=True)
        return _SeriesField(self._gamma, self._flow_terms.read(readout), tabulate)

    @cached_property
    def time_edges(self) -> Array:
        return density_table.tile_edges(self._gamma, self.span.length)

    def residuals(self) -> Residuals:
        time = Accrual()
        of_flows = Accrual()
        if self.span.length and not self.discrete.is_constant:
            fields = [self.masses(), self.flows()]
            time, of_flows = accrue(self, fields, self._local_residual, self.basis)

        edges = self.time_edges
        # The last row's flows lead past the cut; twice the tail covers them and the mass cut off.
        tails = 2 * np.diff(poisson.tail(self._gamma * edges, self._last_row))
        rounding = margins.UNIFORMIZATION_ROUNDING * EPSILON * self._gamma * np.diff(edges)
        rounding[0] += margins.DENSITY_TABLE_ERROR
        law = {
            "time": time,
            "truncation": Accrual(edges[:-1], tails),
            "rounding": Accrual(edges[:-1], rounding),
        }
        return Residuals(law, flows={"time": of_flows})

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return SeriesSolution(problem, self._gamma, self._grid, self._tail)

    def cuts(self, elapsed: Array) -> Cuts:
        """Cut at the tiles of the smaller of entry and duration, where the density is steeper."""
        edges = self.time_edges[self.time_edges < self.span.length / 2]
        cuts = Cuts.at_durations(elapsed, edges) | Cuts.at_entries(elapsed, edges)
        return cuts[np.isin(np.minimum(cuts.entries, cuts.durations), edges)]

    @cached_property
    def mesh(self) -> Mesh:
        edges = self.time_edges
        return Mesh.along(self.span, Breaks.of(durations=edges, entries=edges))

    @property
    def method(self) -> str:
        on_grid = "" if self._grid is None else " on a grid"
        return f"uniformized at gamma={self._gamma:g}{on_grid}"

    def _local_residual(self, t: Array, u: Array, readings: list[Array]) -> LocalResidual:
        """The law solves the forward equation with its own flows in the place of the true ones."""
        discrete = self.discrete
        masses, flows = readings
        gaps = flows - masses[discrete.sources] * discrete.rates(t, u)
        return LocalResidual(
            staying=self.basis.variation_bound(discrete.within(gaps)),
            arriving=apply(discrete.resetting, gaps),
            companion=self.basis.norms[discrete.sources] @ np.abs(gaps),  # the error of the flows
        )

    def _require_room(self, limits: Limits, width: int, lumped: bool) -> None:
        count = self._last_row + 1
        mean_columns = 2 if lumped else count / 2
        require_work(limits, count * (width * mean_columns + _STEP_OVERHEAD), _REMEDY)
        require_memory(limits, 4 * count * width, _REMEDY)

    def _mass_rows(self, lumped: bool) -> Iterator[Array]:
        """Yield Π(ℓ, ·) as (element, w)."""
        for row, _ in rows(self.discrete, self.clock, self.start.weights, lumped):
            yield row.weights

    def _rows_with_flows(self, lumped: bool) -> Iterator[tuple[Array, Array]]:
        """Yield Π(ℓ, ·), and its flows (channel, w)."""
        for row, step in rows(self.discrete, self.clock, self.start.weights, lumped):
            yield row.weights, self._gamma * step.jump.moves.moved(row.weights)

    def _flow_rows(self, lumped: bool) -> Iterator[Array]:
        return (flows for _, flows in self._rows_with_flows(lumped))

    @cached_property
    def _flow_terms(self) -> _Terms:
        walk = self._flow_rows(self._can_lump)
        return _Terms.of(walk, self._last_row + 1, len(self.discrete.sources))

    def _table(self, readout: Matrix | None, *, of_flows: bool) -> DensityTable:
        """Read the table of all masses and flows if that is small, or else tabulate anew."""
        limits = self.problem.limits
        self._require_room(limits, self.discrete.width, lumped=False)
        numbers = density_table.numbers_per_reading(self._gamma * self.span.length, self._last_row)
        if numbers * self.discrete.width <= _KEPT_TABLE:
            masses, flows = np.split(self._whole_table.values, [self.basis.size])
            return DensityTable(self._gamma, flows if of_flows else masses).read(readout)

        size = len(self.discrete.sources) if of_flows else self.basis.size
        readings = size if readout is None else readout.shape[0]
        require_memory(limits, numbers * readings, f"{_REMEDY}, or use fewer points")
        walk = self._flow_rows if of_flows else self._mass_rows
        return self._tabulate(read_out(readout, row) for row in walk(lumped=False))

    @cached_property
    def _whole_table(self) -> DensityTable:
        """The masses, and below them the flows."""
        return self._tabulate(np.vstack(pair) for pair in self._rows_with_flows(lumped=False))

    def _tabulate(self, walk: Iterable[Array]) -> DensityTable:
        return DensityTable.of(walk, self._gamma, self.span.length, self._last_row)


@final
@dataclass(frozen=True)
class _Terms:
    """The terms (ℓ, reading) of two Poisson mixtures."""

    totals: Array  # Σ_w Π(ℓ, w)
    diagonal: Array  # Π(ℓ, ℓ)

    @staticmethod
    def of(walk: Iterable[Array], count: int, readings: int) -> _Terms:
        totals = np.empty((count, readings))
        diagonal = np.empty((count, readings))
        for index, row in enumerate(walk):
            totals[index] = row.sum(axis=1)
            diagonal[index] = row[:, -1]
        return _Terms(totals, diagonal)

    def read(self, readout: Matrix | None) -> _Terms:
        return _Terms(read_out(readout, self.totals.T).T, read_out(readout, self.diagonal.T).T)


@final
class _SeriesField(Field):
    """The table of densities is made only if it is asked for."""

    def __init__(self, gamma: float, terms: _Terms, tabulate: Callable[[], DensityTable]) -> None:
        self._gamma = gamma
        self._terms = terms
        self._tabulate = tabulate
        self.rows = terms.totals.shape[1]

    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        return poisson.mix(self._terms.diagonal, self._gamma * elapsed)

    def density(self, entries: Array, durations: Array) -> Array:
        return self._table(entries, durations)

    def totals(self, elapsed: Array) -> Array:
        return poisson.mix(self._terms.totals, self._gamma * elapsed)

    @cached_property
    def _table(self) -> DensityTable:
        return self._tabulate()
