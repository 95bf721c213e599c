"""An observable, evaluated on the atoms and on the density of a solution."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from approximations.laws.fields import DurationAtom, Field
from approximations.laws.observable import ANY_DURATION, Observable
from approximations.laws.solution import Solution
from approximations.plane.span import Span
from statespaces.numerics.arrays import Array, batches
from statespaces.sets import in_range


@final
@dataclass(frozen=True)
class Observed:
    """The integrand of an expectation: one number at each point, with all times elapsed times."""

    observable: Observable
    field: Field
    span: Span

    @staticmethod
    def of(observable: Observable, solution: Solution[Hashable]) -> Observed:
        read = solution.flows if observable.flows else solution.masses
        return Observed(observable, read(observable.readout), solution.span)

    @property
    def width(self) -> int:
        """About how many numbers are handled for each point."""
        return 4 * (self.field.rows + self.observable.width)

    def on(self, dates: ArrayLike) -> Observed:
        """Return the same, with the amount read exactly at the times that a user named."""
        return replace(self, span=self.span.on(dates))

    def totals(self, elapsed: Array) -> Array | None:
        """Return the whole expectation, if that takes no quadrature."""
        observable = self.observable
        if observable.uses_duration or observable.window != ANY_DURATION:
            return None
        readings = self.field.totals(elapsed)
        if readings is None:
            return None
        return observable.value(readings, self.span.time(elapsed), u=elapsed)  # any u will do

    def atom(self, atom: DurationAtom, elapsed: Array) -> Array:
        """Return the expectation over one atom, which is 0 while it is outside the window."""
        observable = self.observable
        window = observable.window
        # An atom can sit exactly on a break, so rounding must not choose the side.
        marks = [window.low, window.high, *observable.amount.function.duration_breaks]
        durations = self.span.as_meant(atom.durations(self.span, elapsed), marks)
        inside = np.flatnonzero(in_range(window, durations))
        values = np.zeros(len(elapsed))
        for batch in batches(len(inside), self.width):
            points = inside[batch]
            readings = self.field.atom(atom, elapsed[points])
            t = self.span.time(elapsed[points])
            values[points] = observable.value(readings, t, durations[points])
        return values

    def density(self, elapsed: Array, entries: Array, durations: Array) -> Array:
        """Return the expectation per unit of duration. The caller keeps within the window."""
        readings = self.field.density(entries, durations)
        return self.observable.value(readings, self.span.time(elapsed), durations)

    def along(self, entries: Array, durations: Array) -> Array:
        """Return the `density` at rising durations (sojourn, K) of each entry."""
        t = self.span.time(entries[:, None] + durations)
        readings = self.field.along(entries, durations).reshape(self.field.rows, durations.size)
        values = self.observable.value(readings, t.ravel(), durations.ravel())
        return values.reshape(durations.shape)
