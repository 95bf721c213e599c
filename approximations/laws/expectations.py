"""The expectation of an observable: at given times, and accumulated over a span.

Each is a sum over the solution's atoms in duration, plus an integral of its density.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from approximations.laws.cubature import Cubature, Factor
from approximations.laws.fields import DurationAtom, sum_over_atoms
from approximations.laws.observable import Observable
from approximations.laws.observed import Observed
from approximations.laws.slices import integrate_slices
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from statespaces.numerics.arrays import Array, Indices, batches
from statespaces.numerics.quadrature import Pieces, Quadrature


@final
class Expectation:
    """An observable under one solution. `breaks` are those of its amount.

    The errors that come with the results are those of the quadrature alone.
    """

    def __init__(
        self, solution: Solution[Hashable], observable: Observable, breaks: Breaks
    ) -> None:
        self._solution = solution
        self._observed = Observed.of(observable, solution)
        self._window = (observable.window.low, observable.window.high)
        self._breaks = breaks | Breaks.declared(solution.span, (), self._window)
        self._quadrature = solution.quadrature(self._observed.width)

    def at(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return the expectation at each of a user's absolute times, and its error."""
        elapsed = self._solution.span.elapsed(times)
        distinct, positions = np.unique(elapsed, return_inverse=True)
        values, errors = self._at(self._observed.on(times), distinct)
        return values[positions].reshape(elapsed.shape), errors[positions].reshape(elapsed.shape)

    def on_atoms(self, elapsed: Array) -> Array:
        """Return the part of the expectation that comes from the atoms in duration."""
        return self._on_atoms(self._observed, elapsed)

    def accumulated(
        self, factor: Factor, during: tuple[float, float], enough: float = 0.0
    ) -> tuple[float, float]:
        """Return ∫ factor(elapsed) · expectation over a range of elapsed times, and its error.

        Refining stops at an error of `enough`, which may be infinite.
        """
        first, last = during
        if first >= last:
            return 0.0, 0.0
        has_totals = self._observed.totals(np.array([last])) is not None
        if has_totals:
            return self._accumulated_totals(factor, during, enough)

        value, error = self._accumulated_on_mesh(factor, during, enough)
        for atom in self._solution.atoms[1:]:
            atom_value, atom_error = self._accumulated_on_atom(atom, factor, during)
            value += atom_value
            error += atom_error
        return value, error

    def crossing(self, elapsed: Array, duration: float) -> Array:
        """Return the expectation per unit of time over the sojourns that reach a duration.

        This is the density's part. An atom reaches the duration at one instant: see `on_atoms`.
        """
        values = np.zeros(len(elapsed))
        reached = np.flatnonzero(elapsed > duration)
        for batch in batches(len(reached), self._observed.width):
            times = elapsed[reached[batch]]
            durations = np.full(len(times), duration)
            values[reached[batch]] = self._observed.density(times, times - duration, durations)
        return values

    def crossed(
        self, factor: Factor, during: tuple[float, float], duration: float
    ) -> tuple[float, float]:
        """Return ∫ factor(elapsed) · `crossing` over a range of elapsed times, and its error."""

        def integrand(entries: Array) -> Array:
            elapsed = entries + duration
            durations = np.full(len(entries), duration)
            return factor(elapsed) * self._observed.density(elapsed, entries, durations)

        # The variable is the time of entry, near whose 0 the density can be singular.
        first = max(during[0] - duration, 0)
        last = max(during[1] - duration, 0)
        mesh = self._solution.mesh
        break_times = np.append(self._breaks.times, mesh.breaks.times)
        edges = np.append(mesh.edges, break_times - duration)
        return _integrate(integrand, first, last, edges, self._quadrature)

    def _at(self, observed: Observed, elapsed: Array) -> tuple[Array, Array]:
        totals = observed.totals(elapsed)
        if totals is not None:
            return totals, np.zeros(len(elapsed))
        spread, errors = integrate_slices(
            observed.density, self._solution, elapsed, self._quadrature, self._window, self._breaks
        )
        return spread[0] + self._on_atoms(observed, elapsed), errors

    def _on_atoms(self, observed: Observed, elapsed: Array) -> Array:
        return np.asarray(sum_over_atoms(observed.atom, self._solution.atoms, elapsed, rows=1)[0])

    def _accumulated_totals(
        self, factor: Factor, during: tuple[float, float], enough: float
    ) -> tuple[float, float]:
        def integrand(elapsed: Array) -> Array:
            totals, _ = self._at(self._observed, elapsed)
            return factor(elapsed) * totals

        edges = np.append(self._solution.time_edges, self._breaks.times)
        quadrature = Quadrature(atol=enough / 100, width=self._observed.width)
        return _integrate(integrand, *during, edges, quadrature)

    def _accumulated_on_mesh(
        self, factor: Factor, during: tuple[float, float], enough: float
    ) -> tuple[float, float]:
        """Integrate over the density and the start's sojourn, which is what a mesh holds."""
        solution = self._solution
        ends = Breaks.of(times=np.array(during))
        mesh = solution.mesh.with_breaks(self._breaks | ends)
        cubature = Cubature(self._observed, solution.atoms[0], factor, during)
        return cubature.integrate(mesh, rtol=max(1e-11, 0.1 * solution.tolerance), atol=enough)

    def _accumulated_on_atom(
        self, atom: DurationAtom, factor: Factor, during: tuple[float, float]
    ) -> tuple[float, float]:
        """Integrate along an atom that enters within the span."""

        def integrand(elapsed: Array) -> Array:
            return factor(elapsed) * self._observed.atom(atom, elapsed)

        first = max(during[0], atom.entry)
        last = max(during[1], atom.entry)
        breaks = self._breaks | self._solution.breaks
        edges = [self._solution.time_edges, breaks.times, atom.entry + breaks.durations]
        return _integrate(integrand, first, last, np.concatenate(edges), self._quadrature)


def _integrate(
    function: Callable[[Array], Array],
    first: float,
    last: float,
    edges: Array,
    quadrature: Quadrature,
) -> tuple[float, float]:
    """Return the integral of a function that may break at the `edges`, and its error."""

    def integrand(_: Indices, nodes: Array) -> Array:
        return function(nodes.ravel()).reshape(1, *nodes.shape)

    inside = np.unique(np.clip(np.append(edges, [first, last]), first, last))
    integrals, errors = quadrature.integrate(integrand, Pieces.between(inside[None]), 1)
    return float(integrals[0, 0]), float(errors[0])
