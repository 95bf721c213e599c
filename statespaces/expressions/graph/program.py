"""Evaluating a graph on arrays.

A graph is compiled to a list of instructions, with a register for each node. A register is cleared
after its last use, so that a long program holds only a few arrays at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, final

import numpy as np

from statespaces.expressions.graph.enclosure import Function
from statespaces.expressions.graph.node import Node, ordered
from statespaces.expressions.graph.opaque import Exact, as_floats
from statespaces.expressions.graph.steps import Choice, Comparison
from statespaces.numerics.arrays import Array

_NOTHING = np.zeros(0)


class _Instruction(NamedTuple):
    function: Function
    inputs: list[int]
    output: int
    spent: list[int]  # registers that nothing reads afterwards


@final
class Program:
    """The nodes under some roots, in an order in which they can be computed."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = tuple(roots)
        self.nodes = ordered(roots)
        self.operations = [node.operation for node in self.nodes if node.operation is not None]
        register = {node: number for number, node in enumerate(self.nodes)}
        self._registers = [_NOTHING if x.value is None else np.array(x.value) for x in self.nodes]
        self._variables = [(register[x], x.name) for x in self.nodes if x.name is not None]
        self._results = [register[root] for root in roots]
        self._has_integers = any(isinstance(operation, Exact) for operation in self.operations)
        self._instructions = self._compiled(register)

    def _compiled(self, register: Mapping[Node, int]) -> list[_Instruction]:
        """Work back from the roots, so that all later uses of each node are known."""
        instructions = []
        read_later = set(self._results)
        used_as_number = set(self.roots)  # and not only as the condition of a choice
        for node in reversed(self.nodes):
            operation = node.operation
            if operation is None:
                continue
            function = operation.function
            if isinstance(operation, Comparison) and node not in used_as_number:
                function = operation.ufunc  # a choice is quicker on booleans
            if self._has_integers and not isinstance(operation, Exact):
                function = partial(_on_floats, function)
            inputs = [register[argument] for argument in node.arguments]
            spent = [number for number in inputs if number not in read_later]
            instructions.append(_Instruction(function, inputs, register[node], spent))
            read_later.update(inputs)
            is_choice = isinstance(operation, Choice)
            used_as_number.update(node.arguments[1:] if is_choice else node.arguments)
        return instructions[::-1]

    def __reduce__(self) -> tuple[Callable[..., Program], tuple[object, ...]]:
        # With the leaves first, pickling does not recurse through a deep graph.
        return _restored, (self.nodes, self.roots)

    def __call__(self, variables: Mapping[str, Array]) -> list[Array]:
        """Return the roots' values, each with only the axes of the variables that it reads.

        A variable that makes no difference, as in 0 * t, may be left out.
        """
        registers = self._registers.copy()
        for number, name in self._variables:
            registers[number] = np.asarray(variables.get(name, 0.0), dtype=float)
        with np.errstate(all="ignore"):  # both sides of a choice are computed
            for function, inputs, output, spent in self._instructions:
                registers[output] = function(*[registers[number] for number in inputs])
                for number in spent:
                    registers[number] = _NOTHING
        finish = as_floats if self._has_integers else np.asarray
        return [finish(registers[number]) for number in self._results]


def _restored(_: list[Node], roots: Sequence[Node]) -> Program:
    return Program(roots)


def _on_floats(function: Function, *values: Array) -> Array:
    return function(*map(as_floats, values))


def evaluate(root: Node, variables: Mapping[str, Array]) -> Array:
    return Program([root])(variables)[0]
