"""The expectation of an observable: at given times, and accumulated over a span."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from approximations.laws.observable import ANY_DURATION, Observable
from approximations.laws.slices import over_durations
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.plane.refinement import Indicators, refine
from statespaces.numerics.arrays import Array, Indices, batches
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import gauss, legendre
from statespaces.numerics.quadrature import Pieces, Quadrature
from statespaces.sets import in_range

_ORDER = 16
_MAX_PASSES = 10
_AT_ENDS = legendre(np.array([0.0, 1.0]), _ORDER)[:, -4:]


@final
class Expectation:
    """An observable under one solution. `breaks` are those of its amount."""

    def __init__(
        self, solution: Solution[Hashable], observable: Observable, breaks: Breaks
    ) -> None:
        self._solution, self._frame, self._observable = solution, solution.span, observable
        self._field = solution.field(observable.flows, observable.readout)
        self._width = 4 * (self._field.rows + observable.width)
        window = observable.window
        self._marks = [window.low, window.high, *observable.amount.function.duration_breaks]
        self._breaks = breaks | Breaks.declared(self._frame, (), (window.low, window.high))

    def at(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the expectation at each of a user's times, and the error of its quadrature."""
        elapsed = self._frame.elapsed(times)
        distinct, positions = np.unique(elapsed, return_inverse=True)
        dated = copy.copy(self)
        dated._frame = self._frame.on(times)
        values, errors = (x[positions].reshape(elapsed.shape) for x in dated._at(distinct))
        return values, errors

    def _at(self, elapsed: Array) -> tuple[Array, Array]:
        totals = self._from_totals(elapsed)
        if totals is not None:
            return totals, np.zeros(len(elapsed))
        window = (self._observable.window.low, self._observable.window.high)
        quadrature = self._solution.quadrature(self._width)
        spread, errors = over_durations(
            lambda *place: self._density(*place)[None],
            self._solution,
            elapsed,
            quadrature,
            window,
            self._breaks,
        )
        return spread[0] + self.snap_to_entry(elapsed), errors

    def accumulated(
        self, factor: Callable[[Array], Array], during: tuple[float, float], enough: float = 0.0
    ) -> tuple[float, float]:
        """Return ∫ factor(elapsed) · expectation over a range of elapsed times, and its error.

        Refining stops at an error of `enough`, which may be infinite.
        """
        first, last = during
        if first >= last:
            return 0.0, 0.0
        if self._from_totals(np.array([last])) is None:
            return self._over_patches(factor, during, enough)

        def integrand(_: Indices, elapsed: Array) -> Array:
            return (factor(elapsed.ravel()) * self._at(elapsed.ravel())[0]).reshape(
                1, *elapsed.shape
            )

        edges = np.unique(
            np.clip(np.append(self._solution.time_edges, self._breaks.times), first, last)
        )
        value, error = Quadrature(atol=enough / 100, width=self._width).integrate(
            integrand, Pieces.between(edges[None]), 1
        )
        return float(value[0, 0]), float(error[0])

    def crossing(self, elapsed: Array, duration: float) -> Array:
        """Return the expectation per unit of time over the later sojourns that reach a duration."""
        values, reached = np.zeros(len(elapsed)), np.flatnonzero(elapsed > duration)
        for batch in batches(len(reached), self._width):
            times = elapsed[reached[batch]]
            lengths = np.full(len(times), duration)
            values[reached[batch]] = self._density(times, times - duration, lengths)
        return values

    def crossed(
        self, factor: Callable[[Array], Array], during: tuple[float, float], duration: float
    ) -> tuple[float, float]:
        """Return ∫ factor(elapsed) · `crossing` over a range of elapsed times, and its error."""

        def integrand(_: Indices, entries: Array) -> Array:
            flat, lengths = entries.ravel(), np.full(entries.size, duration)
            values = factor(flat + duration) * self._density(flat + duration, flat, lengths)
            return values.reshape(1, *entries.shape)

        mesh = self._solution.mesh
        times = np.append(self._breaks.times, mesh.breaks.times) - duration
        ends = np.maximum(np.array(during) - duration, 0)
        edges = np.unique(np.clip(np.concatenate([ends, mesh.edges, times]), *ends))
        quadrature = self._solution.quadrature(self._width)
        value, error = quadrature.integrate(integrand, Pieces.between(edges[None]), 1)
        return float(value[0, 0]), float(error[0])

    def _from_totals(self, elapsed: Array) -> Array | None:
        if self._observable.uses_duration or self._observable.window != ANY_DURATION:
            return None
        totals = self._field.totals(elapsed)
        if totals is None:
            return None
        return self._observable.of(totals, self._frame.time(elapsed), elapsed)

    def _density(self, elapsed: Array, entries: Array, durations: Array) -> Array:
        readings = self._field.density(entries, durations)
        return self._observable.of(readings, self._frame.time(elapsed), durations)

    def snap_to_entry(self, elapsed: Array) -> Array:
        """Return the expectation over the start's own sojourn."""
        span, window = self._frame, self._observable.window
        durations = span.snap_to_entry(span.time(elapsed), span.duration + elapsed)
        durations = span.as_meant(durations, self._marks)
        inside = np.flatnonzero(in_range(window, durations))
        values = np.zeros(len(elapsed))
        for batch in batches(len(inside), self._width):
            times, lengths = elapsed[inside[batch]], durations[inside[batch]]
            values[inside[batch]] = self._observable.of(
                self._field.atom(times), span.time(times), lengths
            )
        return values

    def _over_patches(
        self, factor: Callable[[Array], Array], during: tuple[float, float], enough: float
    ) -> tuple[float, float]:
        ends = Breaks(np.array(during), np.zeros(0), np.zeros(0))
        mesh = self._solution.mesh.with_breaks(self._breaks | ends)
        rule, most = gauss(_ORDER), 4 * len(mesh.patches) + 2_000
        for _ in range(_MAX_PASSES):
            values = self._on_patches(mesh, factor, during)
            errors = _indicators(mesh, values)
            size = float((np.abs(values) @ rule.weights @ rule.weights).sum())
            target = max(size * max(1e-11, 0.1 * self._solution.tolerance), enough)
            if errors.total <= target or len(mesh.patches) > most:
                break
            mesh = refine(mesh, errors, target / 2, [])
        return float((values @ rule.weights @ rule.weights).sum()), errors.total

    def _on_patches(
        self, mesh: Mesh, factor: Callable[[Array], Array], during: tuple[float, float]
    ) -> Array:
        """Return the integrand on the unit square of each patch."""
        nodes, window, patches = gauss(_ORDER).nodes, self._observable.window, mesh.patches
        stays = (patches.lower + patches.upper).mean(axis=1) / 2
        times, durations = patches.births.mean(axis=1) + stays, patches.offsets + stays
        paid = (during[0] < times) & (times < during[1])
        paid &= (window.low < durations) & (durations < window.high)
        values = np.zeros((len(patches), _ORDER, _ORDER))
        own = np.flatnonzero(paid & (mesh.strips == 0))
        elapsed = patches[own].place(nodes[:1], nodes)[1]
        expected = factor(elapsed.ravel()) * self.snap_to_entry(elapsed.ravel())
        values[own] = expected.reshape(elapsed.shape)
        others = np.flatnonzero(paid & (mesh.strips > 0))
        for batch in batches(len(others), self._width * _ORDER**2):
            some = patches[others[batch]]
            entries, lengths = some.place(nodes, nodes)
            elapsed = (entries + lengths).ravel()
            readings = self._field.along(entries.ravel(), lengths.reshape(-1, _ORDER))
            flat, t = readings.reshape(len(readings), len(elapsed)), self._frame.time(elapsed)
            expected = factor(elapsed) * self._observable.of(flat, t, lengths.ravel())
            values[others[batch]] = (
                expected.reshape(lengths.shape) * np.diff(some.births)[..., None]
            )
        return np.asarray(values * patches.lengths(nodes)[..., None])


def _indicators(mesh: Mesh, values: Array) -> Indicators:
    """Judge the rule on each patch by the last coefficients of the integrand, in each direction."""
    rule = gauss(_ORDER)

    def judged(lines: Array) -> Array:
        tail = lines @ rule.to_legendre[-4:].T
        sizes = np.abs(tail[..., -2:]).sum(axis=-1, keepdims=True)
        return np.asarray(
            rule.weights @ np.concatenate([sizes, np.abs(tail @ _AT_ENDS.T)], axis=-1)
        )

    across = sum_by(mesh.strips, judged(values.swapaxes(1, 2)).T, len(mesh.lines)).T
    across[0] = 0
    return Indicators(across, judged(values))
