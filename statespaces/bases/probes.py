"""Points at which a basis can be blind."""

from __future__ import annotations

from statespaces.bases.basis import Basis
from statespaces.numerics.matrices import Matrix
from statespaces.points import P_co, Points


def probes_of(basis: Basis[P_co], margin: float = 1e-9) -> list[tuple[Points[P_co], Matrix]]:
    """Return points far from the nodes, with the matrices that interpolate there.

    They keep a `margin`, as a share of a cell, from its edges.
    """
    return basis.probes(margin)


def with_edge_atoms(basis: Basis[P_co]) -> Basis[P_co]:
    """Return a basis with an atom on each edge of a cell, where a function can jump."""
    return basis.with_edges()
