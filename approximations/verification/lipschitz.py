"""Lipschitz constants of an intensity, and the bound that they give in advance."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeVar, final

from approximations.error import Error, Kind
from approximations.limits import Limits
from approximations.plane.outlines import breaks_of_rates, lines_of_rates
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import read_gamma
from approximations.verification.slopes import Slopes, jump_at
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.proofs import prove
from statespaces.expressions.analysis.continuity import Unprovable

P = TypeVar("P", bound=Hashable)

_SAMPLING_MARGIN = 1.05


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
        steps = read_gamma(gamma) * elapsed
        needed = (poisson.cut(steps, poisson.TAIL) + 1) / gamma
        if needed > self.reach * (1 + 1e-12):
            raise ValueError(
                f"the constants hold for a time of {self.reach:.4g}, but this scheme reads "
                f"the rates for {needed:.4g}; find them again with this gamma and span."
            )
        in_time = self.time * ((steps + 1) ** 1.5 - 1)
        in_duration = 0.8 * self.duration * ((1.25 * steps + 1) ** 1.5 - 1)
        bound = 2 / (3 * gamma**2) * (in_time + in_duration) if steps else 0.0
        return Error({"time": bound, "truncation": 2 * poisson.TAIL}, self.kind)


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
    steps = poisson.cut(read_gamma(gamma) * problem.span.length, poisson.TAIL) + 1
    problem.read_up_to(steps / gamma)
    discrete = DiscreteIntensity(terms_of(problem.intensity), problem.basis(steps)[0])
    return constants_up_to(problem, discrete, steps / gamma)


def constants_up_to(problem: Problem[P], discrete: DiscreteIntensity, elapsed: float) -> Lipschitz:
    span = replace(problem.span, last=problem.span.first + elapsed)
    return replace(
        _proved(discrete, span) or _sampled(replace(problem, span=span), discrete), reach=elapsed
    )


def _proved(discrete: DiscreteIntensity, span: Span) -> Lipschitz | None:
    try:
        proof = prove(discrete.terms, discrete.basis, (span.first, span.last), span.durations)
    except Unprovable:
        return None
    if proof.jump is not None:
        return _broken(jump_at(proof.jump.axis, proof.jump.place, proof.jump.size), "proved")
    if not math.isfinite(proof.time + proof.duration):
        return None  # the enclosure may just be too wide
    return Lipschitz(proof.time, proof.duration, exit_rate=proof.exit_rate, kind="proved")


def _broken(obstacle: str, kind: Kind) -> Lipschitz:
    return Lipschitz(math.inf, math.inf, kind=kind, obstacle=obstacle)


def _sampled(problem: Problem[P], discrete: DiscreteIntensity) -> Lipschitz:
    lines = lines_of_rates(discrete, problem.span, 0.0)
    slopes = Slopes(discrete, problem.span, breaks_of_rates(problem, lines, 0.0))
    if obstacle := slopes.obstacle():
        return _broken(obstacle, "assumed")
    time, duration = (_SAMPLING_MARGIN * slope for slope in slopes.steepest)
    return Lipschitz(time, duration, exit_rate=_SAMPLING_MARGIN * slopes.exit_rate)
