"""Arrays of discs in the complex plane, each with a real centre.

The result of an operation holds the exact result for all complex arguments within the operands.
So one class serves twice: a small radius is the rounding of a real number, and a large one shows
how far a function is analytic.

An IEEE operation gives x(1 + δ) + η, with |δ| ≤ UNIT and, for underflow, |η| ≤ 2⁻¹⁰⁷⁵. A centre
or a radius that is not finite means that nothing is known. Callers work `silently`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from types import EllipsisType
from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.numerics.arrays import Array, Indices, Mask

UNIT = 2.0**-53
# This covers the underflow of 2¹⁷⁰ operations, and is far from the slow subnormal numbers.
TINY = 2.0**-900

_Key: TypeAlias = int | slice | EllipsisType | Indices | Mask | None
Operand: TypeAlias = "Ball | Array | float"


def above(x: Array | float, roundings: int = 6) -> Array:
    """Bound a sum of products of non-negative floats, computed with so many roundings in a row.

    The exact value is at most x/(1 − UNIT)ⁿ, and this function rounds twice more. The factor
    1 + 2(n + 2)·UNIT is a float, and exceeds (1 − UNIT)^−(n + 2) while n is below 10¹⁵.
    """
    return np.asarray(x * (1 + 2 * (roundings + 2) * UNIT) + TINY)


def total(sizes: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Bound a sum of non-negative floats, in whatever order NumPy adds them."""
    sums = sizes.sum(axis=axis)
    return above(sums, sizes.size // max(np.size(sums), 1))


@final
@dataclass(frozen=True, slots=True)
class Ball:
    """The discs |z − mid| ≤ radius. The radius broadcasts to the shape of the centres."""

    mid: Array
    radius: Array

    __array_ufunc__ = None  # so that an array on the left defers to the reflected operators

    @staticmethod
    def of(value: Ball | ArrayLike) -> Ball:
        """Take floats as exact."""
        if isinstance(value, Ball):
            return value
        return Ball(np.asarray(value, dtype=float), np.zeros(()))

    @staticmethod
    def rounded(exact: Fraction | ArrayLike) -> Ball:
        """Enclose numbers that `float` rounds correctly, as it does fractions, or has rounded."""
        mid = np.asarray(exact).astype(float)
        return Ball(mid, above(UNIT * np.abs(mid)))

    @staticmethod
    def exactly(fractions: NDArray[np.object_]) -> Ball:
        """Enclose fractions, with no radius where they are floats."""
        rounded = Ball.rounded(fractions)
        return Ball(rounded.mid, np.where(fractions == rounded.mid, 0, rounded.radius))

    @staticmethod
    def around(ends: Enclosure) -> Ball:
        """Enclose real intervals."""
        mid = ends.low / 2 + ends.high / 2
        return Ball(np.asarray(mid), above(np.maximum(ends.high - mid, mid - ends.low)))

    @staticmethod
    def where(condition: Mask, then: Operand, otherwise: Operand) -> Ball:
        a = Ball.of(then)
        b = Ball.of(otherwise)
        return Ball(np.where(condition, a.mid, b.mid), np.where(condition, a.radius, b.radius))

    @staticmethod
    def stack(balls: Sequence[Ball], axis: int = 0) -> Ball:
        """Broadcast some arrays together, and join them along a new axis."""
        mids = np.broadcast_arrays(*(ball.mid for ball in balls))
        radii = [np.broadcast_to(ball.radius, mids[0].shape) for ball in balls]
        return Ball(np.stack(mids, axis), np.stack(radii, axis))

    @staticmethod
    def concatenate(balls: Sequence[Ball], axis: int = 0) -> Ball:
        mid = np.concatenate([ball.mid for ball in balls], axis)
        return Ball(mid, np.concatenate([ball.radii for ball in balls], axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape

    @property
    def radii(self) -> Array:
        """The radius of each disc, in the shape of the centres."""
        return np.broadcast_to(self.radius, self.shape)

    @property
    def magnitude(self) -> Array:
        """An upper bound on |z|, which is infinite where nothing is known."""
        return np.asarray(np.fmin(above(np.abs(self.mid) + self.radius), np.inf))

    @property
    def ends(self) -> Enclosure:
        """The real numbers within. A sum is rounded by less than the gap to the next float."""
        is_known = np.isfinite(self.mid) & np.isfinite(self.radius)
        low = np.where(self.radius == 0, self.mid, np.nextafter(self.mid - self.radius, -np.inf))
        high = np.where(self.radius == 0, self.mid, np.nextafter(self.mid + self.radius, np.inf))
        return Enclosure(np.where(is_known, low, -np.inf), np.where(is_known, high, np.inf))

    def widened(self, extra: Array | float) -> Ball:
        radius = above(self.radius + extra)
        return Ball(np.broadcast_arrays(self.mid, radius)[0], radius)

    def rearranged(self, move: Callable[[Array], Array]) -> Ball:
        """Apply a function that only moves entries, such as a reshaping."""
        return Ball(move(self.mid), move(self.radii))

    def __getitem__(self, key: _Key | tuple[_Key, ...]) -> Ball:
        return Ball(np.asarray(self.mid[key]), np.asarray(self.radii[key]))

    def __neg__(self) -> Ball:
        return Ball(-self.mid, self.radius)

    def __add__(self, other: Operand) -> Ball:
        b = Ball.of(other)
        mid = self.mid + b.mid
        return Ball(mid, above(UNIT * np.abs(mid) + (self.radius + b.radius)))

    def __sub__(self, other: Operand) -> Ball:
        return self + -Ball.of(other)

    def __mul__(self, other: Operand) -> Ball:
        """|zw − ab| ≤ |a|s + r(|b| + s) for |z − a| ≤ r and |w − b| ≤ s, and ab is rounded."""
        b = Ball.of(other)
        size = np.abs(b.mid)
        radius = np.abs(self.mid) * (UNIT * size + (b.radius + TINY))
        return Ball(self.mid * b.mid, above(radius + self.radius * (size + b.radius)))

    def __truediv__(self, other: Operand) -> Ball:
        """|z/w − a/b| = |(z − a) − (a/b)(w − b)| / |w| ≤ (r + |a/b|s) / (|b| − s)."""
        b = Ball.of(other)
        mid = self.mid / b.mid
        size = np.abs(mid) + TINY
        least = np.where(np.isfinite(b.mid), np.maximum(np.abs(b.mid) - b.radius, 0), 0)
        return Ball(mid, above((self.radius + size * b.radius + TINY) / least + UNIT * size, 8))

    def __matmul__(self, other: Operand) -> Ball:
        """In any order, n products add up with an error of at most (n + 1)·UNIT·Σ|a||b|.

        That is Higham's γ_n, for n below 10⁷. The radii combine as in a single product.
        """
        b = Ball.of(other)
        count = self.shape[-1]
        size = np.abs(b.mid)
        radius = np.abs(self.mid) @ ((count + 1) * UNIT * size + (b.radius + TINY))
        if self.radius.any():
            radius = radius + self.radii @ (size + b.radius)
        return Ball(self.mid @ b.mid, above(radius, count + 6))

    def __radd__(self, other: Array | float) -> Ball:
        return self + other

    def __rsub__(self, other: Array | float) -> Ball:
        return -self + other

    def __rmul__(self, other: Array | float) -> Ball:
        return self * other

    def __rtruediv__(self, other: Array | float) -> Ball:
        return Ball.of(other) / self

    def __rmatmul__(self, other: Array) -> Ball:
        return Ball.of(other) @ self

    def sum(self, axis: int) -> Ball:
        """Add along an axis, with the rounding of a product with ones."""
        count = self.shape[axis]
        errors = count * UNIT * np.abs(self.mid) + self.radius
        return Ball(np.asarray(self.mid.sum(axis)), above(errors.sum(axis), count + 2))


def sum_by(keys: Indices, values: Ball, count: int) -> Ball:
    """Add up the entries of a vector that have each of the keys 0, …, count − 1."""
    most = int(np.bincount(keys).max(initial=0))
    errors = most * UNIT * np.abs(values.mid) + values.radius
    sums = np.bincount(keys, values.mid, count).astype(float)
    return Ball(sums, above(np.bincount(keys, errors, count).astype(float), most + 2))


def silently() -> np.errstate:
    """Return a context in which overflow and NaN, which stand for the unknown, raise no warning."""
    return np.errstate(all="ignore")
