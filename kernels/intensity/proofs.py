"""Proved constants of an intensity, from the graphs of its rates."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce

from kernels.intensity.term import RateGroup, Term
from statespaces.bases.basis import Basis
from statespaces.expressions.analysis.continuity import (
    Discontinuity,
    Unprovable,
    largest_jump,
    slope_bound,
)
from statespaces.expressions.analysis.ranges import Range, supremum
from statespaces.expressions.graph.arithmetic import ZERO, plus
from statespaces.expressions.graph.node import DURATION, TIME


@dataclass(frozen=True)
class Proof:
    """Lipschitz constants and a bound on the exit rate, or else the largest jump of a rate."""

    time: float = math.inf
    duration: float = math.inf
    exit_rate: float = math.inf
    jump: Discontinuity | None = None


def prove(
    terms: Sequence[Term], basis: Basis[Hashable], times: Range, durations: Sequence[Range]
) -> Proof:
    """Take the worst point for each term, and add up the terms. This may raise `Unprovable`."""
    regions = [_regions(term, basis, times, durations) for term in terms]
    jumps = []
    is_shown = True
    for group in (group for own in regions for group in own):
        for rate in group.rates:
            try:
                jumps.append(largest_jump(rate, group.box))
            except Unprovable:
                is_shown = False
    if any(jumps):
        return Proof(jump=max(filter(None, jumps), key=lambda jump: jump.size))
    if not is_shown:
        raise Unprovable
    time, duration = (
        _total([[slope_bound(x.rates, name, x.box) for x in own] for own in regions])
        for name in (TIME, DURATION)
    )
    exits = [[supremum(reduce(plus, x.rates, ZERO), x.box) for x in own] for own in regions]
    return Proof(time, duration, _total(exits))


def _regions(
    term: Term, basis: Basis[Hashable], times: Range, durations: Sequence[Range]
) -> list[RateGroup]:
    groups = term.rate_groups(basis.nodes)
    if groups is None:
        raise Unprovable
    distinct = {(tuple(group.rates), tuple(group.box.items())): group for group in groups}
    return [
        RateGroup(group.rates, {**group.box, TIME: times, DURATION: own})
        for group in distinct.values()
        for own in durations
    ]


def _total(bounds: list[list[float]]) -> float:
    total = math.fsum(max(own, default=0.0) for own in bounds)
    return math.nextafter(total, math.inf) if total else 0.0
