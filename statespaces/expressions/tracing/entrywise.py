"""Letting a method of this library take stand-ins, where it is known to act entry by entry."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar, final

from statespaces.expressions.graph.node import apply
from statespaces.expressions.graph.opaque import Opaque
from statespaces.expressions.tracing.stand_in import StandIn
from statespaces.numerics.arrays import Array

A = ParamSpec("A")
R = TypeVar("R")


@final
@dataclass(frozen=True)
class _Partial:
    """A method with some of its arguments, by position or by name. The `free` ones come later."""

    owner: object
    name: str
    given: tuple[tuple[int | str, object], ...]
    free: tuple[int | str, ...]

    def __call__(self, *values: Array) -> object:
        arguments = dict([*self.given, *zip(self.free, values, strict=True)])
        positions = sorted(key for key in arguments if isinstance(key, int))
        options = {key: value for key, value in arguments.items() if isinstance(key, str)}
        return getattr(self.owner, self.name)(*map(arguments.get, positions), **options)


def entrywise(method: Callable[A, R]) -> Callable[A, R | StandIn]:
    """Make a call on stand-ins one node, as when an amount is a reserve that was found before."""

    @wraps(method)
    def wrapper(*arguments: A.args, **options: A.kwargs) -> R | StandIn:
        if any(isinstance(value, StandIn) for value in (*arguments, *options.values())):
            return _traced(arguments[0], method.__name__, arguments[1:], options)
        return method(*arguments, **options)

    return wrapper


def _traced(
    owner: object, name: str, arguments: Sequence[object], options: Mapping[str, object]
) -> StandIn:
    everything: list[tuple[int | str, object]] = [*enumerate(arguments), *options.items()]
    stand_ins = {key: value for key, value in everything if isinstance(value, StandIn)}
    given = tuple((key, value) for key, value in everything if key not in stand_ins)
    guide = next(iter(stand_ins.values()))
    if not all(isinstance(value, Hashable) for _, value in given):
        guide.run.stop(f"it calls {name} with a list")
    label = type(owner).__name__ if name == "__call__" else f"{type(owner).__name__}.{name}"
    operation = Opaque(_Partial(owner, name, given, tuple(stand_ins)), label)
    return guide.like(apply(operation, *(value.node for value in stand_ins.values())))
