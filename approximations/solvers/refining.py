"""Judging the passes that refine a basis, forward or backward, and saying why they fail."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeVar, final

from approximations.error import ToleranceError
from approximations.limits import Limits
from statespaces.bases.adaptation import crosses_grids, largest_grid
from statespaces.bases.basis import Basis, form_of, with_axes
from statespaces.bases.form import axes_of
from statespaces.spaces.interval import with_fewest_cells

P = TypeVar("P", bound=Hashable)
R = TypeVar("R")

# A user who sets no limits gets so many atoms.
_ATOMS = 20_000
_MOST_PASSES = 40
# Refining has stalled when this many passes have not halved the bound.
_PATIENCE = 6
# Above this share of the largest possible error, the passes may still be seeking the scale.
_SEEKING = 0.1
# A trend is read while the grid grows by this factor,
_TELLING_GROWTH = 1.4
# and extended once it has this share of the nodes that it may have,
_TELLING_SHARE = 0.25
# to so many times those nodes, since the order of convergence tends to rise.
_ALLOWANCE = 4

_REMEDIES = {
    "space": (
        "look for a law or a value that is singular, breaks along a curve, or has a pole away "
        "from 0; or ask for a larger tol"
    ),
    "truncation": (
        "mass leaves the cells or the atoms, perhaps because the process explodes; or ask for a "
        "larger tol or Limits(atoms=...)"
    ),
}


def limits_for_refining(limits: Limits | None) -> Limits:
    return limits or replace(Limits(), atoms=_ATOMS)


def from_best_start(refine: Callable[[Basis[P]], R], basis: Basis[P], *, is_sampled: bool) -> R:
    """Refine from a basis, or where grids cross from the coarsest ones, if those can be used.

    Refining never merges cells, and the matrix of a joint density has the square of their product.
    But a model that `is_sampled` may have features that only the user's cells see.
    """
    if not crosses_grids(basis):
        return refine(basis)
    axes = axes_of(form_of(basis))
    coarse = (x.on_grid(with_fewest_cells(x.shapes.grid)) if x.shapes else x for x in axes)
    smaller = with_axes(basis, coarse)
    if is_sampled or smaller.size == basis.size:
        return refine(basis)
    try:
        return refine(smaller)
    except ToleranceError:
        raise
    except ValueError:
        with suppress(ValueError):  # then the first error is the more telling
            return refine(basis)
        raise


@final
@dataclass(frozen=True)
class _Pass:
    nodes: int  # of the largest grid
    elements: int
    parts: Mapping[str, float]

    @property
    def error(self) -> float:
        return sum(self.parts.values())

    @property
    def is_limited_by_cells(self) -> bool:
        return self.parts.get("space", 0.0) > self.error / 2


@final
class Progress:
    """The passes so far. Errors are in the unit of `tol`."""

    def __init__(self, tol: float, limits: Limits, advice: str = "") -> None:
        self._advice = advice  # to end each refusal
        self._tol = tol
        self._limits = limits
        self._passes: list[_Pass] = []

    def record(self, basis: Basis[Hashable], parts: Mapping[str, float]) -> None:
        """Note a pass that missed the tolerance. Raise if further ones are unlikely to meet it."""
        self._passes.append(_Pass(largest_grid(basis), basis.size, parts))
        if not math.isfinite(self._passes[-1].error):
            raise self.failure("the error has no bound on any grid")
        if self._has_stalled():
            raise self.failure("refining no longer helps")
        if self._is_too_slow():
            raise self.failure("it falls too slowly as the grid grows")

    def require_room(self, basis: Basis[Hashable]) -> None:
        """Raise if the basis of the next pass is past the limits."""
        nodes = largest_grid(basis)
        if nodes > self._limits.nodes:
            limit = f"Limits(nodes={self._limits.nodes:,})"
            raise self.failure(f"the next grid has {nodes:,} nodes, past {limit}")

    @contextmanager
    def telling_what_was_reached(self) -> Iterator[None]:
        """Run a pass. An error that only a refined basis meets, such as a limit, ends them all."""
        try:
            yield
        except ValueError as error:
            if not self._passes:
                raise
            reached = f"{self._reached()}. On the next basis, {error}{self._advice}"
            raise ToleranceError(reached) from error

    def failure(self, why: str) -> ToleranceError:
        best = min(self._passes, key=lambda attempt: attempt.error)
        source = max(_REMEDIES, key=lambda name: best.parts.get(name, 0.0))
        cause = f"The cause is {source}: {_REMEDIES[source]}."
        return ToleranceError(f"{self._reached()}, and {why}. {cause}{self._advice}")

    def _reached(self) -> str:
        best = min(self._passes, key=lambda attempt: attempt.error)
        return (
            f"tol={self._tol:g} cannot be met: the bound reached {best.error:.2g} with "
            f"{best.elements:,} elements"
        )

    def _has_stalled(self) -> bool:
        errors = [attempt.error for attempt in self._passes]
        patience = _PATIENCE * (2 if min(errors) > _SEEKING else 1)
        if len(errors) <= patience:
            return False
        return len(errors) == _MOST_PASSES or min(errors[-patience:]) > min(errors[:-patience]) / 2

    def _is_too_slow(self) -> bool:
        """Fit space error ∝ nodes^(−order) to the latest growth of the grid, and extend that."""
        latest = self._passes[-1]
        smaller = [x for x in self._passes[1:] if 0 < _TELLING_GROWTH * x.nodes <= latest.nodes]
        if not smaller or latest.nodes < _TELLING_SHARE * self._limits.nodes:
            return False
        earlier = smaller[-1]
        if not (earlier.is_limited_by_cells and latest.is_limited_by_cells):
            return False
        order = math.log(earlier.error / latest.error) / math.log(latest.nodes / earlier.nodes)
        possible_gain = order * math.log(_ALLOWANCE * self._limits.nodes / latest.nodes)
        return possible_gain < math.log(latest.error / self._tol)
