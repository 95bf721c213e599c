"""Families of models on grids that a user defines: circles and a sphere.

The reference's nodes count the jumps, and the law given the count is a Fourier or Legendre series.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from kernels import DensityKernel, Kernel
from statespaces import GridSpace, MeasurableSet, Measure
from tests.honesty.continuous import ANYWHERE, COUNTS, counting
from tests.honesty.model import Model, Region, Spread
from tests.honesty.rates import log_uniform
from tests.honesty.sums import FourierSums
from tests.honesty.walks import Walk, walking

TURN = 2 * np.pi


class Circle(GridSpace):
    def __init__(self, size):
        self.size, self.width = size, TURN / size

    def __contains__(self, point):
        return isinstance(point, float) and 0 <= point < TURN

    def nodes(self):
        return self.width * (np.arange(self.size) + 0.5)

    def volumes(self):
        return np.full(self.size, self.width)

    def refined(self):
        return type(self)(3 * self.size)


class Arcs(Circle):
    """A histogram."""

    def shapes(self, points):
        arcs = (np.asarray(points) // self.width).astype(int) % self.size
        return sparse.eye_array(self.size, format="csr")[arcs]

    def masses(self, subset):
        starts = self.nodes() - self.width / 2
        low, high = (np.clip(end - starts, 0, self.width) for end in (subset.low, subset.high))
        return (high - low) / self.width


class Waves(Circle):
    """Trigonometric interpolation, at an odd number of nodes."""

    def shapes(self, points):
        at_points = np.exp(1j * np.outer(np.asarray(points), self._orders()))
        return (1 + 2 * self._series(at_points)) / self.size

    def masses(self, subset):
        low, high = np.clip([subset.low, subset.high], 0, TURN)
        rates = 1j * self._orders()
        integrals = (np.exp(rates * high) - np.exp(rates * low)) / rates
        return (high - low + 2 * self._series(integrals)) / TURN

    def _orders(self):
        return np.arange(1, self.size // 2 + 1)

    def _series(self, terms):
        return (terms @ np.exp(-1j * np.outer(self._orders(), self.nodes()))).real


@dataclass(frozen=True)
class Cap(MeasurableSet):
    """The points of the sphere from a height on."""

    height: float

    def __contains__(self, point):
        return point[0] >= self.height


class Sphere(GridSpace):
    """Points (height, longitude): Gauss nodes in the first, and waves in the second."""

    def __init__(self, rings):
        self.rings, self.around = rings, Waves(2 * rings - 1)

    def __contains__(self, point):
        return isinstance(point, tuple) and len(point) == 2 and -1 <= point[0] <= 1

    def nodes(self):
        heights, _ = legendre.leggauss(self.rings)
        return [(z, angle) for z in heights.tolist() for angle in self.around.nodes().tolist()]

    def volumes(self):
        return np.kron(legendre.leggauss(self.rings)[1], self.around.volumes())

    def shapes(self, points):
        z, angles = np.asarray(points, dtype=float).reshape(-1, 2).T
        up = legendre.legval(z, self._lagrange()).T
        return (up[:, :, None] * self.around.shapes(angles)[:, None, :]).reshape(len(z), -1)

    def masses(self, subset):
        above = -legendre.legval(subset.height, legendre.legint(self._lagrange(), lbnd=1))
        return np.repeat(above / legendre.leggauss(self.rings)[1], self.around.size)

    def refined(self):
        return Sphere(2 * self.rings)

    def _lagrange(self):
        heights, _ = legendre.leggauss(self.rings)
        return np.linalg.inv(legendre.legvander(heights, self.rings - 1))


class OnlyAt(Kernel):
    """A kernel with none of the optional methods."""

    def __init__(self, space, density):
        super().__init__(space)
        self.density = density

    def at(self, point):
        return Measure.from_density(self.target, lambda y: self.density(point, y))


def turns(rng):
    """Steps by a law of von Mises, around a mean turn."""
    start, turn, focus = rng.uniform(0, TURN), rng.uniform(-2, 2), log_uniform(rng, 0.5, 20)
    orders = np.arange(1, 60)
    spectrum = special.ive(orders, focus) / special.i0e(focus) * np.exp(-1j * orders * turn)
    after = FourierSums(start, spectrum)

    def step(x, y):
        return np.exp(focus * (np.cos(y - x - turn) - 1)) / (TURN * special.i0e(focus))

    cuts = np.linspace(0, TURN, 61)
    return Walk((0, TURN), start, step, after, cuts, np.cos, after.coefficients[0].real)


def on_circle(rng):
    walk, space = turns(rng), Waves(2 * int(rng.integers(1, 12)) + 1)
    if rng.random() < 0.4:
        walk, space = replace(walk, finest=1e-2), Arcs(int(log_uniform(rng, 3, 48)))
    return walking(rng, walk, (OnlyAt if rng.random() < 0.3 else DensityKernel)(space, walk.step))


def cosine(x, y):
    """Return the cosine of the angle between two points of the sphere."""
    return x[0] * y[0] + np.sqrt((1 - x[0] ** 2) * (1 - y[0] ** 2)) * np.cos(x[1] - y[1])


class Scattering:
    """Steps by the law of von Mises and Fisher, which scales each Legendre term by one factor."""

    degrees = np.arange(32)

    def __init__(self, rng):
        self.start = float(rng.choice([1, rng.uniform(-1, 1)])), rng.uniform(0, TURN)
        self.focus = rng.uniform(0.5, 4)
        bessel = special.spherical_in(self.degrees, self.focus)
        self.factors = (bessel / bessel[0])[:, None] ** COUNTS  # (degree, count)

    def step(self, x, y):
        return self.focus * np.exp(self.focus * cosine(x, y)) / (2 * TURN * np.sinh(self.focus))

    def density(self, coordinates, masses, births):
        cosines = cosine(self.start, np.meshgrid(*coordinates, indexing="ij")).ravel()
        terms = legendre.legvander(cosines, self.degrees[-1]) * (self.degrees + 0.5) / TURN
        return terms @ (self.factors[:, 1:] @ masses[1:])

    def cap(self, height):
        at_start = special.eval_legendre(self.degrees, self.start[0]) * (self.degrees + 0.5)
        series = legendre.legint(at_start[:, None] * self.factors[:, 1:], lbnd=1)
        return Region(
            Cap(height), np.append(self.start[0] >= height, -legendre.legval(height, series))
        )

    def heights(self):
        return Region(..., self.start[0] * self.factors[1], lambda x: x[0])


def on_sphere(rng):
    walk, space = Scattering(rng), Sphere(int(rng.integers(2, 7)))
    intensity, reference = counting(rng, DensityKernel(space, walk.step))
    paid = walk.cap(rng.uniform(-0.8, 0.8)) if rng.random() < 0.5 else walk.heights()
    axes = [-np.cos(np.linspace(0, np.pi, 13)), np.linspace(0, TURN, 13)]
    options = {"spread": Spread(axes, walk.density), "finest": 1e-2}
    parts = [Region([walk.start], reference.start)]
    return Model(intensity, walk.start, reference, parts, paid, ANYWHERE, **options)


FAMILIES = {"user's circle": on_circle, "user's sphere": on_sphere}
