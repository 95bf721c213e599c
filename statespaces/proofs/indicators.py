"""Sets as graphs, for points of one layout whose coordinates are atoms or range over cells."""

from __future__ import annotations

from collections.abc import Container, Hashable
from functools import reduce
from typing import final

import numpy as np

from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import UNIT, ZERO
from statespaces.expressions.graph.node import Node, apply, constant, substituted, variable
from statespaces.expressions.graph.steps import LESS, negation, where
from statespaces.numerics.arrays import Array, Mask
from statespaces.points import Points
from statespaces.proofs.formulas.normal_form import READABLE
from statespaces.proofs.refusal import ProofError
from statespaces.sets import (
    Between,
    Complement,
    InPart,
    Intersection,
    MeasurableSet,
    PointSet,
    Rectangle,
    Where,
    predicate_of,
)


@final
class Indicators:
    """Builds graphs in the variables of a point, which hold almost everywhere on the cells.

    What a set says of atoms is asked point by point, and becomes one of the `truths`: a further
    variable, with a value for each point.
    """

    def __init__(self, varying: Container[str]) -> None:
        self._varying = varying
        self.truths: dict[str, Array] = {}

    def of(self, subset: MeasurableSet, points: Points[Hashable], layout: object) -> Node:
        """The `layout` is one of the points, with a variable in the place of each number."""
        if isinstance(subset, Intersection):
            return reduce(both, (self.of(part, points, layout) for part in subset.sets), UNIT)
        if isinstance(subset, Complement):
            return negation(self.of(subset.inner, points, layout))
        if not any(node.name in self._varying for node in _variables_in(layout) if node.name):
            return self._listed(subset.indicator(points))
        match subset:
            case PointSet():
                return ZERO
            case InPart():
                is_in_part = self._listed(points.where(subset.part.__contains__))
                if is_in_part is ZERO:
                    return ZERO
                return both(is_in_part, self.of(subset.inner, points, layout))
            case Between():
                return in_window(subset, layout) if isinstance(layout, Node) else ZERO
            case Rectangle():
                return self._of_rectangle(subset, points, layout)
            case Where():
                return self._of_predicate(predicate_of(subset), points, layout)
        raise ProofError(
            f"no bound can be proved with the set {subset!r}, which only answers for single "
            "points; build it from Between, or give a predicate."
        )

    def _of_rectangle(self, subset: Rectangle, points: Points[Hashable], layout: object) -> Node:
        if not isinstance(layout, tuple) or len(layout) != len(subset.sides):
            return ZERO
        sides = enumerate(zip(subset.sides, layout, strict=True))
        return reduce(both, (self.of(side, points.coordinate(k), x) for k, (side, x) in sides))

    def _of_predicate(
        self, predicate: Expression, points: Points[Hashable], layout: object
    ) -> Node:
        names = {variable(f"x{rank}"): x for rank, x in enumerate(_variables_in(layout))}
        return negation(negation(substituted(graph_of(predicate, points), names)))

    def _listed(self, truths: Mask) -> Node:
        if truths.all() or not truths.any():
            return constant(float(truths[0]))
        name = f"truth {len(self.truths)}"
        self.truths[name] = truths.astype(float)
        return variable(name)


def graph_of(function: Expression, points: Points[Hashable]) -> Node:
    """Return the graph of a function for points of one layout, or say why it has none."""
    if function.constant is not None:
        return constant(function.constant)
    _, _, reading = next(function.readings(points))
    if reading.obstacle is not None:
        raise ProofError(
            f"no bound can be proved with {function.name}, which is a black box, as "
            f"{reading.obstacle}; {READABLE}."
        )
    return reading.root


def both(truth: Node, value: Node) -> Node:
    """Return a value where a truth holds, and 0 elsewhere."""
    return where(truth, value, ZERO)


def in_window(window: Between, x: Node) -> Node:
    """Tell whether a number lies in a range, but for its ends."""
    above = apply(LESS, constant(window.low), x) if window.low > -np.inf else UNIT
    return both(above, apply(LESS, x, constant(window.high)) if window.high < np.inf else UNIT)


def _variables_in(layout: object) -> list[Node]:
    if isinstance(layout, tuple):
        return [node for part in layout for node in _variables_in(part)]
    return [layout] if isinstance(layout, Node) else []
