"""What a certified law asks of its proof."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

from numpy.typing import ArrayLike

from approximations.error import Error
from approximations.laws.solution import Solution
from statespaces import Between, MeasurableSet
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array


class Proof(ABC):
    """A bound that is proved, and answers whose own rounding it covers. Times are absolute."""

    @abstractmethod
    def error(self, t: float) -> Error: ...

    @abstractmethod
    def expectations(
        self,
        times: ArrayLike,
        subset: MeasurableSet,
        amount: Expression,
        window: Between,
        plain: Callable[[], float | Array],
    ) -> Array:
        """Return at each time the mean of an amount, on a set and in a window of durations.

        Where the bound cannot cover its quadrature, warn, and take the `plain` answer.
        """

    @abstractmethod
    def weights(self, t: float, *, with_density: bool) -> Array:
        """Return the weights of the law of the state, or of the part that was never reset."""

    @abstractmethod
    def distances(self, other: Proof, t: float) -> tuple[float, float] | None:
        """Return the distances between the atoms in duration and between the densities, or None."""

    @abstractmethod
    def like(self, solution: Solution[Hashable]) -> Proof:
        """Prove a bound for another solution."""
