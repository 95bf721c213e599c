"""Telling that cells cannot hold a law, because a jump lands on a point that moves.

After a jump from an atom x to x + u at the time t, the state is x + t − (the new duration). So the
law of state and duration lies on a curve, at the distance 2 from every law with a density. From a
density in x the same jump leads to a density, and does no harm. Values are smooth in either case.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from approximations.laws.residual import LocalResidual, accrue
from approximations.laws.solution import Solution
from statespaces.numerics.arrays import Array


def singularity(solution: Solution[Hashable], tol: float) -> str | None:
    """Return why no grid can meet a tolerance, if enough mass lands on such points."""
    drift = solution.discrete.drift
    if not drift.any() or not solution.span.length:
        return None

    def landing(t: Array, _: Array, flows: list[Array]) -> LocalResidual:
        none = np.zeros((solution.basis.size, len(t)))
        return LocalResidual(flows[0][0], none, none[0])

    jumps, _ = accrue(solution, [solution.flows(drift[None])], landing, solution.basis)
    if 2 * jumps.total <= tol:
        return None
    return (
        "a jump leads from a single point to one that moves with the time or the duration. That is "
        "singular against cells, so no grid lowers the error in total variation; for values use "
        "reserves, moments or simulate, or start from a density"
    )
