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


@final
@dataclass(frozen=True)
class Lookup(Operation):
    """The entry of a list at an index from 0. Beyond the list it is NaN."""

    packed: bytes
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


def pick(entries: Sequence[Node], index: Node) -> Node:
    """Return one of many nodes. The constants among them make up one table."""
    varying = list(dict.fromkeys(entry for entry in entries if entry.value is None))
    table = lookup([math.nan if entry.value is None else entry.value for entry in entries], index)
    if not varying:
        return table
    numbers = {entry: number for number, entry in enumerate(varying, start=1)}
    return apply(
        CHOICE, lookup([numbers.get(entry, 0) for entry in entries], index), table, *varying
    )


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
        return self._horner(self._coefficients, values[0])

    def _horner(self, coefficients: Array, x: Array) -> Array:
        if len(self._knots) > 1:
            pieces = self._knots[1:].searchsorted(x, "right")
            return _horner(coefficients[:, pieces], x - self._knots[pieces])
        return _horner(coefficients[:, 0], x - self._knots[0] if self._knots[0] else x)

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
        x = ranges[0]
        ends = enclosure.hull(self(x.low), self(x.high))
        first = self._turns.searchsorted(x.low).astype(float)
        last = self._turns.searchsorted(x.high).astype(float) - 1
        inside = enclosure.of_slices(self(self._turns), first, last)
        return Enclosure(np.minimum(ends.low, inside.low), np.maximum(ends.high, inside.high))

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        # Horner's rule errs by at most 2n·ε Σ|c_k||x|^k. As much again covers a misplaced turn.
        reach = np.maximum(ranges[0].high - self._knots[-1], self._knots[0] - ranges[0].low)
        reach = np.maximum(reach, np.diff(self._knots).max(initial=0))
        sizes = _horner(np.abs(self._coefficients).max(axis=1), reach)
        return image.outward(4 * len(self._coefficients) * EPSILON * sizes)

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        powers = np.arange(len(self._coefficients) - 1, 0, -1)[:, None]
        slope = piecewise(powers * self._coefficients[:-1], self._knots, node.arguments[0])
        return times(slope, slopes[0])

    def degree(self, degrees: Sequence[float]) -> float:
        return (len(self._coefficients) - 1) * degrees[0] if len(self._knots) == 1 else math.inf

    def companions(self, node: Node) -> Sequence[Node]:
        """Where only a higher derivative jumps, refining a mesh costs less than an edge would."""
        kinks = self._knots[1:][_jumps(self._coefficients, self._knots, order=1)]
        return [apply(Band.among(kinks, "right"), node.arguments[0])] if len(kinks) else []


def _horner(coefficients: Array, x: Array) -> Array:
    value = coefficients[0] * np.ones_like(x) if len(coefficients) == 1 else coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return np.asarray(value)


def _jumps(coefficients: Array, knots: Array, order: int) -> Mask:
    """Tell at which inner knots the value (order 0) or the slope (order 1) jumps."""
    if len(knots) == 1 or len(coefficients) <= order:
        return np.zeros(len(knots) - 1, dtype=bool)
    if order:
        coefficients = np.arange(len(coefficients) - 1, 0, -1)[:, None] * coefficients[:-1]
    before = _horner(coefficients[:, :-1], np.diff(knots))
    sizes = _horner(np.abs(coefficients[:, :-1]), np.diff(knots))
    return np.asarray(np.abs(before - coefficients[-1, 1:]) > 1e-11 * sizes)


def piecewise(coefficients: Array, knots: Array, x: Node) -> Node:
    """Return any piecewise polynomial. One that jumps looks its coefficients up."""
    if not len(coefficients):
        return ZERO
    if len(coefficients) == 1:
        if len(knots) == 1:
            return constant(coefficients[0, 0])
        return lookup(coefficients[0], apply(Band.among(knots[1:], "right"), x))
    broken = _jumps(coefficients, knots, order=0)
    if not broken.any():
        packed = np.ascontiguousarray(coefficients, dtype=float).tobytes()
        return apply(Polynomial(packed, np.asarray(knots, dtype=float).tobytes()), x)
    pieces = apply(Band.among(knots[1:], "right"), x)
    offset = minus(x, lookup(knots, pieces))
    value = lookup(coefficients[0], pieces)
    for row in coefficients[1:]:
        value = plus(times(value, offset), lookup(row, pieces))
    return value
