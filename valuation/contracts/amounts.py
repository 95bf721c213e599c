"""Where the amount of a payment breaks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from approximations.laws.amounts import nodes_in
from approximations.plane.breaks import Breaks
from approximations.plane.outlines import Lines
from approximations.plane.slivers import Slivers, largest_rate
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet, MeasurableSpace
from statespaces.bases.basis import Basis
from statespaces.expressions.cuts import check_bands
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import mixture
from statespaces.points import side_by_side
from statespaces.sets import cuts_of
from valuation.contracts.payments import Annuity, Milestone, Payment, sets_of


def lines_of(payment: Payment, amount: Restriction, span: Span) -> Lines:
    """Return the lines of an amount at some points. It is sampled only where it is paid."""
    paid = replace(amount, signature=partial(_where_paid, payment, amount))
    lines = Lines.of([paid], payment._domain(span), 0.0)
    if not isinstance(payment, Milestone):
        return lines
    # At one duration, a time of entry is a time.
    times = np.append(lines.times, lines.entries + payment.duration)
    return replace(lines, times=times, durations=np.zeros(0), entries=np.zeros(0), curved=[])


def _where_paid(payment: Payment, amount: Restriction, t: Array, u: Array) -> Array:
    return np.asarray(mixture(_paid(payment, amount, t, u))[None])


def _paid(payment: Payment, amount: Restriction, t: Array, u: Array) -> Array:
    if isinstance(payment, Milestone):
        u = np.full(len(t), payment.duration)
    paid = payment._applies(t, u)
    if not paid.any():
        return np.zeros((1, len(t)))
    own = amount(t[paid], u[paid])
    rows = np.zeros((len(own), len(t)))
    rows[:, paid] = own
    return rows


def slivers_of(
    payment: Payment, amount: Restriction, span: Span, breaks: Breaks, older: float = 0.0
) -> Slivers:
    lines = Lines.of([amount], payment._domain(span), 0.0)
    return Slivers.of_amount(partial(_paid, payment, amount), span, breaks, lines, older)


def paid_in(slivers: Slivers, payment: Payment, discrete: DiscreteIntensity) -> float:
    """Bound what is paid within rounding of a break, or in a thin band along a curve."""
    cost = slivers.along_a_path(1.0)
    if not cost or (isinstance(payment, Annuity) and not slivers.in_bands.any()):
        return cost
    rate = largest_rate(discrete, slivers.span)
    cost = slivers.along_a_path(1 + rate * slivers.span.length)
    # A lump sum is paid, and a milestone reached, at no more than the rate of jumps.
    return cost if isinstance(payment, Annuity) else rate and cost * rate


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
    check_bands(amount, pairs)
    return [cut for half in (0, 1) for cut in cuts_of(amount, pairs, half)]
