"""A function f(t, u) that gives a kernel, and what each way of putting it on a basis offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias, final

from kernels.intensity.channels import Channels, Departures
from kernels.intensity.landing import AnyKernel, markov_matrix, support_within
from kernels.kernel import Kernel, unshadowed
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSpace, Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.sampling.call import Finish
from statespaces.numerics.arrays import Array, Indices

# A time and a duration.
Place: TypeAlias = tuple[float, float]

# The point at which a number that is derived from the kernel is read.
ONE_POINT: Points[Hashable] = Points.of([None])
# Something rests if it is the same so much earlier, as a share of the time and of the duration.
_NUDGE = 1e-6


@final
@dataclass(frozen=True)
class Family:
    """The kernels `function(t, u)` of the jump with this `name`."""

    space: MeasurableSpace[Hashable]
    function: Callable[..., object]
    name: str

    @property
    def title(self) -> str:
        return f"the kernel of {self.name}"

    def at(self, t: float, u: float) -> AnyKernel:
        return self.checked(self.function(t, u), f" at t={t:.6g}, u={u:.6g}")

    def checked(self, result: object, place: str = "") -> AnyKernel:
        if not isinstance(result, Kernel):
            raise TypeError(f"in {self.name}, `to` gave {result!r}{place}; give a Kernel.")
        return unshadowed(result)

    def expression(self, finish: Finish) -> Expression:
        """Return the real function of (t, u) that `finish` derives from the kernel."""
        return Expression(self.function, self.title, "tu", finish=finish, is_costly=True)

    def matrix(self, kernel: AnyKernel, basis: Basis[Hashable], sources: Indices) -> KernelMatrix:
        return markov_matrix(self.space, basis, sources, self.name, kernel)

    def support(
        self, place: Place, points: Points[Hashable], neighbours: Points[Hashable]
    ) -> Basis[Hashable]:
        return support_within(self.space, self.at(*place), points, neighbours)


def places_of(t: Array, u: Array) -> list[Place]:
    return list(zip(t.tolist(), u.tolist(), strict=True))


def nudged(place: Place, domain: Domain) -> Place:
    """Return a place close by, with another time, duration and time of entry."""
    t, u = place
    later = _NUDGE * (domain.times[1] - t)
    shorter = _NUDGE * (u - domain.durations[0])
    return t + later, u - shorter


class Representation(Composite, ABC):
    """A family on one basis, from some of its elements."""

    @abstractmethod
    def channels(self, departures: Departures) -> Channels:
        """Return the jumps that leave those elements at these rates."""

    @abstractmethod
    def require_unchanged(self) -> None:
        """Raise an error if the function has changed since it was read."""
