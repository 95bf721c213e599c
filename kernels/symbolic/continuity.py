"""Continuity in t and u: shown by exact algebra, and refuted by intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from kernels.symbolic.breaks import is_linear, place_of, roots
from kernels.symbolic.enclosure import Box, enclose, extent, ranges_of, supremum
from kernels.symbolic.forms import (
    UNDEFINED,
    Choice,
    Power,
    Sign,
    T,
    U,
    Unprovable,
    as_printed,
    exact,
    normal_form,
    parts,
)
from kernels.symbolic.identities import vanishes, vanishes_with
from kernels.symbolic.intervals import Interval
from statespaces.arrays import Array

_SAMPLES = {0: 1, 1: 1025, 2: 65}


@dataclass(frozen=True)
class Discontinuity:
    """A jump of about `size` at `variable == place`; for a curved break, one point of it."""

    variable: str
    place: float
    size: float


def find_jump(expression: Expr, box: Box) -> Discontinuity | None:
    """Return the largest jump found in t or u, or None if there is provably none.

    The box is closed and all that counts: on [0, 5], `u < 5` switches but `u <= 5` does not.
    """
    form = normal_form(exact(expression), as_printed)
    ranges_of(form, box)
    jumps: list[Discontinuity] = []
    doubts: list[str] = []
    for switch in sorted(form.atoms(Sign), key=str):
        for symbol in (T, U):
            if switch.has(symbol) and box[symbol.name][0] < box[symbol.name][1]:
                found, settled = _examine(form, switch, symbol, box)
                jumps += found
                doubts += [] if settled else [f"where {switch.args[0]} = 0"]
    if jumps:
        return max(jumps, key=lambda jump: jump.size)
    if doubts or may_be_singular(form, box):
        where = doubts[0] if doubts else "where it divides by zero or is undefined"
        raise Unprovable(
            f"The continuity of {expression} can be neither shown nor refuted {where}; "
            "write kinks with Min, Max or Abs rather than rounded constants, and keep poles "
            "out of the range."
        )
    return None


def may_be_singular(form: Expr, box: Box) -> bool:
    """Return whether a pole may lie in the box. It can hide a jump, as in atan(1/t)."""
    return math.isinf(supremum(_poles(form), box, enough=np.finfo(float).max.item()))


def _poles(form: Expr) -> Expr:
    """Return a non-negative form that is unbounded near each pole of a branch in force."""
    if form == UNDEFINED:
        return form
    inner = [_poles(part) for part in parts(form)]
    if isinstance(form, Choice):
        return exact(inner[0] + Choice(form.args[0], *inner[1:]))
    if isinstance(form, sympy.log) and form.has(T, U):
        inner.append(form**2)
    if isinstance(form, sympy.Pow | Power) and form.has(T, U):
        base, exponent = parts(form)
        inner.append(exact(Choice(exponent, 0, sympy.log(base**2) ** 2)))
    return exact(sympy.Add(*inner))


def _examine(
    form: Expr, switch: Expr, symbol: Symbol, box: Box
) -> tuple[list[Discontinuity], bool]:
    """Return the jumps at a switch as the symbol moves, and whether the matter is settled."""
    (gap,) = parts(switch)
    places = roots(gap, symbol)
    if places is not None:
        outcomes = [_at_root(form, gap, symbol, root, box) for root in places]
        jumps = [jump for found, _ in outcomes for jump in found]
        if jumps or all(proved for _, proved in outcomes):
            return jumps, True
    low, high = extent(gap, box)
    below, at, above = (form.xreplace({switch: exact(sign)}) for sign in (-1, 0, 1))
    steps = [step for step, met in ((below - at, low < 0), (above - at, high > 0)) if met]
    settled = low > 0 or high < 0 or all(vanishes_with(step, gap, box) for step in steps)
    return ([] if settled else _at_crossings(above - below, gap, symbol, box)), settled


def _at_root(
    form: Expr, gap: Expr, symbol: Symbol, root: Expr, box: Box
) -> tuple[list[Discontinuity], bool]:
    limits = {0: _limit(form, gap, symbol, root, 0)}
    limits |= {s: _limit(form, gap, symbol, root, s) for s in _sides(root, box[symbol.name], box)}
    jumps, proved = [], True
    for (side, first), (other_side, second) in combinations(limits.items(), 2):
        if first is None or second is None:
            proved = False
        elif not vanishes(first - second, box):
            proved = False
            jumps += _witness(first - second, symbol, root, {side, other_side}, box)
    return jumps, proved


def _sides(root: Expr, span: tuple[float, float], box: Box) -> set[int]:
    """Return the sides from which the root can be approached within the span."""
    low, high = (place_of(root),) * 2 if root.is_number else extent(root, box)
    # An end is also read as it prints, like the Float that put a break on it.
    spans = span, [float(f"{end:.15g}") for end in span]
    left = any(not (high <= start or low > stop) for start, stop in spans)
    right = any(not (high < start or low >= stop) for start, stop in spans)
    return {side for side, open_side in ((-1, left), (1, right)) if open_side}


def _limit(form: Expr, own_gap: Expr, symbol: Symbol, root: Expr, side: int) -> Expr | None:
    """Return the limit at a root from one side, or for side 0 the value; None if unknown."""
    values: dict[Expr, Expr] = {symbol: root}
    for switch in form.atoms(Sign):
        (gap,) = parts(switch)
        at_root = gap.xreplace({symbol: root})
        if gap == own_gap or (gap.has(symbol) and sympy.expand(at_root) == 0):
            sign = _sign_beside(gap, symbol, root, side) if side else S.Zero
            if sign is None:
                return None
            values[switch] = sign
    return exact(form.xreplace(values))


def _sign_beside(gap: Expr, symbol: Symbol, root: Expr, side: int) -> Expr | None:
    if is_linear(gap, symbol):
        return exact(Sign(side * gap.diff(symbol)))
    for order in range(1, 5):
        slope = sympy.expand(gap.diff(symbol, order).xreplace({symbol: root}))
        if slope != 0:
            height = place_of(slope) if slope.is_number else math.nan
            return exact(side**order * (1 if height > 0 else -1)) if abs(height) > 1e-9 else None
    return None


def _spread(span: tuple[float, float], count: int) -> Array:
    """Return points in a span, which may be unbounded."""
    start, stop = np.nan_to_num(span, posinf=max(span[0], 0) + 1e3, neginf=min(span[1], 0) - 1e3)
    return np.linspace(float(start), float(stop), count)


def _samples(forms: list[Expr], box: Box, without: Symbol, most: int) -> dict[str, Interval]:
    names = sorted({name for form in forms for name in ranges_of(form, box)} - {without.name})
    count = min(most, _SAMPLES.get(len(names), 5))
    axes = [_spread(box[name], count) for name in names]
    points = [grid.reshape(-1, 1) for grid in np.meshgrid(*axes)]
    return {name: Interval(point, point) for name, point in zip(names, points, strict=True)}


def _witness(
    step: Expr, symbol: Symbol, root: Expr, sides: set[int], box: Box
) -> list[Discontinuity]:
    """Return the largest step, at sample points of a break, that is provably not zero."""
    if step.has(S.NaN, S.ComplexInfinity, S.ImaginaryUnit):
        return []
    cells = _samples([step, root], box, symbol, most=1025)
    sizes = abs(enclose(step, cells)).low
    if root.is_number:
        return _largest(symbol, np.array(place_of(root)), sizes)
    places, (start, stop) = enclose(root, cells), box[symbol.name]
    inside = places.low > start if -1 in sides else places.low >= start
    inside &= places.high < stop if 1 in sides else places.high <= stop
    return _largest(symbol, places.low, np.where(inside, sizes, 0))


def _at_crossings(step: Expr, gap: Expr, symbol: Symbol, box: Box) -> list[Discontinuity]:
    """Look for a jump where an unsolved gap changes sign between sample points."""
    cells = _samples([step, gap], box, symbol, most=5)

    def signs(points: Array) -> Array:
        value = enclose(gap, {**cells, symbol.name: Interval(points, points)})
        return np.where(value.low > 0, 1.0, np.where(value.high < 0, -1.0, 0.0))

    points = _spread(box[symbol.name], 258)[None]
    left, right = points[:, :-2], points[:, 2:]
    first = signs(left)
    crossed = first * signs(right) < 0
    for _ in range(50):
        # An uneven cut keeps off round numbers, where the sign is apt to be undecided.
        cut = left + 0.4871 * (right - left)
        agreement = signs(cut) * first
        left, right = np.where(agreement > 0, cut, left), np.where(agreement < 0, cut, right)
    sizes = abs(enclose(step, {**cells, symbol.name: Interval(left, right)})).low
    return _largest(symbol, (left + right) / 2, np.where(crossed, sizes, 0))


def _largest(symbol: Symbol, places: Array, sizes: Array) -> list[Discontinuity]:
    places, sizes = np.broadcast_arrays(places, sizes)
    best = int(sizes.argmax())
    jump = Discontinuity(symbol.name, float(places.flat[best]), float(sizes.flat[best]))
    return [jump] if jump.size > 0 and math.isfinite(jump.place) else []
