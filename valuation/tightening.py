"""Tight bounds on values, from references.

A solver's own bound is far above the error of a value, since it cannot see that residuals of
opposite signs cancel. But for any reference, such as the same value to a smaller tolerance,

    |value − true value| ≤ |value − reference| + the bound of the reference,

which is near the truth once the last term is small. A reference costs further solves, so it is
sought only when the bound is first read.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar, final

import numpy as np

from approximations.error import Error, ToleranceError, deferred
from approximations.limits import Limits
from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.bases.adaptation import largest_grid
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import functions_in
from statespaces.expressions.sampling.places import agree, quietly
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply

S = TypeVar("S")

# References aim in turn at these shares of the solver's bound. Digits cost more on cells.
_SHARES = (1e-2, 1e-5, 1e-8)
_SHARES_ON_CELLS = (1e-2, 1e-4)
# Below this tolerance, the solvers labour against rounding.
_FINEST = 1e-11
# A reference will do if its bound is within so many times its distance from the value.
_CLOSE_ENOUGH = 5
# A reference may have so many times the nodes of the grid, or this number if that is more,
_GROWTH_OF_GRID = 4
_FEW_NODES = 128
# so many patches, and so many bytes. A pass over those takes seconds, and cells need many passes.
_MOST_PATCHES = 2000
_MOST_MEMORY = 4e8
_MOST_MEMORY_ON_CELLS = 4e7
# Shares of the span, at which two forms of a model are compared.
_TRIAL_SHARES = np.array([0.236, 0.618, 0.854])


class Reference(NamedTuple):
    """How far a value is from a reference, and a bound on the error of that reference."""

    distance: float
    bound: float
    is_last: bool = False  # whether a better one would cost too much


@final
class Solves(Generic[S]):
    """The solves behind references, by their tolerance. One that has failed is not tried again."""

    def __init__(self) -> None:
        self._known: dict[float, S | None] = {}

    def get(self, tol: float, solve: Callable[[float], S]) -> S:
        if tol not in self._known:
            try:
                self._known[tol] = solve(tol)
            except ValueError:
                self._known[tol] = None
        solved = self._known[tol]
        if solved is None:
            raise ToleranceError(f"no reference meets tol={tol:g}.")
        return solved


@final
@dataclass(frozen=True)
class Origin:
    """What a value was computed from. The `functions` hold any others than those of the jumps."""

    discrete: DiscreteIntensity
    span: Span
    is_finite: bool  # the space
    functions: object

    def is_intact(self) -> bool:
        """Tell whether a further solve would be one of the same model.

        A function that was read is a record, which holds at the points that it was read for. A
        black box raises an error if it has changed. But a kernel is asked anew for each basis.
        """
        basis = self.discrete.basis
        if not self.is_finite:
            for function in functions_in([self.discrete.terms, self.functions]):
                for reading in function.all_readings if function.reads_point else ():
                    reading.require_unchanged()
        then = self._arrivals(self.discrete)
        now = self._arrivals(DiscreteIntensity(self.discrete.terms, basis))
        return bool(agree(now, then).all())

    def _arrivals(self, discrete: DiscreteIntensity) -> Array:
        """Return where the jumps take some uneven masses, at a few times and durations."""
        elapsed = _TRIAL_SHARES * self.span.length
        rates = discrete.rates(self.span.time(elapsed), _TRIAL_SHARES * elapsed)
        masses = 2 + np.sin(discrete.sources)
        return apply(discrete.arriving, masses[:, None] * rates).ravel()


def tightened(
    first: Error, origin: Origin, tolerance: float, reference: Callable[[float], Reference]
) -> Error:
    """Return a bound that is lowered from the `first` one by references, when it is read.

    `reference` solves to a tolerance, or raises. At this `tolerance` its bound would be about the
    first one. The parts keep their proportions.
    """
    if not (0 < first.total < math.inf and 10 * _FINEST < tolerance < math.inf):
        return first
    shares = _SHARES if origin.discrete.basis.atomic.all() else _SHARES_ON_CELLS
    tolerances = sorted({_power_of_ten(share * tolerance) for share in shares}, reverse=True)
    return deferred(first, partial(_lowered, first, origin, tolerances, reference))


def limits_of_reference(limits: Limits, basis: Basis[Hashable]) -> Limits:
    """Return the limits of a reference for a solve on some basis, within the user's own."""
    nodes = max(_GROWTH_OF_GRID * largest_grid(basis), _FEW_NODES)
    memory = _MOST_MEMORY if basis.atomic.all() else _MOST_MEMORY_ON_CELLS
    return replace(
        limits,
        nodes=min(limits.nodes, nodes),
        patches=min(limits.patches, _MOST_PATCHES),
        memory=min(limits.memory, memory),
    )


def _lowered(
    first: Error, origin: Origin, tolerances: list[float], reference: Callable[[float], Reference]
) -> Error:
    total = first.total
    # A reference is optional. It may pass a limit, or call a user's function where that fails.
    with quietly(), suppress(Exception):
        if not origin.is_intact():
            return first
        for distance, bound, is_last in map(reference, tolerances):
            # If the two bounds contradict each other, one of them is false: keep the larger.
            is_refuted = distance - bound > total
            total = distance + bound if is_refuted else min(total, distance + bound)
            if is_last or bound <= _CLOSE_ENOUGH * distance:
                break
    return first * (total / first.total)


def _power_of_ten(tol: float) -> float:
    """Round a tolerance down, so that values can share their references."""
    return float(f"1e{math.floor(math.log10(max(tol, _FINEST)))}")
