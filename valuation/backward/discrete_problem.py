"""A backward problem on one basis, and its march.

The error of a value has three parts. That in *time* is the march's, plus what lies in strips too
thin for it. That in *space* comes from the same equation on a finer basis. That of *truncation* is
the probability of leaving the basis, the *escape*, times what a value can be outside it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Generic, final

import numpy as np
from scipy import special

from approximations.plane.span import Span
from approximations.plane.supremum import largest_rate
from approximations.solvers.atoms import growing_bases
from approximations.solvers.backward.budget import Allowance
from approximations.solvers.backward.march import BackwardMarch, Stage
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import functions_in
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from valuation.backward.paid_jumps import PaidJumps
from valuation.backward.payouts import Payouts
from valuation.backward.problem import BackwardProblem
from valuation.backward.schedule import Schedule
from valuation.backward.survey import Survey
from valuation.backward.thiele import E_co, Thiele

# One jump tells whether the atoms keep growing. If they do, so many are the first that are tried.
_FIRST_JUMPS = 16
# The probability of escape is computed no more closely than this.
_FINEST_ESCAPE = 1e-11
# A tolerance is relative to no less than the largest value, divided by this.
_MOST_INSTALMENTS = 200
# A march errs by no less than this share of its largest value.
_FINEST_VALUE = 1e-11
# Atoms are not added for numbers of jumps that are less likely than this.
_NEVER = 1e-14
# A march over more patches than this takes seconds to a smaller tolerance.
_MANY_PATCHES = 500


@final
class DiscreteProblem(Generic[E_co]):
    """A problem on a basis, for the durations up to `span.duration` at the start."""

    def __init__(self, problem: BackwardProblem[E_co], basis: Basis[Hashable], span: Span) -> None:
        self.problem = problem
        self.basis = basis
        self.span = span
        self._patches = 0
        for function in functions_in(problem.terms):
            function.cover(span.domain)  # which may hold older sojourns than it was read for
        self.equation = problem.build_equation(Payouts(problem.schedule, basis, pessimistic=False))

    @cached_property
    def all_jumps(self) -> PaidJumps:
        """The equation's own jumps, and any others that its sources read."""
        if list(self.equation.discrete.terms) == list(self.problem.terms):
            return self.equation.jumps
        return PaidJumps(self.problem.terms, self.equation.payouts)

    @cached_property
    def survey(self) -> Survey:
        problem = self.problem
        discrete = self.all_jumps.discrete
        return Survey.of(problem.breaks, discrete, self.equation, self.span, problem.tol)

    @cached_property
    def marched(self) -> Thiele:
        """The equation as it is solved, with the ties that the survey has found."""
        if not len(self.survey.ties.exact):
            return self.equation
        return self.equation_on(self.basis, pessimistic=False)

    def equation_on(self, basis: Basis[Hashable], *, pessimistic: bool) -> Thiele:
        """Return the `marched` equation on any basis, with the same rows."""
        payouts = Payouts(self._schedule_with_ties(), basis, pessimistic)
        return self.problem.build_equation(payouts, tracks_escape=self.equation.tracks_escape)

    def march(self, allowance: Allowance) -> Iterator[Stage]:
        """Yield the stages, from the latest on. The allowance is for the rows but the escape's."""
        problem = self.problem
        survey = self.survey
        equation = self.marched

        def for_all_rows(elapsed: float, sizes: Array) -> Array:
            allowed = allowance(elapsed, sizes[: equation.value_rows])
            if not equation.tracks_escape:
                return allowed
            return np.append(allowed, escape_tolerance(problem.tol) * max(sizes[-1], 1))

        def unresolved(sizes: Array) -> Array:
            # Slivers that may move all the mass bound nothing, and must not excuse any slab.
            return np.asarray(self._thin_strip_error(sizes) * (survey.slivers < 1))

        march = BackwardMarch(equation, survey.region, for_all_rows, unresolved, problem.limits)
        for stage in march:
            self._patches = stage.patches
            yield replace(stage, time_error=stage.time_error + self._thin_strip_error(stage.sizes))

    @property
    def was_costly(self) -> bool:
        """Whether its march took many patches, or it has cells, whose kernels are slow to build."""
        return self._patches > _MANY_PATCHES or not self.basis.atomic.all()

    def has_enough_atoms(self, escape: float, size: float) -> bool:
        """Tell whether the truncation takes at most a quarter of the tolerance, or is noise."""
        affordable = self.problem.tol * self.unit(size) / 4 / self.value_outside(size)
        return escape <= max(affordable, 3 * _FINEST_ESCAPE)

    def unit(self, size: float) -> float:
        """Return the amount that a tolerance is relative to, given the largest value.

        It is the largest amount, with two exceptions. If no sample met an amount, the value tells
        its size. And in a small unit of time an annuity's amount is tiny beside its value, which
        floats could not hold to a share of that amount.
        """
        if self.problem.unit is not None:
            return max(self.problem.unit, _FINEST_VALUE * size / self.problem.tol)
        largest = self.survey.largest or size / (1 + self.span.length) + 1e-300
        return max(largest, size / _MOST_INSTALMENTS)

    def final_unit(self, size: float, value: float) -> float:
        """Return the unit by which a solve is judged, given the value that was asked for."""
        return self.unit(size) if self.problem.unit is None else max(abs(value), 1.0)

    def chance_of(self, jumps: float, resets: float = 0.0) -> float:
        """Bound the probability of at least so many jumps, by that for a Poisson process.

        `resets` is a bound on their expected number, if one is known.
        """
        if not 0 < jumps < math.inf:
            return float(jumps <= 0)
        return float(special.gammainc(jumps, max(self._jumps_at_largest_rate, resets)))

    def value_outside(self, size: float) -> float:
        """Return what a value is taken to be at most outside the basis, from its size within."""
        schedule = self.problem.schedule
        instalments = 1 + self.span.length + len(schedule.dates)
        payable = self.survey.largest * schedule.largest_factor * instalments
        return float(margins.VALUE_OUTSIDE_BASIS * size + payable + 1e-300)

    def widest_ranges(self, sizes: Array) -> Array:
        """Return by how much two values of each row can differ at most, from its size."""
        orders = self._orders
        ranges = 2 * np.array(list(map(self.value_outside, sizes ** (1 / orders)))) ** orders
        ranges[self.equation.value_rows :] = 1  # the escape is a probability
        return np.asarray(ranges)

    @cached_property
    def _jumps_at_largest_rate(self) -> float:
        span = self.span
        rate = largest_rate(self.all_jumps.discrete, span) if span.length else 0.0
        return margins.RATE_ALONG_AN_ORBIT * rate * span.length

    @property
    def _orders(self) -> Array:
        """The order of each row that is a moment, and 1 for any other."""
        orders = np.ones(self.equation.rows)
        orders[: self.equation.order] = np.arange(1, self.equation.order + 1)
        return orders

    def _schedule_with_ties(self) -> Schedule:
        ties = self.survey.ties
        return replace(self.problem.schedule, ties=self.span.first + ties.exact, reach=ties.reach)

    def _thin_strip_error(self, sizes: Array) -> Array:
        """Bound what each row misses in the strips that are too thin for slabs.

        Let s = size^(1/k) + (the largest amount) for the k-th moment. A jump that is missed changes
        it by at most s^k, and a small amount a that is missed by k a s^(k−1). Any other row counts
        as a first moment, but that of the escape is paid nothing.
        """
        equation = self.equation
        orders = self._orders
        is_paid = np.arange(equation.rows) < equation.value_rows
        scales = sizes ** (1 / orders) + self.survey.largest * is_paid
        of_jumps = self.survey.slivers * scales**orders
        of_amounts = np.where(is_paid, self.survey.overlooked, 0) * orders * scales ** (orders - 1)
        return np.asarray(of_jumps + of_amounts)


def discretizations(
    problem: BackwardProblem[E_co], basis: Basis[Hashable], duration: float
) -> Iterator[DiscreteProblem[E_co]]:
    """Yield a problem with the atoms of ever more jumps, while a jump escapes or is smeared."""
    span = replace(problem.span, duration=duration)
    reaches = growing_bases(
        problem.terms, basis, span, problem.limits, (1, _FIRST_JUMPS), keeps_grids=problem.refine
    )
    for reach in reaches:
        discrete = DiscreteProblem(problem, reach.basis, span)
        lacks_atoms = discrete.equation.tracks_escape or discrete.equation.smears_atoms
        # A kernel that varies may rest on a point at times, and no matrix shows it beforehand.
        lacks_atoms |= any(term.has_moving_target for term in problem.terms)
        if reach.is_last or not lacks_atoms:
            yield discrete
            return
        if reach.jumps >= _FIRST_JUMPS:
            yield discrete
            if problem.refine and discrete.chance_of(reach.jumps) < _NEVER:
                return  # what still escapes does so from the cells


def escape_tolerance(tol: float) -> float:
    """Return the error that a probability of escape may have."""
    return max(tol / 1e4, _FINEST_ESCAPE)
