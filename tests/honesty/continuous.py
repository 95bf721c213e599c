"""Families of models on intervals.

Where rates depend on the point, the reference's nodes are Gauss points on pieces within which
everything is smooth. Where they do not, its nodes count the jumps, and the law of the point given
the count has a closed form.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import gammainc

from kernels import DensityKernel, Intensity, Jump, MapKernel, identity, tensor
from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from tests.honesty.model import Frame, Model, Region, point_model
from tests.honesty.rates import Clock, any_of, flat, step, wave
from tests.honesty.references import PhaseChain, Route
from tests.honesty.rules import gauss, over

COUNTS = np.arange(36)  # more jumps than this have a probability below 1e-15
ANYWHERE = Region(..., np.ones(len(COUNTS)))


def random_grid(rng, most=48):
    """Return the cells and the degree of a grid with at most `most` coefficients."""
    degree = int(rng.integers(4))
    return int(np.exp(rng.uniform(0, np.log(most // (degree + 1) + 1)))), degree


def fine_edges(cells, degree, extra=()):
    """Cut [0, 1] finely, and at the Gauss points, where a projection's error changes its sign."""
    within = np.concatenate([[0], gauss(degree + 1).nodes])
    edges = np.append((np.arange(cells)[:, None] + within).ravel() / cells, 1)
    return np.unique(np.concatenate([edges, np.linspace(0, 1, 24), extra]))


def open_pieces(edges):
    return [Between(low, high, closed="neither") for low, high in pairwise(edges.tolist())]


def tilted(slope):
    return lambda y: slope * np.exp(slope * y) / np.expm1(slope)


def uniform(low, high):
    return lambda y: ((low <= y) & (y <= high)) / (high - low)


class Mixture:
    """Jumps on [0, 1] at the rate pace(t)·level(x), and by a clock, to a mix of two densities."""

    def __init__(self, rng, edges=False, threshold=False, most=48):
        self.frame, self.clock = Frame.random(rng, 2.0), Clock.random(rng)
        self.pace = any_of(rng, self.frame.length, flat, wave, step)
        cells, degree = random_grid(rng, most)
        self.space = Interval(0.0, 1.0, cells=cells, degree=degree)
        self.point, self.split, place = rng.uniform(0.05, 0.95, 3).tolist()
        window, (base, rise) = (rng.uniform(0, 0.4), rng.uniform(0.6, 1)), rng.uniform(0.2, 2, 2)
        self.level = lambda x: base + rise * ((x > place) if threshold else x * x)
        second = uniform(*window) if edges else tilted(-rng.uniform(0.5, 4))
        self.densities = tilted(rng.uniform(0.5, 4)), second
        self.edges = fine_edges(cells, degree, [self.point, self.split, place, *window])
        nodes, _, weights = over(gauss(4), 1.0, self.edges)
        # The first node is the point at which the process may start.
        self.nodes, weights = np.append(self.point, nodes), np.append(0, weights)
        self.landings = np.array([weights * f(self.nodes) for f in self.densities])
        self.ring = Route(np.column_stack([self.nodes, 1 - self.nodes]), self.landings)
        self.moves = Route(self.ring.leave * self.level(self.nodes)[:, None], self.landings)

    def rate(self, t, u, x):
        return self.clock.hazard(u) + self.pace.rate(t - self.frame.first) * self.level(x)

    def kernel(self):
        one, other = self.densities
        return DensityKernel(self.space, lambda x, y: x * one(y) + (1 - x) * other(y))

    def parts(self):
        owners = np.append(0, 1 + np.arange(len(self.nodes) - 1) // 4)
        subsets = [[self.point], *open_pieces(self.edges)]
        return [Region(subset, 1.0 * (owners == i)) for i, subset in enumerate(subsets)]

    def below(self):
        return Region(Between(0, self.split), 1.0 * (self.nodes <= self.split))

    def above(self):
        return Region(Between(self.split, 1), 1.0 * (self.nodes >= self.split))

    def at_point(self):
        return 1.0 * (np.arange(len(self.nodes)) == 0)


def on_interval(rng, **features):
    mix = Mixture(rng, **features)
    start, masses = mix.point, mix.at_point()
    if rng.random() < 0.3:
        start, masses = Measure.from_density(mix.space, mix.densities[1]), mix.landings[1]
    reference = PhaseChain(mix.frame, masses, mix.clock, mix.ring, mix.pace, mix.moves)
    intensity = Intensity(mix.space, [Jump(mix.rate, mix.kernel())])
    return Model(intensity, start, reference, mix.parts(), mix.above(), mix.below())


def on_sum(rng):
    """From a label into the interval, and back at a rate that depends on the point."""
    mix, onset = Mixture(rng, edges=rng.random() < 0.3), rng.uniform(0.3, 2)
    space, frame = SumSpace(FiniteSpace(["well"]), mix.space), mix.frame
    falling_ill = Measure.from_density(mix.space, mix.densities[1])
    jumps = [
        Jump(lambda t, u: mix.clock.hazard(u), mix.kernel()),
        Jump(lambda t, u, x: mix.pace.rate(t - frame.first) * mix.level(x), "well", on=mix.space),
        Jump(
            lambda t, u: mix.clock.hazard(u) + frame.paced(mix.pace, onset)(t, u),
            falling_ill,
            on="well",
        ),
    ]
    # The first node stands for the label here.
    well, ill = mix.at_point(), 1 - mix.at_point()
    ring = Route(mix.ring.leave * ill[:, None] + np.outer(well, [0, 1]), mix.landings)
    leave = np.column_stack([onset * well, ill * mix.level(mix.nodes)])
    moves = Route(leave, np.array([mix.landings[1], well]))
    reference = PhaseChain(frame, well, mix.clock, ring, mix.pace, moves)
    label, paid = Region("well", well), Region(mix.above().subset, ill * mix.above().shares)
    return Model(Intensity(space, jumps), "well", reference, [label, *mix.parts()[1:]], paid, label)


def on_product(rng):
    """The interval under a regime, whose switches keep the duration and scale the paced jumps."""
    mix, regimes = Mixture(rng, most=16), FiniteSpace([0, 1])
    space, stress = ProductSpace(mix.space, regimes), rng.uniform(0, 1)
    switching = rng.uniform(0.2, 1.5)

    def rate(t, u, point):
        paced = mix.pace.rate(t - mix.frame.first) * mix.level(point[0])
        return mix.clock.hazard(u) + paced * np.where(point[1] == 1, stress, 1)

    switches = dict.fromkeys([(0, 1), (1, 0)], mix.frame.paced(mix.pace, switching))
    intensity = Intensity(space, [Jump(rate, tensor(mix.kernel(), identity(regimes)))])
    intensity += Intensity.from_rates(regimes, switches).lift(space, resets=False)
    both, landings = np.eye(2), np.kron(np.eye(2), mix.landings)
    ring = Route(np.kron(both, mix.ring.leave), landings)
    moves = Route(np.kron(np.diag([1, stress]), mix.moves.leave), landings)
    keeps = sparse.kron(switching * (1 - both), sparse.eye_array(len(mix.nodes)), format="csr")
    start = np.kron(both[0], mix.at_point())
    reference = PhaseChain(mix.frame, start, mix.clock, ring, mix.pace, moves, keeps)

    def within(region, regime):
        return Region((region.subset, regime), np.kron(both[regime], region.shares))

    parts = [within(part, regime) for part in mix.parts() for regime in (0, 1)]
    paid, target = within(mix.above(), 0), within(mix.below(), 0)
    return Model(intensity, (mix.point, 0), reference, parts, paid, target)


def counting(rng, kernel, begun=0):
    """Return jumps by one kernel, and the reference that counts them from `begun` on."""
    frame, clock = Frame.random(rng, 1.5), Clock.random(rng)
    pace, resets = any_of(rng, frame.length, flat, wave, step), bool(rng.random() < 0.7)
    jumps = [
        Jump(lambda t, u: clock.hazard(u), kernel),
        Jump(frame.paced(pace), kernel, resets=resets),
    ]
    onward, first = np.eye(len(COUNTS), k=1), 1.0 * (begun == COUNTS)
    moves, keeps = Route.of(onward * resets), onward * (not resets)
    reference = PhaseChain(frame, first, clock, Route.of(onward), pace, moves, keeps)
    return Intensity(kernel.source, jumps), reference


def counted(rng, kernel, start, edges, below, atoms=()):
    """Return jumps by one kernel. `below(y)` is the continuous mass below y after each count."""
    intensity, reference = counting(rng, kernel)
    first = reference.start
    masses = np.diff([below(edge) for edge in edges], axis=0)
    parts = [*map(Region, open_pieces(edges), masses), *(Region([x], first) for x in atoms)]
    reached = edges[1:-1][np.cumsum(masses[:-1, 1]) > 0]  # or nothing would ever be paid
    split = float(rng.choice(reached)) if len(reached) else float(edges[-2])
    shares = below(split) + first * sum(x <= split for x in atoms)
    return Model(intensity, start, reference, parts, Region(Between(0, split), shares), ANYWHERE)


def erlang_below(amount):
    return np.where(COUNTS > 0, gammainc(np.maximum(COUNTS, 1), max(amount, 0)), 0)


def moving_edge(rng):
    """Jumps to the uniform law on [x, 1], each of which adds an exponential to −log(1 − x)."""
    (cells, degree), start = random_grid(rng), rng.uniform(0, 0.5)
    space = Interval(0.0, 1.0, cells=cells, degree=degree)
    kernel = DensityKernel(space, lambda x, y: (y >= x) / (1 - x))

    def below(y):
        return erlang_below(np.log((1 - start) / (1 - y)) if y < 1 else np.inf)

    edges = fine_edges(cells, degree, [start, *(1 - 0.5 ** np.arange(5, 16))])
    return counted(rng, kernel, start, edges, below, [start])


def half_line(rng, truncated):
    """Exponential steps to the right."""
    (cells, degree), start, rate = random_grid(rng), rng.uniform(0, 1), rng.uniform(1, 3)
    unit = fine_edges(cells, degree)
    if truncated:
        end = rng.uniform(2, 8)
        space, edges = Interval(0, np.inf, cells, degree, truncate=(0, end)), end * unit
    else:
        space, edges = Interval(0, np.inf, cells, degree), unit[:-1] / (1 - unit[:-1] ** 2)
    kernel = DensityKernel(space, lambda x, y: (y >= x) * rate * np.exp(-rate * np.abs(y - x)))
    edges = np.unique([*edges, start, np.inf])
    return counted(rng, kernel, start, edges, lambda y: erlang_below(rate * (y - start)), [start])


def mapped_density(rng):
    """A density, drawn towards a centre at every jump."""
    (cells, degree), slope = random_grid(rng), rng.uniform(0.5, 3)
    factor, centre = rng.uniform(0.6, 0.95), rng.uniform(0, 1)
    space = Interval(0.0, 1.0, cells=cells, degree=degree)
    kernel = MapKernel(space, lambda x: centre + factor * (x - centre))

    def below(y):
        origins = np.clip(centre + (y - centre) / factor**COUNTS, 0, 1)
        return np.expm1(slope * origins) / np.expm1(slope)

    ends = [centre + factor**count * (end - centre) for count in range(1, 7) for end in (0, 1)]
    start = Measure.from_density(space, tilted(slope))
    return counted(rng, kernel, start, fine_edges(cells, degree, ends), below)


def mapped_atoms(rng):
    """A point, drawn towards 0 at a rate that depends on it."""
    frame, clock, factor = Frame.random(rng, 1.5), Clock.random(rng), rng.uniform(0.3, 0.9)
    pace, space = any_of(rng, frame.length, flat, wave), Interval(0.0, 1.0, *random_grid(rng))
    jump = Jump(
        lambda t, u, x: clock.hazard(u) + pace.rate(t - frame.first) * x,
        MapKernel(space, lambda x: factor * x),
    )
    points = np.cumprod([rng.uniform(0.5, 1), *[factor] * (len(COUNTS) - 1)])
    onward = np.eye(len(COUNTS), k=1)
    moves = Route.of(onward * points[:, None])
    reference = PhaseChain(frame, 1.0 * (COUNTS == 0), clock, Route.of(onward), pace, moves)
    model = point_model(rng, Intensity(space, [jump]), points.tolist(), reference)
    elsewhere = Region(~space.subset(points.tolist()), 0 * points)
    return replace(model, parts=[*model.parts, elsewhere])


FAMILIES = {
    "interval, smooth density": on_interval,
    "interval, density with edges": partial(on_interval, edges=True),
    "interval, rate threshold": partial(on_interval, threshold=True),
    "interval, moving edge": moving_edge,
    "interval, mapped density": mapped_density,
    "interval, mapped atoms": mapped_atoms,
    "half-line": partial(half_line, truncated=False),
    "half-line, truncated": partial(half_line, truncated=True),
    "sum": on_sum,
    "product with an interval": on_product,
}
