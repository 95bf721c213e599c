"""The timing of a lump sum: dA = dN, whose expectation has the flow of mass as its density."""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.laws.observable import Observable, SetPair, transition
from approximations.laws.value_bounds import jumps_worth
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.span import Span
from approximations.simulation.stays import Stays
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Indices, Mask
from valuation.contracts.timings.timing import P, PathIntegrand, Timing


@final
class OnJumps(Timing):
    """Pays the amount on each jump, at the duration just before it."""

    counts_jumps = True

    def along_paths(
        self, integrand: PathIntegrand, stays: Stays[P], in_sets: Mask, breaks: Breaks
    ) -> tuple[Indices, Array]:
        span = stays.span
        durations = stays.durations + (stays.end - stays.begin)
        ends_in_jump = np.isfinite(stays.end)
        is_allowed = self.allows(span.first + stays.end, durations)
        paid = np.flatnonzero(in_sets & ends_in_jump & is_allowed)
        elapsed = stays.end[paid]
        t = span.time(elapsed)
        return paid, integrand(paid, elapsed, t, span.snap_to_entry(t, durations[paid]))

    def observable(
        self, discrete: DiscreteIntensity, span: Span, sets: SetPair, amount: Expression
    ) -> Observable:
        return transition(discrete, span, sets, amount, self.window)

    def worth(
        self, envelope: Envelope, sizes: Array, discrete: DiscreteIntensity, sets: SetPair
    ) -> Array:
        return jumps_worth(envelope, discrete, sets, sizes)
