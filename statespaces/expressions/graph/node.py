"""The nodes of a graph. Equal nodes are one object, so `is` compares whole expressions."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias, final
from weakref import WeakValueDictionary

import numpy as np

from statespaces.expressions.graph.enclosure import WHOLE_LINE, Enclosure, Function
from statespaces.numerics.arrays import Array

# The variables are the time, the duration, and the numbers x0, x1, … within a point.
TIME = "t"
DURATION = "u"
# The time of entry t − u is no variable, but a function can change along it alone.
ENTRY = "t − u"
CLOCKS = frozenset([TIME, DURATION, ENTRY])

# The coefficient of each variable, with the constant term under `ONE`.
Affine: TypeAlias = Mapping[str, float]
ONE = ""


class Operation:
    """What a node does with its arguments. Every value is a float; a truth is 0 or 1.

    Only `__call__` is needed. The other methods let a solver know more than samples would tell.
    """

    # Whether the result is constant between the places at which it jumps.
    is_flat = False
    # Whether it can turn slow change in its arguments into a narrow peak or a steep front.
    bends = False
    # Whether it gives the very floats that Python's own arithmetic does.
    is_portable = False
    # Whether it lacks an enclosure.
    is_opaque = False

    @property
    def sampling_reason(self) -> str | None:
        """Why it has to be sampled, if its breaks and its peaks are not known."""
        return None

    @property
    def may_change(self) -> bool:
        """Whether it calls an object that its owner can alter."""
        return False

    @abstractmethod
    def __call__(self, *values: Array) -> Array:
        """Apply it entry by entry, to arrays that broadcast together."""

    @property
    def function(self) -> Function:
        """The quickest callable that does the same."""
        return self

    def enclose(self, *ranges: Enclosure) -> Enclosure:
        """Enclose the values that floats give, for arguments within these ranges."""
        return WHOLE_LINE

    def widen(self, image: Enclosure, *ranges: Enclosure) -> Enclosure:
        """Widen the result of `enclose`, so that it holds the exact values too."""
        return image.outward()

    def derivative(self, node: Node, slopes: Sequence[Node]) -> Node:
        """Return the derivative between jumps, from those of the arguments."""
        return UNREAD

    def degree(self, degrees: Sequence[float]) -> float:
        """Return the degree between breaks, for polynomial arguments. It is infinite if none."""
        return math.inf

    def growth(self, node: Node) -> tuple[Node, float] | None:
        """Return x and c, if the node is exp(c·x) but for a constant."""
        return None

    def companions(self, node: Node) -> Sequence[Node]:
        """Return further nodes, which jump where this one breaks and are steep where it peaks."""
        return ()

    def centres(self, node: Node) -> Sequence[Node]:
        """Return the nodes around whose zeros a function of this one may have a peak."""
        return ()

    def poles(self, node: Node) -> Sequence[Node]:
        """Return the nodes at whose zeros its domain ends, or it or its slope has no bound."""
        return ()

    def branches(self, node: Node) -> Sequence[Node]:
        """Return the nodes between which this one only chooses, if it does."""
        return ()

    def affine(self, forms: Sequence[Affine]) -> Affine | None:
        """Return the result for affine arguments, if that is affine."""
        return None

    def subject(self, forms: Sequence[Affine]) -> Affine | None:
        """Return the one affine form that the result depends on, for affine arguments."""
        return None

    def simplified(self, arguments: Sequence[Node]) -> Node | None:
        """Return a simpler node with the same values, if there is one."""
        return None

    def formula(self, node: Node) -> Node | None:
        """Return the same function in operations that a proof can read, if this is not one."""
        return None


@final
class Node:
    """A constant `value`, a variable with a `name`, or an `operation` on `arguments`.

    It changes only along its `axes`: the variables, with `ENTRY` where t and u come as t − u.
    `affine` is its form as c + Σ c_i x_i, if it has one. A node `is_flat` if it is constant between
    jumps, and `is_opaque` if some operation under it has no enclosure.

    Nodes are made by `constant`, `variable` and `apply`, and never altered.
    """

    __slots__ = (
        "__weakref__",
        "affine",
        "arguments",
        "axes",
        "is_flat",
        "is_opaque",
        "name",
        "operation",
        "value",
    )

    def __init__(self) -> None:
        self.operation: Operation | None = None
        self.arguments: tuple[Node, ...] = ()
        self.value: float | None = None
        self.name: str | None = None
        self.affine: Affine | None = None
        self.axes: frozenset[str] = frozenset()
        self.is_flat = True
        self.is_opaque = False

    def __reduce__(self) -> tuple[Callable[..., Node], tuple[object, ...]]:
        if self.operation is not None:
            return apply, (self.operation, *self.arguments)
        return (constant, (self.value,)) if self.name is None else (variable, (self.name,))


_NODES: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()

# The leaf for whatever could not be read. Where it is reached, the function itself is asked.
UNREAD = Node()
UNREAD.value = math.nan


def constant(value: float) -> Node:
    if math.isnan(value):
        return UNREAD
    node = _NODES.get(value)
    if node is None:
        node = Node()
        node.value = float(value) + 0.0  # −0 is the key of +0 too
        node.affine = {ONE: node.value} if math.isfinite(value) else None
        _NODES[value] = node
    return node


def variable(name: str) -> Node:
    node = _NODES.get(name)
    if node is None:
        node = Node()
        node.name = name
        node.affine = {name: 1.0}
        node.axes = frozenset([name])
        node.is_flat = False
        _NODES[name] = node
    return node


def apply(operation: Operation, *arguments: Node) -> Node:
    """Return the node of an operation: simplified, or computed at once if all is constant."""
    key = (operation, arguments)
    node = _NODES.get(key)
    if node is not None:
        return node
    simpler = operation.simplified(arguments)
    if simpler is not None:
        return simpler
    numbers = [argument.value for argument in arguments if argument.value is not None]
    if len(numbers) == len(arguments):
        with np.errstate(all="ignore"):
            return constant(float(operation(*map(np.array, numbers))))
    node = _new_node(operation, arguments)
    _NODES[key] = node
    return node


def _new_node(operation: Operation, arguments: tuple[Node, ...]) -> Node:
    node = Node()
    node.operation = operation
    node.arguments = arguments
    forms = [argument.affine for argument in arguments if argument.affine is not None]
    subject = None
    if len(forms) == len(arguments):
        node.affine = operation.affine(forms)
        subject = node.affine or operation.subject(forms)
    if subject is None:
        node.axes = frozenset().union(*(argument.axes for argument in arguments))
    else:
        node.axes = _axes_of(subject)
    node.is_flat = operation.is_flat or not node.axes or all(x.is_flat for x in arguments)
    node.is_opaque = operation.is_opaque or any(argument.is_opaque for argument in arguments)
    return node


def _axes_of(form: Affine) -> frozenset[str]:
    axes = frozenset(name for name, coefficient in form.items() if coefficient and name != ONE)
    if TIME in axes and form[TIME] == -form.get(DURATION, 0):
        return (axes - CLOCKS) | {ENTRY}
    return axes


def slope_along(form: Affine, axis: str) -> float:
    """Return the coefficient of an axis. In c·(t − u), that of the entry is that of t."""
    return form.get(TIME if axis == ENTRY else axis, 0.0)


def ordered(
    roots: Iterable[Node], *, with_companions: bool = False, leaves: Container[Node] = ()
) -> list[Node]:
    """List each node under the roots once, after its arguments. Depth is no obstacle.

    The search does not go below the `leaves`.
    """
    done: dict[Node, None] = {}
    stack = list(roots)
    while stack:
        node = stack[-1]
        waiting = [argument for argument in node.arguments if argument not in done]
        if waiting and node not in leaves:
            stack += waiting
            continue
        stack.pop()
        if with_companions and node.operation is not None and node not in done:
            stack += node.operation.companions(node)
        done[node] = None
    return list(done)


def rewritten(root: Node, change: Callable[[Node], Node]) -> Node:
    """Rebuild a graph from its leaves, changing each node once its arguments are rebuilt."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        new[node] = change(_with_arguments(node, new))
    return new[root]


def substituted(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Rebuild a graph with other nodes in the place of some."""
    new = dict(replacements)
    for node in ordered([root]):
        if node not in new:
            new[node] = _with_arguments(node, new)
    return new[root]


def _with_arguments(node: Node, new: Mapping[Node, Node]) -> Node:
    if node.operation is None:
        return node
    return apply(node.operation, *(new[argument] for argument in node.arguments))
