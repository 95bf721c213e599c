"""Polynomials within a graph, expanded about the centre of each disc.

The terms of a fitted polynomial can cancel to a thousandth of their size. Arithmetic on discs does
not see that, unless the polynomial is first written in the distance from the centre.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeAlias, TypeVar, final

import numpy as np

from statespaces.expressions.graph.arithmetic import Product, Quotient, Sum
from statespaces.expressions.graph.elementary import IntegerPower
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import Node, Operation, apply, ordered
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball
from statespaces.proofs.formulas import rules
from statespaces.proofs.functions import Special

T = TypeVar("T")

# The coefficients of 1, z, z², …
_Series: TypeAlias = list[Ball]

_MOST_DEGREE = 16
# On smaller discs the rounding of the expansion would outweigh what it gains.
_LEAST_RADIUS = 1e-10


class _Shape(NamedTuple):
    """A node is a polynomial in a `base`, which its formula names so many times."""

    base: Node
    degree: int
    uses: int


@final
@dataclass(frozen=True, eq=False)
class Expansion(Special):
    """The last of some `nodes`, from its `leaves`: the base, and then the coefficients."""

    nodes: tuple[Node, ...]
    leaves: tuple[Node, ...]

    def __call__(self, *values: Array) -> Array:
        return self._evaluate(values, lambda operation, *arguments: operation(*arguments))

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        expanded = self._expanded(*map(Ball.around, ranges))
        return self._evaluate(ranges, rules.on_intervals).within(expanded.ends)

    def on_discs(self, *discs: Ball) -> Ball:
        base = discs[0]
        if (base.radius > _LEAST_RADIUS * np.abs(base.mid)).any():
            return self._expanded(*discs)
        return self._evaluate(discs, rules.on_discs)

    def _expanded(self, base: Ball, *coefficients: Ball) -> Ball:
        leaves = [[Ball.of(base.mid), Ball.of(1.0)], *([x] for x in coefficients)]
        offset = Ball(np.zeros(base.shape), base.radius)
        series = self._evaluate(leaves, _on_series)
        return reduce(lambda value, coefficient: value * offset + coefficient, series[::-1])

    def _evaluate(self, leaves: Sequence[T], rule: Callable[..., T]) -> T:
        values = dict(zip(self.leaves, leaves, strict=True))
        for node in self.nodes:
            values[node] = rule(node.operation, *(values[x] for x in node.arguments))
        return values[self.nodes[-1]]


def with_expansions(root: Node, flat: Container[Node]) -> Node:
    """Gather each polynomial that names its base twice. The `flat` nodes are its coefficients."""
    shapes: dict[Node, _Shape] = {}
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        if node not in flat:
            shapes[node] = _shape_of(node, [shapes.get(x) for x in node.arguments])
        shape = shapes.get(node)
        if shape is not None and shape.degree > 1 and shape.uses > 1:
            expansion = _gathered(node, shape.base, flat)
            new[node] = apply(expansion, *(new[leaf] for leaf in expansion.leaves))
        elif node.operation is not None:
            new[node] = apply(node.operation, *(new[x] for x in node.arguments))
        else:
            new[node] = node
    return new[root]


def _shape_of(node: Node, of_arguments: Sequence[_Shape | None]) -> _Shape:
    varying = [shape for shape in of_arguments if shape is not None]
    degree = 0
    match node.operation:
        case Sum():
            degree = max(shape.degree for shape in varying)
        case Product():
            degree = sum(shape.degree for shape in varying)
        case Quotient() if of_arguments[1] is None:
            degree = varying[0].degree
        case IntegerPower(exponent):
            degree = exponent * varying[0].degree
    if not 0 < degree <= _MOST_DEGREE or len({shape.base for shape in varying}) > 1:
        return _Shape(node, 1, 1)
    return _Shape(varying[0].base, degree, sum(shape.uses for shape in varying))


def _gathered(root: Node, base: Node, flat: Container[Node]) -> Expansion:
    inner = {root}
    leaves = {base: None}
    for node in reversed(ordered([root])):
        for argument in node.arguments if node in inner else ():
            if argument is base or argument in flat:
                leaves[argument] = None
            else:
                inner.add(argument)
    return Expansion(tuple(node for node in ordered([root]) if node in inner), tuple(leaves))


def _on_series(operation: Operation, *series: _Series) -> _Series:
    match operation:
        case Product():
            return _product(*series)
        case Quotient():
            return [coefficient / series[1][0] for coefficient in series[0]]
        case IntegerPower(exponent):
            return reduce(_product, series * exponent)
    pairs = itertools.zip_longest(*series, fillvalue=Ball.of(0.0))
    return [rules.on_discs(operation, a, b) for a, b in pairs]


def _product(one: _Series, other: _Series) -> _Series:
    terms: list[list[Ball]] = [[] for _ in range(len(one) + len(other) - 1)]
    for (i, a), (j, b) in itertools.product(enumerate(one), enumerate(other)):
        terms[i + j].append(a * b)
    return [reduce(Ball.__add__, parts) for parts in terms]
