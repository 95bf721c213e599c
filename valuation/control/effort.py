"""What can be controlled."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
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

    def _intensity(self, space: MeasurableSpace[P]) -> Intensity[P]:
        if isinstance(self.jumps, Intensity):
            return self.jumps
        return Intensity.from_rates(space, {self.jumps: 1.0})

    def _read(self, space: MeasurableSpace[P], span: Span) -> Control[P]:
        """Return the control with its rates and its cost as they are now."""
        twin = replace(self, jumps=read_model(self._intensity(space), span))
        vars(twin)["_cost"] = read_functions(self._cost, span.domain)
        return twin

    @cached_property
    def _cost(self) -> Cost:
        return Cost(self.cost, self.bounds)
