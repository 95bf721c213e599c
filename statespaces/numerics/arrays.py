"""Array types, and ways to group and to batch indices."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from datetime import date, timedelta
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from statespaces.notices import warn

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = "sparse.csr_array[np.float64]"

EPSILON = float(np.finfo(np.float64).eps)


def floats(given: object, name: str) -> Array:
    """Return a user's numbers. NumPy would take a timedelta for the count of its own unit."""
    array = np.asarray(given)
    if array.dtype.kind in "mM":
        warn(
            f"{name} is a {array.dtype}, which is read as a count of that unit, whatever the "
            "model's unit of time; give numbers, such as value / np.timedelta64(1, 'D') / 365.25."
        )
    elif array.dtype == object and any(isinstance(x, np.timedelta64) for x in array.flat):
        return np.array([floats(x, name) for x in array.flat]).reshape(array.shape)
    elif array.dtype == object and any(isinstance(x, timedelta | date) for x in array.flat):
        raise TypeError(
            f"{name} is a timedelta or a date, and a model has no unit of time; give numbers, "
            "such as value / timedelta(days=365.25)."
        )
    return array.astype(float, copy=False)


def expand(counts: Indices) -> tuple[Indices, Indices]:
    """List the pairs (i, j) with j < counts[i]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    starts = np.cumsum(counts) - counts
    return owners, np.arange(len(owners)) - starts[owners]


def runs(keys: Indices) -> list[Indices]:
    """Group the positions that have the same key."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    cuts = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(order)]
    return [order[a:b] for a, b in itertools.pairwise(cuts)] if len(order) else []


def united(*lists: Iterable[float]) -> Array:
    """Return the distinct numbers of some short lists in order, quicker than `np.unique` does."""
    distinct: set[float] = set()
    for numbers in lists:
        distinct.update(numbers.tolist() if isinstance(numbers, np.ndarray) else numbers)
    return np.array(sorted(distinct), dtype=float)


def batches(count: int, width: int) -> list[slice]:
    """Cut `count` items of `width` numbers each into runs that stay in the processor's cache."""
    step = max(1, 500_000 // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def outer(vectors: Iterable[Array]) -> Array:
    """Return the outer product, flattened with the last index changing fastest."""
    return reduce(lambda left, right: np.outer(left, right).ravel(), vectors)


def choose(chances: Array, rng: np.random.Generator) -> Indices:
    """Pick a row for each column, in proportion to the entries."""
    reached = np.cumsum(chances, axis=0)
    levels = rng.random(chances.shape[1]) * reached[-1]
    return np.asarray((reached[:-1] <= levels).sum(axis=0))


def spread_evenly(total: int, count: int) -> Indices:
    """Return up to `count` positions below a `total`, the first and the last among them."""
    return np.unique(np.linspace(0, total - 1, min(total, count)).astype(np.intp))


def largest_from(sizes: Array) -> Array:
    """Return the largest size from each time on."""
    return np.maximum.accumulate(sizes[::-1])[::-1]
