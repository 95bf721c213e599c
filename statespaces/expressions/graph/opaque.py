"""Operations that are known to act entry by entry, and about which little else is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.graph.arithmetic import ZERO
from statespaces.expressions.graph.enclosure import WHOLE_LINE, Enclosure, hull, multiply
from statespaces.expressions.graph.node import Node, Operation, apply
from statespaces.expressions.graph.steps import Band
from statespaces.numerics.arrays import Array

# From here on, not every integer is a float.
LARGEST_EXACT = 2.0**53


@final
@dataclass(frozen=True)
class Opaque(Operation):
    """A function of another library, which may break where its first argument passes `knots`."""

    given: Callable[..., object]
    label: str
    knots: tuple[float, ...] = ()
    is_mutable: bool = False
    is_opaque = True

    @property
    def sampling_reason(self) -> str:
        return f"it calls {self.label}, whose formula is not known"

    @property
    def may_change(self) -> bool:
        return self.is_mutable

    def __call__(self, *values: Array) -> Array:
        result = np.asarray(self.given(*values))
        if result.dtype.kind == "c":
            return np.where(result.imag == 0, result.real, np.nan)
        return result.astype(float, copy=False)

    def companions(self, node: Node) -> Sequence[Node]:
        if not self.knots:
            return []
        return [apply(Band.among(np.array(self.knots), "right"), node.arguments[0])]


@final
@dataclass(frozen=True)
class Monotone(Operation):
    """A function that only rises or only falls, such as a distribution function."""

    given: Callable[..., object]
    parameters: tuple[float, ...] = ()
    bends = True

    def __call__(self, *values: Array) -> Array:
        return np.asarray(self.given(values[0], *self.parameters), dtype=float)

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        ends = np.array(np.broadcast_arrays(*ranges[0]))  # (end, …), for a single call
        return hull(*self(ends))

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        return WHOLE_LINE  # nothing is known of its accuracy


@final
@dataclass(frozen=True)
class Exact(Operation):
    """An operation on integers. Where floats would round, it takes and gives Python's integers."""

    in_floats: np.ufunc
    in_integers: Callable[..., object]
    is_flat = True
    is_portable = True

    def __call__(self, *values: Array) -> Array:
        floats = [as_floats(value) for value in values]
        result = np.asarray(self.in_floats(*floats), dtype=float)
        if all(np.abs(x).max(initial=0) < LARGEST_EXACT for x in (result, *floats)):
            return result
        return np.asarray(np.frompyfunc(self._exactly, len(values), 1)(*values), dtype=object)

    def _exactly(self, *numbers: float) -> object:
        try:
            return self.in_integers(*map(int, numbers))
        except (ArithmeticError, ValueError):
            return np.nan

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        """Enclose the values at single points, or of a product."""
        if self.in_floats is np.multiply:
            return multiply(*ranges)
        values = as_floats(self(*(x.low for x in ranges)))
        are_known = [(x.low == x.high) & (x.magnitude < LARGEST_EXACT) for x in ranges]
        is_known = reduce(np.logical_and, are_known)
        return Enclosure(np.where(is_known, values, -np.inf), np.where(is_known, values, np.inf))

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        return ZERO


def as_floats(values: Array) -> Array:
    """Round Python's integers to floats. One that is too large for that gives NaN."""
    array = np.asarray(values)
    if array.dtype != object:
        return array
    return np.where(np.abs(array) < 1e308, array, np.nan).astype(float)
