"""How far the grid-conditional scheme is from the unconditional one, and what the paper allows.

Write χ for the grid, K for a Lipschitz constant, s for the time elapsed, and a tilde for the
unconditional scheme. The paper's bounds build on each other:

1. step kernels: |Q − Q̃| ≤ 3K/γ · max |χ[ℓ] − ℓ/γ|;
2. rows: Σ_w |Π(k, w) − Π̃(k, w)| ≤ k·C_k, where C_k is the largest |Q − Q̃| before step k;
3. atoms, and densities, differ by at most γs·C_n + 2 P(Poi(γs) > n), for any n;
4. on a Poisson grid, that is most likely below (s + 1)·α·log(γ)·γ^(ε/2 − 1/2) for large γ, where
   α = 6K·exp(1/2 + ε/2 + 2q).
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar, final

import numpy as np

from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.rows import rows
from approximations.solvers.uniformization.series import SeriesSolution
from approximations.verification.norms import ChangeNorm
from statespaces.numerics.arrays import Array

P = TypeVar("P", bound=Hashable)

# The kindest exponents that the paper's theorem allows.
_Q = 1.01
_EPSILON = 0.01


@final
@dataclass(frozen=True)
class Gaps:
    """How far the two schemes have come apart, after each number of steps k."""

    steps: Array  # C_k
    rows: Array  # Σ_w |Π(k, w) − Π̃(k, w)|
    grid: float  # max |χ[ℓ] − ℓ/γ|
    non_negative: bool  # whether all masses are, as the proofs need
    kernel_norm: float  # the largest Σ |mass| of a projected kernel, or 1

    @staticmethod
    def between(unconditional: SeriesSolution[P], conditional: SeriesSolution[P]) -> Gaps:
        discrete = unconditional.discrete
        start = unconditional.start.weights
        norm = ChangeNorm(discrete)
        non_negative = norm.non_negative and start.min() >= -1e-14
        step_gaps = []
        row_gaps = []
        for (row, step), (other_row, other_step) in zip(
            rows(discrete, unconditional.clock, start),
            rows(discrete, conditional.clock, start),
            strict=True,
        ):
            row_gaps.append(np.abs(row.weights - other_row.weights).sum())
            changes = step.jump.moves.chances - other_step.jump.moves.chances  # (channel, w)
            step_gaps.append(norm(changes).max())
            if non_negative:
                non_negative = min(row.weights.min(), other_row.weights.min()) >= -1e-12
        return Gaps(
            steps=np.maximum.accumulate([0.0, *step_gaps[:-1]]),
            rows=np.array(row_gaps),
            grid=float(np.abs(conditional.clock.arrivals - unconditional.clock.arrivals).max()),
            non_negative=bool(non_negative),
            kernel_norm=norm.kernel_norm,
        )

    def step_bound(self, constant: float, slack: float, gamma: float) -> float:
        """Return the bound 1, for a Lipschitz constant that each scheme obeys up to a slack."""
        return (3 * constant * self.grid + 2 * slack) / gamma

    def row_bounds(self) -> Array:
        """Return the bound 2, for each k."""
        return np.asarray(np.arange(len(self.steps)) * self.steps)

    def law_bound(self, unconditional: SeriesSolution[P]) -> float:
        """Return the bound 3, for the best n."""
        mean = unconditional.clock.gamma * unconditional.span.length
        bounds = mean * self.steps + 2 * poisson.tail(mean, np.arange(len(self.steps)))
        # On cells, the theorem bounds masses at nodes, whose shapes can have a norm above 1.
        return float(bounds.min() * unconditional.basis.norms.max())


@final
@dataclass(frozen=True)
class AsymptoticRate:
    """The bound 4, and the ε for which it was taken."""

    bound: float
    epsilon: float


def asymptotic_rate(constant: float, gamma: float, elapsed: float) -> AsymptoticRate | None:
    """Return the rate for the least ε with γ^ε > s, as its proof needs, if that is below 1."""
    if gamma <= max(elapsed, 1):
        return None
    least = math.log(max(elapsed, 1)) / math.log(gamma)
    epsilon = max(_EPSILON, least * (1 + 1e-9))  # the inequality is strict
    alpha = 6 * constant * math.exp(0.5 + epsilon / 2 + 2 * _Q)
    bound = (elapsed + 1) * alpha * math.log(gamma) * gamma ** (epsilon / 2 - 0.5)
    return AsymptoticRate(bound, epsilon)
