"""Telling a subclass's version of an optional method from a member that only shares its name."""

from __future__ import annotations

import inspect
from collections.abc import Iterable


def overrides(instance: object, base: type, name: str) -> bool:
    """Tell whether an object has something else under the name of a method of its base class."""
    return inspect.getattr_static(instance, name) is not getattr(base, name)


def shadows(instance: object, base: type, names: Iterable[str]) -> bool:
    """Tell whether an object uses the name of an optional method for a purpose of its own.

    It does if that member is no method with the same names of parameters, such as `self.support`
    or `sample(self, count)`. The library must not call it.
    """
    return any(
        overrides(instance, base, name) and not _is_like(instance, base, name) for name in names
    )


def _is_like(instance: object, base: type, name: str) -> bool:
    member = inspect.getattr_static(instance, name)
    if not callable(member) or member is not getattr(type(instance), name):
        return False
    expected = inspect.signature(getattr(base, name)).parameters
    return list(inspect.signature(member).parameters) == list(expected)
