"""Lipschitz constants of an intensity, and the bound that they give in advance."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias, TypeVar, final

import numpy as np

from approximations.error import Error, Kind
from approximations.limits import Limits
from approximations.plane.outlines import breaks_of_rates, outlines_of_rates
from approximations.plane.segments import Direction
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import read_gamma
from approximations.verification.obstacles import find_obstacle, jump_at
from approximations.verification.slopes import Slopes
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.proofs import prove
from statespaces.expressions.analysis.continuity import Unprovable
from statespaces.numerics import margins

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class Lipschitz:
    """Lipschitz constants of Λ in `time` and in `duration`.

    The norm is sup_x (|ΔR| + |ΔK − Δλδ|)(x, J), in which a single rate's own constant counts twice:
    once arriving, once leaving. `exit_rate` bounds λ, where it is known. If Λ is not Lipschitz,
    `obstacle` says where, and the constants are infinite. They hold for the time `reach` from the
    start.
    """

    time: float
    duration: float
    _: KW_ONLY
    exit_rate: float | None = None
    kind: Kind = "assumed"
    obstacle: str | None = None
    reach: float = math.inf

    def __post_init__(self) -> None:
        if not (self.time >= 0 and self.duration >= 0):
            raise ValueError(f"{self} has a negative or NaN constant; give numbers of at least 0.")

    def bound_in_advance(self, *, gamma: float, elapsed: float) -> Error:
        """Bound the unconditional scheme's distance from the true law, without running it."""
        if real(elapsed, "elapsed") < 0:
            raise ValueError(f"elapsed={elapsed} is negative; give the time since the start.")
        needed = _steps_read(read_gamma(gamma), elapsed) / gamma
        if needed > self.reach * (1 + 1e-12):
            raise ValueError(
                f"the constants hold for a time of {self.reach:.4g}, but this scheme reads "
                f"the rates for {needed:.4g}; find them again with this gamma and span."
            )
        # The scheme reads the rates at the wrong time and duration. By the second moments of the
        # Poisson and Beta laws of those, its residual at the time r is at most
        #     K_t·sqrt(γr + 1)/γ + K_u·sqrt(1.25γr + 1)/γ,
        # and the distance is at most the integral of that.
        steps = gamma * elapsed
        in_time = self.time * ((steps + 1) ** 1.5 - 1)
        in_duration = 0.8 * self.duration * ((1.25 * steps + 1) ** 1.5 - 1)
        bound = 2 / (3 * gamma**2) * (in_time + in_duration) if steps else 0.0
        return Error({"time": bound, "truncation": 2 * poisson.TAIL}, self.kind)


# What a user may give: one constant, or a pair for time and duration.
Constants: TypeAlias = Lipschitz | tuple[float, float] | float | None


def lipschitz_constants(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    gamma: float,
    duration: float = 0.0,
    limits: Limits | None = None,
) -> Lipschitz:
    """Return constants that hold wherever the unconditional scheme reads the rates.

    They are "proved", by interval arithmetic, if every rate can be read and has an enclosure.
    Otherwise they are sampled, and "assumed".
    """
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    steps = _steps_read(read_gamma(gamma), problem.span.length)
    reach = steps / gamma
    problem.read_up_to(reach)
    basis, _ = problem.basis(steps)
    return constants_up_to(problem, DiscreteIntensity(terms_of(problem.intensity), basis), reach)


def constants_up_to(problem: Problem[P], discrete: DiscreteIntensity, reach: float) -> Lipschitz:
    """Return constants that hold for the time `reach` from the start: proved ones if possible."""
    span = replace(problem.span, last=problem.span.first + reach)
    constants = _proved(discrete, span) or _sampled(replace(problem, span=span), discrete)
    return replace(constants, reach=reach)


def read_constants(given: Constants, found: Lipschitz) -> Lipschitz:
    """Prefer the user's constants, unless the library knows that there are none."""
    if given is None or found.obstacle:
        return found
    if isinstance(given, Lipschitz):
        return given
    if np.shape(given) not in ((), (2,)):
        raise TypeError(f"lipschitz={given!r} is not usable; give a number, or (time, duration).")
    time, duration = np.broadcast_to(np.array(given, dtype=float), 2).tolist()
    return Lipschitz(time, duration)


def _steps_read(gamma: float, elapsed: float) -> int:
    """Return for how many steps the scheme reads the rates, before it cuts the Poisson tail."""
    return poisson.cut(gamma * elapsed, poisson.TAIL) + 1


def _proved(discrete: DiscreteIntensity, span: Span) -> Lipschitz | None:
    """Return constants from enclosures alone, with no sample and no margin."""
    try:
        proof = prove(discrete.terms, discrete.basis, (span.first, span.last), span.durations)
    except Unprovable:
        return None
    if proof.jump is not None:
        return _obstructed(jump_at(proof.jump.axis, proof.jump.place, proof.jump.size), "proved")
    if not math.isfinite(proof.time + proof.duration):
        return None  # the enclosure may just be too wide
    return Lipschitz(proof.time, proof.duration, exit_rate=proof.exit_rate, kind="proved")


def _sampled(problem: Problem[P], discrete: DiscreteIntensity) -> Lipschitz:
    outlines = outlines_of_rates(discrete, problem.span, 0.0)
    slopes = Slopes(discrete, problem.span, breaks_of_rates(problem, outlines, 0.0))
    obstacle = find_obstacle(slopes)
    if obstacle:
        return _obstructed(obstacle, "assumed")
    margin = margins.SAMPLED_LIPSCHITZ_CONSTANT
    return Lipschitz(
        time=margin * slopes.steepest[Direction.TIME],
        duration=margin * slopes.steepest[Direction.DURATION],
        exit_rate=margin * slopes.exit_rate,
        kind="assumed",
    )


def _obstructed(obstacle: str, kind: Kind) -> Lipschitz:
    return Lipschitz(math.inf, math.inf, kind=kind, obstacle=obstacle)
