"""What a user's function takes, and what it declares."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable

import numpy as np

from statespaces.expressions.tracing.private_copy import package_of
from statespaces.expressions.tracing.scipy_objects import SPLINES
from statespaces.notices import warn
from statespaces.numerics.arrays import floats

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAMES_OF_THE_DURATION = {"u", "_u", "_", "duration", "_duration"}
_ANY_NUMBER = 99  # of arguments, for a function with *args
# From a partial, a vectorized or a decorated function, or a method, to what it calls.
_LINKS = ("func", "pyfunc", "__self__", "__wrapped__")


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter] | None:
    try:
        return list(inspect.signature(getattr(function, "pyfunc", function)).parameters.values())
    except ValueError:  # some built-ins have no signature
        return None


def _counts(parameters: list[inspect.Parameter] | None) -> range:
    if parameters is None:
        return range(_ANY_NUMBER)
    positional = [parameter for parameter in parameters if parameter.kind in _POSITIONAL]
    least = sum(parameter.default is parameter.empty for parameter in positional)
    has_rest = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters)
    most = _ANY_NUMBER if has_rest else len(positional)
    return range(least, most + 1)


def parameter_counts(function: Callable[..., object]) -> range:
    """Return the numbers of positional arguments that a function can be called with."""
    return _counts(_parameters(function))


def arity_of(function: Callable[..., object], name: str, most: int) -> int:
    """Return 2 for f(t, u), 3 for f(t, u, x) and 4 for f(t, u, x, y)."""
    if isinstance(function, SPLINES):
        raise TypeError(
            f"{name} is a spline, which has one argument; say which, as in "
            "lambda t, u: spline(t) or lambda t, u: spline(u)."
        )
    parameters = _parameters(function)
    counts = _counts(parameters)
    arity = max(counts.start, 2)
    if arity not in counts or arity > most:
        forms = " or ".join(f"f({', '.join('tuxy'[:n])})" for n in range(2, most + 1))
        raise TypeError(f"{name} takes {counts.start} arguments; write it as {forms}.")
    names = [parameter.name for parameter in parameters or ()]
    if names[:2] == ["u", "t"]:
        raise TypeError(f"{name} takes (u, t); the time comes first, as in f(t, u).")
    if arity == 2 < most and names[2:3] == ["x"]:
        warn(
            f"{name} is called as f(t, u), since x is optional; to get the point, drop its default."
        )
    if counts.start < 2:
        warn_of_optional_duration(function, name, "t")
    return arity


def warn_of_optional_duration(function: Callable[..., object], name: str, first: str) -> None:
    """Object where the duration would go to a second parameter that may be meant as a constant."""
    parameters = _parameters(function) or []
    if len(parameters) < 2 or parameters[1].name in _NAMES_OF_THE_DURATION:
        return
    second = parameters[1]
    is_optional = second.kind in _POSITIONAL and second.default is not second.empty
    is_scipys = second.kind is second.VAR_POSITIONAL and package_of(function) == "scipy"
    if is_optional or is_scipys:
        warn(
            f"{name} is called as f({first}, u), so its optional parameter {second.name!r} gets "
            "the duration; if that is meant, name it u, and if not, pass "
            f"lambda {first}, u: f({first})."
        )


def read_breaks(breaks: Iterable[float], name: str) -> tuple[float, ...]:
    """Return a user's breaks, sorted."""
    values = floats(list(breaks) if isinstance(breaks, Iterable) else [breaks], name)
    if values.ndim != 1 or np.isnan(values).any():
        raise ValueError(f"{name}={breaks!r} is not usable; give a list of numbers.")
    return tuple(np.unique(values).tolist())


def declared_breaks(function: object, name: str) -> tuple[float, ...]:
    """Return the attribute `time_breaks` or `duration_breaks` of a callable, or what it wraps."""
    while getattr(function, name, None) is None:
        linked = (getattr(function, link, None) for link in _LINKS)
        function = next((inner for inner in linked if inner is not None), None)
        if function is None:
            return ()
    return read_breaks(getattr(function, name), name)
