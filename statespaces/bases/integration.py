"""Integrating functions over the elements of a basis."""

from __future__ import annotations

from collections.abc import Sequence

from statespaces.bases.basis import Basis, Guide
from statespaces.numerics.matrices import Matrix
from statespaces.points import P_co, Points
from statespaces.sets import MeasurableSet


def quadrature_between(
    basis: Basis[P_co], cuts: Sequence[MeasurableSet], guide: Guide[P_co]
) -> tuple[Points[P_co], Matrix]:
    """Return a quadrature whose pieces end where some sets do, however narrow those are."""
    return basis.quadrature_between(cuts, guide)
