"""Lipschitz constants of an intensity, and the bound that they give in advance."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias, TypeVar, final

import numpy as np

from approximations.error import Error, Kind
from approximations.limits import Limits
from approximations.plane.breaks import Breaks
from approximations.plane.scan import breaks_of_rates
from approximations.problem import Frame, Problem, Start, real
from approximations.uniformization import poisson
from approximations.uniformization.clock import read_gamma
from approximations.verification.norms import ChangeNorm
from kernels import Intensity
from kernels.intensity import terms_of
from kernels.network import Network
from statespaces.arrays import Array, batches

P = TypeVar("P", bound=Hashable)

# From places (elapsed, duration) and a half step (dt, du), to the norm of the change across each.
_Change: TypeAlias = Callable[[tuple[Array, Array], tuple[float, float]], Array]

_SAMPLES = 96
_SAMPLING_MARGIN = 1.05


@final
@dataclass(frozen=True)
class Lipschitz:
    """Lipschitz constants of Λ in `time` and in `duration`.

    The norm is sup_x (|ΔR| + |ΔK − Δλδ|)(x, J), in which a single rate's own constant counts twice:
    once arriving, once leaving. `exit_rate` bounds λ, where it is known. If Λ is not Lipschitz,
    `obstacle` says where, and the constants are infinite.
    """

    time: float
    duration: float
    _: KW_ONLY
    exit_rate: float | None = None
    kind: Kind = "assumed"
    obstacle: str | None = None

    def __post_init__(self) -> None:
        if not (self.time >= 0 and self.duration >= 0):
            raise ValueError(f"{self} has a negative or NaN constant; give numbers of at least 0.")

    def bound_in_advance(self, *, gamma: float, elapsed: float) -> Error:
        """Bound the unconditional scheme's distance from the true law, without running it."""
        if real(elapsed, "elapsed") < 0:
            raise ValueError(f"elapsed={elapsed} is negative; give the time since the start.")
        steps = read_gamma(gamma) * elapsed
        in_time = self.time * ((steps + 1) ** 1.5 - 1)
        in_duration = 0.8 * self.duration * ((1.25 * steps + 1) ** 1.5 - 1)
        bound = 2 / (3 * gamma**2) * (in_time + in_duration) if steps else 0.0
        return Error({"time": bound}, self.kind)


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

    They are "proved", by interval arithmetic, if every rate is a number or a SymPy expression that
    allows it. Otherwise they are sampled, and "assumed".
    """
    problem = Problem.read(intensity, start, Frame.read(span, duration), limits)
    steps = poisson.cut(read_gamma(gamma) * problem.frame.length, poisson.TAIL) + 1
    network = Network(terms_of(intensity), problem.basis(steps)[0])
    return constants_up_to(problem, network, steps / gamma)


def constants_up_to(problem: Problem[P], network: Network, elapsed: float) -> Lipschitz:
    frame = replace(problem.frame, last=problem.frame.first + elapsed)
    return _proved(network, frame) or _sampled(replace(problem, frame=frame), network)


def _proved(network: Network, frame: Frame) -> Lipschitz | None:
    if not all(rate.symbolic() is not None for term in network.terms for rate in term.coefficients):
        return None
    from kernels.proofs import Unprovable, prove

    try:
        proof = prove(network.terms, (frame.first, frame.last), (0, frame.duration + frame.length))
    except Unprovable:
        return None
    if proof.jump is not None:
        return _broken(_jump(proof.jump.variable, proof.jump.place, proof.jump.size), "proved")
    if not math.isfinite(proof.time + proof.duration):
        return None  # the enclosure may just be too wide
    return Lipschitz(proof.time, proof.duration, exit_rate=proof.exit_rate, kind="proved")


def _broken(obstacle: str, kind: Kind) -> Lipschitz:
    return Lipschitz(math.inf, math.inf, kind=kind, obstacle=obstacle)


def _jump(variable: str, place: float, size: float) -> str:
    return f"not Lipschitz: a rate jumps by {size:.2g} at {variable}={place:.8g}"


def _sampled(problem: Problem[P], network: Network) -> Lipschitz:
    frame, norm = problem.frame, ChangeNorm(network)
    breaks, step = breaks_of_rates(problem, network), 1e-6 * frame.length

    def change(place: tuple[Array, Array], forward: tuple[float, float]) -> Array:
        """Return the norm of the change across each place."""
        (elapsed, u), (dt, du), sizes = place, forward, np.zeros(len(place[0]))
        for at in batches(len(sizes), network.width):
            before, after = (
                network.rates(frame.time(elapsed[at] + side * dt), u[at] + side * du)
                for side in (-1, 1)
            )
            sizes[at] = norm(after - before)
        return sizes

    place = _places(frame, breaks, 2 * step)
    exits = max(
        network.by_source(network.rates(frame.time(place[0][at]), place[1][at])).max(initial=0)
        for at in batches(len(place[0]), network.width)
    )
    obstacle = _largest_jump(frame, breaks, change, float(exits)) or _pole(frame, change)
    if obstacle:
        return _broken(obstacle, "assumed")
    slopes = (float(change(place, way).max()) / (2 * step) for way in ((step, 0), (0, step)))
    time, duration = (_SAMPLING_MARGIN * slope for slope in slopes)
    return Lipschitz(time, duration, exit_rate=_SAMPLING_MARGIN * float(exits))


def _places(frame: Frame, breaks: Breaks, margin: float) -> tuple[Array, Array]:
    """Return elapsed times and durations that the process can reach, dense between breaks."""

    def spread(marks: Array) -> Array:
        edges = np.unique([0, *marks, frame.length])
        between = np.linspace(edges[:-1] + margin, edges[1:] - margin, 9).ravel()
        points = np.union1d(between, np.linspace(0, frame.length, _SAMPLES))
        return np.asarray(points[(margin <= points) & (points <= frame.length - margin)])

    times, durations = spread(np.append(breaks.times, breaks.entries)), spread(breaks.durations)
    rows, columns = np.nonzero(durations <= times[:, None])
    return np.append(times[rows], times), np.append(durations[columns], frame.duration + times)


def _largest_jump(frame: Frame, breaks: Breaks, change: _Change, scale: float) -> str | None:
    """Look across each break. A kink's change shrinks with the step; a jump's does not."""
    shares, jumps = np.linspace(0.001, 0.999, 33), [(0.0, "", 0.0)]
    lines = [("t", frame.first + s, (s + 0 * shares, s * shares), (1, 0)) for s in breaks.times]
    for b in breaks.durations:
        lines.append(("u", b, (b + (frame.length - b) * shares, b + 0 * shares), (0, 1)))
    for s in breaks.entries:
        stays = (frame.length - s) * shares
        lines.append(("t − u", frame.first + s, (s + stays, stays), (1, 0)))
        lines.append(
            ("u", frame.duration + s, (np.array([s]), np.array([frame.duration + s])), (0, 1))
        )
    step = max(1e-10 * frame.length, 100 * frame.resolution)
    for variable, value, place, (dt, du) in lines:
        near, far = (float(change(place, (h * dt, h * du)).max()) for h in (step, 4 * step))
        if near > max(0.75 * far, 1e-10 * scale):
            jumps.append((near / 2, variable, value))
    size, variable, value = max(jumps)
    return _jump(variable, value, size) if size else None


def _pole(frame: Frame, change: _Change) -> str | None:
    times = frame.length * np.linspace(0.01, 0.99, 9)
    near, far = (
        float(change((times, np.full(9, 2 * h)), (0, h)).max()) / h
        for h in (1e-9 * frame.length, 1e-6 * frame.length)
    )
    steep = near > 1.2 * far and far * frame.length > 1e-3
    return "not Lipschitz: a rate's slope has no bound near u=0" if steep else None
