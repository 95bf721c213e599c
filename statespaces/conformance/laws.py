"""Stating a law, and failing with its name."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from statespaces.numerics.arrays import Array

DRAWS = 2000
# A right sampler misses by more standard errors than this once in 10⁸ tries.
_STANDARD_ERRORS = 6


class ConformanceError(AssertionError):
    """A space or a kernel breaks a law. The message names the law and the input."""


def require_law(law: str, given: str, left: ArrayLike, right: ArrayLike, tol: float = 1e-9) -> None:
    """Raise unless the two sides of a law agree."""
    one, other = np.broadcast_arrays(np.asarray(left, float), np.asarray(right, float))
    gaps = np.nan_to_num(np.abs(one - other) / np.maximum(1, np.abs(other)), nan=np.inf)
    if (gaps > tol).any():
        worst = np.unravel_index(np.argmax(gaps), gaps.shape)
        entry = f", entry {tuple(map(int, worst))}" if worst else ""
        raise ConformanceError(
            f"the law '{law}' fails for {given}{entry}: "
            f"{one[worst]:.12g} is not {other[worst]:.12g}."
        )


def require_mean(law: str, given: str, draws: Array, mean: float, slack: float = 0.0) -> None:
    """Raise unless some independent draws, of a size of about 1, can have a given mean."""
    # The second term allows for a value too rare to have been drawn.
    standard_error = draws.std() / np.sqrt(len(draws)) + _STANDARD_ERRORS / len(draws)
    require_law(law, given, draws.mean(), mean, _STANDARD_ERRORS * standard_error + slack)


def signed_weights(count: int) -> Array:
    """Return fixed weights of both signs."""
    return np.sin(1.0 + 2.3 * np.arange(count))
