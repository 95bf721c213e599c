"""The Π recursion of Bladt, Minca and Peralta, for every space and every kind of kernel."""

from __future__ import annotations

import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Generic, Self, TypeVar, final

Entry = TypeVar("Entry")
Kernels = TypeVar("Kernels")
K = TypeVar("K")


@final
@dataclass(frozen=True)
class Step(Generic[Kernels]):
    """The kernels of one step, one for each entry of the row: `stay` is Q^d and `jump` is Q^n."""

    stay: Kernels
    jump: Kernels


class Row(ABC, Generic[Entry, Kernels]):
    """Π(k, w) for w = 0..k: where the mass is after k steps, of which w since the last reset."""

    @abstractmethod
    def compose(self, kernels: Kernels) -> Self:
        """Compose each entry with its kernel."""

    @abstractmethod
    def compose_and_sum(self, kernels: Kernels) -> Entry:
        """Compose each entry with its kernel, and add up."""

    @abstractmethod
    def prepend(self, entry: Entry) -> Self:
        """Put an entry at w = 0, and move the others up."""

    @final
    def next(self, step: Step[Kernels]) -> Self:
        """Return Π(k+1, ·) from Π(k, ·): mass that jumps restarts at duration 0, the rest ages."""
        return self.compose(step.stay).prepend(self.compose_and_sum(step.jump))


@final
@dataclass(frozen=True)
class _LoopingRow(Row[Entry, Sequence[K]]):
    """A row of any entries that have `@` and `+`, handled one at a time."""

    entries: tuple[Entry, ...]

    def compose(self, kernels: Sequence[K]) -> Self:
        return type(self)(tuple(map(operator.matmul, self.entries, kernels)))

    def compose_and_sum(self, kernels: Sequence[K]) -> Entry:
        return reduce(operator.add, self.compose(kernels).entries)

    def prepend(self, entry: Entry) -> Self:
        return type(self)((entry, *self.entries))


def pi_rows(start: Entry, step: Callable[[int, int], tuple[K, K]]) -> Iterator[tuple[Entry, ...]]:
    """Yield the rows (Π(k, 0), …, Π(k, k)) for k = 0, 1, …, without end.

    `start` is Π(0, 0): a measure, or the identity kernel. `step(k, w)` gives the kernels
    (Q^d(k, w), Q^n(k, w)). Any objects with `@` and `+` will do, your own included.
    """
    row: _LoopingRow[Entry, K] = _LoopingRow((start,))
    for k in itertools.count():
        yield row.entries
        stay, jump = zip(*(step(k, w) for w in range(k + 1)), strict=True)
        row = row.next(Step(stay, jump))
