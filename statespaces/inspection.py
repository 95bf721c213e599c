"""What a user's function takes, and what it reads."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable

# Through these, code can read an argument without naming it.
_INTROSPECTION = {
    "locals",
    "vars",
    "eval",
    "exec",
    "evaluate",
    "currentframe",
    "_getframe",
    "query",
}


def parameter_counts(function: Callable[..., object]) -> range:
    """Return the numbers of positional arguments that a function can be called with."""
    try:
        signature = inspect.signature(getattr(function, "pyfunc", function))
    except ValueError:  # some built-ins have none
        return range(99)
    parameters = signature.parameters.values()
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    most = 99 if any(p.kind is p.VAR_POSITIONAL for p in parameters) else len(positional)
    return range(sum(p.default is p.empty for p in positional), most + 1)


def ignores(function: Callable[..., object], position: int) -> bool:
    """Tell whether a plain function's code never mentions one of its arguments."""
    if not inspect.isfunction(function) or function.__code__.co_argcount <= position:
        return False
    code = function.__code__
    name = code.co_varnames[position]
    if name in code.co_cellvars or _INTROSPECTION & set(code.co_names):
        return False
    mentions = (instruction.argval for instruction in dis.get_instructions(code))
    return not any(name in (x if isinstance(x, tuple) else (x,)) for x in mentions)
