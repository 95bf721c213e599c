"""The time of entry t − u as a variable of its own.

It is constant along a sojourn, which the difference of two enclosures does not show. That matters
on the start's sojourn, which can lie exactly on a break in the time of entry.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from statespaces.expressions.graph.arithmetic import Product, Sum, plus, scaled
from statespaces.expressions.graph.node import (
    DURATION,
    ENTRY,
    TIME,
    Node,
    constant,
    ordered,
    substituted,
    variable,
)


class _Affine(NamedTuple):
    time: Fraction
    duration: Fraction
    offset: Fraction


def with_entry(root: Node) -> Node:
    """Rewrite each a·t − a·u + c for which a and c are floats."""
    forms: dict[Node, _Affine] = {}
    replacements = {}
    for node in ordered([root]):
        form = _form_of(node, [forms.get(x) for x in node.arguments])
        if form is None:
            continue
        forms[node] = form
        slope, _, offset = (float(x) if abs(x) < 1e300 else 0.0 for x in form)
        if slope and form == _Affine(Fraction(slope), Fraction(-slope), Fraction(offset)):
            replacements[node] = plus(scaled(slope, variable(ENTRY)), constant(offset))
    return substituted(root, replacements)


def _form_of(node: Node, forms: list[_Affine | None]) -> _Affine | None:
    if node.name in (TIME, DURATION):
        return _Affine(*map(Fraction, (node.name == TIME, node.name == DURATION, 0)))
    if node.value is not None and abs(node.value) < float("inf"):
        return _Affine(*map(Fraction, (0.0, 0.0, node.value)))
    known = [form for form in forms if form is not None]
    if len(known) != 2:
        return None
    if isinstance(node.operation, Sum):
        return _Affine(*(a + node.operation.sign * b for a, b in zip(*known, strict=True)))
    for factor, other in (known, known[::-1]) if isinstance(node.operation, Product) else ():
        if not (factor.time or factor.duration):
            return _Affine(*(factor.offset * x for x in other))
    return None
