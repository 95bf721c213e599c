"""Standing in for costly columns k(x, ·) by their interpolant Ik in x, with its error."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from kernels.integration import Columns
from kernels.kernel_matrix import KernelMatrix, misfit_of
from statespaces import Basis, Points
from statespaces.bases.probes import probes_of
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Sparse, spread_evenly
from statespaces.numerics.matrices import apply, dense, transpose
from statespaces.numerics.operators import product

P = TypeVar("P", bound=Hashable)

# Interpolating may cost so many times what projecting a column does, or else rounding.
_MOST_COST = 8
_ROUNDING = 1e-13
_LEAST_PROBES = 100


def interpolated(columns: Columns[P], source: Basis[P], target: Basis[Hashable]) -> Columns[P]:
    """Return the interpolant between the nodes, or else the columns, if they change too fast."""
    if source.refined() is source:
        return columns
    probes = _probes(source)
    at_nodes = columns(source.nodes)
    at_probes = columns(probes)
    shapes = source.locate(probes)  # (element, probe)
    gaps = target.variation_bound(dense(at_probes.matrix) - dense(product(at_nodes.matrix, shapes)))
    if gaps.max() > _MOST_COST * at_probes.defect.max() + _ROUNDING:
        return columns

    # |k − Ik| is at most the error of the projection of k, plus the gap from that to Ik.
    misfits = _largest(shapes, misfit_of(at_probes))
    others = at_probes.defect - misfit_of(at_probes) + margins.GAP_AT_PROBES * gaps
    defects = misfits + _largest(shapes, others)

    def interpolant(points: Points[P]) -> KernelMatrix:
        weights = source.locate(points).T.tocsr()  # (point, element)
        return KernelMatrix(
            matrix=product(at_nodes.matrix, transpose(weights)),
            defect=_largest(weights, defects),
            lost=np.abs(apply(weights, at_nodes.lost)),
            signed=at_nodes.signed or at_probes.signed,
            misfit=_largest(weights, misfits),
        )

    return interpolant


def _probes(source: Basis[P]) -> Points[P]:
    """Return points close to the edges of cells, and between the nodes if those are few."""
    fine = source
    while fine.size < _LEAST_PROBES and fine.refined() is not fine:
        fine = fine.refined()
    lacking = max(_LEAST_PROBES - source.size, 0)
    between = fine.nodes.take(spread_evenly(fine.size, lacking))
    return Points.concatenate([between, *(points for points, _ in probes_of(source))])


def _largest(pattern: Sparse, sizes: Array) -> Array:
    """Return for each row the largest of the sizes of the columns in which it is not 0."""
    rows, columns = pattern.nonzero()
    largest = np.zeros(pattern.shape[0])
    np.maximum.at(largest, rows, sizes[columns])
    return largest
