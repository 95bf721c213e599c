"""Reading all the functions that a model holds, and saying what is assumed of them.

A model is a tree of `Composite` objects, whose leaves are expressions. Reading it gives a twin,
which shares every part that holds no live function, so the user's own model is never altered.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator
from typing import TypeVar

from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression

T = TypeVar("T")
C = TypeVar("C", bound="Composite")


class Composite:
    """Marks a class whose attributes may hold functions: directly, in lists, or in its like."""

    # What was taken on trust in computing it, from functions that it does not hold.
    _assumes: tuple[str, ...] = ()


def read_functions(whole: T, domain: Domain | None = None) -> T:
    """Return a twin in which every function is read: the object itself, if none is live."""
    twin = _read(whole, domain, {})
    return twin if isinstance(twin, type(whole)) else whole


def _read(value: object, domain: Domain | None, twins: dict[int, object]) -> object:
    """Read the functions within a value. `twins` has the parts that are done, by their ids."""
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        parts = [_read(part, domain, twins) for part in value]
        is_same = all(new is old for new, old in zip(parts, value, strict=True))
        return value if is_same else type(value)(parts)
    if not isinstance(value, Expression | Composite):
        return value
    if id(value) not in twins:
        twins[id(value)] = value  # which ends any cycle
        if isinstance(value, Expression):
            twins[id(value)] = value.read(domain)
        else:
            twins[id(value)] = _read_attributes(value, domain, twins)
    return twins[id(value)]


def _read_attributes(value: object, domain: Domain | None, twins: dict[int, object]) -> object:
    attributes = getattr(value, "__dict__", {})
    changes = {name: _read(old, domain, twins) for name, old in attributes.items()}
    if all(changes[name] is old for name, old in attributes.items()):
        return value
    twin = copy.copy(value)
    vars(twin).update(changes)
    return twin


def _parts_of(whole: object) -> Iterator[Expression | Composite]:
    seen: set[int] = set()
    waiting = [whole]
    while waiting:
        value = waiting.pop()
        if isinstance(value, list | tuple):
            waiting += reversed(value)
        elif isinstance(value, Expression | Composite) and id(value) not in seen:
            seen.add(id(value))
            if isinstance(value, Composite):
                waiting += reversed(getattr(value, "__dict__", {}).values())
            yield value


def functions_in(whole: object) -> Iterator[Expression]:
    """Yield each function that an object holds, once. Numbers are left out."""
    for part in _parts_of(whole):
        if isinstance(part, Expression) and part.constant is None:
            yield part


def assumptions(whole: object) -> tuple[str, ...]:
    """Say what is taken on trust about the functions that an object holds and has used."""
    sentences: list[str] = []
    for part in _parts_of(whole):
        if isinstance(part, Composite):
            sentences += part._assumes
        else:
            ends = (end for reading in part.all_readings for end in reading.assumptions())
            sentences += (re.sub("^the ", "The ", f"{part.name} {end}") for end in ends)
    return tuple(dict.fromkeys(sentences))


def computed_from(result: C, *sources: object) -> C:
    """Record in a new object what is taken on trust about its sources."""
    result._assumes = assumptions(sources)
    return result


def escapes_cells(whole: object) -> bool:
    """Tell whether an object holds a function with a feature that no grid is sure to see."""
    readings = (reading for function in functions_in(whole) for reading in function.all_readings)
    return any(reading.escapes_cells for reading in readings)
