"""A function of the point by which a kernel is multiplied."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import final

import numpy as np

from kernels.kernel_matrix import KernelMatrix, scale
from statespaces import Basis, MeasurableSet, Points
from statespaces.bases.basis import form_of
from statespaces.bases.form import axes_of
from statespaces.bases.sections import section
from statespaces.expressions.composite import Composite, read_functions
from statespaces.expressions.expression import Expression
from statespaces.expressions.signatures import parameter_counts
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, transpose
from statespaces.sets import cuts_of

# By so much, 1 − w(x) can miss 0, and the weights of a mixture can miss a sum of 1.
ROUNDING = 1e-12


@final
@dataclass(frozen=True)
class Weight(Composite):
    """The product of some functions. None is evaluated where an earlier one is 0."""

    factors: tuple[Expression, ...]

    @staticmethod
    def of(function: Callable[..., object]) -> Weight:
        if not isinstance(function, np.ufunc) and 1 not in parameter_counts(function):
            raise TypeError(
                f"the weight {function!r} cannot be called as f(x); give a function of the point, "
                "and put what depends on time in the rate."
            )
        return Weight((Expression(function, "the weight of a kernel", "p"),))

    def __mul__(self, other: Weight) -> Weight:
        return Weight(self.factors + other.factors)

    def at(self, points: Points[Hashable]) -> Array:
        values = np.ones(len(points))
        for factor in self.factors:
            acting = np.flatnonzero(values)
            values[acting] *= factor.at(points.take(acting))
        if not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values)))
            raise ValueError(
                f"the weight of a kernel is {values[first]} at {points[first]!r}; "
                "it must be a finite number."
            )
        return values

    def acting(self, points: Points[Hashable]) -> Points[Hashable]:
        """Keep the points where it is not 0."""
        return points.take(np.flatnonzero(self.at(points)))

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        cuts = []
        for factor in self.factors:
            cuts += cuts_of(factor, points)
            points = Weight((factor,)).acting(points)
        return cuts

    def interpolation_errors(self, basis: Basis[Hashable]) -> Array:
        """Return ∫ |w − Iw| d|φ_i| for the interpolant Iw, as the sum of that along each axis.

        It shows what falls between the nodes, which comparing two bases would miss.
        """
        weight = read_functions(self)
        form = form_of(basis)
        at_nodes = weight.at(basis.nodes)
        errors = np.zeros(basis.size)
        for number, axis in enumerate(axes_of(form)):
            seen = section(form, number)
            if axis.shapes is None or not seen.elements.size:
                continue
            along = partial(seen.restrict, lambda points: weight.at(points)[None])
            points, masses = axis.shapes.quadrature(along)
            elements = seen.elements[:, : axis.shapes.size].swapaxes(0, 1)  # (shape, …)
            lines = elements.reshape(len(elements), -1)
            interpolated = apply(transpose(axis.shapes.at(points)), at_nodes[lines])
            gaps = np.abs(along(points).T - interpolated)  # (point, line)
            errors[lines] += apply(transpose(abs(masses)), gaps)
        return errors


def weighted(kernel: KernelMatrix, weights: Array, errors: Array | float = 0.0) -> KernelMatrix:
    """Multiply the columns by weights that have some errors. The kernel's norm is taken as 1."""
    scaled = scale(kernel, weights)
    signed = kernel.signed or bool((weights < -ROUNDING).any())
    return replace(scaled, defect=scaled.defect + errors, signed=signed)


def are_chances(weights: Array) -> bool:
    """Tell whether each column of some weights (kernel, point) is a probability."""
    return bool((weights >= -ROUNDING).all() and (abs(weights.sum(axis=0) - 1) <= ROUNDING).all())
