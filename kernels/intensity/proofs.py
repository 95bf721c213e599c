"""Proved constants of an intensity, from the graphs of its rates."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from kernels.intensity.graphs import RateGroup
from kernels.intensity.term import Term
from statespaces.bases.basis import Basis
from statespaces.expressions.analysis.continuity import (
    Discontinuity,
    Unprovable,
    continuity,
    slope_bound,
)
from statespaces.expressions.analysis.ranges import Range, supremum
from statespaces.expressions.graph.arithmetic import ZERO, plus
from statespaces.expressions.graph.node import DURATION, TIME


@dataclass(frozen=True)
class Proof:
    """Lipschitz constants and a bound on the exit rate, or else the largest jump of a rate.

    In floats, Λ changes by at most time·|Δt| + duration·|Δu| + slack.
    """

    time: float = math.inf
    duration: float = math.inf
    exit_rate: float = math.inf
    slack: float = math.inf
    jump: Discontinuity | None = None


def prove(
    terms: Sequence[Term], basis: Basis[Hashable], times: Range, durations: Sequence[Range]
) -> Proof:
    """Take the worst point for each term, and add up the terms. This may raise `Unprovable`."""
    by_term = [_regions(term, basis, times, durations) for term in terms]
    jump, slacks = _continuity([group for groups in by_term for group in groups])
    if jump is not None:
        return Proof(jump=jump)
    return Proof(
        time=_total(by_term, lambda group: slope_bound(group.rates, TIME, group.box)),
        duration=_total(by_term, lambda group: slope_bound(group.rates, DURATION, group.box)),
        exit_rate=_total(by_term, _exit_rate),
        slack=2 * _total(by_term, slacks.__getitem__),  # once arriving, once leaving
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


def _continuity(groups: Sequence[RateGroup]) -> tuple[Discontinuity | None, dict[RateGroup, float]]:
    """Return the largest jump that is found, or else the slack of each group.

    Without a jump, all rates must be shown continuous.
    """
    jumps = []
    slacks = dict.fromkeys(groups, 0.0)
    is_decided = True
    for group in groups:
        for rate in group.rates:
            try:
                found = continuity(rate, group.box)
            except Unprovable:
                is_decided = False
                continue
            jumps.append(found.jump)
            slacks[group] = _sum_upward([slacks[group], found.slack])
    largest = max(filter(None, jumps), key=lambda jump: jump.size, default=None)
    if largest is None and not is_decided:
        raise Unprovable
    return largest, slacks


def _exit_rate(group: RateGroup) -> float:
    """Bound the sum of the rates. Numbers are kept apart, as a graph would round their sum."""
    numbers = [rate.value for rate in group.rates if rate.value is not None]
    varying = [rate for rate in group.rates if rate.value is None]
    return _sum_upward([*numbers, supremum(reduce(plus, varying, ZERO), group.box)])


def _total(by_term: list[list[RateGroup]], bound: Callable[[RateGroup], float]) -> float:
    """Return Σ over the terms of the largest bound."""
    return _sum_upward(max(map(bound, groups), default=0.0) for groups in by_term)


def _sum_upward(terms: Iterable[float]) -> float:
    """Return the least float that is not below the exact sum."""
    numbers = list(terms)
    if not math.isfinite(sum(numbers)):
        return math.inf
    total = math.fsum(numbers)
    return total if total >= sum(map(Fraction, numbers)) else math.nextafter(total, math.inf)
