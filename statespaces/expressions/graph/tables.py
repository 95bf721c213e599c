"""Tables and piecewise polynomials. However long one is, it is a single node."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.interpolate import PPoly

from statespaces.expressions.graph import enclosure
from statespaces.expressions.graph.arithmetic import ZERO, minus, plus, times
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Node, Operation, apply, constant
from statespaces.expressions.graph.steps import CHOICE, Band
from statespaces.numerics.arrays import EPSILON, Array, Mask
from statespaces.numerics.bracketing import sign_changes

# Pieces that were fitted to meet do so up to this share of the size of their terms.
_FITTING_ERROR = 1e-11
# Bisection ends at the largest floats where there is no turn.
_FARTHEST_TURN = 1e300


@final
@dataclass(frozen=True)
class Lookup(Operation):
    """The entry of a list at an index from 0. Beyond the list it is NaN."""

    packed: bytes  # the entries, in a form that can be hashed
    is_flat = True
    is_portable = True

    @cached_property
    def _padded(self) -> Array:
        return np.concatenate([[np.nan], np.frombuffer(self.packed), [np.nan]])

    def _positions(self, index: Array) -> Array:
        return np.fmin(np.fmax(index + 1, 0), len(self._padded) - 1)

    def __call__(self, *values: Array) -> Array:
        return np.asarray(self._padded[self._positions(values[0]).astype(np.intp)])

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        first = np.floor(self._positions(ranges[0].low))
        return enclosure.of_slices(self._padded, first, self._positions(ranges[0].high))

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return image

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return ZERO


def lookup(entries: Array | Sequence[float], index: Node) -> Node:
    return apply(Lookup(np.asarray(entries, dtype=float).tobytes()), index)


def unfolded(number: float, x: Node) -> Node:
    """Return a number as a table in a variable, which no operation rounds together with others."""
    return lookup([number], apply(Band.among(np.zeros(0), "right"), x))


def pick(entries: Sequence[Node], index: Node) -> Node:
    """Return one of many nodes. The constants among them make up one table."""
    table = lookup([math.nan if entry.value is None else entry.value for entry in entries], index)
    varying = list(dict.fromkeys(entry for entry in entries if entry.value is None))
    if not varying:
        return table
    # Branch 0 of the choice is the table, and each distinct other node has a branch.
    branch_of = {entry: number for number, entry in enumerate(varying, start=1)}
    branch = lookup([branch_of.get(entry, 0) for entry in entries], index)
    return apply(CHOICE, branch, table, *varying)


@final
@dataclass(frozen=True)
class Polynomial(Operation):
    """A continuous piecewise polynomial, whose first and last pieces go on without end.

    Piece i begins at knot i, and has the coefficients (highest first) of the powers of x − knot.
    """

    packed_coefficients: bytes
    packed_knots: bytes
    bends = True

    @cached_property
    def _knots(self) -> Array:
        return np.frombuffer(self.packed_knots)

    @cached_property
    def _coefficients(self) -> Array:
        """(power, piece)"""
        return np.frombuffer(self.packed_coefficients).reshape(-1, len(self._knots))

    def __call__(self, *values: Array) -> Array:
        x = values[0]
        if len(self._knots) > 1:
            pieces = self._knots[1:].searchsorted(x, "right")
            return _horner(self._coefficients[:, pieces], x - self._knots[pieces])
        (knot,) = self._knots
        return _horner(self._coefficients[:, 0], x - knot if knot else x)

    @cached_property
    def _turns(self) -> Array:
        """The places between which it is monotone."""
        if len(self._knots) == 1:
            roots = np.roots(np.polyder(self._coefficients[:, 0]))
            return np.asarray(np.sort(roots.real) + self._knots[0], dtype=float)
        edges = np.append(self._knots, self._knots[-1] + 1)
        roots = PPoly(self._coefficients.copy(), edges).derivative().roots(extrapolate=True)
        return np.union1d(roots[np.isfinite(roots)], self._knots)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        """Take the extremes of the values at the two ends, and at the turns between them."""
        return self._extremes(ranges[0], self._turns)

    def _extremes(self, x: Enclosure, turns: Array) -> Enclosure:
        ends = enclosure.hull(self(x.low), self(x.high))
        first = turns.searchsorted(x.low).astype(float)
        last = turns.searchsorted(x.high).astype(float) - 1
        inside = enclosure.of_slices(self(turns), first, last)
        return Enclosure(np.minimum(ends.low, inside.low), np.maximum(ends.high, inside.high))

    @cached_property
    def _bracketed_turns(self) -> Array:
        """The same by bisection, which is slower, but loses none to a tiny leading coefficient."""
        widths = np.diff(self._knots)
        first = np.append(-np.inf, np.zeros(len(widths)))
        offsets = sign_changes(
            _differentiated(self._coefficients), first, np.append(widths, np.inf)
        )
        turns = (offsets + self._knots).ravel()
        return np.union1d(turns[np.abs(turns) < _FARTHEST_TURN], self._knots)

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        # Horner's rule errs by at most 2n·ε Σ|c_k||x − knot|^k. As much again covers a misplaced
        # turn. Each piece can also end a little away from where the next one begins.
        x = ranges[0]
        overhang = np.maximum(x.high - self._knots[-1], self._knots[0] - x.low)
        from_knot = np.maximum(overhang, np.diff(self._knots).max(initial=0))
        sizes = _horner(np.abs(self._coefficients).max(axis=1), from_knot)
        rounding = 4 * len(self._coefficients) * EPSILON * sizes
        return self._extremes(x, self._bracketed_turns).outward(rounding + self._total_mismatch)

    @cached_property
    def _total_mismatch(self) -> float:
        return float(_mismatches(self._coefficients, self._knots).sum())

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        slope = piecewise(_differentiated(self._coefficients), self._knots, node.arguments[0])
        return times(slope, slopes[0])

    def formula(self, node: Node) -> Node:
        return _by_lookups(self._coefficients, self._knots, node.arguments[0])

    def degree(self, degrees: Sequence[float]) -> float:
        return (len(self._coefficients) - 1) * degrees[0] if len(self._knots) == 1 else math.inf

    def companions(self, node: Node) -> Sequence[Node]:
        """Where only a higher derivative jumps, refining a mesh costs less than an edge would."""
        if len(self._knots) == 1:
            return []
        kinks = self._knots[1:][_jumps(_differentiated(self._coefficients), self._knots)]
        return [apply(Band.among(kinks, "right"), node.arguments[0])] if len(kinks) else []


def _horner(coefficients: Array, x: Array) -> Array:
    value = coefficients[0] * np.ones_like(x) if len(coefficients) == 1 else coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return np.asarray(value)


def _differentiated(coefficients: Array) -> Array:
    powers = np.arange(len(coefficients) - 1, 0, -1)
    return powers[:, None] * coefficients[:-1]


def _mismatches(coefficients: Array, knots: Array) -> Array:
    """Return by how much the two pieces at each inner knot differ there."""
    from_left = _horner(coefficients[:, :-1], np.diff(knots))
    return np.abs(from_left - coefficients[-1, 1:])


def _jumps(coefficients: Array, knots: Array) -> Mask:
    """Tell at which inner knots a piecewise polynomial jumps."""
    sizes = _horner(np.abs(coefficients[:, :-1]), np.diff(knots))
    return np.asarray(_mismatches(coefficients, knots) > _FITTING_ERROR * sizes)


def piecewise(coefficients: Array, knots: Array, x: Node) -> Node:
    """Return any piecewise polynomial, with coefficients (power, piece) as for a `Polynomial`.

    One that jumps looks its coefficients up, so that its jumps come from a step.
    """
    if not len(coefficients):
        return ZERO
    if len(coefficients) == 1:
        if len(knots) == 1:
            return constant(coefficients[0, 0])
        return lookup(coefficients[0], apply(Band.among(knots[1:], "right"), x))
    if len(knots) == 1 or not _jumps(coefficients, knots).any():
        packed = np.ascontiguousarray(coefficients, dtype=float).tobytes()
        return apply(Polynomial(packed, np.asarray(knots, dtype=float).tobytes()), x)
    return _by_lookups(coefficients, knots, x)


def _by_lookups(coefficients: Array, knots: Array, x: Node) -> Node:
    pieces = apply(Band.among(knots[1:], "right"), x) if len(knots) > 1 else ZERO
    offset = minus(x, lookup(knots, pieces))
    value = lookup(coefficients[0], pieces)
    for row in coefficients[1:]:
        value = plus(times(value, offset), lookup(row, pieces))
    return value
