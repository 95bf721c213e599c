"""Proved bounds on how often a process jumps between two sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from approximations.plane.span import Span
from approximations.proofs.model import Model
from approximations.proofs.plane import limits_of
from kernels.proofs.rates import NO_CHANNEL, Rate
from statespaces import MeasurableSet
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import DURATION
from statespaces.numerics.arrays import Array, Mask
from statespaces.proofs.ball import above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.sites import Sites, sites_of
from statespaces.spaces.space import is_covered
from valuation.proofs.suprema import between, hazard_before, largest, rectangles

_ONE = Expression(1.0, "a set", "tu")
# The durations are cut at so many places, each a quarter of the last.
_BANDS = 20


def sites_on(model: Model, subset: MeasurableSet) -> list[Sites]:
    """Return the sites of the indicator of a set."""
    return list(sites_of(_ONE, subset, model.elements))


def touching(model: Model, subset: MeasurableSet) -> Mask:
    """Tell which elements may have mass on a set."""
    touches = np.zeros(model.basis.size, dtype=bool)
    for sites in sites_on(model, subset):
        touches[sites.members] = True
    return touches


def is_closed(model: Model) -> bool:
    """Tell whether the channels show every jump that the true process can make."""
    has_channels = all(
        (rate.channels[sites.members] != NO_CHANNEL).all()
        for rate in model.rates
        for sites in rate.sites
    )
    is_finite = bool(model.basis.atomic.all()) and is_covered(model.problem.intensity.space)
    return has_channels and is_finite


def most_jumps(
    model: Model, sets: tuple[MeasurableSet, MeasurableSet], edges: Array
) -> tuple[Array, float]:
    """Bound the rate of jumps between sets in each stretch of time, and their expected number.

    Both hold from any state, at any duration.
    """
    span = model.problem.span
    paid = _paid_rates(model, *sets)
    longest = limits_of(span)[DURATION][1]
    durations = np.append(0, longest * 0.25 ** np.arange(_BANDS)[::-1])
    rates = _largest_sum(
        model, paid, rectangles(span, between(edges), between(durations)), len(edges) - 1
    )
    count = 1.0 if _happens_once(model, *sets) else np.inf
    if not np.isfinite(rates).all() and count > 1:
        count = _count_with_poles(model, paid, span, durations)
    return rates, count


def _paid_rates(model: Model, source: MeasurableSet, target: MeasurableSet) -> list[Rate]:
    """Return at least the rates of the jumps between two sets."""
    if not is_covered(model.problem.intensity.space):
        return list(model.rates)
    leaves = touching(model, source)
    rates = [rate for rate in model.rates if leaves[rate.elements].any()]
    if not is_closed(model):
        return rates
    is_paid = np.append(_paid_channels(model, source, target), False)
    return [rate for rate in rates if is_paid[rate.channels].any()]


def _paid_channels(model: Model, source: MeasurableSet, target: MeasurableSet) -> Mask:
    lands = model.jumps.arrivals[touching(model, target)].any(axis=0)
    return np.asarray(touching(model, source)[model.jumps.sources] & lands)


def _happens_once(model: Model, source: MeasurableSet, target: MeasurableSet) -> bool:
    """Tell whether no path leads from where such a jump lands to where one begins."""
    if not is_closed(model):
        return False
    jumps = model.jumps
    is_paid = _paid_channels(model, source, target)
    reached = jumps.arrivals[:, is_paid].any(axis=1) & touching(model, target)
    for _ in range(model.basis.size):
        grown = reached | jumps.arrivals[:, reached[jumps.sources]].any(axis=1)
        if (grown == reached).all():
            break
        reached = grown
    return not reached[jumps.sources[is_paid]].any()


def _largest_sum(model: Model, rates: Sequence[Rate], boxes: Boxes, count: int) -> Array:
    _require_enclosed(model, rates)
    return total(
        np.array([largest(rate.sites, boxes, count) for rate in rates]).reshape(-1, count), 0
    )


def _require_enclosed(model: Model, rates: Sequence[Rate]) -> None:
    if is_covered(model.problem.intensity.space):
        return
    for rate in rates:
        if rate.reaches_further:
            raise ProofError(
                f"no bound can be proved for a payment on jumps with {rate.name}, which reads "
                "points beyond those that were solved for; use a finite or a bounded space."
            )


def _count_with_poles(model: Model, paid: Sequence[Rate], span: Span, durations: Array) -> float:
    """Bound the expected number of paid jumps, where rates have a pole at the duration 0.

    Let the rates be at most D past a duration d, and add up to at most h before it. A path with R
    jumps has at most 1 + R sojourns, so over a time T, R ≤ TD + (1 + R)h for all jumps together.
    With that R, and their own D and h, the paid ones number at most TD + (1 + R)h.
    """
    whole = np.array([[span.first, span.last]])
    length = above(span.length)
    count = np.inf
    for rank in range(1, len(durations) - 1, 2):
        late = rectangles(span, whole, between(durations[rank:]))
        all_late, paid_late = (_largest_sum(model, x, late, 1)[0] for x in (model.rates, paid))
        all_early, paid_early = (
            total(np.array([hazard_before(rate.sites, span, durations[rank]) for rate in rates]))
            for rates in (model.rates, paid)
        )
        if not all_early <= 0.5:
            break
        jumps = above((length * all_late + all_early) / (1 - all_early))
        count = min(count, float(above(length * paid_late + (1 + jumps) * paid_early)))
    return count
