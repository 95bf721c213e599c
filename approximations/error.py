"""Error bounds: what a user is told, and how a solver tallies them over time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Generic, Literal, NamedTuple, TypeAlias, TypeVar, final, get_args

import numpy as np

from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array

if TYPE_CHECKING:
    from pandas import DataFrame

# From the strongest claim to the weakest.
Kind: TypeAlias = Literal["proved", "computed", "assumed", "statistical"]

V = TypeVar("V", covariant=True)

_ASSUMED_BY_KIND: dict[Kind, tuple[str, ...]] = {
    "proved": (),
    "computed": ("Quadrature, with a margin, finds the integral of the residual.",),
    "assumed": ("The sizes or the constants that were given or sampled hold everywhere.",),
    "statistical": ("The mean over the paths is within four standard errors of the true one.",),
}


@final
@dataclass(frozen=True)
class Error:
    """A bound on an error: its `total`, its `parts` by source, and the `kind` of claim that it is.

    From the strongest, a bound is "proved" (a theorem, with nothing sampled), "computed" (a theorem
    whose integral was evaluated numerically), "assumed" (constants that were given or sampled) or
    "statistical". A total has the kind of its weakest part.

    The bound on a value may take further solves, which run when its size is first read.
    """

    parts: Mapping[str, float]
    kind: Kind
    _specifics: tuple[str, ...] = field(default=(), init=False, compare=False)

    @property
    def assumes(self) -> tuple[str, ...]:
        """What the bound rests on, in short sentences: none, if it is proved."""
        return (*_ASSUMED_BY_KIND[self.kind], *self._specifics)

    @property
    def total(self) -> float:
        """The bound: the sum of the parts."""
        return float(sum(self.parts.values()))

    def to_frame(self) -> DataFrame:
        """Return a row for each part."""
        return data_frame(
            {"error": list(self.parts.values()), "kind": self.kind}, list(self.parts), "source"
        )

    def __add__(self, other: Error) -> Error:
        """Return a bound on the error of a sum."""
        names = dict.fromkeys([*self.parts, *other.parts])
        parts = {name: self.parts.get(name, 0.0) + other.parts.get(name, 0.0) for name in names}
        weakest = max(self.kind, other.kind, key=get_args(Kind).index)
        return assuming(Error(parts, weakest), (*self._specifics, *other._specifics))

    def __mul__(self, factor: float) -> Error:
        """Return a bound on the error of a multiple."""
        parts = {name: abs(factor) * size for name, size in self.parts.items()}
        return assuming(Error(parts, self.kind), self._specifics)

    def __float__(self) -> float:
        return self.total

    def __repr__(self) -> str:
        total = self.total
        shown = [f"{name} {size:.2g}" for name, size in self.parts.items() if size > total / 1000]
        details = ": " + ", ".join(shown) if shown else ""
        return f"<Error of at most {total:.2g}, {self.kind}{details}>"

    def __getstate__(self) -> dict[str, object]:
        """A copy or a pickle holds the numbers, and not the model that they are found from."""
        return {"parts": self.parts, "kind": self.kind, "_specifics": self._specifics}

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> object:
            """Find the `parts` of a bound that was `deferred`."""
            pending = vars(self).get("_pending")
            if name == "parts" and pending is not None:
                vars(self).setdefault("parts", pending.find().parts)
                vars(self).pop("_pending", None)
            return object.__getattribute__(self, name)


def assuming(error: Error, sentences: Iterable[str]) -> Error:
    """Return a bound that rests on these assumptions too."""
    specifics = tuple(dict.fromkeys([*error._specifics, *sentences]))  # each once, in order
    extended = Error(error.parts, error.kind)
    # The field is frozen, and is no argument of the public constructor.
    object.__setattr__(extended, "_specifics", specifics)
    return extended


class _Pending(NamedTuple):
    first: Error
    find: Callable[[], Error]


def deferred(first: Error, find: Callable[[], Error]) -> Error:
    """Return a bound like the `first`, with the parts that `find` gives when they are read."""
    error = object.__new__(Error)
    vars(error).update(kind=first.kind, _specifics=first._specifics, _pending=_Pending(first, find))
    return error


def at_hand(error: Error) -> Error:
    """Return a bound that takes no work: this one, or its first form while it is deferred."""
    pending: _Pending | None = vars(error).get("_pending")
    return error if pending is None else pending.first


def derived(rule: Callable[..., Error], *errors: Error) -> Error:
    """Return `rule(*errors)`, without reading any bound that is deferred."""
    return deferred(rule(*map(at_hand, errors)), partial(rule, *errors))


def exceeds_error(size: float, error: Error) -> bool:
    """Tell whether a size is above a bound. A deferred one is read only if that matters."""
    return size > at_hand(error).total or size > error.total


@final
@dataclass(frozen=True, repr=False)
class Estimate(Generic[V]):
    """A `value`, and the `error` that bounds its distance from the true one.

    A mean over simulated paths also has a `standard_error`.
    """

    value: V
    error: Error
    standard_error: float | None = None

    def to_frame(self) -> DataFrame:
        """Return one row, so that `pandas.concat` makes a table of a dict of estimates."""
        columns: dict[Hashable, object] = {
            "value": self.value,
            "error": self.error.total,
            "kind": self.error.kind,
        }
        if self.standard_error is not None:
            columns["standard_error"] = self.standard_error
        return data_frame(columns, [0], None)

    def __float__(self: Estimate[float]) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<Estimate {self.value:.10g} +/- {self.error.total:.2g}, {self.error.kind}>"


@final
class ToleranceError(ValueError):
    """A tolerance cannot be met. The message tells what was reached, and why no more."""


@final
@dataclass(frozen=True)
class Accrual:
    """The integral of a residual as a step function of the elapsed time, which bounds it above.

    Each of the `amounts` counts in full after its time, which is the earliest that it can act.
    """

    times: Array = field(default_factory=lambda: np.zeros(0))
    amounts: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def at(elapsed: float, amount: float) -> Accrual:
        """Return one amount, which counts after a time."""
        return Accrual(np.array([elapsed]), np.array([amount]))

    @staticmethod
    def from_the_start(amount: float) -> Accrual:
        """Return an amount that counts even at the first time."""
        return Accrual.at(-np.inf, amount)

    @property
    def total(self) -> float:
        return float(self.amounts.sum())

    def by(self, elapsed: float) -> float:
        """Return what has accrued by a time."""
        return float(self.amounts[self.times < elapsed].sum())

    def __add__(self, other: Accrual) -> Accrual:
        return Accrual(np.append(self.times, other.times), np.append(self.amounts, other.amounts))
