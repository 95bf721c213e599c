"""The terms whose sum is an intensity, and their form on a basis."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from kernels.coefficient import Coefficient
from kernels.table import Table
from statespaces import Points
from statespaces.arrays import Array, Indices
from statespaces.basis import Basis

if TYPE_CHECKING:
    import sympy

# From times and durations, each of shape () or (N,), to an array that broadcasts to (rows, N).
Rates: TypeAlias = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Channels:
    """A term on a basis: channel e takes mass from element `sources[e]` at its rate.

    The mass arrives as column e of the table. `signature` is a cheap stand-in for the rates, with
    the same breaks. Rows that ignore the duration may stand apart, `in_time`: one line shows all.
    """

    sources: Indices
    table: Table
    rates: Rates
    signature: Rates
    in_time: Rates | None = None
    broadcasts: bool = False  # whether `rates` also takes times (B, 1) with durations (N,)


@dataclass(frozen=True)
class SymbolicRates:
    """The rates of jumps to fixed laws from some points, and the range of x over those points."""

    rates: list[sympy.Expr]
    points: tuple[float, float]


class Term(ABC):
    """One kind of jump, on a whole space."""

    resets: bool
    # Whether the law of the target changes with the time or the duration.
    has_moving_target = False

    @property
    @abstractmethod
    def coefficients(self) -> Sequence[Coefficient]:
        """The rates that can tell their own breaks."""

    @property
    def uses_duration(self) -> bool:
        return any(coefficient.uses_duration for coefficient in self.coefficients)

    @property
    def is_constant(self) -> bool:
        return not self.uses_duration and all(c.constant is not None for c in self.coefficients)

    def with_rates(self, change: Callable[[Coefficient], Coefficient]) -> Term | None:
        """Return these jumps with each of the `coefficients` changed, if there are any."""
        return None

    @abstractmethod
    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        """Return a basis with the atoms that one jump reaches from some elements of a basis."""

    @abstractmethod
    def channels(self, basis: Basis[Hashable]) -> Channels: ...

    @abstractmethod
    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate from each point, a row each."""

    @abstractmethod
    def rates_beside(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        """Return the total rate for times, durations and points that stand side by side."""

    @abstractmethod
    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        """Return where a jump of this kind lands from each."""

    def symbolic_rates(self) -> list[SymbolicRates] | None:
        """Return groups of rates, one of which acts at each point, if all are numbers or SymPy."""
        return None

    def exact_rates(self, t: object, u: object) -> list[tuple[Hashable, Hashable, sympy.Expr]]:
        """Return (source, target, rate) for each transition, in SymPy's arithmetic."""
        raise TypeError("exact kernels need an intensity from `from_rates` or a constant matrix.")


class Wrapped(Term):
    """A term that is made from another."""

    def __init__(self, inner: Term, resets: bool = True) -> None:
        self.inner, self.resets = inner, inner.resets and resets
        self.has_moving_target = inner.has_moving_target

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        return self.inner.coefficients

    @property
    def uses_duration(self) -> bool:
        return self.inner.uses_duration

    @property
    def is_constant(self) -> bool:
        return self.inner.is_constant and not self.uses_duration

    def with_rates(self, change: Callable[[Coefficient], Coefficient]) -> Term | None:
        inner, twin = self.inner.with_rates(change), copy.copy(self)
        if inner is None:
            return None
        twin.inner = inner
        return twin

    def symbolic_rates(self) -> list[SymbolicRates] | None:
        return self.inner.symbolic_rates()


def choose(chances: Array, rng: np.random.Generator) -> Indices:
    """Pick a row for each column, in proportion to the entries."""
    reached = np.cumsum(chances, axis=0)
    return np.asarray((reached[:-1] <= rng.random(chances.shape[1]) * reached[-1]).sum(axis=0))
