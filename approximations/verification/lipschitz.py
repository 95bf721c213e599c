"""Lipschitz constants of an intensity, and the bound that they give in advance."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeAlias, TypeVar, final

import numpy as np

from approximations.error import Error, Kind, assuming
from approximations.limits import Limits
from approximations.plane.outlines import breaks_of_rates, outlines_of_rates
from approximations.plane.segments import Direction
from approximations.plane.span import Span, real
from approximations.problem import Problem, Start
from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.clock import read_gamma
from approximations.verification.obstacles import find_obstacle, jump_at
from approximations.verification.scope import Scope
from approximations.verification.slopes import Slopes
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.proofs import Proof, prove
from statespaces.expressions.analysis.continuity import Unprovable
from statespaces.notices import warn
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON

P = TypeVar("P", bound=Hashable)

_NO_MODEL = (
    "The constants know no model, so the bound leaves out rounding, the start's error, and what "
    "cells or a truncated space cost."
)
_NO_SPACE = "The bound leaves out what cells, a truncated space or an inexact kernel cost."
_GAMMA_SUFFICES = "No exit rate that the scheme reads is above gamma."


@final
@dataclass(frozen=True)
class Lipschitz:
    """Lipschitz constants of Λ in `time` and in `duration`.

    The norm is sup_x (|ΔR| + |ΔK − Δλδ|)(x, J), in which a single rate's own constant counts twice:
    once arriving, once leaving. `exit_rate` bounds λ, where it is known. If Λ is not Lipschitz,
    `obstacle` says where, and the constants are infinite. They hold for the time `reach` from the
    start.

    Only the library makes constants that are "proved", and they speak of the model, the start and
    the span that it was given. Any that you build, or alter by `replace`, are "assumed".
    """

    time: float
    duration: float
    _: KW_ONLY
    exit_rate: float | None = None
    kind: Kind = "assumed"
    obstacle: str | None = None
    reach: float = math.inf
    _scope: Scope | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (self.time >= 0 and self.duration >= 0):
            raise ValueError(f"{self} has a negative or NaN constant; give numbers of at least 0.")
        if self.kind == "proved":
            object.__setattr__(self, "kind", "assumed")

    def bound_in_advance(self, *, gamma: float, elapsed: float) -> Error:
        """Bound the unconditional scheme's distance from the true law, without running it.

        What the bound cannot cover makes it "assumed", and is named in its `assumes`.
        """
        error = bound_on_basis(self, gamma, elapsed)
        if self.exit_rate is not None and gamma < self.exit_rate:
            warn(
                f"gamma={gamma:g} is below {self.exit_rate!r}, the bound on the exit rate, so the "
                "scheme may not exist; use a gamma of at least that."
            )
        if self._scope is None or is_basis_exact(self, gamma, elapsed):
            return error
        warn(
            "the bound in advance leaves out what cells, a truncated space or an inexact kernel "
            "cost; add the parts 'space' and 'truncation' of uniformize(...).error(t)."
        )
        return error + _assumption(_NO_SPACE)


def bound_on_basis(constants: Lipschitz, gamma: float, elapsed: float) -> Error:
    """Return the bound in advance, but for what the basis costs."""
    if real(elapsed, "elapsed") < 0:
        raise ValueError(f"elapsed={elapsed} is negative; give the time since the start.")
    gamma, elapsed = read_gamma(gamma), float(elapsed)
    steps = _steps_read(gamma, elapsed)
    if steps / gamma > constants.reach:
        raise ValueError(
            f"the constants hold for a time of {constants.reach:.4g}, but this scheme reads "
            f"the rates for {steps / gamma:.4g}; find them again with this gamma and span."
        )
    parts = {"time": _from_time(constants, gamma, elapsed), "truncation": 2 * poisson.TAIL}
    error = Error(parts, constants.kind)
    if not constants.obstacle and (constants.exit_rate is None or gamma < constants.exit_rate):
        error += _assumption(_GAMMA_SUFFICES)  # else masses turn negative, and their norm grows
    if constants._scope is None:
        return error + _assumption(_NO_MODEL)
    # Every part is made of positive numbers by +, ×, / and √, with under 64 roundings of ε/2.
    return constants._scope.completed(error, steps, elapsed) * (1 + 64 * EPSILON)


def is_basis_exact(constants: Lipschitz, gamma: float, elapsed: float) -> bool:
    """Tell whether the scheme is known to lose nothing to its basis."""
    scope = constants._scope
    return scope is not None and _steps_read(gamma, elapsed) <= scope.exact_steps


def slack_of(constants: Lipschitz) -> float:
    """Return what rounding is proved to add, at most, to K_t·|Δt| + K_u·|Δu|."""
    return 0.0 if constants._scope is None else constants._scope.slack


def _from_time(constants: Lipschitz, gamma: float, elapsed: float) -> float:
    """Bound what it costs that the scheme reads the rates at the wrong time and duration.

    By the second moments of the Poisson and Beta laws of those, its residual at the time r is at
    most K_t·sqrt(γr + 1)/γ + K_u·sqrt(1.25γr + 1)/γ. The distance is at most the integral of that.
    """
    if not elapsed:
        return 0.0
    in_time = constants.time * _mean_root(gamma * elapsed)
    in_duration = constants.duration * _mean_root(1.25 * gamma * elapsed)
    return (in_time + in_duration) * elapsed / gamma


def _mean_root(x: float) -> float:
    """Return the mean of sqrt(y + 1) on [0, x]: 2((x + 1)^1.5 − 1)/(3x), with no cancellation."""
    return 2 * (3 + x * (3 + x)) / (3 * ((x + 1) * math.sqrt(x + 1) + 1))


def _assumption(sentence: str) -> Error:
    return assuming(Error({}, "assumed"), [sentence])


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
    proof = _proof(discrete, span)
    if proof is None:
        found = replace(_sampled(replace(problem, span=span), discrete), reach=float(reach))
        return _attested(found, "assumed", Scope.of(problem, discrete, slack=0.0))
    if proof.jump is None:
        found = Lipschitz(proof.time, proof.duration, exit_rate=proof.exit_rate)
    else:
        found = _obstructed(jump_at(proof.jump.axis, proof.jump.place, proof.jump.size))
    scope = Scope.of(problem, discrete, proof.slack)
    return _attested(replace(found, reach=float(reach)), "proved", scope)


def read_constants(given: Constants, found: Lipschitz) -> Lipschitz:
    """Prefer the user's constants, unless the library knows that there are none.

    A proof for another model or region says nothing here. So proved constants stay so only if
    they are at least those that were `found`, and proved, for the problem at hand.
    """
    if given is None or found.obstacle:
        return found
    own = given if isinstance(given, Lipschitz) else _from_numbers(given)
    if own.obstacle and own._scope is not None:  # it was met in some other problem
        return found
    is_implied = own.time >= found.time and own.duration >= found.duration
    if is_implied and own.kind == found.kind == "proved":
        larger = replace(found, time=own.time, duration=own.duration)
        return _attested(larger, "proved", found._scope)
    return _attested(own, "assumed", found._scope)


def _attested(constants: Lipschitz, kind: Kind, scope: Scope | None) -> Lipschitz:
    """Return a copy with the kind and the scope that only the library may give it."""
    attested = replace(constants)
    object.__setattr__(attested, "kind", kind)
    object.__setattr__(attested, "_scope", scope)
    return attested


def _from_numbers(given: tuple[float, float] | float) -> Lipschitz:
    if np.shape(given) not in ((), (2,)):
        raise TypeError(f"lipschitz={given!r} is not usable; give a number, or (time, duration).")
    time, duration = np.broadcast_to(np.array(given, dtype=float), 2).tolist()
    return Lipschitz(time, duration)


def _steps_read(gamma: float, elapsed: float) -> int:
    """Return for how many steps the scheme reads the rates, before it cuts the Poisson tail."""
    return poisson.cut(gamma * elapsed, poisson.TAIL) + 1


def _proof(discrete: DiscreteIntensity, span: Span) -> Proof | None:
    """Return constants from enclosures alone, with no sample and no margin, or else a jump."""
    try:
        proof = prove(discrete.terms, discrete.basis, (span.first, span.last), span.durations)
    except Unprovable:
        return None
    is_finite = math.isfinite(proof.time + proof.duration + proof.slack)
    return proof if is_finite or proof.jump else None  # an enclosure may just be too wide


def _sampled(problem: Problem[P], discrete: DiscreteIntensity) -> Lipschitz:
    outlines = outlines_of_rates(discrete, problem.span, 0.0)
    slopes = Slopes(discrete, problem.span, breaks_of_rates(problem, outlines, 0.0))
    obstacle = find_obstacle(slopes)
    if obstacle:
        return _obstructed(obstacle)
    margin = margins.SAMPLED_LIPSCHITZ_CONSTANT
    return Lipschitz(
        time=margin * slopes.steepest[Direction.TIME],
        duration=margin * slopes.steepest[Direction.DURATION],
        exit_rate=margin * slopes.exit_rate,
    )


def _obstructed(obstacle: str) -> Lipschitz:
    return Lipschitz(math.inf, math.inf, obstacle=obstacle)
