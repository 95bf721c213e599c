"""A copy of a function that can take stand-ins.

`math.exp`, `float` and a NumPy table refuse anything but numbers. The copy has the same code, and
finds replacements for such things in its own globals and closure. No module is ever patched, and
what the copy writes to a list or a dict goes to a copy of that.
"""

from __future__ import annotations

import builtins
import copy
import functools
import sys
from abc import ABCMeta, update_abstractmethods
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Generic, final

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
_MOST_OBJECTS = 5_000
_PLAIN = (float, int, str, bool, type(None))
_CONTAINERS = (list, tuple, set, dict, OrderedDict, defaultdict, Counter, deque, SimpleNamespace)
# What a class makes for itself.
_AUTOMATIC_MEMBERS = {"__dict__", "__weakref__", "__slots__", "_abc_impl", "__abstractmethods__"}


class Wrapper:
    """Marks a callable of this library that holds a user's function, which must be copied too."""


@final
class Copier:
    """Makes private copies. A `cautious` one leaves classes, SciPy's objects and new arrays alone.

    The classes of the labels in the `point` are never copied, since the function may compare other
    objects with those labels.
    """

    def __init__(self, point: object, *, cautious: bool) -> None:
        self.guide: StandIn | None = None  # any stand-in of the present run
        self._cautious = cautious
        self._label_classes = _classes_in(point)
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
        """Copy anything, once. Past a budget, only code and arrays are still copied."""
        if type(value) in _PLAIN:
            return value
        is_code = callable(value) or isinstance(value, ModuleType | np.ndarray)
        if id(value) not in self._copies and (is_code or len(self._copies) < _MOST_OBJECTS):
            self._copies[id(value)] = (value, value)  # which ends any cycle
            self._copies[id(value)] = (value, self._copied(value))
        return self._copies.get(id(value), (value, value))[1]

    def _copied(self, value: object) -> object:
        if isinstance(value, ModuleType):
            return _Module(value, self)
        if type(value) is np.ndarray:
            return as_traceable(value.copy())
        if type(value) in _CONTAINERS:
            return self._container(value)
        if callable(value) and (twin := self._callable(value)) is not None:
            return twin
        if isinstance(value, type):
            return self._class(value)
        if not self._cautious and (twin := scipy_objects.traceable(value)) is not None:
            return twin
        return self._instance(value)

    def _container(self, value: object) -> object:
        if isinstance(value, list | tuple):
            return type(value)(map(self.copy, value))
        twin = copy.copy(value)
        entries = vars(twin) if isinstance(twin, SimpleNamespace) else twin
        if isinstance(entries, dict):
            for key, entry in list(entries.items()):
                entries[key] = self.copy(entry)
        return twin

    def _callable(self, value: Callable[..., object]) -> object | None:
        """Return the replacement or the copy of a known kind of callable, or else None."""
        # Hashing anything else could run the user's code.
        is_library_object = _is_library(type(value)) and type(value) is not MethodType
        if is_library_object and isinstance(value, Hashable):
            if value in REPLACEMENTS:
                return REPLACEMENTS[value]
            if value in NEW_ARRAYS and not self._cautious:
                return functools.partial(self._new_array, value)
        if hasattr(value, "registry") and hasattr(value, "dispatch"):  # by the type of an argument
            return self.copy(value.dispatch(float))
        if isinstance(value, FunctionType):
            return value if _is_library(value) else self._function(value)
        if isinstance(value, functools.partial):
            return self.function(value)
        if isinstance(value, np.vectorize):
            return self.copy(value.pyfunc)
        if isinstance(value, MethodType):
            owner = self.copy(value.__self__)
            if _is_library(value.__func__):
                return getattr(owner, value.__name__, value)
            return MethodType(self.function(value.__func__), owner)
        if isinstance(value, BuiltinMethodType) and type(value.__self__) in _CONTAINERS:
            return getattr(self.copy(value.__self__), value.__name__, value)
        if hasattr(value, "cache_info") and hasattr(value, "__wrapped__"):  # without its cache
            return self.copy(value.__wrapped__)
        return None

    def _new_array(
        self, original: Callable[..., object], *shape: object, **options: object
    ) -> object:
        if self.guide is None:
            return original(*shape, **options)
        return filled(self.guide, original, *shape, **options)

    def _function(self, function: FunctionType) -> FunctionType:
        """Make a function with the same code, and with copies of all that the code can reach."""
        code = function.__code__
        cells = tuple(CellType() for _ in function.__closure__ or ())
        private_builtins = {**_BUILTINS, "__import__": self._import}
        names: dict[str, object] = {
            "__builtins__": private_builtins,
            "__name__": function.__module__,
        }
        twin = FunctionType(code, names, function.__name__, None, cells)
        self._copies[id(function)] = (function, twin)
        for name in _names_in(code) & function.__globals__.keys():
            names[name] = self.copy(function.__globals__[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != CellType():  # it is not empty
                cell.cell_contents = self.copy(original.cell_contents)
        twin.__defaults__ = tuple(map(self.copy, function.__defaults__ or ()))
        twin.__kwdefaults__ = {k: self.copy(v) for k, v in (function.__kwdefaults__ or {}).items()}
        vars(twin).update({name: self.copy(value) for name, value in vars(function).items()})
        return twin

    def _import(self, *arguments: object) -> object:
        return self.copy(_BUILTINS_IMPORT(*arguments))

    def _is_copied(self, kind: type) -> bool:
        """Tell whether a class is the user's, has plain instances, and is no label's."""
        has_metaclass = type(kind) not in (type, ABCMeta)
        has_new = any("__new__" in vars(base) for base in kind.__mro__[:-1])
        if has_metaclass or has_new or hasattr(kind, "__del__"):
            return False
        is_users = not _is_library(kind) or issubclass(kind, Wrapper)
        return is_users and kind not in self._label_classes

    def _class(self, kind: type) -> type:
        """Copy a class and its bases, so that `super()` and every kind of method find copies."""
        if self._cautious or _is_library(kind) or not self._is_copied(kind):
            return kind
        copies = (self.copy(base) for base in kind.__bases__ if base is not Generic)
        bases = tuple(base for base in copies if isinstance(base, type))
        hooks = {"__module__": kind.__module__, "__init_subclass__": _do_nothing}
        twin = type(kind.__name__, bases, hooks)
        self._copies[id(kind)] = (kind, twin)
        for name, member in vars(kind).items():
            is_slot = isinstance(member, MemberDescriptorType)
            if not (is_slot or name in _AUTOMATIC_MEMBERS or name in hooks):
                setattr(twin, name, self._member(member))
        return update_abstractmethods(twin)  # it was made without the methods that it implements

    def _member(self, member: object) -> object:
        if isinstance(member, staticmethod | classmethod):
            return type(member)(self.function(member.__func__))
        if isinstance(member, property) and member.fget is not None:
            return member.getter(self.function(member.fget))
        return self.copy(member)

    def _instance(self, value: object) -> object:
        kind = self.copy(type(value)) if self._is_copied(type(value)) else None
        if not isinstance(kind, type):
            return value
        twin: object = object.__new__(kind)
        self._copies[id(value)] = (value, twin)
        state = object.__getstate__(value)  # its attributes, or those and its slots
        for part in state if isinstance(state, tuple) else [state]:
            for name, member in part.items() if isinstance(part, dict) else ():
                object.__setattr__(twin, name, self.copy(member))
        return twin


@final
@dataclass(frozen=True)
class _Module:
    """A module whose attributes are copied as they are read."""

    _module: ModuleType
    _copier: Copier

    def __getattr__(self, name: str) -> object:
        return self._copier.copy(getattr(self._module, name))


def is_in_copy(frame: FrameType) -> bool:
    """Tell whether a frame runs a private copy, which imports through its copier."""
    return isinstance(getattr(frame.f_builtins.get("__import__"), "__self__", None), Copier)


def _do_nothing(*_: object, **__: object) -> None:
    pass


def _classes_in(point: object) -> set[type]:
    if isinstance(point, tuple | frozenset):
        return set(type(point).__mro__).union(*map(_classes_in, point))
    return set(type(point).__mro__)


def package_of(value: object) -> str:
    return (getattr(value, "__module__", None) or "").partition(".")[0]


def _is_library(value: object) -> bool:
    return package_of(value) in _LIBRARIES


def _is_third_party(value: object) -> bool:
    return _is_library(value) and package_of(value) not in ("kernels", "valuation")


def _names_in(code: CodeType) -> set[str]:
    """Return every name that some code, or a function within it, could look up as a global."""
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)
