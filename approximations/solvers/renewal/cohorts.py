"""The law that `solve` finds: polynomials on the patches of a mesh, refined to a tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations.error import Accrual, ToleranceError
from approximations.laws.slices import cuts_along
from approximations.laws.solution import Field, Residuals, Solution
from approximations.plane.mesh import Mesh
from approximations.plane.refinement import likely_kinks, refine
from approximations.plane.slivers import Slivers, follows_pole
from approximations.problem import Problem
from approximations.solvers.renewal.audit import Audit, audit
from approximations.solvers.renewal.march import march
from approximations.solvers.renewal.patch_fields import PatchMasses, TrueFlows
from approximations.solvers.renewal.sojourns import PATCH
from approximations.solvers.renewal.thin_strips import cost_of
from statespaces.bases.basis import Basis
from statespaces.numerics.arrays import Array, Indices, expand
from statespaces.numerics.matrices import Matrix, apply

P = TypeVar("P", bound=Hashable)

_MAX_PASSES = 60
# Below each tolerance a patch longer than this share of the span seldom does, and wastes a pass.
_FIRST_SPLITS = ((1e-5, 1 / 2), (1e-9, 1 / 4))
# Refinement has stalled when this many passes have not halved the bound.
_PATIENCE = 8


@final
class Cohorts(Solution[P]):
    def __init__(
        self,
        problem: Problem[P],
        basis: Basis[P],
        tolerance: float,
        solver: Callable[[Problem[P], float], Solution[P]],
    ) -> None:
        super().__init__(problem, basis)
        self.tolerance, self._solver = tolerance, solver

    def run(self) -> None:
        self.require_room(self.least_patches(), [])
        self._mesh = Mesh.along(self.span, self.breaks)
        self._values = np.zeros((self.basis.size, 0, PATCH.count, PATCH.count))
        self._outflows = np.zeros(len(self.discrete.sources))
        self._time = self._rounding = Accrual()
        if self.span.length:
            self._meet_tolerance()

    @cached_property
    def slivers(self) -> Slivers:
        """What lies too near a break. A pole at the start is followed instead, if floats allow."""
        slivers = Slivers.of(self.discrete, self.span, self.breaks, self.lines)
        early = self.discrete.counted_from(self.span.first) if slivers.has_pole_at_start else None
        if early is None or not follows_pole(early, self.span):
            return slivers
        self.discrete.read_early_rates_from(early, slivers.times[1] / 2)
        return slivers.exact_at_start()

    @property
    def target(self) -> float:
        """What the mesh may cost. It need not, and could not, do better than rounding allows."""
        floor = self.slivers.worst(passable=True)
        return max(self.tolerance - min(self.slivers.worst(), self.tolerance / 2), floor)

    def least_patches(self) -> int:
        """Count the patches that the breaks force, roughly, before any is built."""
        times, durations = np.append(self.breaks.times, self.span.length), self.breaks.durations
        corners = np.subtract.outer(times, np.append(0, durations)).round(10)
        return len(np.unique(corners[corners > 0])) * (len(times) + len(durations)) // 4

    def _meet_tolerance(self) -> None:
        kinks = likely_kinks(self._mesh)
        target = self.target
        for tolerance, share in _FIRST_SPLITS:
            if self.tolerance < tolerance:
                self._mesh = self._mesh.at_most(share * self.span.length)
        history: list[tuple[int, Audit]] = []
        while True:
            self.require_room(len(self._mesh.patches), history)
            law = march(self.discrete, self._mesh, self.start.weights)
            verdict = audit(self.discrete, law)
            history.append((len(self._mesh.patches), verdict))
            if verdict.total <= target:
                self._values, self._time, self._rounding = (
                    law.values,
                    verdict.time,
                    verdict.rounding,
                )
                flows = np.abs(law.values[self.discrete.sources] * law.rates) @ PATCH.weights
                lengths = self._mesh.patches.lengths(PATCH.nodes)
                self._outflows = (flows * lengths).sum(axis=1) @ PATCH.weights
                return
            self._require_progress(history)
            self._mesh = refine(self._mesh, verdict.indicators, target / 3, kinks)

    def require_room(self, patches: int, history: list[tuple[int, Audit]]) -> None:
        limits, size = self.problem.limits, 8 * 3 * patches * PATCH.count**2 * self.discrete.width
        if patches > limits.patches:
            why = f"the mesh needs {patches:,} patches, past Limits(patches={limits.patches:,})"
            raise self._failure(history, why)
        if size > limits.memory:
            why = f"the mesh needs {size:.2g} bytes, past Limits(memory={limits.memory:.2g})"
            raise self._failure(history, why)

    def _require_progress(self, history: list[tuple[int, Audit]]) -> None:
        patches, verdict = history[-1]
        totals = [audit.total for _, audit in history]
        if not math.isfinite(verdict.total):
            raise self._failure(
                history[:-1], "the rates are so large that the arithmetic overflows"
            )
        rounding = 4 * float(verdict.rounding.amounts.sum())  # the residual itself is as noisy
        if verdict.total < 0.1 and rounding > self.tolerance:
            raise self._failure(
                history, f"rounding alone would cost about {rounding:.2g} over so many jumps"
            )
        stalled = (
            len(totals) > _PATIENCE and min(totals[-_PATIENCE:]) > min(totals[:-_PATIENCE]) / 2
        )
        if stalled or len(totals) == _MAX_PASSES:
            raise self._failure(history, "refining no longer helps")
        settled = verdict.total < 0.1  # before that, the bound says little about its trend
        if len(history) > 2 and patches > self.problem.limits.patches / 20:
            earlier, before = history[-3]
            order = math.log(before.total / verdict.total) / math.log(patches / earlier + 1e-3)
            room = math.log(2 * self.problem.limits.patches / patches)
            if order < 2 and order * room < math.log(verdict.total / self.tolerance) and settled:
                raise self._failure(history, "the bound falls too slowly as the mesh grows")

    def _failure(self, history: list[tuple[int, Audit]], why: str) -> ToleranceError:
        if not history:
            return ToleranceError(
                f"tol={self.tolerance:g} cannot be met: {why}. The rates have "
                f"{len(self.breaks.times)} breaks in time and {len(self.breaks.durations)} in "
                "duration; use fewer, a smaller space, or a higher limit."
            )
        time = history[-1][1].time
        worst = self.span.first + time.times[np.argmax(time.amounts)]
        return ToleranceError(
            f"tol={self.tolerance:g} cannot be met: the bound reached "
            f"{min(audit.total for _, audit in history):.2g}, and {why}. The residual is largest "
            f"from t={worst:.6g} on. Ask for a larger tol, or look there for a rate that is noisy, "
            "not integrable, or broken along a curve."
        )

    def flow_from_newest(self, older: Basis[P]) -> float:
        """Return the total flow out of the elements that an older basis lacks."""
        newest = apply(older.transfer(self.basis), np.ones(older.size)) == 0
        return float(self._outflows[newest[self.discrete.sources]].sum())

    def restarted(self, problem: Problem[P]) -> Solution[P]:
        return self._solver(problem, self.tolerance)

    def field(self, flows: bool, readout: Matrix | None) -> Field:
        if flows:
            return TrueFlows(self, self.field(False, None), readout)
        start, values = self.start.weights, self._values
        if readout is not None:
            start, values = apply(readout, start), apply(readout, values)
        return PatchMasses(self._mesh, start, values)

    def cuts(self, elapsed: Array) -> tuple[Indices, Array, Array]:
        patches, order = self._mesh.patches, np.argsort(elapsed)
        early, late = (patches.births + patches.lower).T
        first, last = np.searchsorted(elapsed[order], [early, late])
        slanted = late - early > self.span.resolution
        crossed, ranks = expand(np.where(slanted, last - first, 0))
        owners = order[first[crossed] + ranks]
        across = (elapsed[owners] - early[crossed]) / (late - early)[crossed]
        entries, durations = (
            ends[crossed, 0] + np.diff(ends)[crossed, 0] * across
            for ends in (patches.births, patches.lower)
        )
        sides = cuts_along(elapsed, np.zeros(0), self._mesh.edges)
        return (
            np.append(owners, sides[0]),
            np.append(entries, sides[1]),
            np.append(durations, sides[2]),
        )

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def time_edges(self) -> Array:
        return self._mesh.edges

    def residuals(self) -> Residuals:
        thin = cost_of(self.slivers, self, self.tolerance / 4)
        return Residuals({"time": self._time, "rounding": self._rounding + thin}, {})
