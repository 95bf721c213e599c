"""The kernel that forgets where it starts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, final

import numpy as np

from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSet, Measure, Points
from statespaces.measure import cuts_of_measure, draw, exact_form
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

    def columns(self, points: Points[P], target: Basis[P]) -> KernelMatrix:
        return self._repeated(len(points), target)

    def assemble(self, source: Basis[P], target: Basis[P]) -> KernelMatrix:
        return self._repeated(source.size, target)

    def sample(self, points: Points[P], rng: np.random.Generator) -> Points[P]:
        return draw(self.measure, rng, len(points))

    def cuts_after(self, points: Points[P]) -> list[MeasurableSet]:
        return cuts_of_measure(self.measure)

    def _repeated(self, count: int, target: Basis[P]) -> KernelMatrix:
        image = exact_form(self.measure).project(target)
        lost = max(1 - float(image.weights.sum()), 0)
        defect = max(image.error - lost, 0)
        ones = np.ones(count)
        rank_one = Chain(image.weights[:, None], ones[None])
        misfit = min(image.misfit, defect)
        return KernelMatrix(rank_one, defect * ones, lost * ones, misfit=misfit * ones)
