"""What the bound in advance needs to know of a model and a start, besides Lipschitz constants."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar, final

import numpy as np

from approximations.error import Error, assuming
from approximations.problem import Problem
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.composite import assumptions
from statespaces.measure import on_basis
from statespaces.numerics.arrays import EPSILON, Mask
from statespaces.numerics.matrices import absolute, apply

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class Scope:
    """The facts about one problem that travel with the constants which were found for it."""

    slack: float  # what rounding adds to K_t·|Δt| + K_u·|Δu|, if that was proved
    width: int  # of the basis and the channels together
    exact_steps: float  # for so many steps, the basis holds the law with no error of its own
    start_mass: float  # Σ |weight|, which may be a little above 1
    start_excess: float  # what scaling the start to the mass 1 would move
    start_error: float
    assumes: tuple[str, ...]  # what is taken on trust about the functions

    @staticmethod
    def of(problem: Problem[P], discrete: DiscreteIntensity, slack: float) -> Scope:
        start = on_basis(problem.start, discrete.basis)
        return Scope(
            slack=slack,
            width=discrete.width,
            exact_steps=_exact_steps(discrete, start.weights != 0),
            start_mass=math.fsum(np.abs(start.weights)),
            start_excess=0.0 if start.error else abs(math.fsum([*start.weights, -1])),
            start_error=start.error,
            assumes=assumptions([problem.intensity, start]),
        )

    def completed(self, theorem: Error, steps: int, elapsed: float) -> Error:
        """Add rounding and the start's error to a bound for exact arithmetic and the mass 1."""
        in_rates = self.slack * elapsed if elapsed else 0.0  # the slack may be infinite
        rounding = Error({"rounding": in_rates + self._rounding(steps)}, "proved")
        error = (theorem + rounding) * self.start_mass
        error += Error({"rounding": self.start_excess}, "proved")
        if self.start_error:  # the evolution contracts, so this does not grow
            error += Error({"space": self.start_error}, "computed")
        if self.assumes:
            error += assuming(Error({}, "assumed"), self.assumes)
        return error

    def _rounding(self, steps: int) -> float:
        """Bound what floats cost n steps of the Π recursion, and the Poisson mixture of its rows.

        A sum of m terms errs by at most m·ε/2 of their sizes. A step sums at most n durations, and
        at most W = `width` terms for each of: what leaves, what stays, what resets, and a kernel's
        own mass. With its single operations, that moves at most (n + 4W + 32)·ε/2 of mass, which
        later steps do not enlarge. The mixture costs no more than 32 further steps. Taking ε for
        ε/2 covers the products of these errors.
        """
        return EPSILON * (steps + 32) * (steps + 4 * self.width + 32)


def _exact_steps(discrete: DiscreteIntensity, reached: Mask) -> float:
    """Count the steps until mass can be on a cell, or meet a kernel with a loss or a defect."""
    if math.isinf(discrete.largest_defect):
        return 0
    is_inexact = discrete.by_source(discrete.lost + discrete.fixed_defects) > 0
    is_inexact |= ~discrete.basis.atomic
    if not is_inexact.any():
        return math.inf
    arrivals = absolute(discrete.arriving)
    for steps in itertools.count():
        if (reached & is_inexact).any():
            return steps
        new = ~reached & (apply(arrivals, reached[discrete.sources].astype(float)) > 0)
        if not new.any():
            break
        reached = reached | new
    return math.inf
