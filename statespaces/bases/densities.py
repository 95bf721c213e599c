"""Families of probability densities, as a grid is handed them, and their projections."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, final

import numpy as np

from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.points import P_co, Points

# Far out on a half-line, floats cost a peak more digits than a rule can tell. What passes is
# still counted as an error of the projection.
MASS_TOLERANCE = 1e-7
# A mass that is off by more than this is worth a search for a narrow peak.
_MASS_WORTH_A_SEARCH = 1e-9


@final
class Densities(Generic[P_co]):
    """Densities f_0, f_1, …, which a `GridSpace` is to project or to draw from.

    `len` gives their number. On the line, `breaks` is a pair of arrays (members, places), which
    lists where each is known to jump, kink or have a pole. Unless they `may_jump`, they are known
    to be continuous. Those to draw from are probabilities. Those to project may be lines through a
    density on a product, with other `masses`, which are NaN where unknown.
    """

    def __init__(
        self,
        values: Callable[[Indices, Points[P_co]], Array],
        count: int,
        name: Callable[[int], str],
        space: object,
        breaks: tuple[Indices, Array] | None = None,
        *,
        masses: Array | float = 1.0,
        may_jump: bool = True,
    ) -> None:
        self.breaks = breaks or (np.zeros(0, np.intp), np.zeros(0))
        self.may_jump = may_jump
        self._values = values
        self._count = count
        self._name = name
        self._space = space
        self._masses = masses

    def __len__(self) -> int:
        return self._count

    def __call__(self, members: Indices, points: Points[P_co]) -> Array:
        """Return f_m(y) for members m and points y that stand side by side."""
        values = self._values(members, points)
        require_density(values, lambda worst: (self._name(members[worst]), points[worst]))
        return values

    def lacks_mass(self, masses: Array, errors: Array) -> Mask:
        """Tell which members have not the mass that they should, so that a rule missed some."""
        return np.asarray(np.abs(masses - self._masses) > _MASS_WORTH_A_SEARCH + errors)

    def require_mass_one(self, masses: Array, errors: Array) -> None:
        """Raise unless each member's mass is 1, up to the error with which it was computed."""
        require_mass_one(masses, errors, self._name, repr(self._space))


def require_density(values: Array, place: Callable[[int], tuple[str, object]]) -> None:
    """Raise unless values are valid. `place` names the density and the point of a flat index."""
    # Signs are checked here: above degree 0 the projection of a valid density can be signed.
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        worst = int(np.argmin(np.where(np.isfinite(values), values, -np.inf)))
        name, point = place(worst)
        raise ValueError(
            f"{name} is {values.flat[worst]:.6g} at {point!r}; "
            "a density must be finite and not negative."
        )


def require_mass_one(masses: Array, errors: Array, name: Callable[[int], str], space: str) -> None:
    is_wrong = np.abs(masses - 1) > MASS_TOLERANCE + errors
    if is_wrong.any():
        member = int(np.argmax(is_wrong))
        raise ValueError(
            f"{name(member)} integrates to {masses[member]:.10g} over {space}, "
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


def masses_of(projection: Projection) -> Array:
    return np.asarray(projection.weights.sum(axis=0) + projection.outside)
