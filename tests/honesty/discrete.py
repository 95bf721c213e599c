"""Families of models whose laws are atoms."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from kernels import Intensity, Jump, MapKernel
from statespaces import FiniteSpace, MeasurableSpace, ProductSpace
from tests.honesty.model import Frame, point_model
from tests.honesty.rates import Clock, any_of, flat, kink, log_uniform, pulse, step, wave, weibull
from tests.honesty.references import GammaCycle, IllnessDeath, PhaseChain, Route


class Naturals(MeasurableSpace):
    def __contains__(self, point):
        return isinstance(point, int | np.integer) and point >= 0


def random_rates(rng, size):
    return rng.uniform(0.1, 1.5, (size, size)) * (1 - np.eye(size)) / (size - 1)


def random_routes(rng, size):
    rates = random_rates(rng, size)
    return rates / rates.sum(axis=1, keepdims=True)


def chain_model(rng, space, points, frame, clocks, pace, ring, moves, keeps, declare=True):
    def resetting(i, j):
        paced = frame.paced(pace, moves[i, j])
        return lambda t, u: ring[i, j] * clocks[i].hazard(u) + paced(t, u)

    resets = {(points[i], points[j]): resetting(i, j) for i, j in np.argwhere(ring + moves)}
    kept = {(points[i], points[j]): frame.paced(pace, keeps[i, j]) for i, j in np.argwhere(keeps)}
    breaks = frame.declared(pace.breaks) if declare else {}
    intensity = Intensity.from_rates(space, resets, **breaks)
    intensity += Intensity.from_rates(space, kept, resets=False)
    start = np.eye(len(points))[0] if rng.random() < 0.7 else rng.dirichlet(np.ones(len(points)))
    reference = PhaseChain(
        frame, start, Clock.stacked(clocks), Route.of(ring), pace, Route.of(moves), keeps
    )
    return point_model(rng, intensity, points, reference)


def cyclic(rng, paces, declare=True, fastest=(1.5, 3.0), longest=4.0):
    frame, size = Frame.random(rng, longest), int(rng.integers(2, 6))
    clocks = [Clock.random(rng, fastest), *(Clock.random(rng) for _ in range(size - 1))]
    pace, points = any_of(rng, frame.length, *paces), list(range(size))
    matrices = random_routes(rng, size), random_rates(rng, size), np.zeros((size, size))
    return chain_model(rng, FiniteSpace(points), points, frame, clocks, pace, *matrices, declare)


def regimes(rng):
    """States with clocks, under a regime whose switches keep the duration and scale the moves."""
    frame, size = Frame.random(rng, 3.0), int(rng.integers(2, 4))
    labels = ["calm", "crisis"]
    space = ProductSpace(FiniteSpace(range(size)), FiniteSpace(labels))
    clocks = [clock for _ in range(size) for clock in [Clock.random(rng)] * 2]
    ring = np.kron(random_routes(rng, size), np.eye(2))
    moves = np.kron(random_rates(rng, size), np.diag([1, rng.uniform(0, 3)]))
    keeps = np.kron(np.eye(size), random_rates(rng, 2))
    pace, points = any_of(rng, frame.length, wave, step, kink), list(product(range(size), labels))
    return chain_model(rng, space, points, frame, clocks, pace, ring, moves, keeps)


def illness_death(rng, in_time, in_duration, declare=True):
    frame = Frame.random(rng, 3.0)
    curves = {
        pair: (any_of(rng, frame.length, *in_time), any_of(rng, frame.length, *in_duration))
        for pair in [(0, 1), (0, 2), (1, 2)]
    }
    has_pole = weibull in in_duration
    reference = IllnessDeath(frame, curves, has_pole)

    def rate(pair):
        return lambda t, u: reference.rate(pair, t - frame.first, u)

    breaks = frame.declared(reference.time_cuts, reference.duration_cuts) if declare else {}
    rates = {pair: rate(pair) for pair in curves}
    intensity = Intensity.from_rates(FiniteSpace(range(3)), rates, **breaks)
    return point_model(rng, intensity, [0, 1, 2], reference, has_pole)


def gamma_cycle(rng, has_pole):
    """After a delay the hazard jumps (shape 1) or kinks (2); or it has a pole, and no delay."""
    frame, size = Frame.random(rng, 3.0), int(rng.integers(1, 4))
    delay = 0.0 if has_pole else rng.uniform(0.15, 0.6) * frame.length
    shape = rng.uniform(0.4, 0.95) if has_pole else int(rng.integers(1, 3))
    frame = replace(frame, duration=min(frame.duration, delay * rng.random()))
    reference = GammaCycle(frame, size, delay, shape, log_uniform(rng, 0.5, 2 if has_pole else 4))
    rates = {(i, (i + 1) % size): lambda t, u: reference.hazard(u) for i in range(size)}
    breaks = frame.declared((), [delay]) if rng.random() < 0.5 else {}
    intensity = Intensity.from_rates(FiniteSpace(range(size)), rates, **breaks)
    return point_model(rng, intensity, list(range(size)), reference, has_pole)


def queue(rng, size=40):
    """Arrivals by a clock, on a space with no grid. The reference's last node is out of reach."""
    frame, clock, space = Frame.random(rng, 2.0), Clock.random(rng), Naturals()
    pace, resets = any_of(rng, frame.length, flat, wave, step), bool(rng.random() < 0.5)
    up, down = MapKernel(space, lambda n: n + 1), MapKernel(space, lambda n: max(n - 1, 0))
    jumps = [
        Jump(lambda t, u: clock.hazard(u), up),
        Jump(lambda t, u, n: pace.rate(t - frame.first) * n / (1 + n), down, resets=resets),
    ]
    counts = np.arange(size)
    leaving = np.eye(size, k=-1) * (counts / (1 + counts))[:, None]
    ring, start = Route.of(np.eye(size, k=1)), np.eye(size)[rng.integers(3)]
    moves, keeps = Route.of(leaving * resets), leaving * (not resets)
    reference = PhaseChain(frame, start, clock, ring, pace, moves, keeps)
    return point_model(rng, Intensity(space, jumps), counts.tolist(), reference)


_BROKEN = {"in_time": (flat, step, kink), "in_duration": (step, kink)}
_PULSED = {"in_time": (flat, pulse), "in_duration": (flat, pulse)}

FAMILIES = {
    "cyclic, smooth": partial(cyclic, paces=(flat, wave)),
    "cyclic, time breaks": partial(cyclic, paces=(step, kink)),
    "cyclic, undeclared time breaks": partial(cyclic, paces=(step, kink), declare=False),
    "cyclic, stiff": partial(cyclic, paces=(flat, wave), fastest=(30, 500), longest=1.2),
    "cyclic, duration breaks": partial(gamma_cycle, has_pole=False),
    "cyclic, gamma poles": partial(gamma_cycle, has_pole=True),
    "acyclic, breaks": partial(illness_death, **_BROKEN),
    "acyclic, undeclared breaks": partial(illness_death, **_BROKEN, declare=False),
    "acyclic, undeclared pulses": partial(illness_death, **_PULSED, declare=False),
    "acyclic, Weibull poles": partial(illness_death, in_time=(flat, wave), in_duration=(weibull,)),
    "product, duration kept": regimes,
    "no grid": queue,
}
