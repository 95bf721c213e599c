"""Families of probability densities, as a grid is handed them, and their projections."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, final

import numpy as np

from statespaces.numerics.arrays import Array, Indices
from statespaces.points import P_co, Points

# Far out on a half-line, floats cost a peak more digits than a rule can tell. What passes is
# still counted as an error of the projection.
_MASS_TOLERANCE = 1e-7


@final
class Densities(Generic[P_co]):
    """Probability densities f_0, f_1, …, which a `GridSpace` is to project or to draw from.

    `len` gives their number. On the line, `breaks` is a pair of arrays (members, places), which
    lists where each is known to jump, kink or have a pole.
    """

    def __init__(
        self,
        values: Callable[[Indices, Points[P_co]], Array],
        count: int,
        name: Callable[[int], str],
        space: object,
        breaks: tuple[Indices, Array] | None = None,
    ) -> None:
        self.breaks = breaks or (np.zeros(0, np.intp), np.zeros(0))
        self._values = values
        self._count = count
        self._name = name
        self._space = space

    def __len__(self) -> int:
        return self._count

    def __call__(self, members: Indices, points: Points[P_co]) -> Array:
        """Return f_m(y) for members m and points y that stand side by side."""
        values = self._values(members, points)
        # Signs are checked here: above degree 0 the projection of a valid density can be signed.
        if not (np.isfinite(values) & (values >= 0)).all():
            worst = int(np.argmin(np.where(np.isfinite(values), values, -np.inf)))
            raise ValueError(
                f"{self._name(members[worst])} is {values[worst]:.6g} at {points[worst]!r}; "
                "a density must be finite and not negative."
            )
        return values

    def require_mass_one(self, masses: Array, errors: Array) -> None:
        """Raise unless each member's mass is 1, up to the error with which it was computed."""
        is_wrong = np.abs(masses - 1) > _MASS_TOLERANCE + errors
        if is_wrong.any():
            member = int(np.argmax(is_wrong))
            raise ValueError(
                f"{self._name(member)} integrates to {masses[member]:.10g} over {self._space!r}, "
                "not to 1; normalize it, widen the space, or put a cell edge at a very narrow peak."
            )


@final
@dataclass(frozen=True)
class Projection:
    """Densities f on a grid with the shapes L_i. The last axis of each array runs over them.

    `weights` holds ∫ L_i f, and `distance` ∫ |f − Pf| within the grid, for the density Pf that
    those weights stand for. `outside` is the mass beyond the grid, and `mass_error` the error of
    the quadrature in the whole mass.
    """

    weights: Array
    distance: Array
    outside: Array
    mass_error: Array
