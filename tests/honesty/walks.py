"""Families of walks on lines, at any scale and place, whose densities may have edges and poles.

The reference's nodes count the jumps, and the law of the point given the count has a closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special, stats

from kernels import DensityKernel, MapKernel
from statespaces import Between, Interval, Measure
from tests.honesty.continuous import ANYWHERE, COUNTS, counting, random_grid
from tests.honesty.model import Model, Region, Spread
from tests.honesty.rates import log_uniform
from tests.honesty.sums import STEPS, Falling, UniformSums

LINE = (-np.inf, np.inf)
# Cuts, in units of a step: around the centre of a law, and from its edge or its pole.
_AROUND = np.sinh(np.linspace(-4.5, 4.5, 91))
_FROM_EDGE = np.concatenate([[0], 0.4 ** np.arange(22, 0, -1), np.sinh(np.linspace(0.5, 4.5, 41))])


@dataclass(frozen=True)
class Walk:
    """Steps by the density `step(x, y)`, which may also be that of the SciPy law `family(x)`.

    `after` is the law after each of the `STEPS`, smooth between the `cuts`, and `means` are its
    means of the `profile`.
    """

    ends: tuple
    start: float
    step: Callable
    after: object
    cuts: np.ndarray
    profile: Callable
    means: np.ndarray
    family: Callable | None = None
    finest: float = 1e-7

    def below(self, y):
        return np.append(self.start <= y, self.after.cdf(y))

    def quantile(self, level, count):
        """Return the first cut with so much mass below it, after a count of steps."""
        below = self.after.cdf(self.cuts[1:-1, None])[:, count - 1]
        return float(self.cuts[1:-1][min(np.searchsorted(below, level), len(below) - 1)])

    def density(self, coordinates, masses, births):
        return self.after.pdf(coordinates[0][:, None]) @ masses[1:]

    def paid(self, rng):
        if rng.random() < 0.5:
            return Region(..., np.append(self.profile(self.start), self.means), self.profile)
        split = self.quantile(rng.uniform(0.2, 0.8), count=1)
        return Region(Between(self.ends[0], split), self.below(split))

    def space(self, rng, most=48):
        """Return a grid that may suit the walk badly: truncated, on its scale or the default."""
        interval = partial(Interval, *self.ends, *random_grid(rng, most))
        finite = [end for end in self.ends if np.isfinite(end)]
        if len(finite) == 2 or rng.random() < 0.15:
            return interval()
        tail = log_uniform(rng, 1e-6, 0.1)
        reached = [self.quantile(level, count) for level in (tail, 1 - tail) for count in (1, 4)]
        low, high = min(self.start, *reached), max(self.start, *reached)
        if rng.random() < 0.5:
            return interval(truncate=(low, high))
        centre = sum(finite)
        return interval(scale=max(high - centre, centre - low) * log_uniform(rng, 0.05, 1))

    def kernel(self, rng, space):
        if self.family and rng.random() < 0.5:
            return DensityKernel.from_distributions(space, self.family)
        return DensityKernel(space, self.step)


def scale_and_place(rng):
    scale = float(rng.choice([1, log_uniform(rng, 1e-4, 1e5)]))
    return scale, scale * float(rng.choice([0, rng.uniform(-3, 3), rng.uniform(-300, 300)]))


def bell(centre, width):
    return lambda x: np.exp(-(((x - centre) / width) ** 2) / 2)


def mean_of_bell(centre, width, mean, deviation):
    """Return the mean of a bell under a normal law."""
    joint = np.hypot(width, deviation)
    return width / joint * bell(centre, joint)(mean)


def autoregression(rng):
    """Normal steps with a drift, which may be drawn back towards a place."""
    scale, place = scale_and_place(rng)
    memory = float(rng.choice([1, rng.uniform(-0.8, 0.95)]))
    start, drift = place + scale * rng.uniform(-3, 3), scale * rng.uniform(-1, 1)

    def aim(x):
        return place + memory * (x - place) + drift

    means = place + memory**STEPS * (start - place) + drift * np.cumsum(memory ** (STEPS - 1))
    deviations = scale * np.sqrt(np.cumsum(memory ** (2 * STEPS - 2)))
    return Walk(
        LINE,
        start,
        lambda x, y: bell(aim(x), scale)(y) / (scale * np.sqrt(2 * np.pi)),
        stats.norm(means, deviations),
        place + scale * _AROUND,
        bell(place, 2 * scale),
        mean_of_bell(place, 2 * scale, means, deviations),
        lambda x: stats.norm(aim(x), scale),
    )


def cauchy_steps(rng):
    scale, start = scale_and_place(rng)
    return Walk(
        LINE,
        start,
        lambda x, y: scale / (np.pi * (scale**2 + (y - x) ** 2)),
        stats.cauchy(start, scale * STEPS),
        start + scale * np.sinh(np.linspace(-20, 20, 201)),
        lambda x: 1 / (1 + ((x - start) / scale) ** 2),
        1 / (1 + STEPS),
        lambda x: stats.cauchy(x, scale),
        finest=1e-2,
    )


def lognormal_factors(rng):
    (start, _), volatility = scale_and_place(rng), rng.uniform(0.1, 0.6)
    growth, deviations = rng.uniform(-0.2, 0.2), volatility * np.sqrt(STEPS)

    def step(x, y):
        return stats.norm.pdf(np.log(y / x), growth, volatility) / y

    return Walk(
        (0, np.inf),
        start,
        step,
        stats.lognorm(deviations, scale=start * np.exp(growth * STEPS)),
        start * np.exp(volatility * _AROUND),
        lambda x: bell(0, 1)(np.log(x / start)),
        mean_of_bell(0, 1, growth * STEPS, deviations),
        lambda x: stats.lognorm(volatility, scale=x * np.exp(growth)),
        finest=1e-5,
    )


def gamma_steps(rng, has_pole=False):
    """Steps away from the end of a half-line. At y = x the density jumps, kinks or has a pole."""
    scale, end = scale_and_place(rng)
    shape = rng.uniform(0.6, 0.95) if has_pole else int(rng.integers(1, 4))
    sign = 1 if rng.random() < 0.6 else -1
    start = end + sign * scale * float(rng.choice([0, rng.uniform(0, 2)]))
    sums = stats.gamma(shape * STEPS, scale=scale)

    def step(x, y):
        size = sign * (y - x) / scale
        if size <= 0:
            return 0.0
        return size ** (shape - 1) * np.exp(-size) / (special.gamma(shape) * scale)

    def profile(x):
        return np.exp(-sign * (x - end) / (3 * scale))

    walk = Walk(
        (end, np.inf),
        start,
        step,
        stats.gamma(shape * STEPS, start, scale),
        np.sort(start + sign * scale * _FROM_EDGE),
        profile,
        profile(start) * (4 / 3) ** (-shape * STEPS),
        lambda x: stats.gamma(shape, x, scale),
        finest=1e-3 if has_pole else 1e-7,
    )
    if sign > 0:
        return walk
    after = Falling(sums, lambda y: start - y, np.ones_like)
    return replace(walk, ends=(-np.inf, end), after=after, family=None)


def uniform_steps(rng):
    """A density with two moving edges."""
    width, start = scale_and_place(rng)
    low = width * float(rng.choice([-0.5, 0, rng.uniform(-1.2, 0.2)]))
    knots = [n * low + width * np.arange(n + 1) for n in range(1, 18)]
    frequency = 1 / width
    per_step = np.exp(1j * frequency * (low + width / 2)) * np.sin(0.5) / 0.5
    return Walk(
        LINE,
        start,
        lambda x, y: ((x + low <= y) & (y <= x + low + width)) / width,
        UniformSums(start, low, width),
        start + np.union1d(np.concatenate(knots), low + width * np.linspace(0, 1, 8)),
        lambda x: np.cos(frequency * (x - start)),
        (per_step**STEPS).real,
        lambda x: stats.uniform(x + low, width),
        finest=1e-5,
    )


def fragments(rng):
    """Each step keeps a share with the density a·s^(a−1), and so takes an exponential off log x."""
    size, _ = scale_and_place(rng)
    power = float(rng.choice([1, rng.uniform(0.6, 1), rng.uniform(1, 3)]))
    start = size * float(rng.choice([1, rng.uniform(0.3, 1)]))
    logarithms = stats.gamma(STEPS, scale=1 / power)
    return Walk(
        (0, size),
        start,
        lambda x, y: (y <= x) * power * (y / x) ** (power - 1) / x,
        Falling(logarithms, lambda y: np.log(start / y), np.reciprocal),
        start * np.exp(-np.concatenate([np.linspace(70, 3, 120), np.linspace(2.9, 0, 30)])),
        lambda x: x / size,
        start / size * (power / (power + 1)) ** STEPS,
        lambda x: stats.powerlaw(power, scale=x),
        finest=1e-5,
    )


def walking(rng, walk, kernel):
    """Return the model of a walk, from its start or from the density after its first step."""
    begun = int(rng.random() < 0.25)
    intensity, reference = counting(rng, kernel, begun)
    start = walk.start
    if begun:
        start = Measure.from_density(kernel.source, lambda y: walk.step(walk.start, y))
    parts = [Region([walk.start], 1.0 * (COUNTS == 0))]
    options = {"spread": Spread([walk.cuts], walk.density), "finest": walk.finest}
    return Model(intensity, start, reference, parts, walk.paid(rng), ANYWHERE, **options)


def on_line(rng, kind):
    walk = kind(rng)
    return walking(rng, walk, walk.kernel(rng, walk.space(rng)))


def capped_sum(rng):
    """Exponential steps that stop at a cap, as a mixture whose weights depend on the point."""
    scale, low = scale_and_place(rng)
    cap = low + scale * rng.uniform(1, 5)
    start = low + (cap - low) * float(rng.choice([0, rng.uniform(0, 0.5)]))
    space, sums = Interval(low, cap, *random_grid(rng)), stats.gamma(STEPS, start, scale)

    def stays(x):
        return -np.expm1((x - cap) / scale)

    def density(coordinates, masses, births):
        return sums.pdf(coordinates[0][:, None]) @ masses[1:]

    within = DensityKernel(space, lambda x, y: stats.expon.pdf(y, x, scale) / stays(x))
    kernel = stays * within + (lambda x: 1 - stays(x)) * MapKernel(space, lambda x: cap)
    intensity, reference = counting(rng, kernel)
    full = Region([cap], np.append(0, sums.sf(cap)))
    parts = [Region([start], reference.start), full]
    spread = Spread([np.linspace(start, cap, 24)], density)
    return Model(intensity, start, reference, parts, full, ANYWHERE, spread=spread, finest=1e-7)


WALKS = {
    "line, autoregression": autoregression,
    "line, Cauchy steps": cauchy_steps,
    "half-line, lognormal factors": lognormal_factors,
    "half-line, moving edge": gamma_steps,
    "half-line, moving pole": partial(gamma_steps, has_pole=True),
    "line, two moving edges": uniform_steps,
    "interval, fragments": fragments,
}
FAMILIES = {name: partial(on_line, kind=kind) for name, kind in WALKS.items()} | {
    "interval, capped sum": capped_sum
}
