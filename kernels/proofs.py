"""Proved constants of an intensity with SymPy rates. Importing this loads SymPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy

from kernels.symbolic import Discontinuity, Unprovable, find_jump, proved_range, proved_slope
from kernels.term import SymbolicRates, Term

__all__ = ["Proof", "Unprovable", "prove", "proved_exit_rate"]

Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Proof:
    """Lipschitz constants and a bound on the exit rate, or else the largest jump of a rate."""

    time: float = math.inf
    duration: float = math.inf
    exit_rate: float = math.inf
    jump: Discontinuity | None = None


def prove(terms: Sequence[Term], times: Range, durations: Sequence[Range]) -> Proof:
    """Take the worst point for each term, and add up the terms."""
    regions = [_regions(term, times, durations) for term in terms]
    jumps = [find_jump(rate, box) for own in regions for rates, box in own for rate in rates]
    if any(jumps):
        return Proof(jump=max(filter(None, jumps), key=lambda jump: abs(jump.size)))
    time, duration = (
        _total([[proved_slope(rates, variable, box) for rates, box in own] for own in regions])
        for variable in "tu"
    )
    return Proof(time, duration, proved_exit_rate(terms, times, durations))


def proved_exit_rate(terms: Sequence[Term], times: Range, durations: Sequence[Range]) -> float:
    """Return a bound on the exit rate, which is infinite where there is no proof."""
    try:
        regions = [_regions(term, times, durations) for term in terms]
        return _total(
            [[proved_range(sympy.Add(*rates), box)[1] for rates, box in own] for own in regions]
        )
    except Unprovable:
        return math.inf


def _regions(
    term: Term, times: Range, durations: Sequence[Range]
) -> list[tuple[list[sympy.Expr], dict[str, Range]]]:
    groups = term.symbolic_rates()
    if groups is None:
        raise Unprovable("a rate or a kernel is a function; give numbers or SymPy expressions.")
    return [
        (g.rates, {"t": times, "u": own, **_range_of_x(g)}) for g in groups for own in durations
    ]


def _total(bounds: list[list[float]]) -> float:
    total = math.fsum(max(own, default=0.0) for own in bounds)
    return math.nextafter(total, math.inf) if total else 0.0


def _range_of_x(group: SymbolicRates) -> dict[str, tuple[float, float]]:
    if all(str(symbol) != "x" for rate in group.rates for symbol in rate.free_symbols):
        return {}
    if not (math.isfinite(group.points[0]) and math.isfinite(group.points[1])):
        raise Unprovable("x has no finite range; bound the space, or give constants.")
    return {"x": group.points}
