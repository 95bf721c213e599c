"""Nyström's method: where a density is smooth, its masses at Gauss points make a finite model.

A reference's nodes are the product of those of some sides, the last changing fastest.
"""

from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from statespaces import Between, FiniteSpace, Interval
from tests.honesty.continuous import random_grid
from tests.honesty.model import Region, Spread
from tests.honesty.rules import between, gauss
from tests.honesty.walks import scale_and_place


class Side:
    """An atom at `point`, then Gauss points on [low, high]."""

    count = 18

    def __init__(self, low, high, point):
        self.low, self.high, self.point, self.width = low, high, point, high - low
        self._rule = gauss(self.count)
        self.nodes = np.append(point, low + self.width * self._rule.nodes)
        self.weights = np.append(0, self.width * self._rule.weights)
        self.axis = np.linspace(low, high, 7)

    @staticmethod
    def random(rng):
        width, low = scale_and_place(rng)
        return Side(low, low + width, low + width * rng.uniform(0.05, 0.95))

    def space(self, rng, most):
        return Interval(self.low, self.high, *random_grid(rng, most))

    def unit(self, x):
        return (x - self.low) / self.width

    def tilted(self, slope, y):
        """The density that is proportional to exp(slope·y), on the unit's scale."""
        return slope * np.exp(slope * self.unit(y)) / (np.expm1(slope) * self.width)

    def densities(self, y):
        """Return the density (point, node) of a unit mass at each node: Σ (2k + 1) P_k P_k."""
        degrees = np.arange(self.count)
        here, there = (legvander(2 * z - 1, degrees[-1]) for z in (self.unit(y), self._rule.nodes))
        inside = (self.low <= y) & (y <= self.high)
        values = (here * (2 * degrees + 1)) @ there.T * inside[:, None] / self.width
        return np.column_stack([0 * y, values])

    def spread_within(self, low, high):
        """Return the share of each node's density that lies between two points."""
        y, weights = between(self._rule, np.array([low, high]))
        return weights @ self.densities(y)

    def atom(self):
        return Region([self.point], 1.0 * (self.weights == 0))

    def pieces(self, count=24):
        """Return a partition of all but the atom."""
        edges = np.union1d(np.linspace(self.low, self.high, count), self.point).tolist()
        pairs = pairwise(edges)
        return [
            Region(Between(*pair, closed="neither"), self.spread_within(*pair)) for pair in pairs
        ]

    def region(self, rng):
        low, high = (self.low + self.width * rng.uniform([0, 0.55], [0.45, 1])).tolist()
        shares = self.spread_within(low, high) + self.atom().shares * (low <= self.point <= high)
        return Region(Between(low, high), shares)


class Labels:
    """The labels 0, 1, …, of which the first is the start."""

    point = 0

    def __init__(self, count):
        self.nodes, self.weights, self.axis = np.arange(count), np.ones(count), list(range(count))

    def space(self, rng, most):
        return FiniteSpace(self.axis)

    def unit(self, x):
        return x / len(self.nodes)

    def densities(self, y):
        return 1.0 * (y[:, None] == self.nodes)

    def region(self, rng):
        label = int(rng.choice(self.nodes))
        return Region([label], 1.0 * (self.nodes == label))


def nodes_of(sides):
    """Return each coordinate of the nodes."""
    return tuple(x.ravel() for x in np.meshgrid(*(side.nodes for side in sides), indexing="ij"))


def weights_of(sides):
    return reduce(np.kron, [side.weights for side in sides])


def rectangle(*regions):
    subsets, shares, _ = zip(*regions, strict=True)
    return Region(subsets, reduce(np.kron, shares))


def spread_of(sides):
    def density(coordinates, masses, births):
        values = masses.reshape(*(len(side.nodes) for side in sides), -1)
        for axis, (side, y) in enumerate(zip(sides, coordinates, strict=True)):
            values = np.moveaxis(np.tensordot(side.densities(y), values, (1, axis)), 0, axis)
        return values.reshape(-1, len(births))

    return Spread([side.axis for side in sides], density)
