"""Models with reference values."""

import numpy as np
from scipy import special, stats

from kernels import DensityKernel, Intensity, Jump, Kernel
from statespaces import FiniteSpace, GridSpace, Interval, MeasurableSpace, Measure, ProductSpace

THREE = FiniteSpace([0, 1, 2])
SMOOTH_RATES = {
    (0, 1): lambda t, u: 0.3 + 0.1 * np.sin(t),
    (0, 2): lambda t, u: 0.02 + 0.005 * t,
    (1, 0): lambda t, u: 0.1 + 1.2 * np.exp(-u),
    (1, 2): lambda t, u: 0.05 + 0.1 * u / (1 + u),
}
SMOOTH = Intensity.from_rates(THREE, SMOOTH_RATES)
LIFE = FiniteSpace(["alive", "dead"])
REGIMES = FiniteSpace(["calm", "crisis"])
PAIRS = ProductSpace(THREE, REGIMES)


def death(rate, **breaks):
    return Intensity.from_rates(LIFE, {("alive", "dead"): rate}, **breaks)


def smooth_matrix(t, u):
    matrix = np.zeros((3, 3))
    for pair, rate in SMOOTH_RATES.items():
        matrix[pair] = rate(t, u)
    return matrix - np.diag(matrix.sum(axis=1))


def regimes(factor):
    """The smooth model under a regime that keeps the duration, and scales 1 -> 0 in a crisis."""
    moves = {((i, r), (j, r)): rate for (i, j), rate in SMOOTH_RATES.items() for r in REGIMES}
    moves[(1, "crisis"), (0, "crisis")] = lambda t, u: factor * SMOOTH_RATES[1, 0](t, u)
    switches = {((i, "calm"), (i, "crisis")): 0.5 for i in THREE}
    switches |= {((i, "crisis"), (i, "calm")): 1.0 for i in THREE}
    return Intensity.from_rates(PAIRS, moves) + Intensity.from_rates(PAIRS, switches, resets=False)


REGIME_LAW = {
    (0, "calm"): 0.26243273078,
    (1, "calm"): 0.20944234280,
    (2, "calm"): 0.19497595454,
    (0, "crisis"): 0.12030967073,
    (1, "crisis"): 0.11487395181,
    (2, "crisis"): 0.09796534933,
}


def continuous(cells=16, degree=3):
    def tilted(x, y):
        theta = 1 + 2 * x
        return theta * np.exp(theta * y) / np.expm1(theta)

    def rate(t, u, x):
        return (0.5 + x) * (0.2 + np.exp(-u)) * (1 + 0.1 * t)

    space = Interval(0.0, 1.0, cells=cells, degree=degree)
    return Intensity(space, [Jump(rate=rate, to=DensityKernel(space, tilted))])


def g82_mortality(t, u):
    return 0.0005 + 10 ** (5.728 - 10 + 0.038 * t)


def onset(t, u):
    coefficients = [-6.8007e-7, 1.4922e-4, -0.012798, 0.53371, -10.66927, 72.53851]
    return np.exp(np.polyval(coefficients, np.clip(t, 25, 67)))


def recovery(t, u):
    exponents = [
        -0.9148875 - 0.0309126 * t + 4.8715347 * u,
        0.3766531 - 0.0309126 * t - 0.7642786 * u,
        -0.4808001 - 0.0309126 * t - 0.335552 * u,
    ]
    return np.exp(np.select([u <= 0.2291667, u <= 2, u <= 5], exponents, -0.042168 - 0.092455 * t))


def disabled_mortality(t, u):
    recent = -6.1057464 + 0.0635736 * t - 0.2891195 * u
    return np.exp(np.where(u <= 5, recent, -11.9169277 + 0.1356766 * t))


HEALTH = FiniteSpace(["active", "disabled", "dead"])
# Danish rates for men, from the repository gardepeter/livsprojekt.
DANISH_RATES = {
    ("active", "disabled"): onset,
    ("active", "dead"): g82_mortality,
    ("disabled", "active"): recovery,
    ("disabled", "dead"): disabled_mortality,
}
DISABILITY = Intensity.from_rates(
    HEALTH, DANISH_RATES, time_breaks=[25, 67], duration_breaks=[0.2291667, 2, 5]
)


class Integers(MeasurableSpace[int]):
    def __contains__(self, point):
        return isinstance(point, int)


class Walk(Kernel[int, int]):
    def at(self, point):
        return Measure.from_masses(self.target, {point + 1: 0.7, point - 1: 0.3})


class Circle(GridSpace[float]):
    """Trigonometric polynomials on an odd number of nodes: a grid whose shapes overlap."""

    def __init__(self, count):
        self.count = count

    def __contains__(self, point):
        return isinstance(point, float) and 0 <= point < 2 * np.pi

    def nodes(self):
        return 2 * np.pi * (np.arange(self.count) + 0.5) / self.count

    def volumes(self):
        return np.full(self.count, 2 * np.pi / self.count)

    def shapes(self, points):
        return special.diric(np.asarray(points)[:, None] - self.nodes(), self.count)

    def masses(self, subset):
        k = np.arange(1, self.count // 2 + 1)[:, None]
        low, high = np.clip([subset.low, subset.high], 0, 2 * np.pi)
        waves = (np.sin(k * (high - self.nodes())) - np.sin(k * (low - self.nodes()))) / k
        return (high - low + 2 * waves.sum(axis=0)) / (2 * np.pi)

    def uniform(self, rng, count):
        return rng.uniform(0, 2 * np.pi, count)

    def refined(self):
        return Circle(2 * self.count + 1)


LINE = Interval(-np.inf, np.inf)
HALF_LINE = Interval(0, np.inf)
UNIT = Interval(0, 1)
JUMPS = np.arange(1, 400)


def compound(space, family, rate=1.0):
    """Jumps at one rate, from x to a draw of the SciPy distribution `family(x)`."""
    return Intensity(space, [Jump(rate, DensityKernel.from_distributions(space, family))])


def after_jumps(mean, values):
    """Average the values that follow each of the `JUMPS`, for a Poisson number of them."""
    return stats.poisson.pmf(JUMPS, mean) @ values
