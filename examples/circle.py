"""A state space of your own with a grid: directions, as a histogram on the circle."""

import numpy as np
from scipy import sparse, stats

from approximations import solve
from kernels import DensityKernel, Intensity, Jump, check_kernel
from statespaces import Between, GridSpace, check_space


class Circle(GridSpace[float]):
    def __init__(self, arcs):
        self.arcs, self.width = arcs, 2 * np.pi / arcs

    def __contains__(self, point):
        return isinstance(point, float) and 0 <= point < 2 * np.pi

    def nodes(self):
        return self.width * (np.arange(self.arcs) + 0.5)

    def volumes(self):
        return np.full(self.arcs, self.width)

    def shapes(self, points):
        arc = (np.asarray(points) // self.width).astype(int) % self.arcs
        return sparse.eye_array(self.arcs, format="csr")[arc]

    def masses(self, subset):  # the share of each arc that a Between covers
        starts = self.nodes() - self.width / 2
        low, high = (np.clip(end - starts, 0, self.width) for end in (subset.low, subset.high))
        return (high - low) / self.width

    def refined(self):
        return Circle(3 * self.arcs)

    def uniform(self, rng, count):  # only for simulation
        return rng.uniform(0, 2 * np.pi, count)


circle = Circle(48)
turn = DensityKernel(circle, lambda x, y: stats.vonmises.pdf(y - x, kappa=2))
check_space(circle, sets=[Between(1, 2)])
check_kernel(turn)

law = solve(Intensity(circle, [Jump(lambda t, u: 2 * u, turn)]), 0.0, span=(0, 2), tol=0.1)
print(f"E[cos Z] = {law.expect(2, lambda x, u: np.cos(x)):.3f}", law.error(2))
