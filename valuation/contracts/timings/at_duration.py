"""The timing of a milestone: dA has a unit mass wherever the duration reaches d.

The expected payments at the time t are the law's density at the duration d. Each atom of the law in
duration, such as the sojourn under way at the start, reaches d at one fixed time instead.
"""

from __future__ import annotations

from dataclasses import replace
from typing import final

import numpy as np

from approximations.laws.expectations import Expectation
from approximations.laws.observable import Observable, SetPair, occupation
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.outlines import Outlines
from approximations.plane.span import Span, real
from approximations.simulation.stays import Stays
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Between
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Indices, Mask, largest_from
from valuation.contracts.interest import Discount
from valuation.contracts.timings.timing import During, P, PathIntegrand, Timing


@final
class AtDuration(Timing):
    """Pays the amount each time that a duration is reached.

    That is after the first time of `between`, up to and at the second.
    """

    def __init__(self, duration: float, *, between: tuple[float, float] | None = None) -> None:
        super().__init__(between=between)
        self.duration = real(duration, "duration")
        if self.duration <= 0:
            raise ValueError(
                f"duration={duration} is not positive; to pay on entry, use a LumpSum."
            )
        self.milestones = (self.duration,)

    def domain(self, span: Span) -> Domain:
        return span.domain.narrowed(self.period, (self.duration, self.duration))

    def paid_durations(self, u: Array) -> Array:
        return np.full(len(u), self.duration)

    def paid_outlines(self, outlines: Outlines) -> Outlines:
        # On the line u = d, a break at the time of entry e is one at the time e + d.
        times = np.append(outlines.times, outlines.entries + self.duration)
        return replace(outlines, times=times, durations=np.zeros(0), entries=np.zeros(0), curved=[])

    def along_paths(
        self, integrand: PathIntegrand, stays: Stays[P], in_sets: Mask, breaks: Breaks
    ) -> tuple[Indices, Array]:
        span = stays.span
        reached, is_due = self._reached(span, stays.begin, stays.durations)
        paid = np.flatnonzero(in_sets & is_due & (reached < stays.end))
        elapsed = reached[paid]
        u = np.full(len(paid), self.duration)
        return paid, integrand(paid, elapsed, span.time(elapsed), u)

    def observable(
        self, discrete: DiscreteIntensity, span: Span, sets: SetPair, amount: Expression
    ) -> Observable:
        line = Between(self.duration, self.duration)
        return occupation(discrete.basis, span, sets[0], amount, line)

    def density(self, expectation: Expectation, span: Span, times: Array) -> Array:
        return expectation.crossing(span.elapsed(times), self.duration)

    def integral(
        self, expectation: Expectation, discount: Discount, during: During, enough: float
    ) -> tuple[float, float]:
        return expectation.crossed(discount, during, self.duration)

    def atoms(self, solution: Solution[P]) -> Array:
        span = solution.span
        entries = np.sort([atom.entry for atom in solution.atoms])
        # Atoms that enter together are paid as one, since `at_atoms` adds them up.
        entries = entries[np.diff(entries, prepend=-np.inf) > span.resolution]
        first_seen = np.maximum(entries, 0)
        reached, is_due = self._reached(span, first_seen, first_seen - entries)
        return span.time(reached[is_due])

    def at_atoms(self, expectation: Expectation, span: Span, times: Array) -> tuple[Array, Array]:
        return expectation.on_atoms(span.elapsed(times)), np.zeros(len(times))

    def worth(
        self, envelope: Envelope, sizes: Array, discrete: DiscreteIntensity, sets: SetPair
    ) -> Array:
        # Two payments on one path are at least d apart.
        _, last = self.during(envelope.span)
        most_payments = 1 + (last - envelope.times) // self.duration
        return np.asarray(largest_from(sizes) * most_payments)

    def _reached(self, span: Span, elapsed: Array, durations: Array) -> tuple[Array, Mask]:
        """Return when sojourns that go on reach the duration, and whether it is paid then."""
        slack = span.resolution
        waits = self.duration - durations
        reached = elapsed + np.maximum(waits, 0)
        in_span = (waits >= -slack) & (reached <= span.length + slack)
        return reached, in_span & self.in_half_open_period(span.time(reached), slack)
