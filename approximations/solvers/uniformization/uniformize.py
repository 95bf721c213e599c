"""The scheme of Bladt, Minca and Peralta."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

from approximations.laws.law import Law
from approximations.limits import Limits
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import Grid, read_gamma
from approximations.solvers.uniformization.series import SeriesSolution
from kernels import Intensity

P = TypeVar("P", bound=Hashable)


def uniformize(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    gamma: float,
    duration: float = 0.0,
    grid: Grid = None,
    tail: float = poisson.TAIL,
    limits: Limits | None = None,
    progress: bool = False,
) -> Law[P]:
    """Approximate the law by steps at the arrivals of a Poisson process of the rate `gamma`.

    `gamma` must be at least every exit rate, and the error falls like 1/gamma. `start` is a point,
    a measure or a dict of masses, at the given `duration`. The scheme is unconditional, unless
    `grid` is a `PoissonGrid` or your own arrivals χ[0] = 0, χ[1], …, counted from the start.

    The series is cut where the Poisson `tail` is reached, so rates are read several times
    √(length/gamma) past the end of the span. `progress` shows a bar over the steps.
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    if not 1e-18 <= real(tail, "tail") < 1:
        raise ValueError(f"tail={tail} is not usable; give a probability from 1e-18 to below 1.")
    return Law(SeriesSolution(problem, read_gamma(gamma), grid, tail, progress))
