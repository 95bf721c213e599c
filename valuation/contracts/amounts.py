"""Where the amount of a payment breaks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from approximations.laws.amounts import nodes_in
from approximations.plane.outlines import Lines
from approximations.problem import Frame
from statespaces import MeasurableSet, MeasurableSpace
from statespaces.arrays import Array, mixture
from statespaces.basis import Basis
from statespaces.expressions.restriction import Restriction
from statespaces.points import side_by_side
from statespaces.sets import cuts_of
from valuation.contracts.payments import Milestone, Payment, sets_of


def lines_of(payment: Payment, amount: Restriction, frame: Frame) -> Lines:
    """Return the lines of an amount at some points. It is sampled only where it is paid."""
    paid = replace(amount, signature=partial(_where_paid, payment, amount))
    lines = Lines.of([paid], payment._domain(frame), 0.0)
    if not isinstance(payment, Milestone):
        return lines
    # At one duration, a time of entry is a time.
    times = np.append(lines.times, lines.entries + payment.duration)
    return replace(lines, times=times, durations=np.zeros(0), entries=np.zeros(0), curved=[])


def _where_paid(payment: Payment, amount: Restriction, t: Array, u: Array) -> Array:
    if isinstance(payment, Milestone):
        u = np.full(len(t), payment.duration)
    row = np.zeros((1, len(t)))
    paid = payment._applies(t, u)
    if paid.any():
        row[0, paid] = mixture(amount(t[paid], u[paid]))
    return row


def cuts_of_amount(
    payment: Payment, space: MeasurableSpace[Hashable], basis: Basis[Hashable]
) -> list[MeasurableSet]:
    """Return sets that end where an amount breaks in the point, or in the target of a jump."""
    amount = payment._amount
    if not amount.reads_point:
        return []
    sides = [nodes_in(basis, subset) for subset in sets_of(payment, space)]
    if amount.arity == 3:
        return cuts_of(amount, sides[0])
    pairs = side_by_side(*sides)
    return [cut for half in (0, 1) for cut in cuts_of(amount, pairs, half)]
