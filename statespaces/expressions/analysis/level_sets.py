"""Where a step changes along one axis, for each of many points that fix the other variables.

Most gaps in a density, such as (y − x)/σ(x) − 1 or y/x, are a fraction whose numerator is linear
along the axis. Those are solved for, to the last digit and on the whole line. Others are enclosed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import Roots, gap_of, roots
from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.analysis.ranges import Range
from statespaces.expressions.graph.arithmetic import (
    ADD,
    DIVIDE,
    MULTIPLY,
    SUBTRACT,
    UNIT,
    ZERO,
    minus,
    plus,
    times,
)
from statespaces.expressions.graph.node import Node, constant, ordered
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import Step
from statespaces.numerics.arrays import Array

# With more changes for each point, a step is treated as rough, and quadrature reports the cost.
_MOST_ROOTS = 256
_MOST_LEVELS = 8


@final
class LevelSet:
    """The places at which one step changes. Those that must be enclosed are sought `within`."""

    def __init__(self, step: Node, axis: str, within: Range) -> None:
        self._step = step
        self._axis = axis
        self._within = within
        numerators = _linear_numerators(step, axis)
        self._lines = [Program([top, derivative(top, axis)]) for top in numerators]
        self.axes = frozenset().union(*(node.axes for node in numerators or [step]))

    def at(self, fixed: Mapping[str, Array], count: int) -> Roots:
        """Return the places for each of `count` points."""
        if self._lines:
            return Roots.joined([self._root_of(line, fixed, count) for line in self._lines])
        found = None if self._step.is_opaque else roots(self._step, self._axis, self._within, fixed)
        moves = bool(self.axes & fixed.keys())
        if found is None or len(found.places) > _MOST_ROOTS * (count if moves else 1):
            return Roots.joined([])
        if moves:
            return found
        return Roots(np.repeat(np.arange(count), len(found.places)), np.tile(found.places, count))

    def _root_of(self, line: Program, fixed: Mapping[str, Array], count: int) -> Roots:
        """Take two of Newton's steps from 0, of which the second undoes the rounding."""
        places = np.zeros(count)
        for _ in range(2):
            height, slope = line({**fixed, self._axis: places})
            with np.errstate(all="ignore"):
                places = places - height / slope
        owners = np.flatnonzero(np.isfinite(places))
        return Roots(owners, places[owners])


def is_linear(node: Node, axis: str) -> bool:
    """Tell whether the zeros of a node are those of a line along an axis."""
    fraction = _fraction(node, axis)
    return fraction is not None and _is_line(fraction[0], axis)


def _is_line(polynomial: Node, axis: str) -> bool:
    return axis not in derivative(polynomial, axis).axes


def _linear_numerators(step: Node, axis: str) -> list[Node]:
    """Return a line for each level that vanishes where the gap is at it, if there are such."""
    fraction = _fraction(gap_of(step), axis)
    if fraction is None or not isinstance(step.operation, Step):
        return []
    levels = step.operation.levels(-np.inf, np.inf)
    if levels is None or len(levels) > _MOST_LEVELS:
        return []
    top, bottom = fraction
    numerators = [minus(top, times(constant(level), bottom)) for level in levels.tolist()]
    return numerators if all(_is_line(numerator, axis) for numerator in numerators) else []


def _fraction(root: Node, axis: str) -> tuple[Node, Node] | None:
    """Write a node as a quotient of two polynomials along an axis, if it is rational there."""
    fractions: dict[Node, tuple[Node, Node]] = {}
    for node in ordered([root]):
        if axis not in node.axes or node.operation is None:
            fractions[node] = (node, UNIT)
            continue
        if node.operation not in (ADD, SUBTRACT, MULTIPLY, DIVIDE):
            return None
        (a, b), (c, d) = (fractions[argument] for argument in node.arguments)
        if node.operation is MULTIPLY:
            fractions[node] = (times(a, c), times(b, d))
        elif node.operation is DIVIDE:
            fractions[node] = (times(a, d), times(b, c))
        else:
            combine = plus if node.operation is ADD else minus
            fractions[node] = (combine(times(a, d), times(c, b)), times(b, d))
    return None if fractions[root][0] is ZERO else fractions[root]
