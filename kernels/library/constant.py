"""The kernel that forgets where it starts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, final

import numpy as np

from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, Measure, Points
from statespaces.measure import draw, on_basis
from statespaces.numerics.operators import Chain

P = TypeVar("P", bound=Hashable)


@final
class ConstantKernel(Kernel[P, P]):
    """k(x, ·) = μ, for a probability μ."""

    def __init__(self, measure: Measure[P]) -> None:
        super().__init__(measure.space)
        self.measure = measure

    def at(self, point: P) -> Measure[P]:
        return self.measure

    def support(self, points: Points[P], neighbours: Points[P]) -> Basis[P]:
        return self.target.basis.join(self.measure.basis)

    def assemble(self, source: Basis[P], target: Basis[P]) -> KernelMatrix:
        image = on_basis(self.measure, target)
        lost = max(1 - float(image.weights.sum()), 0)
        defect = max(image.error - lost, 0)
        ones = np.ones(source.size)
        rank_one = Chain(image.weights[:, None], ones[None])
        return KernelMatrix(rank_one, defect * ones, lost * ones)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[P]:
        return draw(self.measure, rng, len(points))
