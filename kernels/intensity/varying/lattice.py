"""Piecewise polynomial interpolation in the time and the duration, at Chebyshev nodes."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import final

import numpy as np
from scipy import fft

from kernels.intensity.varying.dependence import edges_between
from kernels.intensity.varying.family import Place, places_of
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.polynomials import chebyshev

# A polynomial is read past its piece by at most this share of the range, as a derivative needs.
_OVERHANG = 1e-4


def chebyshev_nodes(count: int) -> Array:
    """Return the roots of T_count on [0, 1]. None is an end, where a kernel may degenerate."""
    return np.asarray(np.sin(np.pi * (2 * np.arange(count) + 1) / (4 * count)) ** 2)


def chebyshev_coefficients(values: Array) -> Array:
    """Return (degree, …) those of the polynomials with some values (node, …)."""
    coefficients = fft.dct(values[::-1], axis=0) / len(values)
    coefficients[0] /= 2
    return np.asarray(coefficients, dtype=float)


def _lagrange(x: Array, count: int) -> Array:
    """Return the Lagrange polynomials of the `chebyshev_nodes`, as (node, place)."""
    return (chebyshev(x, count) @ chebyshev_coefficients(np.eye(count))).T


@final
@dataclass(frozen=True)
class Ruling:
    """Pieces between `edges` along an `axis`, with so many nodes each. A piece holds its start."""

    axis: str
    edges: Array
    counts: Sequence[int]

    @property
    def nodes(self) -> Array:
        pieces = zip(self.edges[:-1], np.diff(self.edges), self.counts, strict=True)
        return np.concatenate([low + width * chebyshev_nodes(n) for low, width, n in pieces])

    def pieces_of(self, x: Array) -> Indices:
        low, high = self.edges[[0, -1]]
        slack = _OVERHANG * (high - low) + 16 * np.spacing(max(abs(low), abs(high)))
        if len(x) and not low - slack <= x.min() <= x.max() <= high + slack:
            raise RuntimeError(
                f"a kernel that was read for {self.axis} in [{low:g}, {high:g}] is needed in "
                f"[{x.min():g}, {x.max():g}]."
            )
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def weights(self, x: Array) -> Array:
        """Return the Lagrange polynomials, each 0 off its piece, as (node, place)."""
        pieces = self.pieces_of(x)
        starts = np.cumsum([0, *self.counts])
        weights = np.zeros((starts[-1], len(x)))
        for piece in np.unique(pieces).tolist():
            inside = pieces == piece
            low, high = self.edges[piece : piece + 2]
            shares = (x[inside] - low) / (high - low)
            rows = slice(starts[piece], starts[piece + 1])
            weights[rows, inside] = _lagrange(shares, self.counts[piece])
        return weights


class Lattice(ABC):
    """Nodes within a domain, and weights that add up to 1 and interpolate between them."""

    domain: Domain

    @property
    @abstractmethod
    def places(self) -> list[Place]:
        """The nodes."""

    @property
    @abstractmethod
    def breaks(self) -> Mapping[str, Array]:
        """Where the weights break, along each axis that they read."""

    @abstractmethod
    def weights(self, t: Array, u: Array) -> Array:
        """Return the weight of each node, as (node, place)."""

    def outline(self, name: str) -> Expression:
        """Return a function that reads what the weights do, and breaks where they do."""
        return Expression(partial(_staircase, self.breaks), name, "tu").read(self.domain)


@final
@dataclass(frozen=True)
class Line(Lattice):
    """For a function of one axis.

    The nodes are scattered across that axis. So if the function does change that way, it looks
    rough, and a comparison with other nodes shows an error.
    """

    domain: Domain
    ruling: Ruling

    @property
    def places(self) -> list[Place]:
        return places_of(*self.domain.through(self.ruling.axis, self.ruling.nodes))

    @property
    def breaks(self) -> Mapping[str, Array]:
        return {self.ruling.axis: self.ruling.edges[1:-1]}

    def weights(self, t: Array, u: Array) -> Array:
        return self.ruling.weights(_coordinate(self.ruling.axis, t, u))


@final
@dataclass(frozen=True)
class Plane(Lattice):
    """For a function of both axes: a band for each piece of the `durations`.

    No sojourn begins before the earliest time, and the function need not be defined beyond that
    diagonal. So at each time the nodes of a band are spread over the durations that can occur.
    """

    domain: Domain
    times: Ruling
    durations: Ruling

    @property
    def places(self) -> list[Place]:
        places = []
        for band, times in enumerate(self._times_of_bands):
            shares = chebyshev_nodes(self.durations.counts[band])
            t = times.nodes[:, None]
            u = self.durations.edges[band] + self._heights(band, t) * shares
            places += places_of(np.repeat(t, len(shares)), u.ravel())
        return places

    @property
    def breaks(self) -> Mapping[str, Array]:
        inner = [times.edges[1:-1] for times in self._times_of_bands]
        return {TIME: np.unique(np.concatenate(inner)), DURATION: self.durations.edges[1:-1]}

    def weights(self, t: Array, u: Array) -> Array:
        bands = self.durations.pieces_of(u)
        blocks = []
        for band, times in enumerate(self._times_of_bands):
            inside = bands == band
            count = self.durations.counts[band]
            above = u[inside] - self.durations.edges[band]
            heights = np.maximum(self._heights(band, t[inside]), self.domain.resolution)
            across = _lagrange(np.clip(above / heights, 0, 1), count)
            along = times.weights(np.maximum(t[inside], times.edges[0]))
            block = np.zeros((len(along), count, len(t)))
            block[..., inside] = along[:, None] * across
            blocks.append(block.reshape(-1, len(t)))
        return np.concatenate(blocks)

    def _heights(self, band: int, t: Array) -> Array:
        """Return the range of the durations that a band has at some times."""
        shortest, longest = self.durations.edges[band : band + 2]
        return np.asarray(np.minimum(longest, t - self.domain.earliest) - shortest)

    @cached_property
    def _times_of_bands(self) -> list[Ruling]:
        """A band begins where the diagonal enters it, and has a corner where that leaves."""
        first, last = self.domain.times
        rulings = []
        for enters, leaves in itertools.pairwise(self.domain.earliest + self.durations.edges):
            breaks = np.append(self.times.edges, leaves)
            edges = edges_between(max(first, enters), last, breaks, self.domain.resolution)
            parents = self.times.pieces_of((edges[:-1] + edges[1:]) / 2)
            rulings.append(Ruling(TIME, edges, [self.times.counts[x] for x in parents]))
        return rulings


def _coordinate(axis: str, t: Array, u: Array) -> Array:
    if axis == ENTRY:
        return t - u
    return t if axis == TIME else u


def _staircase(breaks: Mapping[str, Array], t: Array, u: Array) -> object:
    total: Array | float = 0.0
    for axis, edges in breaks.items():
        x = _coordinate(axis, t, u)
        total = total + x + (np.searchsorted(edges, x, side="right") if len(edges) else 0)
    return total
