"""The normal form of a payment: on which set, into which set, how much, and when.

A valuation asks each payment for its legs, and from then on sees only those.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import final

import numpy as np

from approximations.plane.span import Rows, Span
from kernels.intensity.functions import RateLike, as_amount, multiple
from statespaces import MeasurableSpace
from statespaces.expressions.composite import Composite, read_functions
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array
from valuation.contracts.timings import Timing


@final
class Leg(Composite):
    """Pays `amount` at the times of a `timing`, if the state is then in `source`.

    The amount is a number, f(t, u) or f(t, u, x). On jumps, the state is that before the jump,
    which must lead into `target`, and the amount may be f(t, u, x, y).
    """

    def __init__(
        self,
        space: MeasurableSpace[Hashable],
        source: object,
        amount: RateLike,
        timing: Timing,
        *,
        target: object = ...,
    ) -> None:
        if not isinstance(timing, Timing):
            raise TypeError(
                f"{timing!r} is no timing; use Continuously(), OnJumps(), OnDates(dates) or "
                "AtDuration(duration)."
            )
        if target is not ... and not timing.counts_jumps:
            raise ValueError(f"only a jump has a target; drop target={target!r}, or use OnJumps().")
        self.timing = timing
        self.sets = (space.subset(source), space.subset(target))
        self.amount = self._as_expression(amount, f"the amount in {source!r}")
        # As the user wrote them: for messages, and for what any `Composite` among them assumes.
        self.given = (source, target, self.amount.given)

    @property
    def time_breaks(self) -> tuple[float, ...]:
        return (*self.amount.time_breaks, *self.timing.period)

    @property
    def duration_breaks(self) -> tuple[float, ...]:
        return (*self.amount.duration_breaks, *self.timing.duration_breaks)

    @property
    def reads_target(self) -> bool:
        """Whether the amount takes pairs (x, y) as its points."""
        return self.amount.arity == 4

    def read(self, span: Span) -> Leg:
        """Return the leg with its functions as they are now, for one valuation."""
        twin = copy.copy(self)
        twin.sets = read_functions(self.sets)
        if self.amount.constant is None:
            twin.amount = self.amount.read(self.timing.domain(span))
        return twin

    def scaled(self, factor: float) -> Leg:
        twin = copy.copy(self)
        twin.amount = self._as_expression(multiple(self.amount, factor), self.amount.name)
        return twin

    def where_paid(self, amount: Rows, t: Array, u: Array) -> Array:
        """Return an amount as (row, place), with 0 where the timing's conditions fail.

        It is not called there, since it need not be defined. If they fail everywhere, one row
        stands for all.
        """
        u = self.timing.paid_durations(u)
        paid = self.timing.allows(t, u)
        if not paid.any():
            return np.zeros((1, len(t)))
        values = amount(t[paid], u[paid])
        rows = np.zeros((len(values), len(t)))
        rows[:, paid] = values
        return rows

    def _as_expression(self, amount: RateLike, name: str) -> Expression:
        if isinstance(amount, Expression):
            return amount
        return as_amount(amount, name, most=4 if self.timing.counts_jumps else 3)
