"""How many nodes a kernel f(t, u) gets between its breaks, on a basis with n shapes.

What counts is the kernel applied to a value or to a law, and a finer basis holds rougher ones. The
work grows as n² times the number of nodes, so a piece gets a multiple of √n. It gets more where its
soundings need them to be as accurate as the basis is, and log₂ n besides, so that a basis of twice
the size always has more.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from typing import NamedTuple, final

import numpy as np

from kernels.intensity.varying.dependence import Dependence
from kernels.intensity.varying.lattice import (
    Lattice,
    Line,
    Plane,
    Ruling,
    chebyshev_coefficients,
    chebyshev_nodes,
)
from kernels.intensity.varying.soundings import SAMPLES, Soundings
from statespaces import Basis
from statespaces.bases.adaptation import largest_grid
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import Array

# A piece is sounded at so many nodes, and then at three times as many, up to the most.
_FEWEST_SOUNDINGS = 12
_MOST_SOUNDINGS = 400
_SOUNDINGS_PER_SWING = 4
_ROUNDING = 1e-13
# The multiple of √n along each of one or two axes, and what each turning point adds to it.
_MULTIPLES = {1: 1.0, 2: 0.4}
_MULTIPLE_PER_SWING = 0.5


class _Demand(NamedTuple):
    """The `multiple` of √n that a piece asks for, and the nodes that its soundings `needed`."""

    multiple: float
    needed: int


@final
class Plan:
    """Where a family is interpolated, on any basis."""

    def __init__(self, soundings: Soundings, dependence: Dependence) -> None:
        self.soundings = soundings
        self.dependence = soundings.completed(dependence)
        edges = self.dependence.edges
        smooth = self.dependence.smooth
        axes = self.dependence.axes or [TIME]
        # A break along any other line or curve lies within the pieces.
        self._is_aligned = dependence.is_aligned and (len(axes) == 1 or ENTRY not in axes)
        self._axes = axes if self._is_aligned else [TIME, DURATION]
        if smooth and not self._is_aligned:
            smooth = frozenset(self._axes)
        self._demands = {
            axis: [
                self._demand(axis, low, high, _MULTIPLES[len(smooth)])
                for low, high in itertools.pairwise(edges[axis].tolist())
            ]
            for axis in smooth
        }

    def serves(self, basis: Basis[Hashable]) -> bool:
        """Tell whether the interpolation is exact, or else is checked by the finer basis."""
        if not self._demands:
            return self._is_aligned
        return _extra_nodes(largest_grid(basis.refined())) > _extra_nodes(largest_grid(basis))

    def lattice(self, basis: Basis[Hashable]) -> Lattice:
        rulings = [self._ruling(axis, largest_grid(basis)) for axis in self._axes]
        kind = Line if len(rulings) == 1 else Plane
        return kind(self.dependence.domain, *rulings)

    def _ruling(self, axis: str, shapes: int) -> Ruling:
        edges = self.dependence.edges[axis]
        if axis not in self._demands:
            return Ruling(axis, edges, [1] * (len(edges) - 1))
        growth = (shapes / largest_grid(self.soundings.basis)) ** 0.25
        wanted = (
            max(multiple * math.sqrt(shapes), needed * growth)
            for multiple, needed in self._demands[axis]
        )
        return Ruling(axis, edges, [math.ceil(x) + _extra_nodes(shapes) for x in wanted])

    def _demand(self, axis: str, low: float, high: float, multiple: float) -> _Demand:
        swings = self.dependence.swings(axis, low, high)
        count = max(_FEWEST_SOUNDINGS, _SOUNDINGS_PER_SWING * swings)
        if self.dependence.obstacle is not None:  # Chebyshev nodes are π/2 times as far apart
            share = (high - low) / np.ptp(self.dependence.edges[axis])
            count = max(count, math.ceil(np.pi / 2 * SAMPLES * share))
        needed = self._needed(axis, low + (high - low) * chebyshev_nodes(count))
        while needed > 3 * count // 4 and 3 * count <= _MOST_SOUNDINGS:
            count *= 3
            needed = self._needed(axis, low + (high - low) * chebyshev_nodes(count))
        return _Demand(multiple * (1 + _MULTIPLE_PER_SWING * swings), needed)

    def _needed(self, axis: str, nodes: Array) -> int:
        """Count the Chebyshev coefficients up to the last that exceeds the columns' own defect."""
        soundings = self.soundings.along(*self._line(axis, nodes))
        defect = np.mean([sounding.defect for sounding in soundings])
        coefficients = chebyshev_coefficients(np.array([x.columns for x in soundings]))
        sizes = np.abs(coefficients).sum(axis=1).max(axis=1)
        return 1 + int(np.flatnonzero(sizes > defect + _ROUNDING).max(initial=0))

    def _line(self, axis: str, values: Array) -> tuple[Array, Array]:
        """Return the places with some values along an axis, on a line that crosses no break."""
        domain = self.dependence.domain
        if axis == TIME:
            longest = values - domain.earliest
            if len(self.dependence.edges[DURATION]) > 2:
                longest = np.full(len(values), min(longest[0], self.dependence.edges[DURATION][1]))
            return values, longest / 2
        latest = np.full(len(values), domain.times[1])
        return latest, (latest - values if axis == ENTRY else values)


def _extra_nodes(shapes: int) -> int:
    """Return a count that rises whenever a grid of two shapes or more doubles."""
    return max(shapes.bit_length() - 2, 0)
