"""The images of the elements of a basis under a kernel with a density k(x, y)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar

from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSet, Points
from statespaces.expressions.cuts import cuts_given
from statespaces.expressions.expression import Expression
from statespaces.sets import ending_at

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)


def assemble(
    density: Expression,
    columns: Callable[[Points[P], Basis[Q]], KernelMatrix],
    source: Basis[P],
    target: Basis[Q],
) -> KernelMatrix:
    """Return the images ∫ φ_i(dx) k(x, ·), given the projections of k(x, ·) for single points."""
    # The nodes of a cell are a Gauss rule for the integral over x.
    return columns(source.nodes, target)


def cuts_after(density: Expression, points: Points[P], target: Basis[Q]) -> list[MeasurableSet]:
    """Return sets of the target that end where k(x, ·) breaks, for these x."""
    cuts = cuts_given(density.read(), points, target.nodes, half=1)
    return [cut for places in cuts for cut in ending_at(places)]


def cuts_before(density: Expression, points: Points[Q], sources: Points[P]) -> list[MeasurableSet]:
    """Return sets of the source that end at the x for which k(x, ·) breaks at these points."""
    cuts = cuts_given(density.read(), points, sources, half=0)
    return [cut for places in cuts for cut in ending_at(places)]
