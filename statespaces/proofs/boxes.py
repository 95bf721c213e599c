"""Convex regions, each the image of a unit cube, which can be cut without a gap or an overlap.

A box is a product of intervals, and perhaps of one trapezoid. The trapezoid takes the first two
axes of the cube: the first runs across its parallel sides, and the second along them. Variables are
affine on the region, so each is interpolated between its values at the corners. The measure is a
multiple of the volume, which on the cube has a density that is affine along the first axis.

The corners are exact numbers, of which only enclosures are held. A cut is made at a float, and
defines the corners of its parts exactly, wherever rounding has put it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import final

import numpy as np

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.proofs.ball import Ball

# A cut that would leave less than this share of an edge goes through the corner.
_SNAP = 1e-13


@final
@dataclass(frozen=True)
class Boxes:
    """Each array is (box, axis 0, axis 1, …), with 2 entries along an axis or, if constant, 1.

    A part of a box keeps its number among the `owners`. The `limits` are known bounds on some
    variables, which their enclosures may overhang.
    """

    owners: Indices
    corners: Mapping[str, Ball]
    density: Ball
    limits: Mapping[str, tuple[float, float]]
    has_trapezoid: bool = False

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, index: Indices | Mask | slice) -> Boxes:
        return self._mapped(lambda values: values[index], self.owners[index])

    @staticmethod
    def points(count: int, variables: Mapping[str, Ball] | None = None) -> Boxes:
        """Return boxes with no axes, each of measure 1."""
        return Boxes(np.arange(count), variables or {}, Ball.of(np.ones(count)), {})

    @staticmethod
    def joined(parts: Sequence[Boxes]) -> Boxes:
        first = parts[0]
        return replace(
            first,
            owners=np.concatenate([part.owners for part in parts]),
            corners={x: Ball.concatenate([p.corners[x] for p in parts]) for x in first.corners},
            density=Ball.concatenate([part.density for part in parts]),
        )

    @property
    def axes(self) -> int:
        return len(self.density.shape) - 1

    @cached_property
    def volumes(self) -> Array:
        """An upper bound on the measure of each box."""
        ends = self.density.rearranged(lambda x: x.reshape(len(x), np.prod(x.shape[1:], dtype=int)))
        return (ends.sum(axis=1) / ends.shape[1]).magnitude

    def range_of(self, name: str) -> Enclosure:
        """Enclose a variable on each box, as (box, 1, 1, …)."""
        low, high = self.corners[name].ends
        axes = tuple(range(1, low.ndim))
        whole = Enclosure(low.min(axes, keepdims=True), high.max(axes, keepdims=True))
        return whole.within(Enclosure.between(*self.limits.get(name, (-np.inf, np.inf))))

    @property
    def varying(self) -> set[str]:
        return set(filter(self.varies, self.corners))

    def varies(self, name: str) -> bool:
        return 2 in self.corners[name].shape[1:]

    def times(self, other: Boxes, count: int) -> Boxes:
        """Return all products with some boxes that are products of intervals.

        These owners are below a `count`, and a product has the owner (other's)·count + (this one).
        """
        second, first = np.indices((len(other), len(self))).reshape(2, -1)
        behind = (..., *[None] * other.axes)
        before = (slice(None), *[None] * self.axes)
        corners = {name: values[first][behind] for name, values in self.corners.items()}
        corners |= {name: values[second][before] for name, values in other.corners.items()}
        density = self.density[first][behind] * other.density[second][before]
        owners = other.owners[second] * count + self.owners[first]
        return Boxes(owners, corners, density, {**self.limits, **other.limits}, self.has_trapezoid)

    def at(self, shares: Sequence[Ball]) -> Boxes:
        """Return the variables and the density on a grid, given some shares of each axis."""

        def on_grid(values: Ball) -> Ball:
            for axis, along in enumerate(shares):
                values = _between(values, axis, self.along(axis, along))
            return values

        return self._mapped(on_grid, self.owners)

    def along(self, axis: int, values: Ball) -> Ball:
        """Lay a vector along an axis."""
        shape = [-1 if other == axis else 1 for other in range(-1, self.axes)]
        return values.rearranged(lambda x: x.reshape(shape))

    def cut(self, gaps: Array) -> tuple[Boxes, Indices]:
        """Cut each box near the zeros of an affine function, given at the corners.

        The cut follows them if the function varies only on the trapezoid, or only along one other
        axis. Return the parts, and the position of the box that each came from.
        """
        shape = (len(self), *[2] * self.axes)
        corners = {**self.corners, "": Ball.of(np.broadcast_to(gaps, shape))}
        parts = replace(self, owners=np.arange(len(self)), corners=corners)
        if self.has_trapezoid:  # first where the line leaves through a slanted side
            for side in (0, 1):
                parts = parts._cut_along(0, partial(np.take, indices=[side], axis=2))
        for axis in range(self.has_trapezoid, self.axes):
            parts = parts._cut_along(axis, np.asarray)
        corners = {name: parts.corners[name] for name in self.corners}
        return replace(parts, owners=self.owners[parts.owners], corners=corners), parts.owners

    def _cut_along(self, axis: int, choose: Callable[[Array], Array]) -> Boxes:
        """Cut where the function under the name "" changes its sign along some edges."""
        shares = self._zeros(choose(self.corners[""].mid), axis)
        flat = shares.reshape(len(self), -1)
        is_cut = np.asarray((flat.max(axis=1) > 0) & (flat.min(axis=1) < 1))
        if not is_cut.any():
            return self
        chosen = self[is_cut]
        halves = [chosen._half(axis, shares[is_cut], is_upper) for is_upper in (False, True)]
        return Boxes.joined([self[~is_cut], *halves])

    def _zeros(self, gaps: Array, axis: int) -> Array:
        """Return the share of an axis at which a function is 0, for each parallel side."""
        is_slanted = self.has_trapezoid and axis == 1
        others = [k + 1 for k in range(int(is_slanted), self.axes) if k != axis]
        first, last = np.split(gaps.mean(axis=tuple(others), keepdims=True), 2, axis + 1)
        change = first - last
        scale = np.abs(gaps).max(axis=tuple(range(1, gaps.ndim)), keepdims=True)
        shares = np.where(np.abs(change) > 1e-9 * scale, first / change, np.nan)
        if is_slanted:  # a side of length 0 follows the other
            shares = np.where(np.isnan(shares), shares[:, ::-1], shares)
        return np.where(shares > _SNAP, np.where(shares < 1 - _SNAP, shares, 1.0), 0.0)

    def _half(self, axis: int, shares: Array, is_upper: bool) -> Boxes:
        share = Ball.of(shares)

        def half(values: Ball) -> Ball:
            if values.shape[axis + 1] == 1:
                return values
            first, last = (_end(values, axis, end) for end in (0, 1))
            # What is constant along an edge stays exact, so that a tie there can be decided.
            constant = Ball(first.mid, np.maximum(first.radius, last.radius))
            middle = Ball.where(first.mid == last.mid, constant, _between(values, axis, share))
            ends = [last if is_upper else first, middle]
            return Ball.concatenate(ends[::-1] if is_upper else ends, axis + 1)

        part = self._mapped(half, self.owners)
        return replace(part, density=part.density * (1 - share if is_upper else share))

    def _mapped(self, change: Callable[[Ball], Ball], owners: Indices) -> Boxes:
        corners = {name: change(values) for name, values in self.corners.items()}
        return replace(self, owners=owners, corners=corners, density=change(self.density))


def _end(values: Ball, axis: int, end: int) -> Ball:
    return values[(*[slice(None)] * (axis + 1), slice(end, end + 1))]


def _between(values: Ball, axis: int, share: Ball) -> Ball:
    """Interpolate with two positive weights, which keeps the digits of values near 0."""
    if values.shape[axis + 1] == 1:
        return values
    return _end(values, axis, 0) * (1 - share) + _end(values, axis, 1) * share
