"""The amount of a leg: where it breaks, how large it is, and what it pays next to a break."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from approximations.laws.amounts import nodes_in
from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.outlines import Outlines
from approximations.plane.slivers import Slivers
from approximations.plane.span import Span
from approximations.plane.supremum import largest_rate
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet
from statespaces.bases.basis import Basis
from statespaces.expressions.cuts import check_bands
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import mixture
from statespaces.points import side_by_side
from statespaces.sets import cuts_of
from valuation.contracts.interest import Discount
from valuation.contracts.legs import Leg


def outlines_of(leg: Leg, amount: Restriction, span: Span) -> Outlines:
    """Return the breaks of an amount at some points. It is sampled only where it is paid."""

    def one_row(t: Array, u: Array) -> Array:
        return np.asarray(mixture(leg.where_paid(amount, t, u))[None])

    outlines = Outlines.of([replace(amount, signature=one_row)], leg.timing.domain(span), 0.0)
    return leg.timing.paid_outlines(outlines)


def breaks_of(leg: Leg, amount: Restriction, span: Span, discount: Discount) -> Breaks:
    """Return the breaks of a discounted amount that a process from the span's start meets."""
    times = (*leg.time_breaks, *discount.outlines.times)
    breaks = Breaks.declared(span, times, leg.duration_breaks)
    if leg.amount.constant is None:
        breaks = outlines_of(leg, amount, span).breaks(span, breaks, 0.0)
    if discount.outlines.scans:
        breaks = discount.outlines.breaks(span, breaks, 0.0)
    return breaks


def discounted_sizes(
    leg: Leg, amount: Restriction, envelope: Envelope, discount: Discount
) -> Array:
    """Return the largest discounted |amount| at each time of an envelope."""
    timing = leg.timing
    if leg.amount.constant is None:
        sizes = envelope.sizes(lambda t, u: amount(t, timing.paid_durations(u)), timing.window)
    else:
        span = envelope.span
        longest = span.duration + envelope.times + 2 * span.resolution
        sizes = np.where(longest >= timing.window.low, abs(leg.amount.constant), 0.0)
    return np.asarray(discount(envelope.times) * sizes)


def slivers_of(
    leg: Leg, amount: Restriction, span: Span, breaks: Breaks, older: float = 0.0
) -> Slivers:
    """Return the integrals of an amount within rounding of its breaks, and over thin bands.

    `older` is how long before the span sojourns may have begun.
    """
    outlines = Outlines.of([amount], leg.timing.domain(span), 0.0)
    return Slivers.of_amount(partial(leg.where_paid, amount), span, breaks, outlines, older)


def paid_in(slivers: Slivers, leg: Leg, discrete: DiscreteIntensity) -> float:
    """Bound what a leg is expected to pay in the slivers of its amount."""
    for_one_sojourn = slivers.along_a_path(1.0)
    if not for_one_sojourn or (leg.timing.accrues and not slivers.in_bands.any()):
        return for_one_sojourn
    # Each sojourn may cross the bands, and at most 1 + λT sojourns are expected.
    rate = largest_rate(discrete, slivers.span)
    integral = slivers.along_a_path(1 + rate * slivers.span.length)
    if leg.timing.accrues:
        return integral
    # Jumps occur, and so durations are reached, at no more than the rate λ.
    return integral * rate if rate else 0.0


def cuts_in_space(leg: Leg, basis: Basis[Hashable]) -> list[MeasurableSet]:
    """Return sets that end where an amount breaks in the point, or in the target of a jump."""
    if not leg.amount.reads_point:
        return []
    source, target = leg.sets
    origins = nodes_in(basis, source)
    if not leg.reads_target:
        return cuts_of(leg.amount, origins)
    pairs = side_by_side(origins, nodes_in(basis, target))
    check_bands(leg.amount, pairs)
    return [*cuts_of(leg.amount, pairs, 0), *cuts_of(leg.amount, pairs, 1)]
