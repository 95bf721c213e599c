"""Proved constants of an intensity with SymPy rates. Importing this loads SymPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from kernels.symbolic import Discontinuity, Unprovable, find_jump, proved_range, proved_slope
from kernels.term import SymbolicRates, Term

__all__ = ["Proof", "Unprovable", "prove"]


@dataclass(frozen=True)
class Proof:
    """Lipschitz constants and a bound on the exit rate, or else the largest jump of a rate."""

    time: float = math.inf
    duration: float = math.inf
    exit_rate: float = math.inf
    jump: Discontinuity | None = None


def prove(
    terms: Sequence[Term], times: tuple[float, float], durations: tuple[float, float]
) -> Proof:
    """Take the worst point for each term, and add up the terms."""
    totals, jumps = [0.0, 0.0, 0.0], []
    for term in terms:
        groups = term.symbolic_rates()
        if groups is None:
            raise Unprovable("a rate or a kernel is a function; give numbers or SymPy expressions.")
        bounds = [(0.0, 0.0, 0.0)]
        for group in groups:
            box = {"t": times, "u": durations, **_range_of_x(group)}
            jumps += [jump for rate in group.rates if (jump := find_jump(rate, box))]
            if not jumps:
                slopes = proved_slope(group.rates, "t", box), proved_slope(group.rates, "u", box)
                bounds.append((*slopes, proved_range(sympy.Add(*group.rates), box)[1]))
        largest = map(max, zip(*bounds, strict=True))
        totals = [
            math.nextafter(a + b, math.inf) if b else a
            for a, b in zip(totals, largest, strict=True)
        ]
    if jumps:
        return Proof(jump=max(jumps, key=lambda jump: abs(jump.size)))
    return Proof(totals[0], totals[1], totals[2])


def _range_of_x(group: SymbolicRates) -> dict[str, tuple[float, float]]:
    if all(str(symbol) != "x" for rate in group.rates for symbol in rate.free_symbols):
        return {}
    if not (math.isfinite(group.points[0]) and math.isfinite(group.points[1])):
        raise Unprovable("x has no finite range; bound the space, or give constants.")
    return {"x": group.points}
