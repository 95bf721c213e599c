"""How far the grid-conditional scheme is from the unconditional one, and what the paper allows."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar, final

import numpy as np

from approximations.solvers.uniformization import poisson
from approximations.solvers.uniformization.rows import rows
from approximations.solvers.uniformization.series import Series
from approximations.verification.norms import ChangeNorm
from statespaces.numerics.arrays import Array

P = TypeVar("P", bound=Hashable)

# The kindest exponents that the paper's theorem allows.
_Q = 1.01
_EPSILON = 0.01


@final
@dataclass(frozen=True)
class Gaps:
    """For each number of steps k, how far the two schemes have come apart."""

    steps: Array  # C_k, the largest gap between step kernels before step k
    rows: Array  # Σ_w |Π(k, w) − Π̃(k, w)|
    grid: float  # max |χ[ℓ] − ℓ/γ|
    non_negative: bool

    @staticmethod
    def between(plain: Series[P], conditional: Series[P], norm: ChangeNorm) -> Gaps:
        start, in_steps, in_rows = plain.start.weights, [0.0], []
        non_negative = norm.non_negative and start.min() >= -1e-14
        walks = (rows(plain.discrete, series.clock, start) for series in (plain, conditional))
        for (row, step), (other, its_step) in zip(*walks, strict=True):
            in_rows.append(np.abs(row.weights - other.weights).sum())
            in_steps.append(
                float(norm(step.jump.moves.chances - its_step.jump.moves.chances).max())
            )
            non_negative = non_negative and min(row.weights.min(), other.weights.min()) >= -1e-12
        grid = float(np.abs(conditional.clock.arrivals - plain.clock.arrivals).max())
        return Gaps(
            np.maximum.accumulate(in_steps)[:-1], np.array(in_rows), grid, bool(non_negative)
        )

    def law_bound(self, plain: Series[P]) -> float:
        """Return the least of γs·C_n + 2 P(Poi(γs) > n), which bounds atoms and densities alike."""
        mean = plain.clock.gamma * plain.span.length
        bounds = mean * self.steps + 2 * poisson.tail(mean, np.arange(len(self.steps)))
        # On cells, the theorem bounds masses at nodes, whose shapes can have a norm above 1.
        return float(bounds.min() * plain.basis.norms.max())


def asymptotic_rate(constant: float, gamma: float, elapsed: float) -> tuple[float, float] | None:
    """Return the paper's rate and its ε, the least with γ^ε > s as the proof needs, if below 1."""
    if gamma <= max(elapsed, 1):
        return None
    epsilon = max(_EPSILON, math.log(max(elapsed, 1)) / math.log(gamma) * (1 + 1e-9))
    alpha = 6 * constant * math.exp(0.5 + epsilon / 2 + 2 * _Q)
    return (elapsed + 1) * alpha * math.log(gamma) * gamma ** (epsilon / 2 - 0.5), epsilon
