"""The changes of sign of polynomials, by bisection between those of their derivatives."""

from __future__ import annotations

import sys

import numpy as np
from numpy.typing import NDArray

from statespaces.numerics.arrays import Array

_MAGNITUDE = np.int64(2**63 - 1)


def sign_changes(coefficients: Array, first: Array, last: Array) -> Array:
    """Return places (degree, polynomial) in order, among which are all changes of sign in a range.

    The coefficients are (power, polynomial), the highest first. A change can be lost only where the
    polynomial is within its own rounding of 0.
    """
    degree = len(coefficients) - 1
    if degree < 1:
        return np.zeros((0, len(first)))
    slopes = np.arange(degree, 0, -1)[:, None] * coefficients[:-1]
    ends = np.vstack([first, sign_changes(slopes, first, last), last])
    ends = ends.clip(-sys.float_info.max, sys.float_info.max)
    low = _ranks(ends[:-1].view(np.int64))
    high = _ranks(ends[1:].view(np.int64))

    def signs(ranks: NDArray[np.int64]) -> Array:
        x = _ranks(ranks).view(float)
        with np.errstate(all="ignore"):
            values = np.zeros(x.shape)
            for coefficient in coefficients:
                values = values * x + coefficient
        return np.sign(values)

    at_first = signs(low)
    for _ in range(65):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        is_before = signs(middle) == at_first
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    return np.asarray(_ranks(high).view(float))


def _ranks(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Turn the bits of floats into integers in the same order, or those back."""
    return np.where(bits < 0, bits ^ _MAGNITUDE, bits)
