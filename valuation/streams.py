"""A payment as an observable of a law."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.laws.expectations import Expectation
from approximations.laws.observable import ANY_DURATION, Observable, Weight, occupation, transition
from approximations.laws.solution import Solution
from approximations.plane.breaks import Breaks
from approximations.plane.scan import Scanner
from approximations.problem import Frame
from kernels.network import Network
from statespaces import Between, MeasurableSet
from statespaces.arrays import Array, mixture
from valuation.payments import Endowment, LumpSum, Payment


@final
@dataclass(frozen=True)
class Stream:
    """One payment under one solution."""

    payment: Payment
    solution: Solution[Hashable]

    @property
    def frame(self) -> Frame:
        """The span, with the dates at which an endowment is due."""
        frame = self.solution.frame
        return frame.on(self.payment._due(frame)) if isinstance(self.payment, Endowment) else frame

    @property
    def during(self) -> tuple[float, float]:
        """The elapsed times between which it is paid, within the span."""
        return self.payment._during(self.solution.frame)

    def sets(self, payment: LumpSum) -> tuple[MeasurableSet, MeasurableSet]:
        space = self.solution.problem.intensity.space
        return space.subset(payment.source), space.subset(payment.target)

    def observable(self, network: Network | None = None) -> Observable:
        payment, frame, own = self.payment, self.frame, network or self.solution.network
        if not isinstance(payment, Endowment):  # so that an amount is tried only where it is paid
            frame = frame.on(frame.time(np.linspace(*self.during, 14)[1:-1]))
        if isinstance(payment, LumpSum):
            return transition(own, frame, self.sets(payment), payment._amount, ANY_DURATION)
        window = Between(payment._wait, np.inf)
        subset = self.solution.problem.intensity.space.subset(payment.states)
        return occupation(own.basis, frame, subset, payment._amount, window)

    def breaks(self, observable: Observable, factor: Callable[[Array], Array] | None) -> Breaks:
        return breaks_of(self.payment, self.frame, observable.samples, factor)

    def expectation(self) -> Expectation:
        observable = self.observable()
        return Expectation(self.solution, observable, self.breaks(observable, None))


def breaks_of(
    payment: Payment, frame: Frame, samples: Weight, factor: Callable[[Array], Array] | None
) -> Breaks:
    """Return the breaks of an amount, seen at some points, and of a discount that may have some."""
    amount, waiting = payment._amount, payment._wait
    first, last = payment._period
    times = (*amount.time_breaks, first, last)
    known = Breaks.declared(frame, times, (*amount.duration_breaks, waiting))
    if amount.constant is not None and factor is None:
        return known

    def signature(t: Array, u: Array) -> Array:
        rows, paid = np.zeros((2, len(t))), (first <= t) & (t <= last) & (waiting <= u)
        if paid.any():
            rows[0, paid] = mixture(samples(t[paid], u[paid]))
        rows[1] = 1 if factor is None else factor(t - frame.first)
        return rows

    return Scanner(signature, frame, 0.0).scan(known)
