"""Poisson weights and tails."""

from __future__ import annotations

import bisect
import math

import numpy as np
from scipy import special

from statespaces.numerics.arrays import Array, Indices

# Where the series is cut by default.
TAIL = 1e-13


def tail(mean: Array | float, count: Indices | int) -> Array:
    """Return P(N > count)."""
    return np.asarray(special.gammainc(count + 1, mean))


def cut(mean: float, probability: float) -> int:
    """Return the smallest count that is exceeded with at most this probability."""
    counts = range(int(mean + 40 * math.sqrt(mean)) + 200)  # beyond any usable tail
    return bisect.bisect(counts, False, key=lambda count: bool(tail(mean, count) <= probability))


def weights(mean: float) -> tuple[int, Array]:
    """Return the first count that matters, and the probabilities from it on.

    A recurrence from the mode, normalized, stays exact to rounding. SciPy's weights go through
    large logarithms, and sum to 1 + 6e-11 at a mean of 1e5.
    """
    mode = int(mean)
    reach = int(9.5 * math.sqrt(mean)) + 30  # the weights beyond it are below rounding
    first = max(mode - reach, 0)
    # Poi(n)/Poi(n − 1) = mean/n
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach + 1))
    below = np.cumprod(np.arange(mode, first, -1) / mean) if mode else np.zeros(0)
    relative = np.concatenate([below[::-1], [1.0], above])
    return first, relative / relative.sum()


def mix(terms: Array, means: Array) -> Array:
    """Return Σ_ℓ Poi(ℓ) terms[ℓ] as (reading, mean), from the terms (ℓ, reading)."""
    mixtures = np.empty((len(means), terms.shape[1]))
    for index, mean in enumerate(means.tolist()):
        first, probabilities = weights(mean)
        band = terms[first : first + len(probabilities)]
        mixtures[index] = probabilities[: len(band)] @ band
    return mixtures.T
