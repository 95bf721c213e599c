"""Families of models on products, whose kernels do not factor."""

import numpy as np

import kernels
from kernels import DensityKernel, Intensity, Jump
from statespaces import FiniteSpace, Measure, ProductSpace
from tests.honesty.continuous import COUNTS
from tests.honesty.model import Frame, Model, Region, Spread
from tests.honesty.rates import Clock, any_of, flat, step, wave
from tests.honesty.references import PhaseChain, Route
from tests.honesty.sides import Labels, Side, nodes_of, rectangle, spread_of, weights_of
from tests.honesty.walks import autoregression, gamma_steps


def timing(rng):
    frame = Frame.random(rng, 1.5)
    return frame, Clock.random(rng), any_of(rng, frame.length, flat, wave, step)


class Pair:
    """Two sides, with jumps by a clock and at the rate pace(t)·level(x)."""

    def __init__(self, rng, one, other, most):
        self.sides = one, other
        self.space = ProductSpace(one.space(rng, most), other.space(rng, most))
        self.nodes, self.point = nodes_of(self.sides), (one.point, other.point)
        self.sources = tuple(x[:, None] for x in self.nodes)
        self.at_point = 1.0 * (np.arange(len(self.nodes[0])) == 0)

    def units(self, x):
        return self.sides[0].unit(x[0]), self.sides[1].unit(x[1])

    def profile(self, x):
        first, second = self.units(x)
        return np.cos(2 * first - 3 * second)

    def model(self, rng, by_clock, by_pace, parts, start=None, finest=1e-5):
        """Each way to jump is a kernel and its matrix. The start is a measure and its masses."""
        frame, clock, pace = timing(rng)
        base, rise = rng.uniform(0.2, 1.5, 2)

        def level(x):
            first, second = self.units(x)
            return base + rise * first * second

        jumps = [
            Jump(lambda t, u: clock.hazard(u), by_clock[0]),
            Jump(lambda t, u, x: pace.rate(t - frame.first) * level(x), by_pace[0]),
        ]
        start, masses = start or (self.point, self.at_point)
        ring, moves = Route.of(by_clock[1]), Route.of(level(self.sources) * by_pace[1])
        reference = PhaseChain(frame, masses, clock, ring, pace, moves)
        paid = rectangle(*(side.region(rng) for side in self.sides))
        if rng.random() < 0.5:
            paid = Region(..., self.profile(self.nodes), self.profile)
        options = {"spread": spread_of(self.sides), "finest": finest}
        anywhere = Region(..., np.ones(len(masses)))
        return Model(
            Intensity(self.space, jumps), start, reference, parts, paid, anywhere, **options
        )

    def joint_model(self, rng, density, finest):
        """Return jumps by a joint density, from the point or from the density after one jump."""
        matrix = density(self.sources, self.nodes) * weights_of(self.sides)
        way, start = (DensityKernel(self.space, density), matrix), None
        if rng.random() < 0.3:
            start = Measure.from_density(self.space, lambda y: density(self.point, y)), matrix[0]
        return self.model(rng, way, way, [Region([self.point], self.at_point)], start, finest)


def joint_density(rng):
    one, other = Side.random(rng), Side.random(rng)
    pair, slopes = Pair(rng, one, other, most=10), rng.uniform(0.3, 2, 5)

    def density(x, y):
        first, second = pair.units(x)
        along = one.tilted(slopes[0] + slopes[1] * second, y[0])
        return along * other.tilted(
            -slopes[2] - slopes[3] * first - slopes[4] * one.unit(y[0]), y[1]
        )

    return pair.joint_model(rng, density, finest=1e-4)


def label_and_level(rng):
    """The chance of each label depends on the level, and the new level on both labels."""
    labels, side = Labels(int(rng.integers(2, 4))), Side.random(rng)
    pair, count = Pair(rng, labels, side, most=24), len(labels.nodes)
    low, high = rng.dirichlet(np.ones(count), (2, count))
    slopes = rng.uniform(0.5, 3, (count, count)) * rng.choice([-1, 1], (count, count))

    def density(x, y):
        level = side.unit(x[1])
        chance = (1 - level) * low[x[0], y[0]] + level * high[x[0], y[0]]
        return chance * side.tilted(slopes[x[0], y[0]] * (1 + level / 2), y[1])

    return pair.joint_model(rng, density, finest=1e-7)


def one_coordinate_at_a_time(rng):
    """The clock redraws one coordinate given both, and the paced jumps redraw the other."""
    one, other = Side.random(rng), Side.random(rng)
    pair = Pair(rng, one, other, most=10)

    def redrawing(axis):
        side, slopes = pair.sides[axis], rng.uniform(0.3, 1.5, 3) * rng.choice([-1, 1])

        def density(x, y):
            first, second = pair.units(x)
            return side.tilted(slopes[0] + slopes[1] * first + slopes[2] * second, y)

        kernel = DensityKernel(pair.space, density, pair.space.factors[axis])
        indices = np.indices((len(one.nodes), len(other.nodes))).reshape(2, -1)
        keeps_the_other = indices[1 - axis, :, None] == indices[1 - axis]
        matrix = density(pair.sources, pair.nodes[axis]) * side.weights[indices[axis]]
        return kernels.on_factor(pair.space, axis, kernel), matrix * keeps_the_other

    # Until both coordinates have been redrawn, the law lies on two lines.
    parts = [
        rectangle(one.atom(), other.atom()),
        *(rectangle(one.atom(), piece) for piece in other.pieces()),
        *(rectangle(piece, other.atom()) for piece in one.pieces()),
    ]
    return pair.model(rng, redrawing(0), redrawing(1), parts, finest=1e-4)


def modulated_walk(rng):
    """Each jump draws a label and takes a step on an unbounded line. The label sets the pace."""
    walk = (autoregression, gamma_steps)[rng.integers(2)](rng)
    space = ProductSpace(FiniteSpace([0, 1]), walk.space(rng, most=32))
    frame, clock, pace = timing(rng)
    chances, levels = rng.dirichlet([1, 1], 2), rng.uniform(0.2, 1.5, 2)
    jump = Jump(
        lambda t, u, x: clock.hazard(u) + pace.rate(t - frame.first) * levels[x[0]],
        DensityKernel(space, lambda x, y: chances[x[0], y[0]] * walk.step(x[1], y[1])),
    )
    onward, first = np.eye(len(COUNTS), k=1), np.kron([1.0, 0.0], COUNTS == 0)
    ring, moves = (Route.of(np.kron(m, onward)) for m in (chances, levels[:, None] * chances))
    reference = PhaseChain(frame, first, clock, ring, pace, moves)

    def density(coordinates, masses, births):
        return np.vstack(
            [walk.density(coordinates[1:], own, births) for own in np.split(masses, 2)]
        )

    start, level = (0, walk.start), walk.paid(rng)
    paid = rectangle(Labels(2).region(rng), level)
    if level.profile:
        paid = paid._replace(profile=lambda x: level.profile(x[1]))
    target = rectangle(Labels(2).region(rng), Region(..., np.ones(len(COUNTS))))
    options = {"spread": Spread([[0, 1], walk.cuts], density), "finest": 1e-5}
    parts = [Region([start], first)]
    return Model(Intensity(space, [jump]), start, reference, parts, paid, target, **options)


FAMILIES = {
    "product, joint density": joint_density,
    "product, label and level": label_and_level,
    "product, label and walk": modulated_walk,
    "product, one coordinate at a time": one_coordinate_at_a_time,
}
