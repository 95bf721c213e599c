"""Assembling a kernel on only those elements where it acts. Elsewhere it need not be defined."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from typing import Protocol, TypeVar

import numpy as np

from kernels.kernel_matrix import KernelMatrix, gather_columns, select_columns
from statespaces import Basis, Points
from statespaces.numerics.arrays import Indices, Mask
from statespaces.spaces.boxes import boxes

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)
P_contra = TypeVar("P_contra", bound=Hashable, contravariant=True)
Q_contra = TypeVar("Q_contra", bound=Hashable, contravariant=True)


class Assembling(Protocol[P_contra, Q_contra]):
    """The methods of a `Kernel` that give matrices."""

    def columns(self, points: Points[P_contra], target: Basis[Q_contra]) -> KernelMatrix: ...
    def assemble(self, source: Basis[P_contra], target: Basis[Q_contra]) -> KernelMatrix: ...


def columns_where(
    kernel: Assembling[P, Q], points: Points[P], target: Basis[Q], acts: Mask
) -> KernelMatrix:
    """Return the columns of the points where a kernel acts, and zeros for the others."""
    acting = np.flatnonzero(acts)
    parts = [(acting, kernel.columns(points.take(acting), target))] if len(acting) else []
    return gather_columns(parts, (target.size, len(points)))


def assemble_where(
    kernel: Assembling[P, Q], source: Basis[P], target: Basis[Q], acts: Mask
) -> KernelMatrix:
    """Return the images of the elements at whose nodes a kernel acts, and zeros for the others."""
    if acts.all():
        return kernel.assemble(source, target)
    if source.atomic[acts].all():
        return columns_where(kernel, source.nodes, target, acts)
    parts = []
    for elements, box in boxes(source, acts):
        acting = np.flatnonzero(acts[elements])
        parts.append((elements[acting], _assemble_box(kernel, box, target, acting)))
    return gather_columns(parts, (target.size, source.size))


def _assemble_box(
    kernel: Assembling[P, Q], box: Basis[P], target: Basis[Q], acting: Indices
) -> KernelMatrix:
    if len(acting) == box.size:
        return kernel.assemble(box, target)
    # It stops acting within a cell. If it also stops being defined, the nodes serve as the rule.
    with suppress(Exception):
        return select_columns(kernel.assemble(box, target), acting)
    return kernel.columns(box.nodes.take(acting), target)
