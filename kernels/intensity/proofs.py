"""Proved constants of an intensity, from the graphs of its rates."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce

from kernels.intensity.graphs import RateGroup
from kernels.intensity.term import Term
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
    by_term = [_regions(term, basis, times, durations) for term in terms]
    jump = _largest_jump([group for groups in by_term for group in groups])
    if jump is not None:
        return Proof(jump=jump)
    return Proof(
        time=_total(by_term, lambda group: slope_bound(group.rates, TIME, group.box)),
        duration=_total(by_term, lambda group: slope_bound(group.rates, DURATION, group.box)),
        exit_rate=_total(
            by_term, lambda group: supremum(reduce(plus, group.rates, ZERO), group.box)
        ),
    )


def _regions(
    term: Term, basis: Basis[Hashable], times: Range, durations: Sequence[Range]
) -> list[RateGroup]:
    """Return a term's distinct groups of rates, on each box of times, durations and points."""
    groups = term.rate_groups(basis.nodes)
    if groups is None:
        raise Unprovable
    distinct = {(tuple(group.rates), tuple(group.box.items())): group for group in groups}
    return [
        RateGroup(group.rates, {**group.box, TIME: times, DURATION: ends})
        for group in distinct.values()
        for ends in durations
    ]


def _largest_jump(groups: Sequence[RateGroup]) -> Discontinuity | None:
    """Return the largest jump that is found. Without one, all rates must be shown continuous."""
    jumps = []
    is_decided = True
    for group in groups:
        for rate in group.rates:
            try:
                jumps.append(largest_jump(rate, group.box))
            except Unprovable:
                is_decided = False
    largest = max(filter(None, jumps), key=lambda jump: jump.size, default=None)
    if largest is None and not is_decided:
        raise Unprovable
    return largest


def _total(by_term: list[list[RateGroup]], bound: Callable[[RateGroup], float]) -> float:
    """Return Σ over the terms of the largest bound, rounded up."""
    total = math.fsum(max(map(bound, groups), default=0.0) for groups in by_term)
    return math.nextafter(total, math.inf) if total else 0.0
