"""A copy of a function that can take stand-ins.

`math.exp`, `float` and a NumPy table refuse anything but numbers. The copy has the same code, and
finds replacements for such things in its own globals and closure. No module is ever patched, and
what the copy writes to a list or a dict goes to a copy of that.
"""

from __future__ import annotations

import builtins
import functools
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum
from types import CellType, CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import final

import numpy as np

from statespaces.expressions.tracing import scipy_objects
from statespaces.expressions.tracing.replacements import NEW_ARRAYS, REPLACEMENTS, filled
from statespaces.expressions.tracing.stand_in import StandIn, as_traceable

# The code of these packages is left as it is.
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "sympy", "mpmath", "pandas"),
    *("statespaces", "kernels", "approximations", "valuation"),
}
_BUILTINS = {
    name: REPLACEMENTS.get(value, value) if callable(value) else value
    for name, value in vars(builtins).items()
}
_BUILTINS_IMPORT: Callable[..., object] = builtins.__import__
_MOST_OBJECTS = 2_000
_PLAIN = (float, int, str, bool, type(None))


class Wrapper:
    """Marks a callable of this library that holds a user's function, which must be copied too."""


@final
class Copier:
    """Makes private copies. A `cautious` one leaves users' objects and new arrays as they are."""

    def __init__(self, *, cautious: bool) -> None:
        self.guide: StandIn | None = None  # any stand-in of the present run
        self._cautious = cautious
        self._copies: dict[int, tuple[object, object]] = {}  # by id, with the original kept alive

    def function(self, function: Callable[..., object]) -> Callable[..., object]:
        """Copy a callable, even if it is this library's."""
        if isinstance(function, functools.partial):
            arguments = map(self.copy, function.args)
            options = {name: self.copy(value) for name, value in function.keywords.items()}
            return functools.partial(self.function(function.func), *arguments, **options)
        if isinstance(function, FunctionType) and not _is_third_party(function):
            return self._function(function)
        twin = self.copy(function)
        return twin if callable(twin) else function

    def copy(self, value: object) -> object:
        if type(value) in _PLAIN:
            return value
        if id(value) not in self._copies and len(self._copies) < _MOST_OBJECTS:
            self._copies[id(value)] = (value, value)  # which ends any cycle
            self._copies[id(value)] = (value, self._copied(value))
        return self._copies.get(id(value), (value, value))[1]

    def _copied(self, value: object) -> object:
        if isinstance(value, ModuleType):
            return _Module(value, self)
        if type(value) is np.ndarray:
            return as_traceable(value.copy())
        if type(value) in (list, tuple, set) and isinstance(value, list | tuple | set):
            return type(value)(value if isinstance(value, set) else map(self.copy, value))
        if type(value) is dict:
            return {key: self.copy(entry) for key, entry in value.items()}
        if callable(value) and (twin := self._callable(value)) is not None:
            return twin
        if self._cautious:
            return value
        return scipy_objects.traceable(value) or self._instance(value)

    def _callable(self, value: Callable[..., object]) -> object | None:
        if (
            _is_library(type(value))
            and isinstance(value, Hashable)
            and type(value) is not MethodType
        ):
            if value in REPLACEMENTS:
                return REPLACEMENTS[value]
            if value in NEW_ARRAYS and not self._cautious:
                return functools.partial(self._new_array, value)
        if isinstance(value, FunctionType):
            return value if _is_library(value) else self._function(value)
        if isinstance(value, functools.partial):
            return self.function(value)
        if isinstance(value, np.vectorize):
            return self.copy(value.pyfunc)
        if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):
            return self.copy(value.__wrapped__)
        if isinstance(value, MethodType):
            owner = self.copy(value.__self__)
            if _is_library(value.__func__):
                return getattr(owner, value.__name__, value)
            return MethodType(self.function(value.__func__), _twin_of(owner))
        return None

    def _new_array(
        self, original: Callable[..., object], *shape: object, **options: object
    ) -> object:
        if self.guide is None:
            return original(*shape, **options)
        return filled(self.guide, original, *shape, **options)

    def _function(self, function: FunctionType) -> FunctionType:
        code = function.__code__
        cells = tuple(CellType() for _ in function.__closure__ or ())
        own_builtins = {**_BUILTINS, "__import__": self._import}
        names: dict[str, object] = {"__builtins__": own_builtins, "__name__": function.__module__}
        twin = FunctionType(code, names, function.__name__, None, cells)
        self._copies[id(function)] = (function, twin)
        for name in _names_in(code) & function.__globals__.keys():
            names[name] = self.copy(function.__globals__[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != CellType():  # it is not empty
                cell.cell_contents = self.copy(original.cell_contents)
        twin.__defaults__ = tuple(map(self.copy, function.__defaults__ or ()))
        twin.__kwdefaults__ = {k: self.copy(v) for k, v in (function.__kwdefaults__ or {}).items()}
        twin.__dict__.update(function.__dict__)
        return twin

    def _import(self, *arguments: object) -> object:
        return self.copy(_BUILTINS_IMPORT(*arguments))

    def _instance(self, value: object) -> object:
        """Copy an object of a user's class, with copies of its attributes and of its methods."""
        classes = [own for own in type(value).__mro__ if not _is_library(own)]
        is_plain = type(value).__new__ is object.__new__ and not hasattr(value, "__del__")
        if not (classes or isinstance(value, Wrapper)) or isinstance(value, type | Enum):
            return value
        if not is_plain or not hasattr(value, "__dict__"):
            return value
        twin = object.__new__(type(value))
        self._copies[id(value)] = (value, twin)
        for own in reversed(classes):
            for name, member in vars(own).items():
                if isinstance(member, FunctionType) and name != "__init__":
                    vars(twin)[name] = MethodType(self.function(member), twin)
        vars(twin).update({name: self.copy(member) for name, member in vars(value).items()})
        return _Callable(twin) if "__call__" in vars(twin) else twin


@final
@dataclass(frozen=True)
class _Module:
    _module: ModuleType
    _copier: Copier

    def __getattr__(self, name: str) -> object:
        return self._copier.copy(getattr(self._module, name))


@final
@dataclass(frozen=True)
class _Callable:
    """Calls the copy of `__call__`, which Python itself would look for in the class."""

    _twin: object

    def __getattr__(self, name: str) -> object:
        return getattr(self._twin, name)

    def __call__(self, *arguments: object, **options: object) -> object:
        return vars(self._twin)["__call__"](*arguments, **options)


def is_in_copy(frame: FrameType) -> bool:
    return isinstance(getattr(frame.f_builtins.get("__import__"), "__self__", None), Copier)


def _twin_of(owner: object) -> object:
    return vars(owner)["_twin"] if isinstance(owner, _Callable) else owner


def _package(value: object) -> str:
    return (getattr(value, "__module__", None) or "").partition(".")[0]


def _is_library(value: object) -> bool:
    return _package(value) in _LIBRARIES


def _is_third_party(value: object) -> bool:
    return _is_library(value) and _package(value) not in ("kernels", "valuation")


def _names_in(code: CodeType) -> set[str]:
    """Return every name that some code, or a function within it, could look up as a global."""
    inner = (_names_in(own) for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*inner)
