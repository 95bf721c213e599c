"""Linear systems whose matrix is known only by its action."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import linalg

from statespaces.numerics.arrays import Array

_CYCLES = 2


def gmres(
    operator: Callable[[Array], Array], right_side: Array, *, rtol: float, restart: int
) -> Array:
    """Solve operator(x) = right_side, for a linear map between arrays of that side's shape.

    The iteration stops once ‖right_side − operator(x)‖₂ ≤ rtol ‖right_side‖₂, or after two cycles
    of `restart` steps. It does not say which: the caller must measure the residual of the result.
    """
    shape = right_side.shape
    size = right_side.size

    def on_vectors(vector: Array) -> Array:
        return operator(vector.reshape(shape)).ravel()

    matrix = linalg.LinearOperator((size, size), matvec=on_vectors, dtype=np.float64)
    # The 2-norm squares the entries, which would overflow or underflow far from 1.
    scale = float(np.abs(right_side).max()) or 1.0
    scaled = right_side.ravel() / scale
    solution, _ = linalg.gmres(matrix, scaled, rtol=rtol, restart=restart, maxiter=_CYCLES)
    return np.asarray(scale * solution, dtype=float).reshape(shape)
