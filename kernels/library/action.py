"""Kernels that are known by their action on measures."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar, final

import numpy as np

from kernels.kernel import Kernel, require_same
from kernels.kernel_matrix import KernelMatrix
from kernels.library.matrix import MatrixKernel
from statespaces import MeasurableSpace, Measure
from statespaces.bases.basis import Basis
from statespaces.measure import on_basis

P = TypeVar("P", bound=Hashable)


def kernel_of(space: MeasurableSpace[P], push: Callable[[Measure[P]], Measure[P]]) -> Kernel[P, P]:
    """Return the kernel with this linear action: on a finite space, as a matrix."""
    kernel = _Action(space, push)
    return MatrixKernel(space, kernel.to_matrix(), space) if space.is_finite else kernel


@final
class _Action(Kernel[P, P]):
    def __init__(self, space: MeasurableSpace[P], push: Callable[[Measure[P]], Measure[P]]) -> None:
        super().__init__(space, space)
        self._push = push

    def at(self, point: P) -> Measure[P]:
        return self._push(Measure.dirac(self.source, point))

    def push(self, measure: Measure[P]) -> Measure[P]:
        require_same(measure.space, self.source)
        return self._push(measure)

    def assemble(self, source: Basis[P], target: Basis[P]) -> KernelMatrix:
        elements = (Measure(self.source, source, weights) for weights in np.eye(source.size))
        images = [on_basis(self._push(element), target) for element in elements]
        matrix = np.array([image.weights for image in images]).reshape(source.size, target.size).T
        defect = np.array([image.error for image in images])
        signed = bool((matrix[target.atomic] < 0).any())
        return KernelMatrix(matrix, defect, np.zeros(source.size), signed)
