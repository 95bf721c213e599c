"""What can be controlled."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Generic, TypeVar, final

import numpy as np

from approximations.plane.span import Span
from approximations.problem import read_model
from kernels import Intensity
from statespaces import MeasurableSpace
from statespaces.expressions.composite import read_functions
from statespaces.expressions.signatures import parameter_counts
from valuation.control.cost import Cost

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class Control(Generic[P]):
    """An effort a within `bounds`, which adds a times the rates of `jumps` and has a running cost.

    `jumps` is an intensity, or one transition (source, target) whose added rate is a itself. `cost`
    is f(a) or f(t, u, a), strictly convex in a. It is paid per unit of time in the states from
    which these jumps start.
    """

    jumps: Intensity[P] | tuple[P, P]
    cost: Callable[..., object]
    _: KW_ONLY
    bounds: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        counts = parameter_counts(self.cost) if callable(self.cost) else range(0)
        if 1 not in counts and 3 not in counts:
            raise TypeError(f"the cost is {self.cost!r}; give a function f(a) or f(t, u, a).")
        if not isinstance(self.jumps, Intensity | tuple):
            raise TypeError(f"the jumps are {self.jumps!r}; give an Intensity or (source, target).")
        if np.shape(self.bounds) != (2,) or not 0 <= self.bounds[0] < self.bounds[1]:
            raise ValueError(f"bounds={self.bounds!r} is not usable; give 0 <= low < high.")


@final
@dataclass(frozen=True)
class Effort(Generic[P]):
    """A control as the solver sees it: the rates that a unit of it adds, and its cost."""

    jumps: Intensity[P]
    cost: Cost

    @staticmethod
    def read(control: Control[P], space: MeasurableSpace[P], span: Span) -> Effort[P]:
        """Read the functions of a control as they are at this call."""
        jumps = control.jumps
        if not isinstance(jumps, Intensity):
            jumps = Intensity.from_rates(space, {jumps: 1.0})
        jumps = read_model(jumps, span)
        cost = read_functions(Cost(control.cost, control.bounds), span.domain)
        return Effort(jumps, cost)
