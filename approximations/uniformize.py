"""The scheme of Bladt, Minca and Peralta."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

from approximations.clock import Grid, read_gamma
from approximations.error import Error
from approximations.law import Law
from approximations.limits import Limits
from approximations.problem import Frame, Problem, Start, real
from approximations.series import Series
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
    tail: float = 1e-13,
    limits: Limits | None = None,
) -> Law[P]:
    """Approximate the law by steps at the arrivals of a Poisson process of the rate `gamma`.

    `gamma` must be at least every exit rate, and the error falls like 1/gamma. `start` is a point,
    a measure or a dict of masses, at the given `duration`. The scheme is unconditional, unless
    `grid` is a `PoissonGrid` or your own arrivals χ[0] = 0, χ[1], …, counted from the start.

    The series is cut where the Poisson `tail` is reached, so rates are read several times
    √(length/gamma) past the end of the span.
    """
    problem = Problem.read(intensity, start, Frame.read(span, duration), limits)
    if not 1e-18 <= real(tail, "tail") < 1:
        raise ValueError(f"tail={tail} is not usable; give a probability from 1e-18 to below 1.")
    return Law(Series(problem, read_gamma(gamma), grid, tail))


def bound_in_advance(
    *, gamma: float, elapsed: float, time_lipschitz: float, duration_lipschitz: float
) -> Error:
    """Bound the unconditional scheme's distance from the true law, without running it.

    The Lipschitz constants of Λ are in the norm sup_x (|ΔR| + |ΔK − Δλδ|)(x, J), in which a single
    rate's own constant counts twice. They must hold wherever the scheme reads the rates.
    """
    given = {
        "elapsed": elapsed,
        "time_lipschitz": time_lipschitz,
        "duration_lipschitz": duration_lipschitz,
    }
    for name, value in given.items():
        if real(value, name) < 0:
            raise ValueError(f"{name}={value} is negative; give a number of at least 0.")
    steps = read_gamma(gamma) * elapsed
    in_time = time_lipschitz * ((steps + 1) ** 1.5 - 1)
    in_duration = 0.8 * duration_lipschitz * ((1.25 * steps + 1) ** 1.5 - 1)
    return Error({"time": 2 / (3 * gamma**2) * (in_time + in_duration)}, "assumed")
