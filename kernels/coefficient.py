"""Rates and amounts: real functions of time, duration and perhaps points."""

from __future__ import annotations

import inspect
import math
import numbers
import reprlib
import sys
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, SupportsFloat, TypeAlias, final

import numpy as np

from kernels.hazard import Hazard
from kernels.rate_table import RateTable
from statespaces import Points
from statespaces.arrays import Array, Mask
from statespaces.functions import Vectorized
from statespaces.inspection import ignores, parameter_counts

if TYPE_CHECKING:
    import sympy


class _Pandas(Protocol):
    @property
    def iloc(self) -> object: ...


# A SymPy expression supports `float`.
CoefficientLike: TypeAlias = SupportsFloat | Callable[..., object] | _Pandas

_ANY_DURATION = np.array(1.0)
_VARIABLES = ("t", "u", "x", "y")


@final
class Coefficient:
    """A number, a function, a SymPy expression or a table, behind one checked interface.

    `arity` is 2 for f(t, u), 3 for f(t, u, x) and 4 for f(t, u, x, y).
    """

    def __init__(self, given: object, name: str, *, rate: bool, most: int = 3) -> None:
        self.name, self._is_rate = name, rate
        self._lowest = 0.0 if rate else -sys.float_info.max
        self.constant: float | None = None
        self.expression: sympy.Expr | None = None
        self.arity, self.uses_duration = 2, True
        self.time_breaks: tuple[float, ...] = ()
        self.duration_breaks: tuple[float, ...] = ()
        self._given: object = given
        self._read(given, most)

    def _read(self, given: object, most: int) -> None:
        if hasattr(given, "iloc") and hasattr(given, "__array__"):
            given = self._given = RateTable(given)
        if "sympy" in sys.modules and isinstance(given, sys.modules["sympy"].Expr):
            self._read_expression(given, most)
        elif isinstance(given, numbers.Real) or (isinstance(given, np.ndarray) and not given.ndim):
            self._read_constant(float(given))
        elif isinstance(given, RateTable):
            self.time_breaks, self.duration_breaks = given.time_breaks, given.duration_breaks
            self.uses_duration = bool(self.duration_breaks)
        elif isinstance(given, _Multiple):
            inner = given.inner
            self.arity, self.uses_duration = inner.arity, inner.uses_duration
            self.time_breaks, self.duration_breaks = inner.time_breaks, inner.duration_breaks
        elif isinstance(given, Hazard):
            self.duration_breaks = given.duration_breaks
        elif callable(given):
            self.arity, self.uses_duration = self._arity(given, most), not ignores(given, 1)
        else:
            raise TypeError(
                f"{self.name} is {reprlib.repr(given)}; give a number, a function f(t, u), a SymPy "
                "expression, a RateTable for an array, or a Hazard for a distribution."
            )

    def _read_constant(self, value: float) -> None:
        self.constant, self.uses_duration = value, False
        if not np.isfinite(value) or (self._is_rate and value < 0):
            raise self._invalid(value, "")

    def _read_expression(self, expression: sympy.Expr, most: int) -> None:
        from kernels.symbolic import breaks_of

        self.expression = expression
        names = {str(symbol) for symbol in expression.free_symbols}
        if not names:
            self._read_constant(float(expression))
        self.uses_duration = "u" in names
        self.time_breaks, self.duration_breaks = breaks_of(expression)
        self.arity = max([2, *(i + 1 for i in range(most) if _VARIABLES[i] in names)])

    def _arity(self, function: Callable[..., object], most: int) -> int:
        counts = parameter_counts(function)
        arity = max(counts.start, 2)
        if arity not in counts or arity > most:
            forms = " or ".join(f"f({', '.join(_VARIABLES[:n])})" for n in range(2, most + 1))
            raise TypeError(f"{self.name} takes {counts.start} arguments; write it as {forms}.")
        if inspect.isfunction(function) and function.__code__.co_varnames[:2] == ("u", "t"):
            raise TypeError(f"{self.name} takes (u, t); the time comes first, as in f(t, u).")
        return arity

    def __getstate__(self) -> dict[str, object]:
        # A lambdified expression cannot be pickled, and is cheap to make again.
        return {name: value for name, value in vars(self).items() if name != "_function"}

    @cached_property
    def _function(self) -> Vectorized:
        if self.expression is None and callable(self._given):
            return Vectorized(self._given, self.name)
        return Vectorized(self._lambdify(), self.name)

    def _lambdify(self) -> Callable[..., object]:
        import sympy

        expression = sympy.sympify(self._given)
        symbols = {str(symbol): symbol for symbol in expression.free_symbols}
        variables = _VARIABLES[: self.arity]
        if unknown := sorted(symbols.keys() - set(variables)):
            raise ValueError(
                f"{self.name} has the free symbols {unknown}; only t, u and x may remain, "
                "so give the others values with .subs()."
            )
        arguments = [symbols.get(name, sympy.Dummy()) for name in variables]
        function: Callable[..., object] = sympy.lambdify(arguments, expression, ["scipy", "numpy"])
        return function

    def __call__(self, t: Array, u: Array) -> Array:
        """Return f(t, u), in an array that broadcasts to the shape of the arguments."""
        if self.constant is not None:
            return np.array(self.constant)
        values = self._function(t, u if self.uses_duration else _ANY_DURATION)
        if not values.ndim and self._lowest <= values.item() < math.inf:
            return values
        return np.asarray(self._checked(values[None], t, u, None)[0])

    def over(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return a row for each point, or one for all, and a column for each (t, u), or one.

        For a function of two points, each of `points` is the pair (x, y).
        """
        if self.arity == 2:
            return self(t, u).reshape(1, -1)
        function = self._function if self.arity == 3 else self._on_pairs
        return self._checked(function.over(points, before=(t, u)), t, u, points)

    def beside(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the values for times, durations and points that stand side by side."""
        if self.arity == 2 or not len(points):
            return np.broadcast_to(self(t, u) if len(points) else 0.0, len(points))
        values = (self._function if self.arity == 3 else self._on_pairs).beside(points, t, u)
        if not self._valid(values).all():
            worst = int(np.argmin(self._valid(values)))
            place = f" at t={t[worst]:.6g}, u={u[worst]:.6g}, x={points[worst]!r}"
            raise self._invalid(values[worst], place)
        return values

    def times(self, factor: float) -> CoefficientLike:
        """Return this coefficient times a number, in a form that users could have given."""
        if self.expression is not None:
            scaled: sympy.Expr = factor * self.expression
            return scaled
        return _Multiple(self, factor) if self.constant is None else factor * self.constant

    def symbolic(self) -> sympy.Expr | None:
        """Return the expression of a number or of a SymPy rate."""
        if self.expression is not None or self.constant is None:
            return self.expression
        import sympy

        return sympy.Float(self.constant)

    def _valid(self, values: Array) -> Mask:
        return np.asarray(np.isfinite(values) & ((values >= 0) | (not self._is_rate)))

    @property
    def _on_pairs(self) -> Vectorized:
        function = self._function.function
        return Vectorized(lambda t, u, pair: function(t, u, *pair), self.name)

    def exact(self, t: object, u: object, point: Hashable) -> sympy.Expr:
        """Return the value in SymPy's arithmetic."""
        import sympy

        if self.expression is None and self.constant is None:
            raise TypeError(
                f"{self.name} is a function; exact kernels need numbers or SymPy rates."
            )
        expression: sympy.Expr = sympy.nsimplify(self._given, rational=True)
        values = dict(zip("tux", sympy.Tuple(t, u, point if self.arity > 2 else 0), strict=True))
        known = [(s, values[str(s)]) for s in expression.free_symbols if str(s) in values]
        value: sympy.Expr = expression.subs(known, simultaneous=True)
        return value

    def _checked(self, values: Array, t: Array, u: Array, points: Points[Hashable] | None) -> Array:
        if not values.size or (values.min() >= self._lowest and values.max() < np.inf):
            return values
        times, durations = np.broadcast_arrays(np.atleast_1d(t), u)
        full = np.array([np.broadcast_to(own, times.shape).ravel() for own in values])
        row, column = np.argwhere(~self._valid(full))[0]
        place = f" at t={times.flat[column]:.6g}, u={durations.flat[column]:.6g}"
        raise self._invalid(full[row, column], place + (f", x={points[row]!r}" if points else ""))

    def _invalid(self, value: float, place: str) -> ValueError:
        plural = "rates" if self._is_rate else "amounts"
        remedy = "must not be negative" if np.isfinite(value) else "must be finite numbers"
        return ValueError(f"{self.name} is {value:.6g}{place}; {plural} {remedy}.")


@final
@dataclass(frozen=True)
class _Multiple:
    inner: Coefficient
    factor: float

    def __call__(self, *arguments: object) -> Array:
        return self.factor * self.inner._function(*arguments)

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.inner._given!r}"


def read_breaks(breaks: Iterable[float], name: str) -> tuple[float, ...]:
    """Return a user's breaks, sorted."""
    values = np.array(list(breaks) if isinstance(breaks, Iterable) else [breaks], dtype=float)
    if values.ndim != 1 or np.isnan(values).any():
        raise ValueError(f"{name}={breaks!r} is not usable; give a list of numbers.")
    return tuple(np.unique(values).tolist())
