"""Telling a subclass's version of an optional method from a member that only shares its name."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from functools import lru_cache


def overrides(instance: object, base: type, name: str) -> bool:
    """Tell whether an object's class has its own version of a method of a base class."""
    return getattr(type(instance), name) is not getattr(base, name)


def shadows(instance: object, base: type, names: Iterable[str]) -> bool:
    """Tell whether an object uses the name of an optional method for a purpose of its own.

    It does if that member is no method with the same names of parameters, such as `self.support`
    or `sample(self, count)`. The library must not call it.
    """
    attributes = vars(instance)
    kind: type = type(instance)
    return any(name in attributes or not _is_like(kind, base, name) for name in names)


@lru_cache(maxsize=1024)
def _is_like(kind: type, base: type, name: str) -> bool:
    member = inspect.getattr_static(kind, name)
    if not callable(member) or isinstance(member, staticmethod):
        return False
    expected = inspect.signature(getattr(base, name)).parameters
    return list(inspect.signature(member).parameters) == list(expected)
