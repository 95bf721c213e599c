"""Integrating functions with known breaks over the elements of a basis."""

from __future__ import annotations

from collections.abc import Sequence

from statespaces.bases.basis import Basis
from statespaces.bases.shapes import Guide
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import Matrix, apply, transpose
from statespaces.numerics.operators import Chain
from statespaces.points import P_co, Points
from statespaces.sets import MeasurableSet


def quadrature_between(
    basis: Basis[P_co], cuts: Sequence[MeasurableSet], guide: Guide[P_co]
) -> tuple[Points[P_co], Matrix]:
    """Return a quadrature whose pieces end where some sets do, however narrow those are."""
    fine = basis if basis.atomic.all() else basis.fitted_to(*cuts)
    points, masses = fine.quadrature(guide)
    return points, masses if fine is basis else Chain(masses, basis.transfer(fine))


def integrals(basis: Basis[P_co], function: Guide[P_co], cuts: Sequence[MeasurableSet]) -> Array:
    """Return ∫ f dφ_i as (element, component of f), for an f that may break at `cuts`."""
    points, masses = quadrature_between(basis, cuts, function)
    return apply(transpose(masses), function(points).T)
