"""Calling the optional methods of users' classes.

A class may use the name of one for a purpose of its own, as in `self.support` or
`sample(self, count)`. Only a method with the same names of parameters counts as an override.
Anything else is passed over, for what the class would inherit without it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Concatenate, ParamSpec, TypeVar

A = ParamSpec("A")
R = TypeVar("R")
T = TypeVar("T")


def seam(instance: T, default: Callable[Concatenate[T, A], R]) -> Callable[A, R]:
    """Return an object's version of an optional method, given that of the abstract class."""
    kind: type = type(instance)
    owner = _owner(kind, default)
    method: Callable[A, R] = partial(vars(owner)[default.__name__], instance)
    return method


def overrides(instance: object, base: type, name: str) -> bool:
    """Tell whether an object's class has its own version of a method of a base class."""
    return getattr(type(instance), name) is not getattr(base, name)


def shadows(instance: object, base: type, names: Iterable[str]) -> bool:
    """Tell whether an object has something else under the name of an optional method."""
    kind: type = type(instance)
    for name in names:
        method = vars(_owner(kind, vars(base)[name]))[name]
        if name in vars(instance) or getattr(kind, name) is not method:
            return True
    return False


@lru_cache(maxsize=1024)
def _owner(kind: type, default: Callable[..., object]) -> type:
    """Return the first class in the order of inheritance that has a method like this one."""
    expected = _parameter_names(default)
    members = ((owner, vars(owner).get(default.__name__)) for owner in kind.__mro__)
    return next(owner for owner, member in members if _parameter_names(member) == expected)


def _parameter_names(member: object) -> list[str] | None:
    return list(inspect.signature(member).parameters) if inspect.isfunction(member) else None
