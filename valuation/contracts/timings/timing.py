"""What every valuation asks about when a leg pays.

A leg with the amount b pays ∫ b(t, U(t), Z(t)) dA(t), and its timing is the measure dA:

    Continuously   dt
    OnJumps        dN(t), where N counts the jumps, and b is read just before each
    OnDates        a unit mass at each of some dates
    AtDuration     a unit mass at each time when U(t) reaches a given duration

A timing knows where in the plane of (t, u) it has mass, and how to integrate: along simulated
paths, and in expectation under a law. That expectation has a density in time, and atoms.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import ClassVar, TypeAlias, TypeVar, final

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
from statespaces.numerics.arrays import Array, Indices, Mask, floats
from statespaces.sets import in_range
from valuation.contracts.interest import Discount

P = TypeVar("P", bound=Hashable)

# A first and a last elapsed time.
During: TypeAlias = tuple[float, float]
# From stays, elapsed times, absolute times and durations, side by side, to discounted amounts.
PathIntegrand: TypeAlias = Callable[[Indices, Array, Array, Array], Array]


class Timing(ABC):
    """A measure on the times `between` two given ones, at which `waiting` ≤ u < `max_duration`.

    The defaults are those of a measure with a density in time and no atoms.
    """

    # Whether the amount is per unit of time, and not a sum that is paid at once.
    accrues: ClassVar[bool] = False
    # Whether it pays on jumps, so that a leg has a target, which its amount may read.
    counts_jumps: ClassVar[bool] = False
    # Whether any of its expectation is spread over time.
    has_density: ClassVar[bool] = True
    # The durations at which it has an atom, at any time.
    milestones: tuple[float, ...] = ()

    def __init__(
        self,
        *,
        between: tuple[float, float] | None = None,
        waiting: float = 0.0,
        max_duration: float = math.inf,
    ) -> None:
        self.period = _read_period(between)
        self.window = _read_window(waiting, max_duration)

    # Where it has mass.

    @property
    def stated_times(self) -> tuple[float, ...]:
        """The times that the user gave, which a span should reach."""
        return self.period

    @property
    def duration_breaks(self) -> tuple[float, ...]:
        return (self.window.low, self.window.high, *self.milestones)

    def dates(self, span: Span) -> Array:
        """Return the times in a span at which it has an atom, at any duration."""
        return np.zeros(0)

    def during(self, span: Span) -> During:
        """Return the elapsed times between which its expectation has a density."""
        first, last = np.clip(np.array(self.period) - span.first, 0, span.length).tolist()
        return first, last

    def domain(self, span: Span) -> Domain:
        """Return where in a span the amount is needed."""
        domain = span.domain.narrowed(self.period, (self.window.low, self.window.high))
        return domain.on(self.dates(span))

    def paid_durations(self, u: Array) -> Array:
        """Return the durations at which the amount is read, for sojourns at the durations `u`."""
        return u

    def paid_outlines(self, outlines: Outlines) -> Outlines:
        """Return the breaks of what is paid, from those of the amount."""
        return outlines

    @final
    def in_period(self, t: Array) -> Mask:
        first, last = self.period
        return (first <= t) & (t <= last)

    @final
    def in_half_open_period(self, t: Array, slack: float) -> Mask:
        """Tell where first < t ≤ last. A time within a slack of an end is on that end."""
        first, last = self.period
        return (first + slack < t) & (t <= last + slack)

    @final
    def allows(self, t: Array, u: Array) -> Mask:
        """Tell where the conditions on the time and on the duration hold."""
        return self.in_period(t) & in_range(self.window, u)

    # Its integral along simulated paths.

    @abstractmethod
    def along_paths(
        self, integrand: PathIntegrand, stays: Stays[P], in_sets: Mask, breaks: Breaks
    ) -> tuple[Indices, Array]:
        """Return the stays that are paid, of those `in_sets`, and ∫ integrand dA over each.

        `breaks` are those of the integrand.
        """

    # Its expected integral under a law.

    def observable(
        self, discrete: DiscreteIntensity, span: Span, sets: SetPair, amount: Expression
    ) -> Observable:
        """Return the linear function of the law whose `expectation` the methods below take."""
        return occupation(discrete.basis, span, sets[0], amount, self.window)

    def density(self, expectation: Expectation, span: Span, times: Array) -> Array:
        """Return the expected payments per unit of time, at times in the period."""
        return expectation.at(times)[0]

    def integral(
        self, expectation: Expectation, discount: Discount, during: During, enough: float
    ) -> tuple[float, float]:
        """Return ∫ discount · density dt and its error, which need not be below `enough`."""
        return expectation.accumulated(discount, during, enough)

    def atoms(self, solution: Solution[P]) -> Array:
        """Return the times at which a law may be paid with a positive probability."""
        return self.dates(solution.span)

    def at_atoms(self, expectation: Expectation, span: Span, times: Array) -> tuple[Array, Array]:
        """Return the expected payment at each of its atoms, and the error of each."""
        return expectation.at(times)

    def worth(
        self, envelope: Envelope, sizes: Array, discrete: DiscreteIntensity, sets: SetPair
    ) -> Array:
        """Bound the integral of the density from each time of an envelope on, for any start.

        `sizes` bounds the discounted amount at those times.
        """
        return envelope.remaining(sizes)


def _read_period(between: tuple[float, float] | None) -> tuple[float, float]:
    if between is None:
        return -math.inf, math.inf
    ends = floats(between, "between")
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise ValueError(f"between={between!r} is not a range of times; give (earlier, later).")
    return float(ends[0]), float(ends[1])


def _read_window(waiting: float, max_duration: float) -> Between:
    if real(waiting, "waiting") < 0:
        raise ValueError(f"waiting={waiting} is negative; give a duration of at least 0.")
    if not max_duration > waiting:
        raise ValueError(
            f"max_duration={max_duration} is not above waiting={waiting}; both are "
            "durations since the last jump, so add the wait to the time for which it is paid."
        )
    return Between(waiting, max_duration, "both" if max_duration == math.inf else "left")
