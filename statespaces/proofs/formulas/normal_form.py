"""A graph in which every break is a step of one gap, and all else is analytic.

Each rewriting is an identity of real numbers. None joins two constants, which would be rounded.
"""

from __future__ import annotations

import copy
from collections.abc import Container
from typing import final

import numpy as np
from scipy import special

from statespaces.expressions.graph.arithmetic import (
    ADD,
    DIVIDE,
    MULTIPLY,
    SUBTRACT,
    UNIT,
    ZERO,
    Sum,
    minus,
    times,
)
from statespaces.expressions.graph.elementary import (
    ELEMENTARY,
    POWER,
    Absolute,
    Exponential,
    Extreme,
    Remainder,
    of,
)
from statespaces.expressions.graph.node import (
    ENTRY,
    Node,
    Operation,
    apply,
    constant,
    ordered,
    rewritten,
)
from statespaces.expressions.graph.opaque import Exact, Opaque
from statespaces.expressions.graph.steps import FLOOR, LESS, Comparison, FloorDivision, where
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.domains import OnHalfLine
from statespaces.proofs.formulas.entry import with_entry
from statespaces.proofs.formulas.expansion import with_expansions
from statespaces.proofs.formulas.rules import has_rule
from statespaces.proofs.functions import families
from statespaces.proofs.refusal import ProofError

READABLE = (
    "write it with arithmetic, NumPy's functions, `if` or `np.where`, and tables, and leave its "
    "arguments unconverted"
)
_KNOWN_FAMILIES = "expon, weibull_min, gamma, lognorm, fisk and gompertz, with constant shapes"
_OF_GAMMA: dict[np.ufunc, str] = {special.gammainc: "cdf", special.gammaincc: "sf"}
# The degree of the polynomials, by the number of axes. A rule has about that many nodes on each.
_DEGREES = (0, 19, 19, 11, 7)
_EXP = ELEMENTARY[np.exp]
_IN_REALS: dict[np.ufunc, Operation] = {np.add: ADD, np.subtract: SUBTRACT, np.multiply: MULTIPLY}


@final
class Formula:
    """A function with a `name`, in normal form for some `boxes`.

    The `flat` nodes are constant wherever the steps are. The `smooth` ones compute the root from
    those and the `variables`. The `deciding` ones are the flat ones, with all that they depend on.
    The polynomials that stand for it have the total `degree`.
    """

    def __init__(self, root: Node, name: str, boxes: Boxes) -> None:
        self.name = name
        varying = boxes.varying
        plain = in_normal_form(root, name)
        if ENTRY in boxes.corners:
            plain = with_entry(plain)
        self.root = with_expansions(plain, _flat_among(ordered([plain]), varying))
        self.nodes = ordered([self.root])
        self.flat = _flat_among(self.nodes, varying)
        self.variables = sorted(x.name for x in self.nodes if x.name and x.name in varying)
        self.degree = 0 if self.root in self.flat else _DEGREES[min(boxes.axes, len(_DEGREES) - 1)]
        self.deciding = ordered(node for node in self.nodes if node in self.flat)
        needed = {self.root}
        for node in reversed(self.nodes):
            if node in needed and node not in self.flat:
                needed.update(node.arguments)
        self.smooth = [node for node in self.nodes if node in needed]

    def up_to(self, degree: int) -> Formula:
        """Return the same formula, for polynomials of no higher degree."""
        twin = copy.copy(self)
        twin.degree = min(self.degree, degree)
        return twin


def in_normal_form(root: Node, name: str) -> Node:
    """Rewrite the graph of a function, or raise if some operation has no enclosure."""

    def rewrite(node: Node) -> Node:
        operation = node.operation
        if operation is None:
            return node
        equal = operation.formula(node) or _unfolded(node)
        if equal is not None:
            return rewritten(equal, rewrite)
        if has_rule(operation):
            return node
        reason = operation.sampling_reason or "it calls a function whose formula is not known"
        raise ProofError(
            f"no bound can be proved with {name}, as {reason}; {READABLE}. Of SciPy's hazards, "
            f"these are known: {_KNOWN_FAMILIES}."
        )

    return rewritten(root, rewrite)


def _unfolded(node: Node) -> Node | None:
    """Return an equal node with simpler operations, if there is one."""
    a, *others = node.arguments
    match node.operation:
        case Comparison() as comparison if others[0] is not ZERO:
            return apply(comparison, minus(a, others[0]), ZERO)
        case Extreme(is_larger):
            (b,) = others
            is_less = apply(LESS, a, b)
            return where(is_less, b, a) if is_larger else where(is_less, a, b)
        case Absolute():
            return where(apply(LESS, a, ZERO), minus(ZERO, a), a)
        case FloorDivision():
            return apply(FLOOR, apply(DIVIDE, a, *others))
        case Remainder():
            return minus(a, apply(MULTIPLY, *others))
        case Sum(-1) if others[0] is UNIT and a.operation is _EXP:  # which keeps its zero in sight
            return of(np.expm1, *a.arguments)
        case Sum(-1) if a is UNIT and others[0].operation is _EXP:
            return minus(ZERO, of(np.expm1, *others[0].arguments))
        case Opaque(given) if isinstance(given, np.ufunc) and given in _OF_GAMMA:
            value = families.formula("gamma", _OF_GAMMA[given], *others, a, ZERO, UNIT)
            return value and apply(OnHalfLine(), value, *others)
        case Opaque(special.xlogy) if a.value is not None:
            return times(a, of(np.log, *others))
        case Exponential(base):
            return apply(POWER, constant(base), a)
        case Exact(in_floats) if in_floats in _IN_REALS:
            return apply(_IN_REALS[in_floats], a, *others)
    return None


def _flat_among(nodes: list[Node], varying: Container[str]) -> set[Node]:
    flat: set[Node] = set()
    for node in nodes:
        is_step = node.operation is not None and node.operation.is_flat
        if is_step or ((node.name or "") not in varying and flat.issuperset(node.arguments)):
            flat.add(node)
    return flat
