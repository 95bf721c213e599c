"""Three built-in classes, written again as a user would: from exported names alone."""

from functools import partial

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from kernels import Kernel, KernelMatrix
from statespaces import Between, GridSpace, Measure, Points, Projection


class Matrix(Kernel):
    def __init__(self, space, rows):
        super().__init__(space)
        self.rows = np.array(rows, dtype=float)

    def at(self, point):
        row = self.rows[self.source.labels.index(point)]
        return Measure.from_masses(self.target, dict(zip(self.target.labels, row, strict=True)))

    def assemble(self, source, target):
        return KernelMatrix.exact(self.rows.T, signed=bool(self.rows.min() < 0))

    def sample(self, points, rng):
        distinct, inverse = points.distinct()
        reached = self.rows[[self.source.labels.index(x) for x in distinct]].cumsum(axis=1)
        columns = (reached[inverse, :-1] <= rng.random((len(points), 1))).sum(axis=1)
        return self.target.basis.nodes.take(columns)


class Density(Kernel):
    def __init__(self, space, density):
        super().__init__(space)
        self.density = density

    def at(self, point):
        return Measure.from_density(self.target, partial(self.density, point))

    def support(self, points, neighbours):
        return self.target.basis

    def assemble(self, source, target):
        projection = target.project(self.density, source.nodes)
        return KernelMatrix(projection.weights, projection.distance, projection.outside)

    def sample(self, points, rng):
        return self.target.basis.sample(self.density, points, rng)


def gauss(lower, upper, count):
    """Return the nodes and weights (piece, node) of a Gauss rule on each of some pieces."""
    nodes, weights = legendre.leggauss(count)
    half = (upper - lower)[:, None] / 2
    return lower[:, None] + half * (1 + nodes), half * weights


class Segment(GridSpace):
    """A bounded interval, with Lagrange polynomials at the Gauss nodes of each cell."""

    def __init__(self, edges, degree):
        self.edges = np.array(edges, dtype=float)
        self.degree = degree

    def __contains__(self, point):
        return isinstance(point, int | float) and self.edges[0] <= point <= self.edges[-1]

    def nodes(self):
        return self._rule(self.degree + 1)[0].ravel()

    def volumes(self):
        return self._rule(self.degree + 1)[1].ravel()

    def shapes(self, points):
        x = np.asarray(points)
        order = self.degree + 1
        cells = np.searchsorted(self.edges[1:-1], x, side="right")
        columns = cells[:, None] * order + np.arange(order)
        entries = (self._lagrange(x, cells).ravel(), columns.ravel(), order * np.arange(len(x) + 1))
        return sparse.csr_array(entries, shape=(len(x), order * (len(self.edges) - 1)))

    def masses(self, subset):
        starts, ends = self.edges[:-1], self.edges[1:]
        x, weights = gauss(np.clip(subset.low, starts, ends), np.clip(subset.high, starts, ends), 8)
        values = self._lagrange(x, np.arange(len(starts))[:, None])
        return np.einsum("cq,cqi->ci", weights, values).ravel() / self.volumes()

    def refined(self):
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return Segment(np.union1d(self.edges, middles), self.degree + 2)

    def uniform(self, rng, count):
        return rng.uniform(self.edges[0], self.edges[-1], count)

    def quadrature(self, guide):
        x, weights = self._rule(16)
        return Points.of(x.ravel()), weights.ravel()

    def project(self, densities):
        """Integrate on halves of the pieces between edges and breaks; the wholes tell the error."""
        breaks = np.clip(densities.breaks[1], self.edges[0], self.edges[-1])
        cuts = np.union1d(self.edges, breaks)
        rough, _ = self._moments(densities, cuts)
        moments, distance = self._moments(densities, np.union1d(cuts, (cuts[:-1] + cuts[1:]) / 2))
        error = np.abs(moments - rough).sum(axis=0)
        return Projection(moments, distance, np.zeros(len(densities)), error)

    def fitted(self, sets):
        ends = [end for s in sets if isinstance(s, Between) for end in (s.low, s.high)]
        return self._cut_at(ends, self.degree)

    def join(self, other):
        return self._cut_at(other.edges, max(self.degree, other.degree))

    def split_at_roots(self, weights):
        order = self.degree + 1
        heights = (weights / self.volumes()[:, None]).reshape(-1, order, weights.shape[1])
        roots = []
        for start, width, cell in zip(self.edges[:-1], np.diff(self.edges), heights, strict=True):
            for series in (self._to_series() @ cell).T:
                found = legendre.legroots(legendre.legtrim(series, 1e-14 * np.abs(series).max()))
                real = found[(found.imag == 0) & (np.abs(found) < 1)].real
                roots += list(start + width * (1 + real) / 2)
        return self._cut_at(roots, self.degree)

    def probe_points(self, margin):
        gaps = margin * np.diff(self.edges)
        return Points.of(np.concatenate([self.edges[:-1] + gaps, self.edges[1:] - gaps]))

    def points_on_edges(self):
        return self.edges.tolist()

    def has_same_points(self, other):
        return isinstance(other, Segment) and (other.edges[[0, -1]] == self.edges[[0, -1]]).all()

    def coordinate_ranges(self, point):
        return [(self.edges[0], self.edges[-1])]

    def _moments(self, densities, cuts):
        x, weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:], 12))
        members = np.repeat(np.arange(len(densities)), len(x))
        values = densities(members, Points.of(np.tile(x, len(densities)))).reshape(-1, len(x)).T
        shapes = self.shapes(x)
        moments = shapes.T @ (weights[:, None] * values)
        projected = shapes @ (moments / self.volumes()[:, None])
        return moments, weights @ np.abs(values - projected)

    def _rule(self, count):
        return gauss(self.edges[:-1], self.edges[1:], count)

    def _to_series(self):
        return np.linalg.inv(legendre.legvander(legendre.leggauss(self.degree + 1)[0], self.degree))

    def _lagrange(self, x, cells):
        z = 2 * (x - self.edges[cells]) / np.diff(self.edges)[cells] - 1
        return legendre.legvander(z, self.degree) @ self._to_series()

    def _cut_at(self, places, degree):
        edges = np.union1d(self.edges, np.clip(places, self.edges[0], self.edges[-1]))
        return Segment(edges[np.append(np.diff(edges) > 1e-13, True)], degree)
