"""Families of models whose kernels read the time or the duration."""

import numpy as np
from scipy import stats

from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import Between, Interval
from tests.honesty.continuous import ANYWHERE, COUNTS, random_grid
from tests.honesty.model import Frame, Model, Region, Spread
from tests.honesty.products import timing
from tests.honesty.rates import Clock, any_of, kink, pulse, step, wave
from tests.honesty.references import PhaseChain, Route, Ruin
from tests.honesty.sides import Side, spread_of
from tests.honesty.sums import STEPS
from tests.honesty.walks import bell, mean_of_bell, scale_and_place


def shifting_mixture(rng):
    """A clock rings, and a second density has the weight c·pace(t)/hazard(u).

    That adds the signed rates c·pace(t)·(second − first), which the reference takes as its moves.
    The pace's breaks show in the kernel alone.
    """
    frame, clock, side = Frame.random(rng, 1.5), Clock.random(rng), Side.random(rng)
    pace, slopes = any_of(rng, frame.length, wave, step, kink, pulse), rng.uniform(0.5, 2, 2)
    space, size = side.space(rng, most=24), min(clock.hazard(0.0), clock.slow) / pace.peak

    def first(x, y):
        return side.tilted(slopes[0] * (1 + side.unit(x)), y)

    def second(x, y):
        return side.tilted(-slopes[1] * (2 - side.unit(x)), y)

    fixed = [DensityKernel(space, f) for f in (first, second)]
    as_sum = rng.random() < 0.5

    def kernel(t, u):
        weight = size * pace.rate(t - frame.first) / clock.hazard(u)
        if as_sum:
            return (1 - weight) * fixed[0] + weight * fixed[1]
        return DensityKernel(space, lambda x, y: (1 - weight) * first(x, y) + weight * second(x, y))

    one, other = (f(side.nodes[:, None], side.nodes) * side.weights for f in (first, second))
    ring, moves = Route.of(one), Route.of(size * (other - one))
    reference = PhaseChain(frame, side.atom().shares, clock, ring, pace, moves)
    intensity = Intensity(space, [Jump(lambda t, u: clock.hazard(u), kernel)])
    regions = [side.atom()], side.region(rng), side.region(rng)
    return Model(intensity, side.point, reference, *regions, spread=spread_of([side]), finest=1e-6)


class Drift:
    """Between jumps a point follows a trend, and the state is its place just after the last jump.

    So but for the steps, the state is a function of the time of entry.
    """

    def __init__(self, rng):
        self.frame, self.clock, self.pace = timing(rng)
        self.scale, self.start = scale_and_place(rng)
        self.speed = self.scale * rng.uniform(0.5, 2) * float(rng.choice([-1, 1]))
        self.bend = float(rng.choice([0, rng.uniform(-0.3, 0.3)]))
        onward = Route.of(np.eye(len(COUNTS), k=1))
        first = 1.0 * (COUNTS == 0)
        self.reference = PhaseChain(self.frame, first, self.clock, onward, self.pace, onward)

    def rate(self, t, u):
        return self.clock.hazard(u) + self.pace.rate(t - self.frame.first)

    def gained(self, t, u):
        """Return the way that the trend has made in the u before the time t."""
        if not self.bend:
            return self.speed * u
        return self.speed * u * (1 + self.bend * (2 * (t - self.frame.first) - u))

    def places(self, births):
        return self.start + self.gained(self.frame.first + births, births + self.frame.duration)

    def line(self, rng, margin):
        """Return a line whose cells cover the trend, and a margin."""
        places = self.places(np.linspace(-self.frame.duration, self.frame.length, 50))
        window = places.min() - margin, places.max() + margin
        return Interval(-np.inf, np.inf, *random_grid(rng, 32), truncate=window)


def drifting_walk(rng):
    drift = Drift(rng)
    scale, start = drift.scale, drift.start
    space, deviations = drift.line(rng, scale * rng.uniform(3, 10)), scale * np.sqrt(STEPS)

    def kernel(t, u):
        return DensityKernel(space, lambda x, y: stats.norm.pdf(y, x + drift.gained(t, u), scale))

    def density(coordinates, masses, births):
        gaps = coordinates[0][:, None] - drift.places(births)
        terms = (
            own / width * bell(0, width)(gaps)
            for own, width in zip(masses[1:], deviations, strict=True)
        )
        return sum(terms) / np.sqrt(2 * np.pi)

    def below(births):
        shares = stats.norm.cdf(start + scale, drift.places(births), deviations[:, None])
        return np.vstack([np.ones(len(births)), shares])

    def means(births):
        return mean_of_bell(
            start, 2 * scale, drift.places(births), np.append(0, deviations)[:, None]
        )

    paid = Region(Between(-np.inf, start + scale), below)
    if rng.random() < 0.5:
        paid = Region(..., means, bell(start, 2 * scale))
    intensity, parts = (
        Intensity(space, [Jump(drift.rate, kernel)]),
        [Region([start], 1.0 * (COUNTS == 0))],
    )
    spread = Spread([start + scale * np.linspace(-30, 30, 41)], density)
    return Model(
        intensity, start, drift.reference, parts, paid, ANYWHERE, spread=spread, finest=1e-4
    )


def pure_drift(rng):
    drift = Drift(rng)
    space, profile = drift.line(rng, drift.scale), bell(drift.start, 2 * drift.scale)
    jump = Jump(drift.rate, lambda t, u: MapKernel(space, lambda x: x + drift.gained(t, u)))
    paid = Region(..., lambda births: profile(drift.places(births))[None], profile)
    options = {"finest": 1e-4, "is_singular": True}
    return Model(
        Intensity(space, [jump]), drift.start, drift.reference, [], paid, ANYWHERE, **options
    )


def ruin(rng):
    """Exponential claims against premium income. The state is the surplus after the last claim."""
    frame, rate, (mean, _) = Frame.random(rng, 2.0), rng.uniform(0.5, 1.5), scale_and_place(rng)
    capital, premium = mean * rng.uniform(0, 2), mean * rate * rng.uniform(1.2, 2)
    space = Interval(-np.inf, np.inf, *random_grid(rng, 32), scale=3 * mean)

    def after_claim(t, u):
        return DensityKernel(space, lambda x, y: stats.expon.pdf(x + premium * u - y, scale=mean))

    solvent = Region(Between(0, np.inf), np.array([1.0, 0.0]))
    ruined = Region(Between(-np.inf, 0, closed="neither"), np.array([0.0, 1.0]))
    reference = Ruin(frame, rate, (capital + premium * frame.duration) / mean, premium / mean)
    intensity = Intensity(space, [Jump(rate, after_claim, on=solvent.subset)])
    anywhere = Region(..., np.ones(2))
    return Model(intensity, capital, reference, [solvent, ruined], solvent, anywhere, finest=1e-3)


FAMILIES = {
    "varying, mixture": shifting_mixture,
    "varying, drifting walk": drifting_walk,
    "varying, pure drift": pure_drift,
    "varying, ruin": ruin,
}
