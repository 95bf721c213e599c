"""The law of the paper's scheme: Poisson mixtures of the rows of Π."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual
from approximations.laws.residual import accrue
from approximations.laws.slices import cuts_along
from approximations.laws.solution import Field, Residuals, Solution
from approximations.limits import require_memory, require_work
from approximations.parallel import shown
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.problem import Problem
from approximations.solvers.uniformization import density_table, poisson
from approximations.solvers.uniformization.clock import Clock, Grid
from approximations.solvers.uniformization.density_table import DensityTable
from approximations.solvers.uniformization.rows import rows
from statespaces.numerics.arrays import EPSILON, Array, Indices
from statespaces.numerics.matrices import Matrix, apply

P = TypeVar("P", bound=Hashable)

# A table of all masses and flows is kept if it has at most this many numbers.
_KEPT_TABLE = 8_000_000
# What a step costs besides its updates, in updates.
_STEP_OVERHEAD = 10_000
_LIGHTER = "lower gamma or shorten the span"


@final
class Series(Solution[P]):
    """Only each row's sum and last entry are stored. What needs more runs the recursion again."""

    def __init__(
        self, problem: Problem[P], gamma: float, grid: Grid, tail: float, progress: bool = False
    ) -> None:
        span, limits = problem.span, problem.limits
        self._gamma, self._grid, self._tail = gamma, grid, tail
        require_work(limits, gamma * span.length * _STEP_OVERHEAD, _LIGHTER)
        self._steps = poisson.cut(gamma * span.length, tail)
        basis, _ = problem.basis(self._steps + 1)
        self._require_room(problem, 2 * basis.size, lumped=True)
        self.clock = Clock.read(gamma, span.first, span.duration, grid, self._steps)
        problem.read_up_to(float(self.clock.arrivals[-1]))
        super().__init__(problem, basis)
        self._lumped = not self.discrete.uses_duration
        self._require_room(problem, self.discrete.width, self._lumped)
        self._masses = self._summarize(flows=False, progress=progress)

    def _require_room(self, problem: Problem[P], width: int, lumped: bool) -> None:
        steps = self._steps + 1
        work = steps * (width * (2 if lumped else steps / 2) + _STEP_OVERHEAD)
        require_work(problem.limits, work, _LIGHTER)
        require_memory(problem.limits, 4 * steps * width, _LIGHTER)

    @property
    def method(self) -> str:
        return f"uniformized at gamma={self._gamma:g}{'' if self._grid is None else ' on a grid'}"

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return Series(problem, self._gamma, self._grid, self._tail)

    def field(self, flows: bool, readout: Matrix | None) -> Field:
        sums = self._flows if flows else self._masses
        if readout is not None:
            sums = np.moveaxis(apply(readout, np.moveaxis(sums, -1, 0)), 0, -1)
        return _SeriesField(self._gamma, sums, lambda: self._table(flows, readout, sums.shape[-1]))

    def cuts(self, elapsed: Array) -> tuple[Indices, Array, Array]:
        halves = self.time_edges[self.time_edges < self.span.length / 2]
        owners, entries, durations = cuts_along(elapsed, halves, halves)
        near = np.isin(np.minimum(entries, durations), halves)
        return owners[near], entries[near], durations[near]

    @cached_property
    def mesh(self) -> Mesh:
        edges = self.time_edges
        return Mesh.along(self.span, Breaks(np.zeros(0), edges, edges))

    @cached_property
    def time_edges(self) -> Array:
        count = density_table.tiles(self._gamma * self.span.length)
        return np.append(
            (density_table.TILE * np.arange(count)) ** 2 / self._gamma, self.span.length
        )

    def residuals(self) -> Residuals:
        """The residual applies to each term the gap between Λ at its grid point and Λ(t, u)."""
        discrete = self.discrete
        norms = self.basis.norms[discrete.sources]

        def local(t: Array, u: Array, readings: list[Array]) -> tuple[Array, Array]:
            masses, flows = readings
            gaps = flows - masses[discrete.sources] * discrete.rates(t, u)
            sizes = [self.basis.variation_bound(discrete.within(gaps)), norms @ np.abs(gaps)]
            return np.array(sizes), apply(discrete.resetting, gaps)

        time = flow = Accrual()
        if self.span.length and not discrete.is_constant:
            fields = [self.field(flows, None) for flows in (False, True)]
            time, flow = accrue(self, fields, local, self.basis, 2)
        # The last row's flows lead past the cut; twice the tail covers them and the mass cut off.
        tails = 2 * np.diff(poisson.tail(self._gamma * self.time_edges, self._steps))
        rounding = 4 * EPSILON * self._gamma * np.diff(self.time_edges)
        rounding[0] += 1e-12  # the table of densities
        left = self.time_edges[:-1]
        law = {
            "time": time,
            "truncation": Accrual(left, tails),
            "rounding": Accrual(left, rounding),
        }
        return Residuals(law, {"time": flow})

    def _rows(self, masses: bool, flows: bool, lumped: bool = False) -> Iterator[Array]:
        """Yield the masses of each row, its flows γQ, or one above the other."""
        for row, step in rows(self.discrete, self.clock, self.start.weights, lumped):
            if not flows:
                yield row.weights
                continue
            moving = self._gamma * step.jump.moves.flows(row.weights)
            yield np.vstack([row.weights, moving]) if masses else moving

    def _summarize(self, flows: bool, progress: bool = False) -> Array:
        width = len(self.discrete.sources) if flows else self.basis.size
        sums = np.empty((2, self._steps + 1, width))
        walk = self._rows(not flows, flows, self._lumped)
        for index, row in enumerate(shown(walk, self._steps + 1, progress)):
            sums[0, index], sums[1, index] = row.sum(axis=1), row[:, -1]
        return sums

    @cached_property
    def _flows(self) -> Array:
        return self._summarize(flows=True)

    def _table(self, flows: bool, readout: Matrix | None, count: int) -> DensityTable:
        self._require_room(self.problem, self.discrete.width, lumped=False)
        numbers = density_table.numbers_per_reading(self._gamma * self.span.length, self._steps)
        if numbers * self.discrete.width <= _KEPT_TABLE:
            masses, moving = np.split(self._whole_table.values, [self.basis.size])
            table = DensityTable(self._gamma, moving if flows else masses)
            return table if readout is None else table.read(readout)
        require_memory(self.problem.limits, numbers * count, f"{_LIGHTER}, or use fewer points")
        stream = self._rows(not flows, flows)
        return self._tabulate(stream if readout is None else (apply(readout, x) for x in stream))

    @cached_property
    def _whole_table(self) -> DensityTable:
        return self._tabulate(self._rows(masses=True, flows=True))

    def _tabulate(self, stream: Iterator[Array]) -> DensityTable:
        return DensityTable.of(stream, self._gamma, self.span.length, self._steps)


@final
class _SeriesField(Field):
    def __init__(self, gamma: float, sums: Array, tabulate: Callable[[], DensityTable]) -> None:
        self._gamma, self._sums, self._tabulate = gamma, sums, tabulate
        self.rows = sums.shape[-1]

    def totals(self, elapsed: Array) -> Array:
        return poisson.mix(self._sums[0], self._gamma * elapsed)

    def atom(self, elapsed: Array) -> Array:
        return poisson.mix(self._sums[1], self._gamma * elapsed)

    def density(self, entries: Array, durations: Array) -> Array:
        return self._table(entries, durations)

    @cached_property
    def _table(self) -> DensityTable:
        return self._tabulate()
